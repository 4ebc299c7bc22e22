"""One partition's series in memory. Nothing here talks to Kafka or Postgres."""
