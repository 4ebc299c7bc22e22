"""The loop, the arrays that it works on, and how it is compiled."""
