"""Compiling in the middle of a session would stall it. Run as a script, this prints what is compiled late."""

import gc
import subprocess
import sys

from numba.core.dispatcher import Dispatcher

from tests.services.deployment import ROOT
from tests.services.owner import Owner
from tests.vetowatch.test_properties import seasonal
from vetowatch_store.settings import DatabaseSettings, Settings
from vetowatch_worker.shard.warm import warm_up


def test_nothing_is_compiled_after_warming_up(configured, database_url):
    command = [sys.executable, "-m", "tests.worker.test_warming", database_url]
    assert subprocess.check_output(command, cwd=ROOT, text=True) == ""


def compiled():
    functions = [found for found in gc.get_objects() if type(found).__mro__[1:2] == (Dispatcher,)]
    return {(function.__name__, str(types)) for function in functions for types in function.signatures}


def work(settings):
    for size in (1, 2, 45, 1, 1):
        owner = Owner(settings)
        owner.feed([("alone", {"y": 1})]).commit()
        for names in ("a", "bcd"):
            records = [(name, {"y": t % 7, "x": [t] * i}) for t in range(size) for i, name in enumerate(names)]
            owner.feed(records).commit()
            owner.feed([(name, value | {"seq": "x" if size == 2 else None}) for name, value in records]).commit()
        owner.feed([("alone", b'\xef\xbb\xbf{"y": 9}'), ("e", {"y": 1}), ("e", None)]).commit()
    y, _, ts = seasonal(0, 0, 1_500)
    for name in ("seasonal", "log", "rate"):
        records = [(name, {"y": value, "ts": time}) for value, time in zip(y.tolist(), ts.tolist(), strict=True)]
        assert Owner(settings).feed(records).commit().alarms


if __name__ == "__main__":
    series = tuple({"match": name, "transform": name, "lags": [1]} for name in ("log", "rate"))
    settings = Settings(database=DatabaseSettings(sys.argv[1]), monitor={"train": 20}, series=series)
    warm_up(settings)
    before = compiled()
    assert before
    work(settings)
    for late in sorted(compiled() - before):
        print(*late)
