"""What the streams of OpenTelemetry, Prometheus and the like consist of: metrics with labels, and histograms."""
