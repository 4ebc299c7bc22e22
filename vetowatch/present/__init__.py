"""Results in words and plots."""
