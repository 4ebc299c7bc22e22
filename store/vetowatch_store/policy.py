"""What applies to each series: the settings file, with the overrides and pauses that operators have laid on it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

from msgspec import Struct

from vetowatch import ConfigError, MonitorConfig
from vetowatch.config import with_settings
from vetowatch.samples.metric import RATE_SUFFIX
from vetowatch_store.search import Dialect, matcher
from vetowatch_store.settings import SeriesSettings, Settings


class _Rule(Struct, frozen=True, dict=True, tag_field="kind", tag=str.lower):
    id: int
    pattern: str
    dialect: Dialect
    who: str
    note: str
    at: datetime

    @property
    def name(self) -> str:
        return f"{type(self).__name__.lower()} {self.id}"

    @cached_property
    def matches(self) -> Callable[[str], bool]:
        return matcher(self.pattern, self.dialect)


class Override(_Rule, frozen=True):
    """Settings of the monitor. They win over the file's, and over earlier overrides."""

    settings: dict[str, Any]

    def applied_to(self, config: MonitorConfig) -> MonitorConfig:
        return with_settings(config, self.settings)

    @property
    def words(self) -> str:
        return settings_text(self.settings)


class Pause(_Rule, frozen=True):
    """Recurring if it has `every`. Ending it early sets `until`."""

    every: str
    timezone: str
    since: datetime | None
    until: datetime | None
    ended_by: str | None

    @property
    def window(self) -> str:
        return window_text(self.every, self.timezone, self.since, self.until)

    @property
    def has_ended(self) -> bool:
        return self.until is not None and self.until <= datetime.now(UTC)

    @property
    def words(self) -> str:
        ends = (("from", self.since), ("until", self.until))
        bounds = [f"{word} {at.astimezone(ZoneInfo(self.timezone)):%Y-%m-%d %H:%M}" for word, at in ends if at]
        return " ".join([self.every, *bounds, f"({self.timezone})"]).strip() + ", ended" * self.has_ended

    def applied_to(self, config: MonitorConfig) -> MonitorConfig:
        return replace(config, pause=(*config.pause, self.window))


Rule = Override | Pause


class Source(Struct):
    setting: str
    value: Any
    source: str


def value_text(value: Any) -> str:
    """As it is typed after a flag."""
    if isinstance(value, tuple | list):
        return ", ".join(map(value_text, value))
    return f"{value:.12g}" if isinstance(value, float) else "auto" if value is None else str(value)


def settings_text(settings: dict[str, Any]) -> str:
    return "; ".join(f"{key} = {value_text(value)}" for key, value in settings.items())


def window_text(every: str, zone: str, since: datetime | None, until: datetime | None) -> str:
    """As the setting `pause` takes it."""
    bounds = [
        f"{word} {at.astimezone(UTC):%Y-%m-%d %H:%M:%SZ}" for word, at in (("from", since), ("until", until)) if at
    ]
    return " ".join([every, *bounds, f"in {zone}"]).strip()


def stacked(config: MonitorConfig, rules: Sequence[Rule]) -> tuple[MonitorConfig, list[str]]:
    """With these rules, and why any of them had to be left out."""
    conflicts = []
    for rule in rules:
        try:
            config = rule.applied_to(config)
        except ConfigError as error:
            conflicts.append(f"The {rule.name} is not in force for some of its series: {error}")
    return config, conflicts


class Policy:
    """`rules` are the oldest first. `conflicts` gathers those that `for_series` has had to leave out."""

    def __init__(self, settings: Settings, rules: Sequence[Rule] = ()) -> None:
        self.settings, self.rules = settings, tuple(rules)
        self.conflicts: set[str] = set()
        self._stacks: dict[tuple[SeriesSettings, tuple[int, ...]], SeriesSettings] = {}

    def rules_for(self, name: str) -> list[Rule]:
        return [rule for rule in self.rules if rule.matches(name)]

    def for_series(self, name: str) -> SeriesSettings:
        """One object for all series that have the same section and rules."""
        own = self.settings.for_series(name)
        if not (matching := tuple(at for at, rule in enumerate(self.rules) if rule.matches(name))):
            return own
        if (own, matching) not in self._stacks:
            monitor, conflicts = stacked(own.monitor, [self.rules[at] for at in matching])
            self._stacks[own, matching] = replace(own, monitor=monitor)
            self.conflicts.update(conflicts)
        return self._stacks[own, matching]

    def differs_from(self, earlier: "Policy") -> Callable[[str], bool]:
        """Tells whether a series may be affected."""
        if self.settings is not earlier.settings:
            return lambda _: True
        changed = [rule for rule in (*self.rules, *earlier.rules) if (rule in self.rules) != (rule in earlier.rules)]
        return lambda name: any(rule.matches(name) for rule in changed)

    def section_of(self, name: str) -> dict[str, Any]:
        """The first [[series]] that matches, as it was written; empty if none does."""
        match = self.settings.for_series(name).match
        return next((entry for entry in self.settings.series if entry["match"] == match), {})

    def sources(self, name: str, running: MonitorConfig) -> Iterator[Source]:
        """Each setting that a series is running under, and where it comes from."""
        section, wanted = self.section_of(name), self.for_series(name).monitor
        origins = dict.fromkeys(self.settings.monitor, "[monitor]")
        origins |= dict.fromkeys(section, f"[[series]] {section.get('match')}")
        for rule in self.rules_for(name):
            if isinstance(rule, Override):
                origins |= dict.fromkeys(rule.settings, f"{rule.name}, by {rule.who}")
            else:
                origins["pause"] = ", ".join(filter(None, (origins.get("pause"), rule.name)))
        running = replace(running, pause=wanted.pause)  # which no stored plan holds
        for setting in (option.name for option in fields(MonitorConfig)):
            value, due, origin = getattr(running, setting), getattr(wanted, setting), origins.get(setting, "default")
            if value != due and origin.startswith("override"):
                origin = f"{origin}, asks for {due}, which is not in force yet"
            elif (setting, value) == ("transform", "rate") and value != due and name.endswith(RATE_SUFFIX):
                origin = "its name, which is a counter's"
            elif value != due:
                origin = "the workers' settings, or earlier ones"
            yield Source(setting, value, origin)
