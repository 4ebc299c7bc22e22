"""The Dash app. It reads and acts through the store, and never talks to Kafka."""
