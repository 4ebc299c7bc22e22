"""Databases as people have them: each works, or is refused at the start with the remedy."""

import time
import uuid
from contextlib import closing

import msgspec
import psycopg
import pytest
import sqlalchemy

from tests.services.deployment import vetowatch
from tests.services.owner import Owner
from tests.services.postgres import execute, full_disk, new_database, read_only
from vetowatch import ConfigError
from vetowatch_cli.checks.postgres import check_postgres
from vetowatch_cli.demo.processes import free_port
from vetowatch_store.errors import BlockedError
from vetowatch_store.settings import Settings
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.fleet import Fleet
from vetowatch_store.sql.migrate import migrate
from vetowatch_store.sql.schema import metadata


def settings_for(url, **more):
    return msgspec.convert({"database": {"url": url, **more}}, Settings)


def refusal(command, url):
    environment = {"VETOWATCH_DATABASE__URL": url, "VETOWATCH_KAFKA__BOOTSTRAP": f"127.0.0.1:{free_port()}"}
    run = vetowatch(command, environment=environment)
    assert (run.returncode, run.stderr.count("\n")) == (2, 1), run.stderr
    return run.stderr


def failures(url, **more):
    return " ".join(result.text for result in check_postgres(settings_for(url, **more)) if result.verdict == "FAIL")


def test_an_encoding_that_cannot_hold_every_name_is_refused(postgres):
    with new_database(postgres, "LATIN1") as url:
        for text in (refusal("migrate", url), refusal("worker", url), failures(url)):
            assert "has the encoding LATIN1" in text


@pytest.mark.parametrize(
    ("option", "message"),
    [("pgbouncer=true", "'pgbouncer'.*Remove it"), ("schema=a", "database.schema"), ("connect_timeout=x", "timeout")],
)
def test_a_wrong_option_is_named(database_url, option, message):
    with pytest.raises(ConfigError, match=message):
        Database(settings_for(f"{database_url}?{option}")).require_schema()
    assert option.split("=")[0] in failures(f"{database_url}?{option}")


def test_of_several_hosts_the_one_that_answers_is_used(database, database_url):
    url, nobody = sqlalchemy.make_url(database_url), f"127.0.0.1:{free_port()}"
    with closing(
        Database(settings_for(database_url.replace("@", f"@{nobody},") + "?application_name=mine"))
    ) as several:
        several.require_schema()
        assert several.query("SHOW application_name") == [("mine",)]
        assert several.address == f"{nobody},{url.host}:{url.port}/{url.database}"
    assert Database(settings_for("postgres://u:a,b@[::1]:1,b/d")).address == "::1:1,b:5432/d"


def test_a_table_of_the_same_name_is_left_alone_and_a_schema_gets_round_it(database_url):
    execute(database_url, "CREATE TABLE alarms (mine int); CREATE TABLE outbox AS SELECT 7 AS mine")
    assert "already exists. Give vetowatch a schema of its own" in refusal("migrate", database_url)
    settings = settings_for(database_url, schema="Veto-watch")
    with closing(Database(settings)) as database:
        assert (migrate(database), migrate(database)) == (None, database.revision())
        Owner(settings, database).feed([("a", {"y": 1}), ("a", b"?")]).commit()
        assert [row.name for row in Fleet(database).page().rows] == ["a"]
        assert database.query("SELECT * FROM public.outbox") == [(7,)]
        assert len(database.query("DELETE FROM outbox RETURNING 1")) == 1
    assert failures(database_url, schema="Veto-watch") == ""


def test_check_tries_writing_and_leaves_nothing(database, database_url):
    assert failures(database_url) == ""
    assert not any(database.query(f"SELECT 1 FROM {table}") for table in metadata.tables)
    with full_disk(database_url, "history_inputs"):
        assert "Make room on its disk" in failures(database_url)
    with read_only(database_url):
        assert "is read-only" in failures(database_url)


def test_check_fails_for_a_role_that_lacks_a_right(database, database_url):
    role = f"role_{uuid.uuid4().hex}"
    url = sqlalchemy.make_url(database_url).set(username=role, password="p").render_as_string(hide_password=False)
    execute(database_url, f"CREATE ROLE {role} LOGIN PASSWORD 'p'")
    try:
        for right in ("SELECT", "INSERT", "UPDATE", "DELETE"):
            assert "permission denied for table" in failures(url)
            execute(database_url, f"GRANT {right} ON ALL TABLES IN SCHEMA public TO {role}")
        assert failures(url) == ""
    finally:
        execute(database_url, f"DROP OWNED BY {role}; DROP ROLE {role}")


def test_a_blocked_query_is_given_up_on_both_sides(database, database_url):
    with psycopg.connect(database_url) as blocker, closing(Database(settings_for(database_url), 0.5)) as impatient:
        blocker.execute("LOCK silences")
        with pytest.raises(BlockedError, match=r"no answer for 0\.5 s"), impatient.snapshot() as cursor:
            cursor.execute("SELECT * FROM silences")
        deadline = time.monotonic() + 30
        while database.query("SELECT 1 FROM pg_locks WHERE relation = 'silences'::regclass AND NOT granted"):
            assert time.monotonic() < deadline


def test_a_database_that_is_dropped_closes_its_connections(database_url):
    database = Database(settings_for(database_url))
    with database.transaction() as cursor:
        connection = cursor.connection
    assert not connection.closed
    del database
    assert connection.closed
