"""Tell people of episodes, through Alertmanager, Slack and webhooks."""
