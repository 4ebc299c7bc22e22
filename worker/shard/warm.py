"""Compile and calibrate before joining the group, where the wait would look like a stall."""

import numpy as np

from vetowatch.plan import plan_for
from worker.settings import InputSettings, Settings
from worker.shard.cohort import Batch, Cohort
from worker.shard.folding import by_series
from worker.shard.grouping import join, runs, stable_order
from worker.wire.fields import fields_for
from worker.wire.scanner import Scanner


def warm_up(settings: Settings) -> None:
    small = {"train": 10, "method": "paper", "weights": [0.25]}
    cohort = Cohort(0, plan_for(Settings(monitor=small).patterns[0].monitor, 0), ())
    cohort.enrol(cohort.panel.add(), "", 0)
    order = np.arange(25)
    batch = Batch(np.zeros_like(order), np.zeros((len(order), 2)), order, order)
    cohort.out_of_sequence(batch)
    if fields := fields_for(InputSettings("any"), ()):
        Scanner([b"{}"]).columns(order[:1], fields)
    _, entries = cohort.step(batch, 0.0)
    runs(entries["number"]), stable_order(order), by_series(join([entries]))
    for pattern in settings.patterns:
        plan_for(pattern.monitor, 0)  # the costly part does not depend on the number of regressors
