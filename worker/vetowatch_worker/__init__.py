"""What runs in a worker: Kafka, decoding, shards and the relay."""
