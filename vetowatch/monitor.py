"""One series, monitored an observation at a time or all at once."""

import base64
import json
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from vetowatch.alarm import Alarm, Update
from vetowatch.config import MonitorConfig, with_settings
from vetowatch.errors import ConfigError, DataError, StateError, TooFewRowsWarning
from vetowatch.lifecycle import modes
from vetowatch.lifecycle.modes import Mode
from vetowatch.limits.plan import Plan, check_format, plan_for
from vetowatch.model.admission import LeftOut
from vetowatch.present.advice import too_short
from vetowatch.result import Scanned, ScanResult
from vetowatch.runtime.arrays import STAMP, Bytes, Floats, Records, X, Y
from vetowatch.runtime.fast_path import FastPath
from vetowatch.runtime.inputs import as_row, as_table, as_time, as_times
from vetowatch.runtime.layout import STATE_FORMAT, STEP
from vetowatch.runtime.marks import check_fields, marks_for
from vetowatch.runtime.panel import Outcome, Panel
from vetowatch.runtime.series import Series
from vetowatch.runtime.upgrade import count_skipped
from vetowatch.summary import Summary, summarise

_BLOCK = 8_192  # rows at a time, so that what is made on the way stays in the processor's cache


class Monitor:
    """A veto monitor for one series, after Ghezzi, Rossi and Trapani, *Fast Online Changepoint Detection*.

    Settings come as a `MonitorConfig`, as its arguments, or both. An observation with a missing value (NaN or None)
    is skipped as if it had not been made, except that it keeps its position: `Alarm.index` counts every one given.

    >>> rng = np.random.default_rng(1)
    >>> monitor = Monitor(train=200)
    >>> for t in range(400):
    ...     load = rng.normal()
    ...     if alarm := monitor.update(2 * load + rng.normal() + 3 * (t >= 300), {"load": load}):
    ...         print(alarm.watch, alarm.direction, alarm.onset_index)
    level up 300
    """

    def __init__(self, config: MonitorConfig | None = None, **settings: Any) -> None:
        self.config = with_settings(config, settings)
        self._panel: Panel | None = None  # made by the first observation, which names the regressors
        self._fast_path: FastPath | None = None
        self.updates: list[Update] = []  # those of the latest call

    def update(self, y: float | None, x: Any = None, ts: Any = None) -> Alarm | None:
        """Take one observation. `x` is a number, a sequence or a mapping by name; `ts` a datetime or epoch seconds."""
        fast_path, self.updates = self._fast_path, []
        if fast_path is not None and fast_path.fill(y, x, ts):
            row, event = fast_path.advance()
            if not event:
                return None
            assert self._panel is not None
            alarms = self._report(self._panel.carry_on(*fast_path.batch, row, event), *fast_path.batch[1:3])
        else:
            table, names = as_row(y, x, self._panel.regressors if self._panel else None)
            alarms = self._apply(table, names, as_time(ts, self.config.timezone), np.empty(1, STEP))
            assert self._panel is not None
            if not (self._fast_path or self.config.marks_rows):
                self._fast_path = FastPath(self._panel, self.config.timezone)
        return alarms[0] if alarms else None

    def extend(self, y: Any, x: Any = None, ts: Any = None) -> ScanResult:
        """Take many observations, as `scan` does."""
        table, names = as_table(y, x)
        stamps = as_times(ts, y, len(table), self.config.timezone)
        steps, alarms, self.updates = np.empty(len(table), STEP), [], []
        first, readings = int(self._panel.lives["index"][0]) if self._panel else 0, steps["reading"]
        fitted, expected = steps["residual"], steps["departure"]  # each block's are turned into these in place
        for start in range(0, len(table) or 1, _BLOCK):
            block = slice(start, start + _BLOCK)
            alarms += self._apply(table[block], names, stamps[block], steps[block])
            for errors in (fitted, expected):
                np.subtract(readings[block], errors[block], out=errors[block])
        paths = {field: steps[field] for field in ("cusum", "boundary", "votes", "step", "drift", "k", "epoch")}
        are_missing = steps["left_out"] == LeftOut.MISSING
        steps["epoch"][are_missing], skipped = -1, int(are_missing.sum())
        assert self._panel is not None
        return ScanResult(
            alarms,
            fitted=fitted,
            expected=expected,
            skipped=skipped,
            summary=self.summary,
            updates=self.updates,
            _scanned=Scanned(self._panel.plan, first, stamps, table, names, readings, steps),
            **paths,
        )

    @property
    def summary(self) -> Summary | None:
        """State, coefficients and warnings. None before the first observation."""
        return summarise(self._panel, 0) if self._panel else None

    def reset(self, everything: bool = False) -> None:
        """Drop the baseline and train on the observations to come. Seasons and curves go with `everything`."""
        if self._panel:
            self.updates = self._panel.reset(0, everything)
            self._take_new_plan()

    def __reduce__(self) -> tuple[Any, ...]:
        """So that a copy shares nothing, and a pickle opens in later releases."""
        return type(self).restore, (self.save(),)

    def save(self) -> str:
        """The whole monitor as JSON, for `restore`."""
        saved: dict[str, Any] = {
            "format": STATE_FORMAT,
            "config": vars(self.config),
        }
        if self._panel:
            saved |= {
                "plan": self._panel.plan.to_json(),
                "regressors": self._panel.regressors,
                "state": base64.b64encode(self._panel.dump([0], with_rows=True)[0]).decode(),
            }
        return json.dumps(saved)

    @classmethod
    def restore(cls, text: str | bytes) -> "Monitor":
        """A monitor that goes on exactly as the saved one would have."""
        try:
            saved = json.loads(text)
            check_format(saved["format"])
            monitor = cls(MonitorConfig(**saved["config"]))
            if "plan" in saved:
                plan = Plan.from_json(saved["plan"])
                monitor._panel = Panel(replace(plan, format=STATE_FORMAT), saved["regressors"])
                monitor._load(saved)
        except StateError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            raise StateError(f"This is not a saved monitor ({error!r}). Pass what save() returned.") from None
        return monitor

    def _load(self, saved: dict[str, Any]) -> None:
        panel, state_format = self._panel, saved["format"]
        assert panel is not None
        recent = np.frombuffer(base64.b64decode(saved.get("recent", "")), "<f8").reshape(-1, X + panel.plan.width)
        recent, stamps = recent.copy(), recent[:, STAMP]
        if state_format == 1:  # its stamps were positions
            recent[:, STAMP] = np.nan
        panel.load(base64.b64decode(saved["state"]), recent, state_format)
        if state_format < STATE_FORMAT:
            count_skipped(Series(panel, 0), panel.following.get(0), saved, stamps)
        life = panel.lives[0]
        panel.leaving[0] = panel.plan != plan_for(self.config, panel.plan.width)
        if panel.leaving[0] and life["mode"] == Mode.TRAINING:
            modes.park(life)
            self._take_new_plan()

    def _take_new_plan(self) -> bool:
        """An epoch from an earlier release ends under its own thresholds. The next one takes today's."""
        old = self._panel
        if old is None or old.lives["mode"][0] != Mode.PARKED:
            return False
        self._panel, self._fast_path = Panel(plan_for(self.config, old.plan.width), old.regressors), None
        self._panel.adopt(old, 0)
        return True

    def _apply(self, table: Floats, names: tuple[str, ...], stamps: Floats | float, steps: Records) -> list[Alarm]:
        """Fills `steps`, one for each row."""
        if self._panel is None:
            check_fields(self.config.where, names)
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
        rows[:, STAMP], rows[:, Y:] = stamps, table
        return self._step(rows, marks_for(self.config, self._panel.regressors, rows), steps)

    def _step(self, rows: Floats, marks: Bytes, steps: Records) -> list[Alarm]:
        assert self._panel is not None
        return self._report(self._panel.step(np.zeros(len(rows), np.int64), rows, marks, steps), rows, marks)

    def _report(self, outcome: Outcome, rows: Floats, marks: Bytes) -> list[Alarm]:
        alarms = [hit.alarm for hit in outcome.hits]
        self.updates += [update for _, update in outcome.updates]
        if outcome.changed and self._take_new_plan():
            done = int((outcome.steps["epoch"] >= 0).sum())
            alarms += self._step(rows[done:], marks[done:], outcome.steps[done:])
        return alarms


def scan(y: Any, x: Any = None, config: MonitorConfig | None = None, ts: Any = None, **settings: Any) -> ScanResult:
    """Monitor a whole series. Settings are as for `Monitor`.

    `y` is a list, an array or a pandas Series. `x` has a row for each y: an array, a DataFrame or a
    mapping of columns. Regressors keep their names, or are called x0, x1 and so on. `ts` has a datetime or
    epoch seconds for each y; a DatetimeIndex on y serves too. A time without a zone is in `config.timezone`.

    >>> noise = np.random.default_rng(1).normal(size=800)
    >>> [alarm.direction for alarm in scan(noise - 2 * (np.arange(800) >= 700)).alarms]
    ['down']
    """
    if isinstance(x, MonitorConfig):
        raise ConfigError("The second argument of scan is x. Write scan(y, config=config).")
    monitor = Monitor(config, **settings)
    result = monitor.extend(y, x, ts)
    if (rows := len(result.k) - result.skipped) <= monitor.config.train + monitor.config.warmup:
        warnings.warn(too_short(rows, monitor.config), TooFewRowsWarning, stacklevel=2)
    return result
