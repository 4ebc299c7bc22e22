"""Marks: deploys, repairs and the like, which only label a moment. `actions` makes and deletes them."""

from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np
from msgspec import Struct

from vetowatch.present.clock import duration
from vetowatch.present.path import Path
from vetowatch.runtime.arrays import STAMP
from vetowatch_store.messages import NearMark
from vetowatch_store.search import Dialect, matcher
from vetowatch_store.sql.database import Cursor, Database

# An onset is close to a mark within so many seconds, or two rows if that is longer. A deploy may be marked late.
_SECONDS_AFTER, _SECONDS_BEFORE, _ROWS = 1_800, 300, 2
_MOST = 5_000  # the newest, among which a list or a plot looks


class Mark(Struct, frozen=True):
    id: int
    pattern: str
    dialect: Dialect
    at: datetime
    text: str
    url: str
    who: str
    made_at: datetime

    @property
    def matches(self) -> Callable[[str], bool]:
        return matcher(self.pattern, self.dialect)


_COLUMNS = ", ".join(f"m.{name}" for name in Mark.__struct_fields__)


def list_marks(database: Database, search: str = "") -> list[Mark]:
    """Those whose pattern or text the search finds, the newest first."""
    matches = matcher(search)
    return [mark for mark in between(database, -1e11, 1e12) if matches(mark.pattern) or matches(mark.text)]


def on_paths(database: Database, names: Sequence[str], paths: Sequence[Path]) -> list[tuple[float, str]]:
    """The times and texts of those that fall within these series' paths."""
    stamps = np.concatenate([np.zeros(0), *(path.inputs[:, STAMP] for path in paths)])
    found = between(database, stamps.min(), stamps.max()) if len(stamps) else []
    return [(mark.at.timestamp(), mark.text) for mark in found if any(map(mark.matches, names))]


def between(database: Database, first: float, last: float) -> list[Mark]:
    """The newest first."""
    rows = database.query(
        f"""SELECT {_COLUMNS} FROM marks m WHERE group_name = %(group)s
            AND at BETWEEN to_timestamp(%(first)s) AND to_timestamp(%(last)s)
            ORDER BY at DESC, id DESC LIMIT {_MOST}""",
        first=float(first),
        last=float(last),
    )
    return [Mark(*row) for row in rows]


def near_onsets(cursor: Cursor, episodes: Sequence[int]) -> dict[int, NearMark]:
    """For each episode that has one, the closest mark that matches one of its series."""
    rows = f"{_ROWS} * least((shape::json ->> 2)::float8, 1e8)"  # the shape's spacing
    cursor.execute(
        f"""SELECT e.id AS episode, onset - extract(epoch FROM at)::float8 AS seconds, {_COLUMNS}
            FROM episodes e JOIN marks m USING (group_name) WHERE e.id = ANY(%s::bigint[])
            AND at BETWEEN to_timestamp(onset - greatest({_SECONDS_AFTER}, {rows}))
                AND to_timestamp(onset + greatest({_SECONDS_BEFORE}, {rows}))""",
        (list(episodes),),
    )
    if not (candidates := sorted(cursor.fetchall(), key=lambda row: abs(row.seconds))):
        return {}
    cursor.execute(
        "SELECT episode, array_agg(DISTINCT series) FROM members WHERE episode = ANY(%s::bigint[]) GROUP BY episode",
        (list({row.episode for row in candidates}),),
    )
    names, found = dict(cursor.fetchall()), {}
    for episode, seconds, *fields in candidates:
        if episode not in found and any(map((mark := Mark(*fields)).matches, names.get(episode, ()))):
            sentence = f"began {duration(abs(seconds))} {'after' if seconds >= 0 else 'before'} {mark.text}"
            found[episode] = NearMark(mark.id, mark.text, mark.url, seconds, sentence)
    return found
