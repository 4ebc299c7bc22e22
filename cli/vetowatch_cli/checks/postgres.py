"""Checks of the database, and of what running workers have left in it."""

import time
from collections.abc import Iterator
from contextlib import closing

from vetowatch import VetowatchError
from vetowatch_cli.checks.result import WATCH_SECONDS, Result, attempt
from vetowatch_store.settings import Settings
from vetowatch_store.sql import outbox, trial
from vetowatch_store.sql.database import REVISION, Database
from vetowatch_store.sql.pipeline import read_pipeline


def check_postgres(settings: Settings) -> Iterator[Result]:
    subject = "Postgres"
    try:
        with closing(Database(settings, WATCH_SECONDS)) as database:
            yield Result("ok", subject, f"{database.address} answers, version {trial.server_version(database)}.")
            subject = "schema"
            database.require_schema()
            yield Result("ok", subject, f"Revision {REVISION}.")
            yield attempt("writes", lambda: trial.try_writes(database), "Every table takes them.")
            subject = "outbox"
            yield _outbox(database)
            subject = "workers"
            if (pipeline := read_pipeline(database)).workers:  # none need run yet
                yield from (Result("FAIL", subject, problem) for problem in pipeline.reported)
                yield from (Result("WARN", subject, p) for p in pipeline.problems if p not in pipeline.reported)
    except VetowatchError as error:
        yield Result("FAIL", subject, str(error))


def _outbox(database: Database) -> Result:
    first = depths = outbox.depths(database)
    deadline = time.monotonic() + WATCH_SECONDS
    while stuck := [kind for kind, depth in depths.items() if first[kind].rows and depth.head == first[kind].head]:
        if time.monotonic() > deadline:
            waiting = ", ".join(f"{kind}s: {depths[kind].rows:,}" for kind in stuck)
            return Result("FAIL", "outbox", f"It is not draining ({waiting}). Start a worker, or see its log.")
        time.sleep(0.2)
        depths = outbox.depths(database)
    return Result("ok", "outbox", f"Messages waiting: {sum(depth.rows for depth in depths.values()):,}.")
