"""How long `vetowatch tune` takes, and how soon a running worker has taken up an override."""

import time

from benchmarks.rig import Load, report, rig
from vetowatch_store.sql import replays
from vetowatch_store.sql.fleet import Fleet

SERIES, ROWS = 2_000, 2_000
MOST = 0.98  # of the series. One that is in a change takes a new model later


def taken_up(deployment, pattern, changes):
    series = Fleet(deployment.database).select(pattern)
    [(name, value)] = changes.items()
    sql = (
        "SELECT count(*) FROM series JOIN plans ON digest = plan WHERE spec::json -> 'config' ->> %(name)s = %(value)s"
    )
    started = time.monotonic()
    replays.apply(deployment.database, deployment.settings, series, changes, "benchmark", "")
    deployment.wait(
        lambda: deployment.database.query(sql, name=name, value=str(value))[0][0] >= MOST * len(series.names)
    )
    report(f"{MOST:.0%} of {len(series.names):,} series have stored their new {name}", time.monotonic() - started, "s")


def main():
    with rig() as services, services.deployment() as deployment:
        deployment.start_worker()
        Load(deployment, SERIES).send(ROWS, per_message=100)
        deployment.drain(600)
        for flags in (["--min-change", "10%"], ["--alpha", "0.0001"]) * 2:
            started = time.monotonic()
            done = deployment.run("tune", "plant-1/*", *flags)
            assert "rows of 100 series" in done.stdout, done.stderr
            report(f"tune {' '.join(flags)}, 100 series, the whole command", time.monotonic() - started, "s")
        taken_up(deployment, "plant-1/*", {"min_rows": 3})
        taken_up(deployment, "plant-1/*", {"train": 600})
        taken_up(deployment, "*", {"min_rows": 4})
        taken_up(deployment, "*", {"train": 700})


if __name__ == "__main__":
    main()
