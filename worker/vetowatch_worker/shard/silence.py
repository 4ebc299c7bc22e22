"""Notice series that fall silent, and those that come back."""

import numpy as np

from vetowatch_store.events import Ended, FellSilent
from vetowatch_store.messages import message_id
from vetowatch_store.settings import WorkerSettings
from vetowatch_worker.shard.shard import Shard

# Where stale_seconds is left at its default, a series that is slower than that must also have missed so many rows.
_MISSED, _USUAL_STALE_SECONDS = 3, WorkerSettings().stale_seconds


def note_silence(shard: Shard) -> None:
    claim, events = shard.claim, shard.pending.events
    for cohort in shard.roster.cohorts:
        ledger = cohort.ledger
        counts, silence = cohort.counts[: len(ledger)], shard.read_to - ledger["seen"]
        has_more = (ledger["silent_at"] > 0) & (counts > ledger["silent_at"])
        for slot in np.flatnonzero(has_more & (silence <= ledger["stale_seconds"])).tolist():  # a backfill is not seen
            index, seen = int(ledger["silent_at"][slot]), float(ledger["seen"][slot])
            events.append(Ended(claim.id, int(ledger["number"][slot]), "silent", "recovered", index, seen, index - 1))
            ledger["silent_at"][slot] = 0

        stale = np.flatnonzero((counts > 1) & (ledger["silent_at"] == 0) & (silence > ledger["stale_seconds"]))
        for ago in (np.zeros(len(ledger)), ledger["stale_seconds"]):  # during a pause and just after, silence is due
            stale = stale[~shard.roster.are_paused(cohort, stale, shard.read_to - ago[stale])]
        last, stamps, spacings = counts[stale] - 1, cohort.stamps(stale), cohort.usual_gaps(stale)
        is_overdue = (ledger["stale_seconds"][stale] != _USUAL_STALE_SECONDS) | (silence[stale] > _MISSED * spacings)
        for slot, index, ts, spacing in zip(
            *(part[is_overdue].tolist() for part in (stale, last, stamps, spacings)), strict=True
        ):
            number, seen = int(ledger["number"][slot]), float(ledger["seen"][slot])
            spell, name = message_id("silent", claim.id, number, index), cohort.names[slot]
            own = shard.roster.policy.for_series(name)
            times = (ts, spacing, seen, shard.read_to, own.gone_seconds)
            events.append(FellSilent(claim.id, number, spell, name, index, *times, is_expected=not own.silence_alerts))
            ledger["silent_at"][slot] = index + 1
