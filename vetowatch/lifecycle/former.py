"""The baseline that a series had before a change settled. If the series comes back to it, that is a recovery.

It then gets back all that it had learnt, so a fault that outlasted a training has taught it nothing.
"""

import numpy as np
from msgspec import Struct

from vetowatch.alarm import Update
from vetowatch.lifecycle import epochs, modes
from vetowatch.lifecycle.following import Following
from vetowatch.limits import tuning
from vetowatch.model import seasons
from vetowatch.model.expectation import Recent
from vetowatch.model.robust import median, typical
from vetowatch.runtime.arrays import Records
from vetowatch.runtime.layout import MODEL, PAST
from vetowatch.runtime.series import Series
from vetowatch.voters import drift
from vetowatch.voters.interface import STUCK


class Former(Struct):
    saved: bytes  # the series as it was
    near: float  # the departure within which it is back
    settled_at: int  # a count
    alarms: list[int]  # the indexes of those that have settled since

    @classmethod
    def after(
        cls, series: Series, following: Following, settled: list[int], earlier: "Former | None"
    ) -> "Former | None":
        """What to keep when a change settles. Call it while the series still has that change's model."""
        if earlier and series.count - earlier.settled_at < tuning.FORMER_CHAIN_ROWS:
            return cls(earlier.saved, earlier.near, earlier.settled_at, earlier.alarms + settled)
        baseline, size = following.baseline, abs(typical(series.recent(tuning.DETECTABLE_ROWS).departures))
        near = max(min(baseline.visible), tuning.FORMER_SPREADS * baseline.spread)
        # A change that was never told may be the good one, and its end the news. Unless it had no noise at all.
        is_fault = settled or not (series.has_noise or baseline.flat)
        if not is_fault or (size <= baseline.noise / tuning.NEAR_SHARE and STUCK not in following.latest):
            return None
        near = near if STUCK in following.latest else min(near, size / tuning.NEAR_SHARE)
        return cls(baseline.saved, near, series.count, settled)

    def has_expired(self, series: Series) -> bool:
        """A season that has gone on learning since is soon the better one."""
        rows = series.count - self.settled_at
        is_old = rows * series.record["clock"]["spacing"] > tuning.FORMER_SECONDS
        return bool(rows > tuning.FORMER_ROWS or (is_old and series.expected["profile"]))

    def is_back(self, series: Series, rows: int) -> bool:
        """Whether the last so many rows are at this baseline."""
        record, columns, _ = series.unpacked(self.saved)
        given = series.recent_rows(min(rows, tuning.DETECTABLE_ROWS))
        recent = Recent.of(given, record, columns, series.plan.zone)
        is_stuck = record["noise"]["sd"][0] > 0 and len(given) >= tuning.FEWEST_ROWS and not np.ptp(recent.readings)
        return abs(median(recent.departures)) <= self.near and not is_stuck

    def take_back(self, series: Series, rows: int) -> list[Update]:
        record, series.columns[:], series.factor[:] = series.unpacked(self.saved)
        if profile := record["expected"]["usual_profile"][0]:
            _restore_seasons(series, record, profile)
        elif record["transform"] != series.alone["transform"] or record["relation"] != series.alone["relation"]:
            epochs.copy_parts(record, series.alone, ("season",))
        epochs.copy_parts(record, series.alone, (*MODEL, *PAST, "relation"))
        recent = series.recent(len(series.expected["latest"]))
        series.expected["latest"] = np.resize((recent.values - recent.profile)[::-1], len(series.expected["latest"]))
        modes.recover(series.life, rows)
        modes.count_epoch(series.life)
        epochs.begin(series)
        epochs.level_off(series, median(series.recent(rows).levels))
        drift.come_back(series.record)
        index, ts = series.index_of(), series.time_of()
        return [Update(kind="recovered", index=index, alarm_index=alarm, ts=ts) for alarm in self.alarms]


def _restore_seasons(series: Series, saved: Records, profile: int) -> None:
    """To a longer profile than the one in use, the change may be a part of the season, so that keeps what it learnt."""
    now, season = series.copy()[0], series.record["season"]
    epochs.copy_parts(saved, series.alone, ("season",))
    season["gathered"], season["taught"] = 0.0, series.count
    has_same_values = now["transform"] == saved["transform"][0] and now["season"]["unit"] == season["unit"]
    if profile == seasons.DAY and has_same_values:
        for field in ("table", "visits", "strikes"):
            season[field][seasons.KNOTS[profile] :] = now["season"][field][seasons.KNOTS[profile] :]
        for field in ("level", "scale", "drift", "loss"):
            season[field][seasons.WEEK] = now["season"][field][seasons.WEEK]
        season["age"], season["last_knot"] = now["season"]["age"], now["season"]["last_knot"]
