"""The real worker, with faults wired in from outside so that the product needs no hooks for them.

python -m tests.services.saboteur kill:published:2   # SIGKILL itself the 2nd time it reaches that step
python -m tests.services.saboteur freeze:writing:1   # SIGSTOP instead
python -m tests.services.saboteur hang:publishing:1  # only that thread stops, until SIGUSR1
python -m tests.services.saboteur without:patience   # it waits seconds, not a minute, before it suspects a stall
python -m tests.services.saboteur without:fencing    # or outbox, or receipts: to show that the checks can fail
"""

import itertools
import os
import signal
import sys
import threading
import time

import msgspec

from vetowatch_cli.commands import main
from vetowatch_store.sql import checkpoints
from vetowatch_store.sql.outbox import Lease
from vetowatch_worker.service import relay, unread
from vetowatch_worker.service.relay import Relay
from vetowatch_worker.service.session import Session


def _has_alarms(cursor, group, checkpoint):
    return bool(checkpoint.alarms)


def _always(*_):
    return True


# Each step is the moment just after this function returns, if the condition holds.
STEPS = {
    "consumed": (Session, "consume", lambda session: any(s.pending.alarms for s in session.shards.values())),
    "writing": (checkpoints, "_write_alarms", _has_alarms),  # inside the database transaction
    "committed": (checkpoints, "commit", lambda database, done, rows: any(c.alarms for c in done)),
    "numbering": (Lease, "_renew", _always),  # inside the relay's database transaction
    "numbered": (Lease, "open_batch", _always),
    "publishing": (Relay, "_produce", _always),  # inside the Kafka transaction
    "published": (Relay, "_publish", _always),
    "marked": (Lease, "mark_sent", _always),
}


def _strike_at(step, nth, blow):
    owner, name, condition = STEPS[step]
    original, passes = getattr(owner, name), itertools.count(1)

    def wrapper(*arguments):
        result = original(*arguments)
        if condition(*arguments) and next(passes) == nth:
            if step == "publishing":
                arguments[1].flush()  # so that the broker holds the records of an open transaction
            blow()
        return result

    setattr(owner, name, wrapper)


def _without_fencing():
    fence, stale = checkpoints._fence, False

    def unfenced(cursor, done):
        nonlocal stale
        for checkpoint in done:
            claim = checkpoint.claim
            cursor.execute("SELECT ownership, checkpoints + 1 AS next FROM partitions WHERE id = %s", (claim.id,))
            stale |= (current := cursor.fetchone()).ownership != claim.ownership
            claim.ownership, claim.checkpoints = current
            if stale:  # the history's primary key would sometimes stop the write, by luck
                checkpoint.segments, checkpoint.extensions = [], []
        fence(cursor, done)

    checkpoints._fence = unfenced


def _without_outbox():
    """Publish alarms straight to Kafka, ahead of the commit, as a simpler worker would."""
    consume, sent = Session.consume, set()

    def consume_and_publish(session):
        consume(session)
        if alarms := [r.message for s in session.shards.values() for r in s.pending.alarms if r.message.id not in sent]:
            producer = session._cluster.producer()
            for alarm in alarms:
                producer.produce(session._settings.kafka.alarm_topic, msgspec.json.encode(alarm), alarm.series)
                sent.add(alarm.id)
            producer.flush()

    Session.consume = consume_and_publish
    checkpoints._enqueue = lambda *_: None


def _without_receipts():
    Relay._last_sent = lambda *_: 0


def _without_polling():
    """The first session's client never delivers anything, not even its assignment."""
    consume, first = Session.consume, {}
    Session.consume = lambda session: time.sleep(0.1) if first.setdefault(0, session) is session else consume(session)


def _without_patience():
    relay._STUCK_SECONDS = unread.PATIENCE = 4


if __name__ == "__main__":
    released = threading.Event()
    signal.signal(signal.SIGUSR1, lambda *_: released.set())
    blows = {
        "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
        "freeze": lambda: os.kill(os.getpid(), signal.SIGSTOP),
        "hang": released.wait,
    }
    for action, what, *nth in (argument.split(":") for argument in sys.argv[1:]):
        if action == "without":
            globals()[f"_without_{what}"]()
        else:
            _strike_at(what, int(nth[0]), blows[action])
    sys.argv[1:] = ["worker"]
    main()
