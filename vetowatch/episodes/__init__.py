"""Episodes: alarms that began together. The worker, the library and a backtest all group with this."""
