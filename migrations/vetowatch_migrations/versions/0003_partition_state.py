"""Each partition's state and time of progress, from which stalls are diagnosed."""

from alembic import op

revision = "0003"
down_revision = "0002"

PARTITION_STATE = """
ALTER TABLE partitions ADD state TEXT DEFAULT 'loading' NOT NULL, ADD cause TEXT,
    ADD state_at TIMESTAMPTZ DEFAULT now() NOT NULL, ADD progress_at TIMESTAMPTZ DEFAULT now() NOT NULL;
UPDATE partitions SET state = 'reading', state_at = checkpoint_at, progress_at = checkpoint_at;
"""

HISTOGRAMS = """
CREATE TABLE histograms (partition_id INTEGER NOT NULL, number BIGINT NOT NULL, sample BYTEA NOT NULL,
    PRIMARY KEY (partition_id, number))
"""

# A worker of an earlier release looks at the revision only when a session fails. This fails its next checkpoint.
FENCE_RUNNING_WORKERS = "UPDATE partitions SET ownership = ownership + 1"


def upgrade() -> None:
    for statements in (PARTITION_STATE, HISTOGRAMS, FENCE_RUNNING_WORKERS):
        op.execute(statements)
