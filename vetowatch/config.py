"""The settings of a monitor, checked once so that nothing downstream has to."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from vetowatch.errors import ConfigError, suggestion
from vetowatch.expressions import parse_condition

METHODS = ("calibrated", "paper")
WATCHES = ("level", "slopes", "variance")
TRIMS = ("loglog", "log", "log2", "auto")
AFTER_ALARM = ("follow", "retrain", "hold")
SEASONS = ("auto", "none", "day", "week")
TRANSFORMS = ("none", "log", "rate")
CURVES = ("auto", "line")
BASELINES = ("learn", "fixed")
DIRECTIONS = ("both", "up", "down")

# The settings that no model or threshold depends on, so that a series can take them up in mid-epoch.
FILTERS = ("direction", "min_change", "min_rows", "holidays", "pause")

MIN_TRAIN = 10
MAX_ROWS = 1_000_000
MAX_HORIZON = 10_000_000
MAX_LAGS = 32


@dataclass(frozen=True, kw_only=True)
class MonitorConfig:
    """How a series is monitored.

    Args:
        train: rows that each epoch is fitted on (m).
        horizon: observations monitored before the model is refitted (T). None: the same as `train`.
        alpha: the chance of a false alarm in one epoch.
        lags: lags of y to add to the regressors.
        method: "calibrated", or "paper" for the published rule, which watches the level only.
        weights: the exponents η of the CUSUM's boundaries. Below ½ is light, above is heavy.
        trim: the first k at which heavy weights vote: "loglog", "log", "log2", "auto" or a number.
        bandwidth: lags in the Bartlett long-run variance. None: ⌊m^0.4⌋.
        watch: which of "level", "slopes" and "variance" may raise an alarm.
        on_alarm: "follow" the change until the series has recovered or settled, "retrain" on the rows after it, or
            "hold" until reset. The paper's method cannot follow, and retrains instead.
        season: "auto", "none", "day" or "week". Seasons are learnt from the observations' times.
        timezone: the IANA name of the zone whose clock the seasons, holidays and pauses follow.
        transform: "none", "log", or "rate" for a counter, which may restart.
        direction: which changes alarm: "both", "up" or "down".
        min_change: the smallest change that alarms, in y's units or as a share of the baseline, such as "5%".
        min_rows: how long a change must have lasted before it alarms.
        curve: "auto" learns a curve for each regressor, and uses it while that predicts better. "line" never does.
        where: the rows that count, as in "sun > 0.05 and rpm > 100". It may name the regressors and y.
        baseline: "learn" renews it in each epoch. Under "fixed", the first `train` rows stand until a reset.
        holidays: a country or region, as "US" or "DE-BY". On its public holidays rows teach nothing, and only an
            outage or a surge alarms.
        pause: windows in which rows neither vote nor teach, as in "Tue 02:00-04:00".

    >>> MonitorConfig(train=200, lags=[12, 1]).lags
    (1, 12)
    """

    train: int = 500
    horizon: int | None = None
    alpha: float = 0.01
    lags: Sequence[int] = ()
    method: str = "calibrated"
    weights: Sequence[float] = (0.2, 0.45, 0.65, 0.85, 0.9)
    trim: str | int = "loglog"
    bandwidth: int | None = None
    watch: Sequence[str] = ("level", "slopes")
    on_alarm: str = "follow"
    season: str = "auto"
    timezone: str = "UTC"
    transform: str = "none"
    direction: str = "both"
    min_change: float | str = 0
    min_rows: int = 0
    curve: str = "auto"
    where: str = ""
    baseline: str = "learn"
    holidays: str = ""
    pause: Sequence[str] = ()

    def __post_init__(self) -> None:
        def settle(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        settle("train", _whole("train", self.train, MIN_TRAIN, MAX_ROWS))
        if self.horizon is not None:
            settle("horizon", _whole("horizon", self.horizon, 1, MAX_HORIZON))
        if self.bandwidth is not None:
            settle("bandwidth", _whole("bandwidth", self.bandwidth, 0, self.train - 1))
        if isinstance(self.trim, str):
            _choice("trim", self.trim, TRIMS)
        else:
            settle("trim", _whole("trim", self.trim, 1, self.epoch_length))
        settle("alpha", _number("alpha", self.alpha, 1e-9, 0.5))
        settle("lags", _set_of(_whole("each lag", lag, 1, MAX_ROWS) for lag in _items("lags", self.lags)))
        weights = _items("weights", self.weights)
        settle("weights", _set_of(_number("each weight", eta, 0, 5) for eta in weights))
        settle("watch", _set_of(_choice("watch", name, WATCHES) for name in _items("watch", self.watch)))
        _choice("method", self.method, METHODS)
        _choice("on_alarm", self.on_alarm, AFTER_ALARM)
        _choice("season", self.season, SEASONS)
        _choice("transform", self.transform, TRANSFORMS)
        _choice("direction", self.direction, DIRECTIONS)
        _choice("curve", self.curve, CURVES)
        _choice("baseline", self.baseline, BASELINES)
        _condition(self.where)
        check_zone(self.timezone)
        _region(self.holidays)
        settle("pause", tuple(_window(text, self.timezone) for text in _items("pause", self.pause)))
        settle("min_change", _change(self.min_change))
        settle("min_rows", _whole("min_rows", self.min_rows, 0, MAX_ROWS))
        if self.method == "paper" and self.on_alarm == "follow":
            settle("on_alarm", "hold" if self.baseline == "fixed" else "retrain")
        self._check_together()

    def _check_together(self) -> None:
        if not self.weights:
            raise ConfigError("weights is empty. Give at least one, such as 0.45.")
        if not self.watch:
            raise ConfigError(f"watch is empty. Choose from: {', '.join(WATCHES)}.")
        if 0.5 in self.weights and len(self.weights) > 1:
            raise ConfigError("The weight 0.5 cannot join a veto. Use it alone, or use 0.49 or 0.51.")
        if len(self.lags) > MAX_LAGS:
            raise ConfigError(f"lags has {len(self.lags)} entries. Keep at most {MAX_LAGS}.")
        if self.method == "paper" and ("variance" in self.watch or "level" not in self.watch):
            raise ConfigError('method "paper" watches the level only. Leave watch unset, or use method "calibrated".')
        if self.baseline == "fixed" and self.on_alarm == "retrain":
            raise ConfigError('baseline "fixed" never retrains. Set on_alarm to "follow" or "hold".')
        unused = {"season": ("auto", "none"), "direction": ("both",), "min_change": (0,), "min_rows": (0,)}
        unused["holidays"] = ("",)
        for name, values in unused.items() if self.method == "paper" else ():
            if getattr(self, name) not in values:
                raise ConfigError(f'method "paper" has no {name}. Set it to {values[0]!r}, or use method "calibrated".')

    def smallest_change(self, baseline: float) -> float:
        """`min_change` in y's units.

        >>> MonitorConfig(min_change="5%").smallest_change(-200)
        10.0
        """
        if isinstance(self.min_change, str):
            return abs(baseline) * float(self.min_change[:-1]) / 100
        return self.min_change

    @property
    def epoch_length(self) -> int:
        """The horizon T, with its default filled in."""
        return self.train if self.horizon is None else self.horizon

    @property
    def bartlett_lags(self) -> int:
        """The bandwidth H, with its default filled in."""
        return int(self.train**0.4 + 1e-9) if self.bandwidth is None else self.bandwidth

    def without_filters(self) -> "MonitorConfig":
        return replace(self, **{option.name: option.default for option in fields(self) if option.name in FILTERS})  # type: ignore[arg-type]

    @property
    def marks_rows(self) -> bool:
        """Whether it keeps some rows from counting."""
        return bool(self.where or self.holidays or self.pause)

    @property
    def warmup(self) -> int:
        """Observations at the start of a series that only fill the lags, or give a counter its first value."""
        return max(self.lags, default=0) + (self.transform == "rate")


def with_settings(config: MonitorConfig | None, settings: dict[str, Any]) -> MonitorConfig:
    if not isinstance(config, MonitorConfig | None):
        raise ConfigError(f"config is a {type(config).__name__}. Give a MonitorConfig, or settings such as train=200.")
    known = [option.name for option in fields(MonitorConfig)]
    for name in settings.keys() - known:
        raise ConfigError(f"There is no setting {name!r}. {suggestion(name, known)}")
    if config is None:
        return MonitorConfig(**settings)
    return replace(config, **settings) if settings else config


def _whole(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ConfigError(f"{name} is {value!r}. Give a whole number from {low:,} to {high:,}.")
    return int(value)


def _number(name: str, value: Any, low: float, high: float) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not low <= number <= high:
        raise ConfigError(f"{name} is {value!r}. Give a number from {low:g} to {high:g}.")
    return number


def _change(value: Any) -> float | str:
    if isinstance(value, str) and (share := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", value)):
        return f"{share[1]}%"
    if isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf:
        return float(value)
    raise ConfigError(f'min_change is {value!r}. Give a size of 0 or more in y\'s units, or a share such as "5%".')


def _condition(text: Any) -> None:
    if not isinstance(text, str):
        raise ConfigError(f'where is {text!r}. Give a condition as text, such as "sun > 0.05".')
    if text:
        parse_condition(text)


def check_zone(name: Any) -> None:
    try:
        if name != "UTC":
            ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        near = [zone for zone in sorted(available_timezones()) if zone.lower().endswith(str(name).lower())]
        example = near[0] if near and name else "Europe/Berlin"
        raise ConfigError(f"timezone is {name!r}. Give an IANA name, such as {example!r}.") from None


def _region(name: Any) -> None:
    if not isinstance(name, str):
        raise ConfigError(f'holidays is {name!r}. Give a country or a region as text, such as "US" or "DE-BY".')
    if name:
        from vetowatch.model.public_holidays import check_region  # here, so that other settings need no NumPy

        check_region(name)


def _window(text: Any, zone: str) -> str:
    from vetowatch.model.pauses import parse_window  # likewise

    parse_window(str(text), zone)
    return str(text)


def _choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ConfigError(f"{name} cannot be {value!r}. {suggestion(value, choices)}")
    return value


def _items(name: str, value: Any) -> list[Any]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise ConfigError(f"{name} is {value!r}. Give a list, such as [{value!r}].")
    return list(value)


def _set_of(values: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(sorted(set(values)))
