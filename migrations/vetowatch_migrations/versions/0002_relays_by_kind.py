"""A relay for each kind of message, and each worker's topics and consumer group."""

from alembic import op

revision = "0002"
down_revision = "0001"

# A batch that is open now has its receipt with the alarm relay, whatever it holds.
DELIVERY = """
DELETE FROM relays;
ALTER TABLE relays ADD kind TEXT NOT NULL, DROP CONSTRAINT relays_pkey, ADD PRIMARY KEY (group_name, kind);
ALTER TABLE outbox ADD numbered_by TEXT DEFAULT 'alarm' NOT NULL;
DROP INDEX outbox_order;
CREATE INDEX outbox_order ON outbox (group_name, kind, id);
ALTER TABLE workers ADD topics TEXT[] DEFAULT '{}' NOT NULL, ADD detour INTEGER DEFAULT '0' NOT NULL;
"""


def upgrade() -> None:
    op.execute(DELIVERY)
    _add_backlog_end()


def _add_backlog_end() -> None:
    op.execute("ALTER TABLE partitions ADD backlog_end BIGINT DEFAULT '0' NOT NULL")
