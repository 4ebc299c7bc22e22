"""The `vetowatch` and `vetowatch-dashboard` commands, and what only they use."""
