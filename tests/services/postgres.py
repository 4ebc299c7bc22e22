"""Postgres: from VETOWATCH_TEST_POSTGRES, else a container, else a local server as in the demo."""

import os
import tempfile
import uuid
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import psycopg
import sqlalchemy

from tests.services import docker_runs
from vetowatch_cli.demo.postgres import LocalPostgres
from vetowatch_cli.demo.processes import free_port
from vetowatch_store.settings import DatabaseSettings, Settings
from vetowatch_store.sql.database import Database
from vetowatch_store.sql.migrate import migrate


@contextmanager
def local_postgres(*options):
    """A server that a test may stop and start."""
    with tempfile.TemporaryDirectory(prefix="vetowatch-postgres-", dir="/tmp") as folder:
        Path(folder).chmod(0o711)
        with closing(LocalPostgres(Path(folder) / "postgres", options)) as server:
            server.start()
            yield server


@contextmanager
def any_postgres(*options):
    if url := os.environ.get("VETOWATCH_TEST_POSTGRES"):
        yield SimpleNamespace(url=url)
    elif docker_runs():
        from testcontainers.postgres import PostgresContainer

        with PostgresContainer("postgres:17", driver=None).with_bind_ports(
            5432, ("127.0.0.1", free_port())
        ) as container:
            yield SimpleNamespace(url=container.get_connection_url())
    else:
        with local_postgres(*options) as server:
            yield server


@contextmanager
def new_database(server, encoding=None, template=None):
    """The URL of an empty database, or of a copy of the one at the URL `template`."""
    name = f"test_{uuid.uuid4().hex[:12]}"
    options = f"ENCODING '{encoding}' LC_COLLATE 'C' LC_CTYPE 'C' TEMPLATE template0" if encoding else ""
    options = f"TEMPLATE {sqlalchemy.make_url(template).database}" if template else options
    execute(server.url, f"CREATE DATABASE {name} {options}")
    try:
        yield sqlalchemy.make_url(server.url).set(database=name).render_as_string(hide_password=False)
    finally:
        execute(server.url, f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def migrated_database(server):
    """A template, since copying one is much quicker than migrating each."""
    with new_database(server) as url:
        with closing(Database(Settings(database=DatabaseSettings(url=url)))) as database:
            migrate(database)
        yield url


@contextmanager
def full_disk(url, table):
    """Every write to one table fails as it does when there is no room to extend it."""
    execute(
        url,
        f"""CREATE OR REPLACE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS
            $$ BEGIN RAISE disk_full USING MESSAGE = 'could not extend file: No space left on device'; END $$;
            CREATE TRIGGER no_room BEFORE INSERT OR UPDATE ON {table} FOR EACH ROW EXECUTE FUNCTION no_room()""",
    )
    try:
        yield
    finally:
        execute(url, f"DROP TRIGGER no_room ON {table}")


@contextmanager
def read_only(url):
    """As managed services make a database whose disk is nearly full. Its connections are ended."""

    def switch(value):
        with psycopg.connect(url, autocommit=True, options="-c default_transaction_read_only=off") as connection:
            connection.execute(f"ALTER DATABASE {connection.info.dbname} SET default_transaction_read_only = {value}")
            connection.execute(
                """SELECT pg_terminate_backend(pid) FROM pg_stat_activity
                   WHERE datname = current_database() AND pid <> pg_backend_pid()"""
            )

    switch("on")
    try:
        yield
    finally:
        switch("off")


def execute(url, sql):
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(sql)
