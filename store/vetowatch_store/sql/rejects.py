"""Examples of rejected records: the latest for each series and reason, so that no producer crowds out another."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from vetowatch_store.messages import RejectMessage
from vetowatch_store.search import matcher
from vetowatch_store.sql.database import Cursor, Database

KEPT_REJECTS = 1_000  # series for each reason
_EXCERPT_BYTES = 300


def keep_examples(cursor: Cursor, group: str, rejects: Sequence[RejectMessage]) -> None:
    """They are of one partition, whose rows only its owner replaces."""
    counts = Counter((reject.reason, reject.series) for reject in rejects)
    latest = {(reject.reason, reject.series): reject for reject in rejects}
    for reason in {reason for reason, _ in latest}:
        own = [reject for reject in latest.values() if reject.reason == reason][-KEPT_REJECTS:]
        given = {"group": group, "topic": own[0].topic, "partition": own[0].partition, "reason": str(reason)}
        cursor.execute(
            """WITH n AS (SELECT * FROM unnest(%(series)s::text[], %(offsets)s::bigint[], %(details)s::text[],
                   %(excerpts)b::bytea[], %(counts)s::bigint[]) AS n (series, record_offset, detail, excerpt, count)),
               old AS (DELETE FROM rejects WHERE id IN (SELECT id FROM rejects
                   WHERE (group_name, topic, partition, reason) = (%(group)s, %(topic)s, %(partition)s, %(reason)s)
                   AND coalesce(series, '') IN (SELECT coalesce(series, '') FROM n) FOR UPDATE SKIP LOCKED)
                   RETURNING series, count),
               earlier AS (SELECT coalesce(series, '') AS name, sum(count) AS count FROM old GROUP BY 1)
               INSERT INTO rejects (group_name, topic, partition, reason, series, record_offset, detail, excerpt, count)
               SELECT %(group)s, %(topic)s, %(partition)s, %(reason)s, series, record_offset, detail, excerpt,
                      n.count + coalesce(earlier.count, 0)
               FROM n LEFT JOIN earlier ON name = coalesce(series, '') ORDER BY record_offset""",
            given
            | {
                "series": [reject.series for reject in own],
                "offsets": [reject.offset for reject in own],
                "details": [reject.detail for reject in own],
                "excerpts": [reject.value and reject.value[:_EXCERPT_BYTES] for reject in own],
                "counts": [counts[reason, reject.series] for reject in own],
            },
        )
        cursor.execute(  # SKIP LOCKED, since no worker may wait for another
            f"""DELETE FROM rejects WHERE id IN (SELECT id FROM rejects WHERE id IN (
                    SELECT id FROM rejects WHERE group_name = %(group)s AND reason = %(reason)s
                    ORDER BY id DESC OFFSET {KEPT_REJECTS}) FOR UPDATE SKIP LOCKED)""",
            given,
        )


def examples(database: Database, search: str = "", reason: str = "") -> list[Any]:
    """The newest first. `is_known` says whether the series exists."""
    rows = database.query(
        """SELECT id, at, topic, partition, record_offset, reason, detail, series, excerpt, count AS records,
                  EXISTS (SELECT FROM series s JOIN partitions p ON p.id = s.partition_id WHERE name = r.series
                          AND (p.group_name, p.topic, p.partition) = (r.group_name, r.topic, r.partition)) AS is_known
           FROM rejects r WHERE group_name = %(group)s AND %(reason)s IN ('', reason) ORDER BY id DESC""",
        reason=reason.replace("\0", ""),
    )
    matches = matcher(search)
    return [row for row in rows if matches(row.series or "")]
