"""What `holidays` does to real seasonal series: their alarms, and the outages that they still catch on a holiday.

python -m benchmarks.on_holidays FILE=ZONE,REGION ...
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.real import Trials
from vetowatch import Monitor, scan
from vetowatch.model.public_holidays import are_holidays
from vetowatch.runtime.zones import to_local

OUTAGE_HOURS = 4  # from noon


def measure(path, zone, region):
    own = Trials(Path(path), zone)
    is_holiday, rows = are_holidays(region, zone, own.ts), np.arange(len(own.ts))
    for holidays in ("", region):
        found = scan(own.y, own.x, ts=own.ts, timezone=zone, holidays=holidays).alarms
        on_one = [
            bool(is_holiday[alarm.onset_index : alarm.index + 1].any()) for alarm in found if alarm.index >= own.first
        ]
        print(f"{path}, holidays={holidays!r}: {sum(on_one)} alarms on a holiday, {on_one.count(False)} others")
    caught, monitor, done = [], Monitor(timezone=zone, holidays=region), 0
    for noon in rows[is_holiday & (to_local(own.ts, zone) % 86_400 == 43_200) & (rows >= own.first)]:
        monitor.extend(own.y[done:noon], own.x[done:noon], own.ts[done:noon])
        outage, done = (rows >= noon) & (own.ts < own.ts[noon] + 3_600 * OUTAGE_HOURS), noon
        alarms = Monitor.restore(monitor.save()).extend(0 * own.y[outage], own.x[outage], own.ts[outage]).alarms
        caught.append(any(alarm.direction == "down" for alarm in alarms))
    print(f"  an outage at noon is caught on {sum(caught)} of {len(caught)} holidays")


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        file, _, place = argument.partition("=")
        measure(file, *place.split(","))
