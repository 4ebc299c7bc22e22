"""The real worker, with faults wired in from outside so that the product needs no hooks for them.

python -m tests.services.saboteur kill:published:2   # SIGKILL itself the 2nd time it reaches that step
python -m tests.services.saboteur freeze:writing:1   # SIGSTOP instead
python -m tests.services.saboteur hang:publishing:1  # only that thread stops, until SIGUSR1
python -m tests.services.saboteur without:patience   # it waits seconds, not a minute, before it suspects a stall
python -m tests.services.saboteur without:long_waits # likewise for a partition, a query and the outbox
python -m tests.services.saboteur without:calm       # and for a partition of another worker
python -m tests.services.saboteur without:loyalty    # and before it leaves a damaged group
python -m tests.services.saboteur without:a_true_clock  # it is 20 minutes behind
python -m tests.services.saboteur without:a_second_partition  # it loads only one, until SIGUSR1
python -m tests.services.saboteur without:fencing    # or outbox, receipts or reports: to show that the checks can fail
"""

import itertools
import os
import signal
import sys
import threading
import time

import msgspec

from vetowatch_cli.commands import main
from vetowatch_store import diagnosis
from vetowatch_store.sql import checkpoints, partitions, rollups
from vetowatch_store.sql.outbox import Lease
from vetowatch_worker.service import backlog, loop, relay, stalls
from vetowatch_worker.service.health import Health
from vetowatch_worker.service.publisher import Publisher
from vetowatch_worker.service.session import Session


def _has_alarms(cursor, group, checkpoint):
    return bool(checkpoint.alarms)


def _is_about_to_checkpoint_alarms(session):
    return not session._commit and any(shard.pending.alarms for shard in session.shards.values())


def _is_ahead_of_a_commit(session):
    return session._commit and session._commit.is_alive() and any(s.pending.accepted for s in session.shards.values())


def _of_alarms(lease, *_):
    return lease._names["kind"] == "alarm"


def _publishes(kind):
    return lambda publisher, *_: publisher._route.kind == kind


# Each step is the moment just after this function returns, if the condition holds.
STEPS = {
    "consumed": (Session, "consume", _is_about_to_checkpoint_alarms),
    "ahead": (Session, "consume", _is_ahead_of_a_commit),
    "writing": (checkpoints, "_write_alarms", _has_alarms),  # inside the database transaction
    "committed": (checkpoints, "commit", lambda database, done, rows: any(c.alarms for c in done)),
    "numbering": (Lease, "renew_in", _of_alarms),  # inside the relay's database transaction
    "numbered": (Lease, "open_batch", _of_alarms),
    "publishing": (Publisher, "_produce", _publishes("alarm")),  # inside the Kafka transaction
    "published": (Publisher, "publish", _publishes("alarm")),
    "published_rejects": (Publisher, "publish", _publishes("reject")),
    "marked": (Lease, "mark_sent", _of_alarms),
}
ROLLUP_STEPS = {
    "contributing": (rollups, "_add_partial", lambda *_: threading.current_thread().name == "commit"),
    "contributed": (checkpoints, "commit", lambda database, done, rows: any(c.rolled_up for c in done)),
    "sealed": (rollups, "seal", lambda *_: True),
    "closing": (rollups, "enqueue_packed", lambda *_: True),  # inside the leaseholder's transaction
    "closed": (rollups, "replace_partials", lambda *arguments: arguments[-1]),
    "publishing_buckets": (Publisher, "_produce", lambda publisher, *_: publisher._route.is_packed),
    "published_buckets": (Publisher, "publish", lambda publisher, *_: publisher._route.is_packed),
}


def _strike_at(step, nth, blow):
    owner, name, condition = (STEPS | ROLLUP_STEPS)[step]
    original, passes = getattr(owner, name), itertools.count(1)

    def wrapper(*arguments):
        result = original(*arguments)
        if condition(*arguments) and next(passes) == nth:
            if step.startswith("publishing"):
                arguments[0]._producer.flush()  # so that the broker holds the records of an open transaction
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
    take_over = Publisher.take_over
    Publisher.take_over = lambda publisher: take_over(publisher) * 0


def _without_reports():
    Health.report = lambda *_, **__: None


def _without_a_true_clock():
    now = time.time
    time.time = lambda: now() - 1200


def _without_polling():
    """The first session's client never delivers anything, not even its assignment."""
    consume, first = Session.consume, {}
    Session.consume = lambda session: time.sleep(0.1) if first.setdefault(0, session) is session else consume(session)


def _without_patience():
    relay._STUCK_SECONDS = diagnosis.UNASSIGNED_SECONDS = 4


def _without_calm():
    diagnosis.STANDSTILL_SECONDS = 4


def _without_loyalty():
    stalls._DETOUR_SECONDS = 6


def _without_a_second_partition():
    read, first = partitions.read_bucket, []

    def held_up(database, partition, bucket):
        first.append(partition)
        if partition != first[0]:
            released.wait()
        return read(database, partition, bucket)

    partitions.read_bucket = held_up


def _without_long_waits():
    diagnosis.STALL_SECONDS = loop._DATABASE_PATIENCE = backlog._JAMMED_SECONDS = 4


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
