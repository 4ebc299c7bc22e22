"""Alarms as CSV for a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from datetime import datetime

from vetowatch.present.clock import to_iso
from vetowatch_store.sql.alarms import StoredAlarm

_TEXTS = ("series", "topic", "regressor", "voter", "id")
_VALUES = (
    "ts",
    "onset_ts",
    "watch",
    "direction",
    "shift",
    "slope_change",
    "index",
    "onset_index",
    "epoch",
    "k",
)
_LATER = ("before", "after", "state", "episode", "verdict")  # added at the end, so that no column moves
_HEADER = (*_TEXTS, *_VALUES, "change", "raised_at", "status", "acknowledged_by", "acknowledged_at", "note", *_LATER)

# What a spreadsheet would not turn into a formula, a number, a date or a truth value.
_PLAIN = re.compile(
    r"(?!(true|false)\s*$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s./-]*\d)[^\W\d]", re.I
)


def as_text(value: str | None) -> str:
    """An apostrophe keeps a cell as text.

    >>> [as_text(name) for name in ("pump-1", "=1+1", "007", "MARCH1")]
    ['pump-1', "'=1+1", "'007", "'MARCH1"]
    """
    if not value:
        return ""
    # Where semicolons or tabs separate cells, the text after one would start a cell of its own.
    value = re.sub(r"(?<=[;\t\r\n])(?=\s*[=+\-@])", "'", value)
    return value if _PLAIN.match(value) else f"'{value}"


def alarms_csv(alarms: Iterable[StoredAlarm]) -> Iterator[str]:
    yield "\ufeff" + _line(_HEADER)  # the mark tells Excel that this is UTF-8
    for stored in alarms:
        alarm = stored.message
        yield _line(
            [
                *(as_text(getattr(alarm, name)) for name in _TEXTS),
                *(getattr(alarm, name) for name in _VALUES),
                as_text(alarm.sentence()),
                _iso(stored.raised_at),
                stored.status,
                as_text(stored.acknowledged_by),
                _iso(stored.acknowledged_at),
                as_text(stored.note),
                *(alarm.before, alarm.after, stored.state, stored.episode, stored.verdict),
            ]
        )


def _iso(moment: datetime | None) -> str:
    return to_iso(moment.timestamp()) if moment else ""


def _line(cells: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue()
