"""What goes over Kafka: observations in, alarms and rejects out."""
