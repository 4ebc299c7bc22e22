"""What the worker and the dashboard agree on: settings, messages, stored formats, and all SQL."""
