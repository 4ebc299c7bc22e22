"""From a false-alarm rate to thresholds, by numerical integration: the same numbers on every run."""
