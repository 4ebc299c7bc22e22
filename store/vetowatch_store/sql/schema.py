"""The declared schema. `migrations/` builds it, and a test holds the two equal.

The views for other tools, `vetowatch_*`, are only in the migrations. A change here must keep their columns.
"""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

metadata = sa.MetaData()
Time = sa.DateTime(timezone=True)


def _required(name: str, kind: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, **options)


def _key(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True, autoincrement=False)


def _serial(kind: Any = sa.BigInteger) -> sa.Column[Any]:
    return sa.Column("id", kind, sa.Identity(), primary_key=True)


def _now(name: str) -> sa.Column[Any]:
    return _required(name, Time, server_default=sa.func.now())


# State. Rows are tied to their partition by `partition_id` without foreign keys, whose checks would cost
# more than the writes; only the partition's fenced owner writes them.

sa.Table(
    "partitions",
    metadata,
    _serial(sa.Integer),
    _required("group_name", sa.Text),
    _required("topic", sa.Text),
    _required("partition", sa.Integer),
    _required("ownership", sa.BigInteger),  # rises with each claim; a commit must quote the current one
    sa.Column("topic_id", sa.Text),
    sa.Column("next_offset", sa.BigInteger),
    _required("next_number", sa.BigInteger, server_default="1"),
    _required("checkpoints", sa.BigInteger, server_default="0"),  # shows up a database that has lost a commit
    _required("lag", sa.BigInteger, server_default="0"),
    sa.Column("caught_up_at", Time),
    _now("checkpoint_at"),
    _required("backlog_end", sa.BigInteger, server_default="0"),  # records before this offset raise no alarms
    # What `diagnosis.py` judges by, with `checkpoint_at`.
    _required("state", sa.Text, server_default="loading"),  # a PartitionState
    sa.Column("cause", sa.Text),  # of being blocked
    _now("state_at"),  # when it was last claimed, or changed state
    _now("progress_at"),  # when its offset last moved, or it was last read to its end
    sa.UniqueConstraint("group_name", "topic", "partition", name="partitions_identity"),
)

sa.Table("plans", metadata, _key("digest", sa.Text), _required("spec", sa.Text))

sa.Table(
    "series",
    metadata,
    _key("partition_id", sa.Integer),
    _key("number", sa.BigInteger),
    _required("name", sa.Text),
    _required("regressors", sa.Text),
    _required("plan", sa.Text),
    _required("phase", sa.SmallInteger),
    _required("summary", sa.Text),
    sa.Column("trouble", sa.Text),
    _required("stale_seconds", sa.Double),
    sa.Index("series_name", "name"),
)

sa.Table(
    "snapshots",
    metadata,
    _key("partition_id", sa.Integer),
    _key("number", sa.BigInteger),
    _required("observations", sa.BigInteger),
    _required("ring_rows", sa.Integer),
    _required("seq", sa.BigInteger),
    _required("seen", sa.Double),
    _required("closeness", sa.Double),
    _required("state", sa.LargeBinary),
)

sa.Table(
    "journal",
    metadata,
    _key("partition_id", sa.Integer),
    _key("bucket", sa.BigInteger),
    _serial(),
    _required("width", sa.SmallInteger),
    _required("seen", sa.Double),
    _required("entries", sa.LargeBinary),
)

# Two tables, since a takeover needs only the inputs, and reading their pages is most of what it costs.
HISTORY = {"inputs": "history_inputs", "outputs": "history_outputs"}
_latest = [sa.Column("seq", sa.BigInteger), sa.Column("seen", sa.Double)]  # the series' own, as of the row's end
for _name, _more in zip(HISTORY.values(), (_latest, []), strict=True):
    sa.Table(
        _name,
        metadata,
        _key("partition_id", sa.Integer),
        _key("number", sa.BigInteger),
        _key("first", sa.BigInteger),
        _required("stop", sa.BigInteger),
        _required("data", sa.LargeBinary),
        *_more,
    )

# A cumulative histogram's latest sample, from which the next one's gain follows. The series is that of its count.
sa.Table(
    "histograms",
    metadata,
    _key("partition_id", sa.Integer),
    _key("number", sa.BigInteger),
    _required("sample", sa.LargeBinary),  # a Histogram, in MessagePack
)

# Observations that wait for their series' fit.
sa.Table(
    "deferred",
    metadata,
    _key("partition_id", sa.Integer),
    _key("bucket", sa.BigInteger),
    _serial(),
    _required("data", sa.LargeBinary),  # MessagePack: by number, rows of `deferred_type`
)

# History from `vetowatch send`, until a worker has a series of its name.
sa.Table(
    "backfills",
    metadata,
    _serial(),
    _required("group_name", sa.Text),
    _required("name", sa.Text),
    _required("regressors", sa.Text),  # JSON
    _required("inputs", sa.LargeBinary),  # as in the history
    _now("sent_at"),
)

# Rewritten every second and derived from the rest, so not worth the WAL.
sa.Table(
    "pulses",
    metadata,
    _key("partition_id", sa.Integer),
    _key("bucket", sa.BigInteger),
    _required("data", sa.LargeBinary),
    prefixes=["UNLOGGED"],
)

# Delivery.

sa.Table(
    "outbox",
    metadata,
    _serial(),
    _required("group_name", sa.Text),
    _required("kind", sa.Text),  # one of outbox.KINDS
    sa.Column("key", sa.LargeBinary),
    _required("value", sa.LargeBinary),
    sa.Column("batch", sa.BigInteger),
    _required("numbered_by", sa.Text, server_default="alarm"),  # the kind of relay that has the batch's receipt
    sa.Index("outbox_order", "group_name", "kind", "id"),
)

sa.Table(
    "relays",
    metadata,
    _key("group_name", sa.Text),
    _key("kind", sa.Text),
    _required("holder", sa.Text),
    _required("expires_at", Time),
)

# What operators see and do.

sa.Table(
    "alarms",
    metadata,
    _key("group_name", sa.Text),
    _key("id", sa.Text),
    sa.Column("serial", sa.BigInteger, sa.Identity(), nullable=False),
    _required("partition_id", sa.Integer),
    _required("number", sa.BigInteger),
    _required("series", sa.Text),
    _required("watch", sa.Text),
    _required("silenced", sa.Boolean),  # when it was raised
    _required("message", sa.Text),
    _now("raised_at"),
    sa.Column("acknowledged_at", Time),
    sa.Column("acknowledged_by", sa.Text),
    sa.Column("note", sa.Text),
    # The path that led to it, which outlives the series' history.
    _required("plan", sa.Text),
    sa.Column("inputs", sa.LargeBinary),
    sa.Column("outputs", sa.LargeBinary),
    sa.Index("alarms_order", "group_name", "serial"),
    sa.Index("alarms_series", "partition_id", "number"),
    sa.Index(
        "alarms_open", "group_name", "partition_id", "number", postgresql_where=sa.text("acknowledged_at IS NULL")
    ),
)

sa.Table(
    "rejects",  # the latest of each series and reason; the reject topic has them all
    metadata,
    _serial(),
    _required("group_name", sa.Text),
    _required("topic", sa.Text),
    _required("partition", sa.Integer),
    _required("record_offset", sa.BigInteger),
    _required("reason", sa.Text),
    _required("detail", sa.Text),
    sa.Column("series", sa.Text),
    sa.Column("excerpt", sa.LargeBinary),
    _now("at"),
    _required("count", sa.BigInteger, server_default="1"),  # of the rejects that it stands for
)

sa.Table(
    "tallies",  # of incidents, and of rejects by reason
    metadata,
    _key("partition_id", sa.Integer),
    _key("family", sa.Text),
    _key("kind", sa.Text),
    _required("count", sa.BigInteger),
    _required("detail", sa.Text),
    _now("last_at"),
)

sa.Table(
    "workers",
    metadata,
    _key("id", sa.Text),
    _required("group_name", sa.Text),
    _required("partitions", sa.Integer),
    _required("rate", sa.Double),
    _required("problems", JSONB),
    _now("seen_at"),
    _required("topics", ARRAY(sa.Text), server_default="{}"),  # that it is meant to read
    _required("detour", sa.Integer, server_default="0"),  # which consumer group it is in; 0 for the configured one
)

sa.Table(
    "resets",
    metadata,
    _serial(),
    _required("partition_id", sa.Integer),
    _required("number", sa.BigInteger),
    _required("who", sa.Text),
    _now("at"),
    sa.Column("applied_at", Time),
    _required("note", sa.Text, server_default=""),
    _required("retires", sa.Boolean, server_default="false"),  # the series, and not only its baseline, is to go
    _required("everything", sa.Boolean, server_default="false"),  # its seasons and curves go with its baseline
    sa.Column("accepts", sa.BigInteger),  # in place of a reset: the index of an alarm whose level is the new baseline
    sa.Index("resets_pending", "partition_id", postgresql_where=sa.text("applied_at IS NULL")),
)

sa.Table(
    "silences",
    metadata,
    _serial(),
    _required("group_name", sa.Text),
    _required("pattern", sa.Text),
    _required("until", Time),
    _required("who", sa.Text),
    _required("note", sa.Text),
    _now("at"),
    sa.Column("ended_by", sa.Text),
    _required("dialect", sa.Text, server_default="glob"),
)

sa.Table(
    "marks",
    metadata,
    _serial(),
    _required("group_name", sa.Text),
    _required("pattern", sa.Text),
    _required("dialect", sa.Text),
    _required("at", Time),  # the moment that it labels
    _required("text", sa.Text),
    _required("url", sa.Text),
    _required("who", sa.Text),
    _now("made_at"),
    sa.Index("marks_time", "group_name", "at"),
)

sa.Table(
    "verdicts",
    metadata,
    _key("group_name", sa.Text),
    _key("id", sa.Text),  # an alarm's
    _required("verdict", sa.Text),
    _required("judged_by", sa.Text),
    _required("reason", sa.Text),
    _now("judged_at"),
)


def _rule() -> list[sa.Column[Any]]:
    texts = ("group_name", "pattern", "dialect", "who", "note")
    return [_serial(), *(_required(name, sa.Text) for name in texts), _now("at")]


sa.Table(
    "overrides",
    metadata,
    *_rule(),
    _required("settings", sa.Text),  # JSON
    sa.Column("undone_at", Time),
    sa.Column("undone_by", sa.Text),
)

sa.Table(
    "pauses",
    metadata,
    *_rule(),
    _required("every", sa.Text),
    _required("timezone", sa.Text),
    sa.Column("since", Time),
    sa.Column("until", Time),
    sa.Column("ended_by", sa.Text),
)

# Episodes. Only the grouper writes these three.

sa.Table(
    "episodes",
    metadata,
    _serial(),
    _required("group_name", sa.Text),
    _required("kind", sa.Text),
    _required("state", sa.Text),
    _required("onset", sa.Double),
    _required("shape", sa.Text),  # JSON: what grouping needs
    _required("message", sa.Text),
    _required("size", sa.Double),  # of its typical change
    _required("version", sa.BigInteger),  # rises with each change to any of the group's episodes
    sa.Column("merged_into", sa.BigInteger),
    _now("raised_at"),
    _now("changed_at"),
    sa.Index("episodes_onset", "group_name", "kind", "onset"),
    sa.Index("episodes_version", "group_name", "version"),
    sa.Index("episodes_merged", "merged_into", postgresql_where=sa.text("merged_into IS NOT NULL")),
)

sa.Table(
    "members",  # alarms, by their ids, and spells of silence
    metadata,
    _key("group_name", sa.Text),
    _key("id", sa.Text),
    _required("episode", sa.BigInteger),
    _required("kind", sa.Text),
    _required("partition_id", sa.Integer),
    _required("number", sa.BigInteger),
    _required("series", sa.Text),
    _required("index", sa.BigInteger),
    _required("state", sa.Text),
    sa.Column("end_index", sa.BigInteger),
    sa.Column("percent", sa.Double),
    _required("change", sa.Text),
    _required("silenced", sa.Boolean),  # when it ended
    _required("lateness", sa.Double),  # seconds by which its observation was history when it arrived
    _required("raised", sa.Double),
    sa.Column("settled_index", sa.BigInteger),
    sa.Column("total", sa.Double),
    sa.Column("ending", sa.Text),  # why it has ended, if it has
    sa.Index("members_episode", "episode"),
    sa.Index("members_raised", "group_name", "raised"),
    sa.Index("members_unrecovered", "partition_id", "number", postgresql_where=sa.text("state <> 'recovered'")),
    sa.Index("members_spells", "group_name", postgresql_where=sa.text("kind = 'silent'")),
)

sa.Table(
    "silent_series",
    metadata,
    _key("partition_id", sa.Integer),
    _key("number", sa.BigInteger),
    _required("index", sa.BigInteger),  # of its last observation
    sa.Column("gone_at", sa.Double),  # when it will count as gone; NULL once it does
)

# An alarm's acknowledgement is in its own row.
sa.Table(
    "acknowledged_spells",
    metadata,
    _key("group_name", sa.Text),
    _key("id", sa.Text),
    _now("acknowledged_at"),
    _required("acknowledged_by", sa.Text),
    _required("note", sa.Text),
)

# What each receiver of notices has been told.

sa.Table(
    "receivers",
    metadata,
    _key("group_name", sa.Text),
    _key("id", sa.Text),
    _required("version", sa.BigInteger),  # episodes up to this one have their row in `notices`
    _now("since"),
)

sa.Table(
    "notices",
    metadata,
    _key("receiver", sa.Text),
    _key("episode", sa.BigInteger),
    _required("told", sa.Text, server_default="[]"),
    sa.Column("due_at", Time),
    sa.Column("overdue_at", Time),  # further changes to the episode put it off no longer than this
    sa.Column("withheld", sa.Text),  # why the receiver was not told of some of its members
    sa.Index("notices_due", "receiver", "due_at", postgresql_where=sa.text("due_at IS NOT NULL")),
)

# Rollups. Times without a type of their own are event times, in seconds since 1970.

sa.Table(
    "rollups",
    metadata,
    _serial(sa.Integer),
    _required("group_name", sa.Text),
    _required("name", sa.Text),
    _now("began_at"),
    _required("sealed", sa.Double, server_default="-62135596800"),  # a partition that joins has passed this
    sa.Column("memory", sa.LargeBinary),  # what the closed buckets have left for the next
    # The leaseholder's report.
    sa.Column("closed", sa.Double),
    _required("names", sa.Integer, server_default="0"),
    _required("notes", JSONB, server_default="[]"),
    sa.Column("problem", sa.Text),
    _now("seen_at"),
    sa.UniqueConstraint("group_name", "name", name="rollups_identity"),
)

sa.Table(
    "watermarks",
    metadata,
    _key("rollup_id", sa.Integer),
    _key("partition_id", sa.Integer),
    _required("passed", sa.Double),
    _required("newest", sa.Double),
    _required("newest_at", sa.Double),  # when that was read, on the database's clock
    _now("seen_at"),
)

sa.Table(
    "partials",
    metadata,
    _serial(),
    _required("rollup_id", sa.Integer),
    _required("first", sa.BigInteger),  # of its buckets
    _required("data", sa.LargeBinary),
    sa.Index("partials_order", "rollup_id", "first", "id"),
)
