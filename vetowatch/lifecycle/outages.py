"""An outage's alarm and its end. It stands apart from a change that is being followed, and only a reset settles it."""

import math
from typing import Literal

from vetowatch.alarm import Alarm, Ending, Total, Update
from vetowatch.runtime.arrays import Record, finite
from vetowatch.runtime.series import Series


def outage_alarm(series: Series, step: Record) -> Alarm | None:
    """If it passes the user's filters."""
    own, config, rows = series.record["outage"], series.config, int(series.record["outage"]["rows"])
    before, after = finite(own["expected"] / rows), finite(own["given"] / rows)
    direction: Literal["up", "down"] = "up" if after > before else "down"  # up for a surge on a holiday
    is_large = abs(after - before) >= config.smallest_change(before)
    if not (is_large and rows >= config.min_rows and config.direction in ("both", direction)):
        return None
    own["told"] = series.life["index"]
    return Alarm(
        index=int(own["told"]) - 1,
        epoch=int(series.life["epoch"]),
        k=max(series.count - int(series.life["start"]) - config.train, 1),
        watch="level",
        regressor=None,
        voter="outage",
        direction=direction,
        statistic=float(rows),
        boundary=round(rows / float(step["stuck"]), 3),
        onset_index=int(own["onset_index"]),
        shift=after - before,
        slope_change=None,
        alpha=config.alpha,
        before=before,
        after=after,
        total=finite(own["given"] - own["expected"]),
        ts=series.latest_time,
        onset_ts=None if math.isnan(own["onset_ts"]) else float(own["onset_ts"]),
    )


def outage_totals(series: Series) -> dict[int, Total]:
    own = series.record["outage"]
    total = Total(finite(own["given"] - own["expected"]), finite(own["expected"]))
    return {int(own["told"]) - 1: total} if own["told"] else {}


def end_outage(series: Series, kind: Ending) -> list[Update]:
    own = series.record["outage"]
    told, own["told"], own["run"] = int(own["told"]), 0, 0
    if not told or series.config.on_alarm != "follow":
        return []
    index, total = int(series.life["index"]) - 1, finite(own["given"] - own["expected"])
    return [Update(kind=kind, index=index, alarm_index=told - 1, total=total, ts=series.latest_time)]
