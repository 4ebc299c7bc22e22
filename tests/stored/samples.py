"""Samples of what each released format stores, and the alarms that they go on to raise.

A sample is never changed. When the format changes, add one: python -m tests.stored.samples
"""

import gzip
import json
import subprocess
from contextlib import closing
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import numpy as np
import psycopg

from tests.services.owner import Owner
from tests.services.postgres import local_postgres, new_database
from vetowatch import Monitor, MonitorConfig
from vetowatch.runtime.layout import STATE_FORMAT
from vetowatch_store.settings import Settings
from vetowatch_store.sql import actions
from vetowatch_store.sql.alarms import AlarmFilter, list_alarms
from vetowatch_store.sql.database import REVISION, Database
from vetowatch_store.sql.migrate import migrate
from vetowatch_store.sql.series import SeriesKey, read_series
from vetowatch_store.sql.silences import active_silences

FOLDERS = sorted(Path(__file__).parent.glob("revision-*"))
STORED_RECORDS = 320  # the rest come after the upgrade
STEP = 6  # of each series
SETTINGS = {
    "monitor": {"train": 40, "horizon": 100, "lags": [1], "watch": ["level", "slopes", "variance"]},
    "series": [{"match": "paper", "method": "paper", "watch": ["level"]}, {"match": "held", "on_alarm": "hold"}],
}


def read(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def load_dump(folder, url):
    with psycopg.connect(url) as connection:
        connection.execute(gzip.decompress((folder / "database.sql.gz").read_bytes()))


def continue_database(folder, settings, database):
    """Every alarm, old and new, once the rest of the input has been applied."""
    assert Owner(settings, database).feed(read(folder, "rest")).commit().rejects == []
    for name in ("calibrated", "paper", "held", "exact"):
        assert len(read_series(database, SeriesKey(name), 1000).path.inputs) == 110
    assert [silence.pattern for silence in active_silences(database)] == ["paper"]
    stored = list_alarms(database, AlarmFilter(), 100)
    return [msgspec.to_builtins(s.message) | {"note": s.note} for s in sorted(stored, key=lambda s: s.message.offset)]


def continue_monitor(folder, monitor):
    rest = [value for name, value in read(folder, "rest") if name == "calibrated"]
    return asdict(next(filter(None, (monitor.update(value["y"], value["x"]) for value in rest))))


def _records():
    rng = np.random.default_rng(0)
    for t in range(110):
        for name, onset in (("calibrated", 85), ("paper", 85), ("held", 50), ("exact", 90)):
            load, noise = rng.normal(size=2).round(3).tolist()
            y = (1 if name == "exact" else load + noise) + STEP * (t >= onset)
            yield name, {"y": round(y, 3), "x": {"load": load}, "seq": t}


def _create(folder):
    folder.mkdir()
    records = list(_records())
    (folder / "rest.json").write_text(json.dumps(records[STORED_RECORDS:]))
    with local_postgres() as server, new_database(server) as url:
        settings = msgspec.convert({"database": {"url": url}, **SETTINGS}, Settings)
        with closing(Database(settings)) as database:
            migrate(database)
            owner = Owner(settings, database)
            owner.feed(records[:180]).commit()  # so that the next fold leaves most snapshots as they are
            [raised] = owner.feed([*records[180:280], ("held", b"bad")]).commit().alarms
            assert owner.feed(records[280:STORED_RECORDS]).commit().journal
            actions.acknowledge(database, [raised.message.id], "kim", "seen")
            actions.silence(database, "paper", datetime(2999, 1, 1, tzinfo=UTC), "kim", "")
            dump = subprocess.check_output([server.bin / "pg_dump", "--inserts", "--no-owner", url], text=True)
            # Only psql knows backslash commands, and older servers lack some of the settings.
            lines = [line for line in dump.splitlines() if line and not line.startswith(("\\", "--", "SET "))]
            (folder / "database.sql.gz").write_bytes(gzip.compress("\n".join(lines).encode(), mtime=0))
            expected = {"database": continue_database(folder, settings, database)}

    monitor = Monitor(MonitorConfig(**SETTINGS["monitor"]))
    for value in (value for name, value in records[:STORED_RECORDS] if name == "calibrated"):
        monitor.update(value["y"], value["x"])
    (folder / "monitor.json").write_text(monitor.save())
    expected["monitor"] = continue_monitor(folder, monitor)
    (folder / "expected.json").write_text(json.dumps(expected, indent=1))


if __name__ == "__main__":
    _create(Path(__file__).parent / f"revision-{REVISION}-format-{STATE_FORMAT}")
