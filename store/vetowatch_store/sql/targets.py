"""What a reset or a silence is about: a pattern or an episode. The count comes first, so that it can be shown."""

from collections.abc import Sequence
from datetime import datetime

from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.sql import actions
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.fleet import Fleet, Selection


def by_pattern(fleet: Fleet, text: str) -> list[Selection]:
    actions.require_pattern(text)
    return [fleet.select(text)]


def by_episode(fleet: Fleet, episode: EpisodeMessage) -> list[Selection]:
    """Its groups' patterns, which may match series that are not among its members."""
    return [fleet.select(group.pattern, "name" if group.of == 1 else "search") for group in episode.groups]


def count(selections: Sequence[Selection]) -> int:
    return len({identity for selection in selections for identity in selection.identities})


def silence(database: Database, selections: Sequence[Selection], until: datetime, who: str, note: str) -> list[int]:
    return [actions.silence(database, own.text, until, who, note, own.dialect) for own in selections]
