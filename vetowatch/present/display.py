"""Results as HTML for a notebook. Names come from data, so everything is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

from vetowatch.alarm import Alarm
from vetowatch.present.clock import moment
from vetowatch.present.words import alarm_sentence, describe_levels

_MOST_ROWS = 20


def html_paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells) + "</tr>\n"

    return "".join(["<table>", line("th", header), *(line("td", row) for row in rows), "</table>"])


def findings_html(findings: Sequence[tuple[str, Alarm, str]]) -> str:
    """Of series, alarms and their states. Columns with nothing in them are left out."""
    header = ("series", "time (UTC)", "index", "what changed", "before → after", "since then")
    rows = [
        (
            series,
            "" if alarm.ts is None else moment(alarm.ts),
            f"{alarm.index:,}",
            alarm_sentence(alarm, alarm.ts, alarm.onset_ts),
            describe_levels(alarm),
            state,
        )
        for series, alarm, state in findings[:_MOST_ROWS]
    ]
    used = [at for at in range(len(header)) if any(row[at] for row in rows)]
    table = html_table([header[at] for at in used], ([row[at] for at in used] for row in rows)) if rows else ""
    return table + html_paragraphs([f"And {len(findings) - len(rows):,} more."] * (len(findings) > len(rows)))
