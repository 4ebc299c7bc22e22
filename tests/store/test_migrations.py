"""The schema, and the promise that stored data outlives releases."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgspec
import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from tests.services.deployment import vetowatch
from tests.stored import samples
from vetowatch import Monitor
from vetowatch_cli.demo.processes import free_port
from vetowatch_store.settings import Settings
from vetowatch_store.sql.attention import reading
from vetowatch_store.sql.database import REVISION, Database
from vetowatch_store.sql.migrate import alembic_config, migrate
from vetowatch_store.sql.partitions import silent_series
from vetowatch_store.sql.schema import metadata


def nearly(fields):
    return {name: pytest.approx(value, rel=1e-9) if type(value) is float else value for name, value in fields.items()}


def assert_carried_over(found, wanted, exactly):
    """The calibrated method may improve, but must catch the same change as promptly and measure it as well."""
    same = wanted.keys() & {"series", "watch", "direction", "onset_index", "epoch", "alpha", "silenced", "note"}
    same = wanted if exactly else {field: wanted[field] for field in same}
    assert {field: found[field] for field in same} == nearly(same)
    assert found["index"] <= wanted["index"]
    assert abs(found["shift"] - samples.STEP) <= abs(wanted["shift"] - samples.STEP) + 1e-9


def test_migrations_equal_the_declared_schema(database):
    with database.engine.connect() as connection:
        options = {"version_table": "alembic_version_vetowatch", "compare_server_default": True}
        assert compare_metadata(MigrationContext.configure(connection, opts=options), metadata) == []
    assert ScriptDirectory.from_config(alembic_config()).get_current_head() == REVISION


def test_migrations_may_run_at_once(database_url):
    environment = {"VETOWATCH_DATABASE__URL": database_url}
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda _: vetowatch("migrate", environment=environment), range(3)))
    assert [(run.returncode, run.stderr) for run in runs] == [(0, "")] * 3


def test_the_worker_refuses_a_database_without_tables(database_url):
    run = vetowatch(
        "worker",
        environment={"VETOWATCH_DATABASE__URL": database_url, "VETOWATCH_KAFKA__BOOTSTRAP": f"127.0.0.1:{free_port()}"},
    )
    assert run.returncode == 2
    assert "has no vetowatch tables. Run `vetowatch migrate`." in run.stderr


def test_an_upgrade_fences_the_workers_of_the_release_before(database_url):
    """They look at the revision only when a checkpoint fails."""
    config = alembic_config()
    with closing(Database(msgspec.convert({"database": {"url": database_url}}, Settings))) as database:
        with database.begin() as config.attributes["connection"]:
            command.upgrade(config, "0002")
        database.query("INSERT INTO partitions (group_name, topic, partition, ownership) VALUES (%(group)s, 't', 0, 7)")
        migrate(database)
        assert database.query("SELECT ownership > 7, state FROM partitions") == [(True, "reading")]


def test_an_upgrade_keeps_what_was_over_or_acknowledged_and_opens_what_has_outlasted_its_silence(database_url):
    config = alembic_config()
    with closing(Database(msgspec.convert({"database": {"url": database_url}}, Settings))) as database:
        with database.begin() as config.attributes["connection"]:
            command.upgrade(config, "0002")
        for statement in (
            """INSERT INTO episodes (id, group_name, kind, state, onset, shape, message, size, version, acknowledged_at)
               VALUES (2, %(group)s, 'silent', 'ongoing', 0, '', '', 0, 1, now())""",
            """INSERT INTO members SELECT %(group)s, id, episode, kind, 1, number, id, 9, state, NULL, NULL,
                   '', silenced, 0, 0
               FROM (VALUES ('a', 1, 'change', 1, 'ongoing', true), ('b', 1, 'change', 2, 'settled', false),
                            ('c', 1, 'change', 3, 'recovered', true), ('d', 2, 'silent', 4, 'ongoing', false))
               AS m (id, episode, kind, number, state, silenced)""",
            """INSERT INTO alarms (group_name, id, partition_id, number, series, watch, silenced, message, plan)
               SELECT group_name, id, 1, number, id, 'level', silenced, '', '' FROM members WHERE kind = 'change'""",
        ):
            database.query(statement)
        migrate(database)
        with reading(database) as attention:
            found = [(member.status, member.is_firing) for member in attention.members("ORDER BY id")]
        assert found == [("open", True), ("open", False), ("silenced", False), ("acknowledged", False)]
        assert silent_series(database, 1) == {4: 10}


@pytest.mark.parametrize("name", ["worker", "migrate", "status"])
def test_a_newer_schema_is_refused(database, database_url, name):
    database.query("UPDATE alembic_version_vetowatch SET version_num = '9999'")
    run = vetowatch(
        name,
        environment={"VETOWATCH_DATABASE__URL": database_url, "VETOWATCH_KAFKA__BOOTSTRAP": f"127.0.0.1:{free_port()}"},
    )
    assert run.returncode == 2
    assert "Upgrade vetowatch" in run.stderr


@pytest.mark.parametrize("folder", samples.FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_database_migrates_and_continues_to_the_same_alarms(folder, database_url):
    samples.load_dump(folder, database_url)
    settings = msgspec.convert({"database": {"url": database_url}, **samples.SETTINGS}, Settings)
    with closing(Database(settings)) as database:
        migrate(database)
        found = samples.continue_database(folder, settings, database)
    expected = samples.read(folder, "expected")["database"]
    assert len(found) == len(expected) > 3
    for alarm, wanted in zip(found, expected, strict=True):
        was_stored = wanted["offset"] < samples.STORED_RECORDS
        assert_carried_over(alarm, wanted, exactly=was_stored or wanted["series"] == "paper")


@pytest.mark.parametrize("folder", samples.FOLDERS, ids=lambda folder: folder.name)
def test_a_saved_monitor_continues_to_the_same_alarm(folder):
    found = samples.continue_monitor(folder, Monitor.restore((folder / "monitor.json").read_text()))
    expected = samples.read(folder, "expected")["monitor"]
    assert_carried_over(found, expected, exactly=False)
