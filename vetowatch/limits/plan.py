"""A plan: settings together with the thresholds calibrated for them."""

import json
from dataclasses import asdict, dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from vetowatch.config import MonitorConfig
from vetowatch.errors import StateError
from vetowatch.limits import tuning
from vetowatch.limits.crossing import Crossing
from vetowatch.limits.thresholds import calibrated_thresholds
from vetowatch.limits.trim import choose_trim
from vetowatch.runtime.arrays import Floats, Ints, Records
from vetowatch.runtime.layout import RULE, STATE_FORMAT
from vetowatch.runtime.zones import zone_table
from vetowatch.voters import veto


@dataclass(frozen=True)
class Plan:
    """All that is the same for every series with one config and one number of regressors.

    It is stored with the state, so an epoch ends under the thresholds that it began with, even if a
    later release would calibrate them differently.
    """

    config: MonitorConfig
    width: int  # the user's regressors
    trim: int
    criticals: tuple[float, ...]  # one for each weight
    thresholds: tuple[tuple[float, ...], ...]  # see `thresholds`
    format: int = STATE_FORMAT

    @property
    def is_calibrated(self) -> bool:
        return self.config.method == "calibrated"

    @cached_property
    def may_have_relation(self) -> bool:
        """A lag of y is a regressor that no curve can be learnt for, since it moves with the change."""
        has_rows = self.config.train >= 2 * tuning.RELATION_FEWEST_ROWS
        has_regressors = 0 < self.width <= tuning.RELATION_MOST_REGRESSORS and not self.config.lags
        return self.is_calibrated and has_rows and has_regressors

    @cached_property
    def ring_rows(self) -> int:
        """How many of a series' latest rows a refit needs."""
        return self.config.train + self.config.warmup

    @property
    def columns(self) -> int:
        return self.width + len(self.config.lags) + 2

    @cached_property
    def rule(self) -> Records:
        config, rule = self.config, np.zeros(1, RULE)
        rule["train"], rule["horizon"] = config.train, config.epoch_length
        rule["bandwidth"], rule["warmup"] = config.bartlett_lags, config.warmup
        rule["caution"] = round(max(tuning.MARGINS_ALPHA / config.alpha, 1.0) ** tuning.MARGINS_POWER, 5)
        rule["calibrated"] = self.is_calibrated
        rule["level"] = "level" in config.watch
        rule["rate"] = config.transform == "rate"
        rule["regressors"], rule["fixed"] = self.width, config.baseline == "fixed"
        rule["holidays"] = bool(config.holidays)
        rule["allowed"] = [self.is_calibrated and config.season in ("auto", name) for name in ("", "day", "week")]
        rule["seasonal"] = rule["allowed"].any()
        return rule

    @cached_property
    def zone(self) -> Floats:
        return zone_table(self.config.timezone)

    @cached_property
    def lags(self) -> Ints:
        return np.array(self.config.lags, np.int64)

    @cached_property
    def table(self) -> Floats:
        return np.array(self.thresholds)

    @cached_property
    def shape(self) -> Floats:
        """The veto's boundary for k = 1..T, before its constant and the scale."""
        return _shape(self.config, self.criticals, self.trim)

    def weight_shapes(self, k: Floats) -> Floats:
        """Each weight's own boundary at `k`, a row for each; `shape` is the lowest of them."""
        m, weights = self.config.train, self.config.weights
        pairs = zip(weights, self.criticals, strict=True)
        return np.array([veto.weight_boundary(eta, critical, m, self.trim, k) for eta, critical in pairs])

    def under(self, config: MonitorConfig) -> "Plan":
        """With other settings. If only filters differ, it keeps its thresholds."""
        if config.without_filters() == self.config.without_filters():
            return replace(self, config=config)
        return plan_for(config, self.width)

    def to_json(self) -> str:
        fields = asdict(self) | {"thresholds": np.where(np.isinf(self.table), None, self.table).tolist()}  # type: ignore[call-overload]
        return json.dumps(fields, sort_keys=True)

    @classmethod
    def from_json(cls, text: str) -> "Plan":
        fields = json.loads(text)
        check_format(fields["format"])
        thresholds = tuple(tuple(np.inf if v is None else v for v in row) for row in fields["thresholds"])
        config = MonitorConfig(**fields["config"])
        return cls(config, fields["width"], fields["trim"], tuple(fields["criticals"]), thresholds, fields["format"])


def check_format(number: int) -> None:
    if number > STATE_FORMAT:
        raise StateError(
            f"This state has format {number}, and this release reads up to {STATE_FORMAT}. "
            "Upgrade vetowatch to the release that wrote it."
        )


@lru_cache(maxsize=256)
def plan_for(config: MonitorConfig, width: int) -> Plan:
    """Calibrate `config` for series with `width` regressors."""
    if (model := config.without_filters()) != config:
        return replace(plan_for(model, width), config=config)
    m, trim = config.train, choose_trim(config)
    criticals = veto.critical_values(config.weights, m, config.alpha)
    if config.method == "paper":
        constant = veto.veto_constant(tuple(config.weights), config.alpha)
        return Plan(config, width, trim, criticals, ((0.0, constant),))

    trim = min(max(trim, tuning.FEWEST_VOTING_ROWS), config.epoch_length)
    # With Gaussian noise Q(k) / (σ√m (1 + k/m)) is exactly W(k / (m + k)).
    k = np.arange(1.0, config.epoch_length + 1)
    crossing = Crossing(k / (m + k), _shape(config, criticals, trim) * np.sqrt(m) / (m + k), drop=trim - 1)
    table = calibrated_thresholds(config, crossing, width + len(config.lags))
    return Plan(config, width, trim, criticals, tuple(map(tuple, table.tolist())))


def _shape(config: MonitorConfig, criticals: tuple[float, ...], trim: int) -> Floats:
    return veto.lowest_boundary(config.weights, criticals, config.train, trim, config.epoch_length)
