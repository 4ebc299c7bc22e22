"""The JSON API, on the dashboard's server and behind its login."""
