"""The lease, on Postgres."""

import pytest

from tests.services.owner import Owner
from vetowatch_store.errors import FencedError
from vetowatch_store.sql.outbox import Lease


def test_a_relay_that_slept_through_anothers_turn_starts_over_and_sends_what_that_one_left(configured, database):
    Owner(configured(), database).feed([("a", b"?")]).commit()
    sleeper, other = Lease(database, "reject", "sleeper"), Lease(database, "reject", "other")
    assert (sleeper.acquire(), other.acquire(), Lease(database, "alarm", "other").acquire()) == (True, False, True)
    database.query("UPDATE relays SET expires_at = now() - interval '1 s'")
    assert other.acquire()
    batch, letters = other.open_batch()
    other.release()
    with pytest.raises(FencedError):
        sleeper.renew()
    assert sleeper.acquire()
    sleeper.settle(receipt=batch + 1)
    assert sleeper.open_batch()[1] == letters != []
