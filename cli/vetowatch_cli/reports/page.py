"""A self-contained HTML page of text, tables and figures. It loads nothing from anywhere."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from plotly.io import to_html
from plotly.offline import get_plotlyjs

from vetowatch.present.display import html_paragraphs, html_table
from vetowatch.present.plots.style import CONFIG, Figure
from vetowatch_store.errors import FileError

_STYLE = """
:root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif; }
body { max-width: 1100px; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; } h3 { margin-bottom: 0; font-size: 1rem; } p { margin: .3rem 0; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: .3rem .8rem .3rem 0; border-bottom: 1px solid #8884; }
"""


class Page:
    """Every method takes plain text."""

    def __init__(self, title: str) -> None:
        self._title, self._parts = title, [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str, level: int = 2) -> None:
        self._parts.append(f"<h{level}>{escape(text)}</h{level}>")

    def paragraphs(self, texts: Iterable[str]) -> None:
        self._parts.append(html_paragraphs(texts))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]], folded: bool = False) -> None:
        table = html_table(header, rows)
        self._parts.append(f"<details><summary>Show the table</summary>{table}</details>" if folded else table)

    def figure(self, figure: Figure, height: int) -> None:
        options = {"config": CONFIG, "default_height": height, "div_id": f"figure-{len(self._parts)}"}
        self._parts.append(to_html(figure, include_plotlyjs=False, full_html=False, validate=False, **options))

    def save(self, path: Path) -> None:
        head = (
            '<!doctype html><html lang="en"><meta charset="utf-8"><link rel="icon" href="data:,">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{escape(self._title)}</title><style>{_STYLE}</style><script>{get_plotlyjs()}</script>"
        )
        try:
            path.write_text("\n".join([head, *self._parts, "</html>"]), encoding="utf-8", errors="replace")
        except OSError as error:
            raise FileError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
