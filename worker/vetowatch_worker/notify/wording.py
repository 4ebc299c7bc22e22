"""What a notice says, whoever carries it."""

from collections import Counter
from collections.abc import Sequence

from vetowatch.episodes.outline import Outline, size
from vetowatch.present.words import describe_total
from vetowatch_store.messages import EpisodeMessage
from vetowatch_store.sql.attention import JudgedMember

_ENDINGS = {
    "recovered": "recovered",
    "reset": "baseline reset",
    "accepted": "new level accepted",
    "retired": "series retired",
    "gone": "series gone",
    "moved": "moved to another partition",
    "settled": "settled",
}
_MOST_OUTCOMES = _MOST_TOTALS = 3


def headline(outline: Outline) -> str:
    return f"{outline.sentence}: {outline.summary}"


def largest(outline: Outline) -> str:
    """A line for each of the largest members. Empty if there is only one, which the headline has named."""
    lines = [f"{member.series}: {member.change}" for member in outline.largest] * (outline.series > 1)
    return "\n".join(lines + [f"and {outline.series - len(lines):,} more"] * (0 < len(lines) < outline.series))


def totals(members: Sequence[JudgedMember]) -> str:
    """As in " Since the onset: 4,322 lost." Several are given apart, since their units may differ."""
    known = sorted((member for member in members if member.total is not None), key=lambda member: -size(member.percent))
    if len(members) == 1:
        return "".join(f" Since the onset: {describe_total(member.total)}." for member in known)
    each = "; ".join(f"{member.series} {describe_total(member.total)}" for member in known[:_MOST_TOTALS])
    return f" Since the onset: {each}." * bool(each)


def since(episode: EpisodeMessage) -> str:
    mark = (
        f" It {episode.mark.sentence}" + f" ({episode.mark.url})" * bool(episode.mark.url) + "." if episode.mark else ""
    )
    return f"Since about {episode.onset_ts[:19].replace('T', ' ')} UTC.{mark}"


def outcome(members: Sequence[JudgedMember]) -> str:
    """Why these no longer fire, as in "recovered" or "5 recovered; 2 acknowledged by kim: valve replaced"."""
    counts = Counter(map(_outcome, members)).most_common(_MOST_OUTCOMES)
    return "; ".join(f"{count:,} " * (len(counts) > 1) + text for text, count in counts) or "no longer kept"


def _outcome(member: JudgedMember) -> str:
    if member.ending:
        return "resumed" if (member.kind, member.ending) == ("silent", "recovered") else _ENDINGS[member.ending]
    if member.status == "acknowledged":
        return f"acknowledged by {member.acknowledged_by}" + f": {member.note}" * bool(member.note)
    if member.status == "silenced":
        return "silenced"
    return "stopped sending" if member.is_over else member.state
