"""Keep the store's totals of ongoing alarms up to date, a few series at each checkpoint."""

from collections import deque

from vetowatch_store.events import Totalled
from vetowatch_worker.shard.roster import Roster

_SECONDS = 5.0  # between rounds, at least
_AT_ONCE = 500  # series


class Totals:
    def __init__(self, partition: int, roster: Roster) -> None:
        self._partition, self._roster = partition, roster
        self._told: dict[int, int] = {}  # by number: the count of rows at which each was last told
        self._due, self._round_at = deque[int](), 0.0

    def news(self, now: float) -> list[Totalled]:
        if not self._due and now - self._round_at >= _SECONDS:
            alarmed = [
                int(cohort.ledger["number"][slot]) for cohort in self._roster.cohorts for slot in cohort.panel.alarmed()
            ]
            self._told = {number: self._told.get(number, 0) for number in alarmed}
            self._due, self._round_at = deque(alarmed), now
        events = []
        for number in (self._due.popleft() for _ in range(min(len(self._due), _AT_ONCE))):
            if (place := self._roster.by_number(number)) and place.cohort.counts[place.slot] > self._told[number]:
                self._told[number], totals = int(place.cohort.counts[place.slot]), place.cohort.panel.totals(place.slot)
                events += [Totalled(self._partition, number, index, total.gained) for index, total in totals.items()]
        return events
