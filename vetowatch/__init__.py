"""Online detection of changes in a regression, at a chosen false-alarm rate. No I/O happens here."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vetowatch.alarm import Alarm, Update
from vetowatch.config import MonitorConfig
from vetowatch.errors import ConfigError, DataError, StateError, TooFewRowsWarning, VetowatchError

if TYPE_CHECKING:
    from vetowatch.monitor import Monitor, scan
    from vetowatch.result import ScanResult
    from vetowatch.summary import Summary
    from vetowatch.tables import TableResult, scan_table

__all__ = [
    "Alarm",
    "ConfigError",
    "DataError",
    "Monitor",
    "MonitorConfig",
    "ScanResult",
    "StateError",
    "Summary",
    "TableResult",
    "TooFewRowsWarning",
    "Update",
    "VetowatchError",
    "scan",
    "scan_table",
]

# Numba and SciPy take a second to import, which commands that only need settings should not pay.
_ON_DEMAND = {"Monitor": "monitor", "ScanResult": "result", "scan": "monitor", "Summary": "summary"}
_ON_DEMAND |= {"TableResult": "tables", "scan_table": "tables"}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module 'vetowatch' has no attribute {name!r}")
    return getattr(import_module(f"vetowatch.{_ON_DEMAND[name]}"), name)
