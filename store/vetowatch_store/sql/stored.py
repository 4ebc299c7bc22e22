"""All that is kept of some series, for a replay or a new fit."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import msgspec

from vetowatch.batch.replay import Span, Stored
from vetowatch.limits.plan import Plan
from vetowatch_store.messages import AlarmMessage
from vetowatch_store.sql.attention import ONLY_ALARMS, reading
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.history import read_marked_path
from vetowatch_store.sql.series import AMONG, Identity, among

MOST_ROWS = 200_000  # of one series

plan_of = lru_cache(256)(Plan.from_json)


def read_stored(database: Database, identities: Sequence[Identity]) -> dict[Identity, Stored]:
    """Of those that are still there, each with the settings that it is running under."""
    found, alarms = {}, defaultdict(list)
    with reading(database, f"{ONLY_ALARMS} AND {AMONG}", **among(identities)) as attention:
        for row in attention.query(
            "SELECT partition_id, number, message, state, end_index, verdict FROM attention ORDER BY serial"
        ):
            alarm, end = msgspec.json.decode(row.message, type=AlarmMessage), row.end_index
            ending = (row.state == "recovered", row.state == "settled")
            span = Span(alarm, alarm.onset_index, alarm.index, end or math.inf, *ending, row.verdict)
            alarms[row.partition_id, row.number].append(span)
        for row in attention.query(
            f"SELECT partition_id, number, name, regressors, spec FROM series JOIN plans ON digest = plan WHERE {AMONG}"
        ):
            identity, regressors = (row.partition_id, row.number), tuple(json.loads(row.regressors))
            path, marks = read_marked_path(attention.cursor, *identity, len(regressors), MOST_ROWS)
            found[identity] = Stored(row.name, regressors, plan_of(row.spec), path, marks, alarms[identity])
    return found
