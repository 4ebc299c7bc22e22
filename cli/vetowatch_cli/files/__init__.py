"""One reader for people's tables, behind `backtest` and `send`. Start at `reader`."""
