"""A worker that is still running when a newer release migrates its database."""

import pytest

from tests.services.postgres import execute


@pytest.mark.parametrize(
    "change",
    [
        "SELECT",
        "ALTER TABLE partitions RENAME lag TO backlog",
        "DELETE FROM workers; ALTER TABLE workers ADD release TEXT NOT NULL",
        "DELETE FROM relays; ALTER TABLE relays DROP CONSTRAINT relays_pkey",
    ],
    ids=["nothing that it uses", "a column renamed", "a new required column", "a key of the relays"],
)
def test_it_exits_with_the_remedy_whatever_the_migration_changes(deploy, change):
    deployment = deploy(partitions=1)
    worker = deployment.start_worker()
    deployment.send([("a", {"y": 1})])
    deployment.drain()
    execute(deployment.settings.database.url, f"{change}; UPDATE alembic_version_vetowatch SET version_num = '9999'")
    assert worker.process.wait(60) == 2, worker.output
    assert worker.output.endswith("Upgrade vetowatch to the release that migrated it.\n"), worker.output
    assert "Traceback" not in worker.output
