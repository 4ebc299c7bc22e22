"""Try settings on the series that a pattern finds, have some suggested, and apply them."""

from collections.abc import Sequence
from typing import Any

from vetowatch import ConfigError, DataError, MonitorConfig
from vetowatch.batch.replay import Stored
from vetowatch.batch.suggestion import Suggestion, suggest
from vetowatch.batch.trial import Trial, try_settings
from vetowatch.config import with_settings
from vetowatch_store.errors import NotFoundError
from vetowatch_store.policy import Policy, Source, stacked
from vetowatch_store.settings import Settings
from vetowatch_store.sql import rules
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.fleet import Selection
from vetowatch_store.sql.series import AMONG, Identity, among
from vetowatch_store.sql.stored import plan_of, read_stored
from vetowatch_store.sql.verdicts import judged_series

MOST_SERIES = 100  # that are replayed


def trial(database: Database, settings: Settings, series: Selection, changes: dict[str, Any]) -> Trial:
    _require_series(series)
    fleet = _read(database, rules.read_policy(database, settings), _sample(series.identities))
    return try_settings(fleet, changes, len(series.names))


def suggestion(database: Database, settings: Settings, series: Selection) -> Suggestion:
    _require_series(series)
    judged = sorted(judged_series(database).intersection(series.identities))
    found = suggest(_read(database, rules.read_policy(database, settings), _sample(judged)))
    sampled = f" That is for a sample of {MOST_SERIES} of the {len(judged):,} series with verdicts."
    return found._replace(reason=found.reason + sampled * (len(judged) > MOST_SERIES))


def apply(
    database: Database, settings: Settings, series: Selection, changes: dict[str, Any], who: str, note: str
) -> int:
    """As an override, if it fits every series that it finds. Returns its number."""
    if not changes:
        raise ConfigError("There is no setting to apply. Give one, such as a smallest change of 10%.")
    if "pause" in changes:
        raise ConfigError("A pause is no override. Make it with `vetowatch pause`, or on the Tuning page.")
    policy = rules.read_policy(database, settings)
    for name, config in _one_of_each_plan(database, series) or [(series.text, policy.for_series(series.text).monitor)]:
        checked = with_settings(stacked(config, policy.rules_for(name))[0], changes)
    return rules.add_override(database, series, {key: getattr(checked, key) for key in changes}, who, note)


def sources(database: Database, settings: Settings, series: Selection) -> list[Source]:
    """Where each setting of one series comes from."""
    _require_series(series)
    if series.dialect != "name":
        raise DataError(f"{series.text!r} matches {series}. Give one series' whole name.")
    name, config = _one_of_each_plan(database, series)[0]
    return list(rules.read_policy(database, settings).sources(name, config))


def _one_of_each_plan(database: Database, series: Selection) -> list[tuple[str, MonitorConfig]]:
    sql = f"SELECT DISTINCT ON (plan) name, spec FROM series JOIN plans ON digest = plan WHERE {AMONG}"
    return [(name, plan_of(spec).config) for name, spec in database.query(sql, **among(series.identities))]


def _read(database: Database, policy: Policy, identities: Sequence[Identity]) -> list[Stored]:
    """A series' own plan says best what its worker's file holds, but may not have the latest rules yet."""
    fleet = []
    for own in sorted(read_stored(database, identities).values(), key=lambda own: own.name):
        config = with_settings(own.config, {"pause": policy.settings.for_series(own.name).monitor.pause})
        fleet.append(own._replace(plan=own.plan.under(stacked(config, policy.rules_for(own.name))[0])))
    return fleet


def _sample(identities: Sequence[Identity]) -> list[Identity]:
    """Spread evenly."""
    size = min(len(identities), MOST_SERIES)
    return [identities[at * len(identities) // size] for at in range(size)]


def _require_series(series: Selection) -> None:
    if not series.identities:
        raise NotFoundError(f"No series matches {series.text!r}. `vetowatch status` lists those there are.")
