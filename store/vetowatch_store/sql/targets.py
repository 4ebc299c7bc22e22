"""What an action is about: a pattern or an episode. So its count can be shown first."""

from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

from vetowatch.config import check_zone
from vetowatch.present.clock import read_time
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.sql import actions, rules
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.fleet import Fleet, Selection
from vetowatch_store.sql.series import Identity

NONE_TO_RETIRE = "No stale series matches. To retire one that still sends, give its whole name."


def by_pattern(fleet: Fleet, text: str) -> list[Selection]:
    actions.require_pattern(text)
    return [fleet.select(text)]


def by_episode(fleet: Fleet, episode: EpisodeMessage) -> list[Selection]:
    """Its groups' patterns, which may match series that are not among its members."""
    return [fleet.select(group.pattern, "name" if group.of == 1 else "search") for group in episode.groups]


def to_retire(database: Database, fleet: Fleet, pattern: str, episode: EpisodeMessage | None) -> list[Identity]:
    """A name that one series has means that series. Otherwise only those that have stopped sending."""
    if episode:
        return sorted(fleet.stale().intersection(actions.series_of(database, episode.id)))
    [found] = by_pattern(fleet, pattern)
    return (
        found.identities
        if found.dialect == "name" and len(found.names) == 1
        else sorted(fleet.stale().intersection(found.identities))
    )


def count(selections: Sequence[Selection]) -> int:
    return len({identity for selection in selections for identity in selection.identities})


def silence(database: Database, selections: Sequence[Selection], until: datetime, who: str, note: str) -> list[int]:
    return [actions.silence(database, own.text, until, who, note, own.dialect) for own in selections]


def pause(
    database: Database, fleet: Fleet, pattern: str, every: str, since: str, until: str, zone: str, who: str, note: str
) -> tuple[int, Selection]:
    """Times are as someone has typed them in `zone`. Returns the pause's number, and its series."""
    [found] = by_pattern(fleet, pattern)
    check_zone(zone)
    clock, every = ZoneInfo(zone), " ".join(every.split())
    first = read_time(since, clock, is_past=since.endswith("ago")) if since else None if every else datetime.now(UTC)
    last = read_time(until, clock, is_past=False, after=first) if until else None
    return rules.add_pause(database, found, every, zone, (first, last), who, note), found


def mark(
    database: Database, fleet: Fleet, pattern: str, at: str, zone: tzinfo, text: str, url: str, who: str
) -> tuple[int, Selection]:
    """`at` is as someone has typed it, or empty for now. Returns the mark's number, and its series."""
    [found] = by_pattern(fleet, pattern)
    when = read_time(at, zone, is_past=True) if at.strip() else datetime.now(UTC)
    return actions.mark(database, found.text, found.dialect, when, text, url, who), found
