"""What is expected of a series, and how surely."""
