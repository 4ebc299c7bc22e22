"""Decide which alarms began together.

Each alarm starts as an episode of one, and episodes only ever merge. In a large fleet some alarms always coincide,
so coinciding is not enough: a *crowd* is more alarms at one moment, among the series of one pattern, than the fleet's
recent rate of episodes can explain (a scan statistic, after Naus and Kulldorff).
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from statistics import median

from vetowatch.episodes.names import Census, Part, Pattern, dense_parts, shared_patterns

LOOK_BACK = 100  # rows before a moment that give the rate of episodes
WIDEST = 4  # times its reach, within which an alarm joins a dense crowd of its own pattern
_LEAST_RATE = 1e-4  # alarms a row
_CHANCE = 0.01  # that an unrelated alarm is taken for one of a crowd
_CROWDS_CHANCE = 0.3  # likewise for two crowds, which seldom meet unless they are one
_SURGE = 2.0  # by which the rate may exceed its recent mean, in no event
_SPARSE = 0.05  # of its patterns' series. A crowd with fewer may be chance, so all its alarms count toward the rate
_CLOCKS = 2.0  # seconds by which producers' clocks may differ
_DENSE = 20  # times as many alarms as chance would give


@dataclass(eq=False, slots=True)
class Episode:
    """It began within `reach` of `at`. Times are seconds, or rows where there are none."""

    at: float
    reach: float
    spacing: float  # between rows
    name: str  # of its first series
    size: int = 1
    scopes: list[Pattern] = field(default_factory=list)  # in which it is a crowd; none for an episode of one
    id: int | None = None
    into: "Episode | None" = None

    @classmethod
    def alone(cls, name: str, onset: float, spacing: float, delay: int) -> "Episode":
        """The longer a change took to show, `delay` rows, the less sure is its onset."""
        return cls(onset, max(spacing * (1 + min(delay, 40) / 2), _CLOCKS), spacing, name)

    @property
    def survivor(self) -> "Episode":
        return self.into.survivor if self.into else self


def regroup(known: Sequence[Episode], new: Sequence[Episode], census: Census) -> None:
    """Merge, by setting `into`. `known` are those that began near the new ones, and in the LOOK_BACK before."""
    grouping = _Grouping([*known, *new], census)
    for crowd in grouping.crowds():
        grouping.gather(crowd, new)
    for crowd in grouping.find_crowds([episode for episode in new if not episode.into]):
        grouping.gather(crowd, grouping.near(crowd))
        grouping.join_crowds(crowd.survivor)


class _Grouping:
    def __init__(self, episodes: list[Episode], census: Census) -> None:
        self._episodes, self._census = sorted(episodes, key=lambda episode: episode.at), census
        self._onsets = [episode.at for episode in self._episodes]
        self._longest = max(episode.reach for episode in episodes)
        self._crowds = [episode for episode in episodes if episode.scopes]
        weights = (e.size if e.size < _SPARSE * sum(map(census.count, e.scopes)) else 1 for e in self._episodes)
        self._totals = [0, *accumulate(weights)]

    def crowds(self) -> list[Episode]:
        return sorted((crowd for crowd in self._crowds if not crowd.into), key=lambda crowd: -crowd.size)

    def near(self, episode: Episode) -> list[Episode]:
        span = episode.reach + WIDEST * self._longest
        return self._episodes[
            bisect_left(self._onsets, episode.at - span) : bisect_left(self._onsets, episode.at + span)
        ]

    def gather(self, crowd: Episode, candidates: Sequence[Episode]) -> None:
        """Take in the lone ones that fit its patterns and its moment."""
        expected = sum(map(self._census.count, crowd.scopes)) * self._chance(crowd.at, crowd.reach, crowd.spacing)
        widening = WIDEST if crowd.size > _DENSE * expected else 1
        fitting = [
            lone
            for lone in candidates
            if not (lone.into or lone.scopes)
            and abs(lone.at - crowd.at) <= crowd.reach + widening * lone.reach
            and any(pattern.matches(lone.name) for pattern in crowd.scopes)
        ]
        if len(fitting) > crowd.size:  # its first few alarms may have suggested too wide a pattern
            dense, rest = dense_parts({lone.name for lone in fitting}, len(self._census), self._census)
            if dense and len(rest.names) * _DENSE < len(fitting):
                crowd.scopes = [part.pattern for part in dense]
                fitting = [lone for lone in fitting if lone.name not in rest.names]
        for lone in fitting:
            lone.into = crowd.survivor
            lone.into.size += 1

    def find_crowds(self, new: list[Episode]) -> list[Episode]:
        if not new:
            return []
        first, last = min(e.at - e.reach for e in new), max(e.at + e.reach for e in new)
        by_name = defaultdict(list)
        for lone in self._episodes:
            if not (lone.into or lone.scopes) and lone.at + lone.reach >= first and lone.at - lone.reach <= last:
                by_name[lone.name].append(lone)
        shared, found = shared_patterns(by_name), []

        def best(pattern: Pattern) -> tuple[float, list[Episode]]:
            loose = [e for name in shared[pattern] for e in by_name[name] if not (e.into or e.scopes)]
            together = _most_at_once(loose)
            return self._log_chance(together, self._census.count(pattern)), together

        for pattern in sorted(shared, key=lambda pattern: (best(pattern)[0], pattern.oddness)):
            while (result := best(pattern))[0] < math.log(_CHANCE):
                found += self._form(result[1], pattern)
        self._crowds += found
        return found

    def join_crowds(self, crowd: Episode) -> None:
        """Crowds at one moment are one event, unless crowds of that size are so frequent that they would meet."""
        others = [other for other in self.crowds() if other is not crowd]
        together = [other for other in others if abs(other.at - crowd.at) <= (other.reach + crowd.reach) / 2]
        if not together:
            return
        smallest = min(member.size for member in (crowd, *together))
        start, stop = self._before(crowd.at, crowd.reach, crowd.spacing)
        earlier = sum(start <= other.at < stop and 2 * other.size >= smallest for other in others)
        if _log_tail(len(together), 2 * crowd.reach * earlier / (stop - start)) < math.log(_CROWDS_CHANCE):
            scopes = list(dict.fromkeys(pattern for member in (crowd, *together) for pattern in member.scopes))
            _merge([crowd, *together]).scopes = scopes

    def _form(self, together: list[Episode], pattern: Pattern) -> list[Episode]:
        """A crowd for each dense part. The others make one only if they are too many for chance by themselves."""
        dense, rest = dense_parts({e.name for e in together}, self._census.count(pattern), self._census)
        crowds: list[Episode] = []
        for part in (*dense, None):
            if part is None:
                left = {e.name for e in together if not (e.into or e.scopes)}
                part = Part(pattern, left, rest.of if crowds else self._census.count(pattern))
            own = [e for e in together if e.name in part.names]
            if self._log_chance(own, part.of) < math.log(_CHANCE):
                moment = median(e.at for e in own), median(e.reach for e in own)
                crowds.append(crowd := _merge(own))
                (crowd.at, crowd.reach), crowd.scopes = moment, [part.pattern if dense or crowds[1:] else rest.pattern]
        return crowds

    def _log_chance(self, together: list[Episode], of: int) -> float:
        """That, given one alarm among `of` series, so many others would meet it."""
        if (count := len({episode.name for episode in together})) < 2:
            return 0.0
        at, reach, spacing = (median(getattr(e, name) for e in together) for name in ("at", "reach", "spacing"))
        return math.log(count) + _log_tail(count - 1, (max(of, count) - 1) * self._chance(at, reach, spacing))

    def _chance(self, at: float, reach: float, spacing: float) -> float:
        """That any one series has an unrelated alarm whose onset may be `at`."""
        start, stop = self._before(at, reach, spacing)
        earlier = self._totals[bisect_left(self._onsets, stop)] - self._totals[bisect_left(self._onsets, start)]
        rate = _SURGE * earlier / (stop - start) / max(len(self._census), 1)
        return 2 * max(rate * reach, _LEAST_RATE * min(reach / max(spacing, 1e-9), 20))

    def _before(self, at: float, reach: float, spacing: float) -> tuple[float, float]:
        stop = at - WIDEST * reach
        return min(max(stop - LOOK_BACK * spacing, self._onsets[0]), stop - 10 * reach), stop


def _merge(episodes: list[Episode]) -> Episode:
    """Into one that people may already have seen: the largest, and then the oldest."""
    kept = min(episodes, key=lambda episode: (episode.id is None, -episode.size, episode.id))
    for episode in episodes:
        if episode is not kept:
            episode.into, kept.size = kept, kept.size + episode.size
    return kept


def _most_at_once(episodes: list[Episode]) -> list[Episode]:
    edges = sorted((e.at + side * e.reach, side) for e in episodes for side in (-1, 1))
    depth, deepest, moment = 0, 0, 0.0
    for at, side in edges:
        depth -= side
        if depth > deepest:
            deepest, moment = depth, at
    return [e for e in episodes if e.at - e.reach <= moment <= e.at + e.reach]


def _log_tail(count: int, mean: float) -> float:
    """An upper bound on log P(Poisson(mean) ≥ count)."""
    if mean >= count:
        return 0.0
    return count * math.log(mean or 1e-300) - mean - math.lgamma(count + 1) - math.log1p(-mean / (count + 1))
