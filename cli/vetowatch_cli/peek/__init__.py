"""`vetowatch peek`: sample a topic, try the settings on it, and propose better ones."""
