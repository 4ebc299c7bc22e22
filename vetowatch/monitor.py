"""One series, monitored an observation at a time or all at once."""

import base64
import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vetowatch.alarm import Alarm
from vetowatch.arrays import Floats, Ints, Records
from vetowatch.config import MonitorConfig
from vetowatch.engine.layout import STAMP, STATE_FORMAT, STEP, X, Y
from vetowatch.errors import ConfigError, DataError, StateError
from vetowatch.inputs import as_row, as_table
from vetowatch.panel import Panel
from vetowatch.plan import Plan, check_format, plan_for
from vetowatch.summary import Summary, summarise

_BLOCK = 8_192  # rows at a time, so that what is made on the way stays in the processor's cache
_SKIPPED = np.array((-1, 0, np.nan, np.nan, np.nan, np.nan), STEP)


@dataclass(frozen=True, eq=False)
class ScanResult:
    """The alarms of a stretch of observations, and arrays with a value for each observation.

    Attributes:
        cusum: Q(k), in y's units. Like the other floats, NaN where the series was not being monitored.
        boundary: what |Q(k)| has to reach for the veto to fire.
        fitted: what the model expected y to be.
        votes: (n, 3, 2). Page's voters as fractions of their thresholds: for level, slopes and variance,
            the recent and the sustained one.
        k: observations monitored so far in the epoch, or 0.
        epoch: the epoch, or −1 for a skipped observation.
        skipped: how many observations had a missing value.
        summary: the series after the last observation. None if it has had none.
    """

    alarms: list[Alarm]
    cusum: Floats
    boundary: Floats
    fitted: Floats
    votes: Records
    k: Ints
    epoch: Ints
    skipped: int
    summary: Summary | None


class Monitor:
    """A veto monitor for one series, after Ghezzi, Rossi and Trapani, *Fast Online Changepoint Detection*.

    An observation with a missing value (NaN or None) is skipped as if it had not been made, except that
    it keeps its position: `Alarm.index` counts every observation given.

    >>> rng = np.random.default_rng(1)
    >>> monitor = Monitor(MonitorConfig(train=200))
    >>> for t in range(400):
    ...     load = rng.normal()
    ...     if alarm := monitor.update(2 * load + rng.normal() + 3 * (t >= 300), {"load": load}):
    ...         print(alarm.watch, alarm.direction, alarm.onset_index)
    level up 300
    """

    def __init__(self, config: MonitorConfig | None = None) -> None:
        if not isinstance(config, MonitorConfig | None):
            raise ConfigError(f"config is a {type(config).__name__}. Give a MonitorConfig.")
        self.config = config or MonitorConfig()
        self._panel: Panel | None = None  # made by the first observation, which names the regressors
        self._position = 0

    def update(self, y: float | None, x: Any = None) -> Alarm | None:
        """Take one observation. `x` is a number, a sequence or a mapping by name."""
        alarms, _ = self._apply(*as_row(y, x, self._panel.regressors if self._panel else None), np.empty(1, STEP))
        return alarms[0] if alarms else None

    def extend(self, y: Any, x: Any = None) -> ScanResult:
        """Take many observations, as `scan` does."""
        table, names = as_table(y, x)
        steps, alarms, skipped = np.empty(len(table), STEP), [], 0
        fitted = steps["residual"]  # each block's are turned into fitted values in place
        for start in range(0, len(table) or 1, _BLOCK):
            block = slice(start, start + _BLOCK)
            found, missing = self._apply(table[block], names, steps[block])
            alarms += found
            skipped += missing
            np.subtract(table[block, 0], fitted[block], out=fitted[block])
        paths = {field: steps[field] for field in ("cusum", "boundary", "votes", "k", "epoch")}
        return ScanResult(alarms=alarms, fitted=fitted, skipped=skipped, summary=self.summary, **paths)

    @property
    def summary(self) -> Summary | None:
        """State, coefficients and warnings. None before the first observation."""
        return summarise(self._panel, 0) if self._panel else None

    def reset(self) -> None:
        """Drop the baseline and train on the observations to come."""
        if self._panel:
            self._panel.reset(0)

    def save(self) -> str:
        """The whole monitor as JSON, for `restore`."""
        saved: dict[str, Any] = {
            "format": STATE_FORMAT,
            "config": vars(self.config),
            "position": self._position,
        }
        if self._panel:
            saved |= {
                "plan": self._panel.plan.to_json(),
                "regressors": self._panel.regressors,
                "state": base64.b64encode(self._panel.dump([0])[0]).decode(),
                "recent": base64.b64encode(self._panel.recent(0).astype("<f8").tobytes()).decode(),
            }
        return json.dumps(saved)

    @classmethod
    def restore(cls, text: str | bytes) -> "Monitor":
        """A monitor that goes on exactly as the saved one would have."""
        try:
            saved = json.loads(text)
            check_format(saved["format"])
            monitor = cls(MonitorConfig(**saved["config"]))
            monitor._position = saved["position"]
            if "plan" in saved:
                plan = Plan.from_json(saved["plan"])
                recent = np.frombuffer(base64.b64decode(saved["recent"]), "<f8").reshape(-1, X + plan.width)
                monitor._panel = Panel(plan, saved["regressors"])
                monitor._panel.load(base64.b64decode(saved["state"]), recent)
        except StateError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            raise StateError(f"This is not a saved monitor ({error!r}). Pass what save() returned.") from None
        return monitor

    def _apply(self, table: Floats, names: tuple[str, ...], steps: Records) -> tuple[list[Alarm], int]:
        """Fills `steps`, one for each row. Returns the alarms, and how many rows were skipped."""
        if self._panel is None:
            self._panel = Panel(plan_for(self.config, len(names)), names)
            self._panel.add()
        if names != self._panel.regressors:
            if sorted(names) != sorted(self._panel.regressors):
                raise DataError(
                    f"The regressors are {list(names)}, but this series has {list(self._panel.regressors)}. "
                    "Give the same ones every time, or start a new Monitor."
                )
            table = table[:, [0, *(1 + names.index(name) for name in self._panel.regressors)]]
        rows = np.empty((len(table), 1 + table.shape[1]))
        rows[:, STAMP], rows[:, Y:] = np.arange(self._position, self._position + len(table)), table
        if np.isnan(table).any():
            present = ~np.isnan(table).any(axis=1)
            rows, steps[:] = rows[present], _SKIPPED
            steps[present], hits, _ = self._panel.step(np.zeros(len(rows), np.int64), rows)
        else:
            hits = self._panel.step(np.zeros(len(rows), np.int64), rows, steps).hits
        self._position += len(table)
        alarms = [replace(h.alarm, index=int(rows[h.row, STAMP]), onset_index=int(h.onset_stamp)) for h in hits]
        return alarms, len(table) - len(rows)


def scan(y: Any, x: Any = None, config: MonitorConfig | None = None) -> ScanResult:
    """Monitor a whole series.

    `y` is a list, an array or a pandas Series. `x` has a row for each y: an array, a DataFrame or a
    mapping of columns. Regressors keep their names, or are called x0, x1 and so on.

    >>> noise = np.random.default_rng(1).normal(size=800)
    >>> [alarm.direction for alarm in scan(noise - 2 * (np.arange(800) >= 700)).alarms]
    ['down']
    """
    if isinstance(x, MonitorConfig):
        raise ConfigError("The second argument of scan is x. Write scan(y, config=config).")
    return Monitor(config).extend(y, x)
