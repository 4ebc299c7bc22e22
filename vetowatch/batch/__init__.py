"""Many series from end to end: backtests and simulations."""
