"""The database's size on disk under a steady load, with Postgres' default autovacuum. Twelve minutes."""

import time
from contextlib import closing

import msgspec
import numpy as np

from benchmarks.rig import report
from tests.services.owner import Owner
from tests.services.postgres import local_postgres, new_database
from vetowatch_store.settings import Settings
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.migrate import migrate

SERIES, PER_SECOND, MINUTES = 500, 10, 12


def main():
    rng = np.random.default_rng(0)
    with local_postgres() as server, new_database(server) as url:
        # Alarms are kept for months, so they are made rare enough to leave out of the picture.
        sections = {"database": {"url": url}, "monitor": {"alpha": 1e-6}, "worker": {"history_rows": 600}}
        settings = msgspec.convert(sections, Settings)
        with closing(Database(settings)) as database:
            migrate(database)
            owner, started = Owner(settings, database), time.monotonic()
            for second in range(1, 60 * MINUTES + 1):
                values = rng.normal(size=(SERIES, PER_SECOND)).round(4).tolist()
                owner.feed((f"s{i}", [{"y": y} for y in row]) for i, row in enumerate(values)).commit()
                time.sleep(max(started + second - time.monotonic(), 0))
                if second % 60 == 0:
                    [(size,)] = database.query("SELECT pg_database_size(current_database())")
                    report(f"after {second // 60} min", size / 1e6, "MB")


if __name__ == "__main__":
    main()
