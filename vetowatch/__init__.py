"""Online detection of changes in a regression, at a chosen false-alarm rate. No I/O happens here."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vetowatch.alarm import Alarm
from vetowatch.config import MonitorConfig
from vetowatch.errors import ConfigError, DataError, StateError, VetowatchError

if TYPE_CHECKING:
    from vetowatch.monitor import Monitor, ScanResult, scan
    from vetowatch.summary import Summary

__all__ = [
    "Alarm",
    "ConfigError",
    "DataError",
    "Monitor",
    "MonitorConfig",
    "ScanResult",
    "StateError",
    "Summary",
    "VetowatchError",
    "scan",
]

# Numba and SciPy take a second to import, which commands that only need settings should not pay.
_ON_DEMAND = {"Monitor": "monitor", "ScanResult": "monitor", "scan": "monitor", "Summary": "summary"}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module 'vetowatch' has no attribute {name!r}")
    return getattr(import_module(f"vetowatch.{_ON_DEMAND[name]}"), name)
