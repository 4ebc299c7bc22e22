"""What the parent of all forks loads, once."""

import gc
from importlib import import_module

from tests.services.workload import AT_ONCE, MONITOR
from vetowatch_store.settings import Settings
from vetowatch_worker.shard.warm import warm_up

for module in ("tests.services.saboteur", "vetowatch_cli.checks", "vetowatch_cli.dashboard", "vetowatch_dashboard.app"):
    import_module(module)
for monitor in ({}, MONITOR, AT_ONCE):  # so that their thresholds are calibrated already
    warm_up(Settings(monitor=monitor))
gc.freeze()
