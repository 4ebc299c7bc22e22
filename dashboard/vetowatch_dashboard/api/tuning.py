"""The routes for tuning and pausing, with what they take and give."""

from typing import Annotated, Any

from msgspec import Meta, Struct

from vetowatch.batch.trial import Trial
from vetowatch_dashboard.access import actor
from vetowatch_dashboard.api.shapes import Done, Pattern, Request, Search
from vetowatch_dashboard.context import Context
from vetowatch_store.policy import Override, Pause, Source
from vetowatch_store.policy_toml import as_toml
from vetowatch_store.sql import replays, rules, targets, verdicts

Changes = Annotated[dict[str, Any], Meta(description='Settings of [monitor], as in {"min_change": "10%"}.')]
Time = Annotated[str, Meta(description="22:45 or an ISO 8601 time, in `timezone` unless it says; or a length.")]


class PatternQuery(Request):
    pattern: Pattern


class SettingsQuery(Request):
    series: Annotated[str, Meta(description="Its whole name.")]


class NoisyQuery(Request):
    search: Search = ""


class NewReplay(PatternQuery):
    settings: Changes


class NewOverride(NewReplay):
    note: str = ""


class NewPause(PatternQuery):
    """Recurring with `every`, as in "Tue 02:00-04:00". Otherwise it needs `until`, and begins now unless it says."""

    every: str = ""
    since: Time = ""
    until: Time = ""
    timezone: str = "UTC"
    note: str = ""


class Suggestion(Struct):
    """`settings` is empty if there is none."""

    settings: Changes
    reason: str


class Overrides(Struct):
    """`toml` has them and the pauses as sections of a settings file."""

    overrides: list[Override]
    toml: str


class Pauses(Struct):
    pauses: list[Pause]


class Sources(Struct):
    settings: list[Source]


class Noisiest(Struct):
    series: list[verdicts.Noisy]


def replay(context: Context, given: NewReplay) -> Trial:
    """Replay series' stored rows under the present and these settings. It changes nothing."""
    [series] = targets.by_pattern(context.fleet, given.pattern)
    return replays.trial(context.database, context.settings, series, given.settings)


def suggest(context: Context, given: PatternQuery) -> Suggestion:
    """The mildest filter that drops the alarms judged noise, and keeps those judged real."""
    [series] = targets.by_pattern(context.fleet, given.pattern)
    return Suggestion(*replays.suggestion(context.database, context.settings, series))


def list_overrides(context: Context, given: Request) -> Overrides:
    """The overrides in force, the oldest first."""
    policy = rules.read_policy(context.database, context.settings)
    return Overrides(
        [rule for rule in policy.rules if isinstance(rule, Override)], as_toml(policy, context.fleet.names())
    )


def override(context: Context, given: NewOverride) -> Done:
    """Lay settings over the file's, for every worker to take up."""
    who, [series] = actor(context.settings.dashboard), targets.by_pattern(context.fleet, given.pattern)
    number = replays.apply(context.database, context.settings, series, given.settings, who, given.note)
    return Done(len(series.names), [number])


def undo_override(context: Context, given: Request, id: int) -> Done:
    """Undo an override."""
    rules.undo_override(context.database, min(id, 2**62), actor(context.settings.dashboard))
    return Done(1, [id])


def list_pauses(context: Context, given: Request) -> Pauses:
    """The pauses in force or to come, and those that have ended within a week."""
    return Pauses(rules.list_pauses(context.database))


def pause(context: Context, given: NewPause) -> Done:
    """Keep the rows of a window from voting and teaching."""
    who, window = actor(context.settings.dashboard), (given.every, given.since, given.until, given.timezone)
    number, series = targets.pause(context.database, context.fleet, given.pattern, *window, who, given.note)
    return Done(len(series.names), [number])


def end_pause(context: Context, given: Request, id: int) -> Done:
    """End a pause."""
    rules.end_pause(context.database, min(id, 2**62), actor(context.settings.dashboard))
    return Done(1, [id])


def list_settings(context: Context, given: SettingsQuery) -> Sources:
    """Each setting that a series is running under, and where it comes from."""
    return Sources(replays.sources(context.database, context.settings, context.fleet.select(given.series, "name")))


def list_noisiest(context: Context, given: NoisyQuery) -> Noisiest:
    """The series with the most alarms that were judged noise, or not at all, in seven days."""
    return Noisiest(verdicts.noisiest(context.database, given.search))
