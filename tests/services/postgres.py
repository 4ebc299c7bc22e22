"""Postgres: from VETOWATCH_TEST_POSTGRES, else a container, else the demo's wheel."""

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
def new_database(server):
    """The URL of an empty database."""
    name = f"test_{uuid.uuid4().hex[:12]}"
    _execute(server, f"CREATE DATABASE {name}")
    try:
        yield sqlalchemy.make_url(server.url).set(database=name).render_as_string(hide_password=False)
    finally:
        _execute(server, f"DROP DATABASE {name} WITH (FORCE)")


def _execute(server, sql):
    with psycopg.connect(server.url, autocommit=True) as connection:
        connection.execute(sql)
