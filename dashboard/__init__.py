"""The Dash app. It reads and acts through `worker.store`, and never talks to Kafka."""
