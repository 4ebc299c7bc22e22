"""Tell people of episodes, through Alertmanager and webhooks."""
