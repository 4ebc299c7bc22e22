"""Notifiers without a worker. Time is moved on in the database, so nothing waits."""

import msgspec

from vetowatch_store.sql.notices import Told
from vetowatch_worker.notify.notifier import Notifier
from vetowatch_worker.notify.receiver import receivers


def notify(settings, database, incidents=None):
    """As a worker that has just started would, once every wait is over."""
    database.query("DELETE FROM relays")
    for receiver in receivers(settings):
        notifier = Notifier(
            receiver, database, "worker", lambda *incident: [] if incidents is None else incidents.append(incident)
        )
        notifier.run()
        database.query("UPDATE notices SET due_at = now() WHERE due_at IS NOT NULL")
        while notifier.run():
            pass


def age_notices(database, seconds):
    """As if all that has been raised and sent had been so much earlier."""
    database.query("UPDATE members SET raised = raised - %(seconds)s", seconds=seconds)
    database.query("UPDATE receivers SET since = since - %(seconds)s * interval '1 s'", seconds=seconds)
    for row in database.query("SELECT receiver, episode, told FROM notices"):
        told = msgspec.json.decode(row.told, type=list[Told])
        for notice in told:
            notice.sent -= seconds * bool(notice.sent)
        sql = "UPDATE notices SET told = %(told)s WHERE receiver = %(receiver)s AND episode = %(episode)s"
        database.query(sql, **row._asdict() | {"told": msgspec.json.encode(told).decode()})
