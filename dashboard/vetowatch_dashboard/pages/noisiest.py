"""The fleet page's list of the series that alarm most for nothing."""

import time
from functools import lru_cache
from urllib.parse import urlencode

from dash import dcc, html

from vetowatch_dashboard import parts
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.series import SeriesKey
from vetowatch_store.sql.verdicts import NOISY_DAYS, Noisy, noisiest

_SHOWN = 5
_REFRESH_SECONDS = 5  # since it counts a week's alarms


def card() -> html.Section:
    table = parts.table(["Series", "Judged noise", "Without a verdict", ""], "noisy-rows", "Noisiest series")
    content = [html.H2(f"Noisiest series of the last {NOISY_DAYS} days"), table]
    return html.Section(content, id="noisy", className="card", hidden=True)


def rows(database: Database, search: str) -> list[html.Tr]:
    return list(map(_row, _read(database, search, time.time() // _REFRESH_SECONDS)))


@lru_cache(32)
def _read(database: Database, search: str, _turn: float) -> list[Noisy]:
    return noisiest(database, search)[:_SHOWN]


def _row(noisy: Noisy) -> html.Tr:
    cells = [
        ("name", dcc.Link(noisy.series, href=parts.series_url(SeriesKey(noisy.series)))),
        ("count", f"{noisy.noise:,} noise"),
        ("count", f"{noisy.unjudged:,} unjudged"),
        ("action", dcc.Link("Tune", href=f"tuning?{urlencode({'pattern': noisy.series})}")),
    ]
    return parts.row(("noisy", noisy.series), cells)
