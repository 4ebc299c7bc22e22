"""The service: settings, wire formats, the Kafka loop, the Postgres store and the `vetowatch` command."""
