"""Bring the database to this release's revision."""

from importlib.resources import files

import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from vetowatch_store.sql.database import Database

_LOCK = 0x7665746F  # "veto"


def alembic_config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("vetowatch_migrations")).replace("%", "%%"))
    return config


def migrate(database: Database) -> str | None:
    """Returns the revision that the database had. Runs at the same time wait for each other."""
    config, before = alembic_config(), database.refuse_newer_schema()
    with database.begin() as connection:
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_LOCK)))
        # Not IF NOT EXISTS, which takes the right to create a schema even if there is one.
        if database.schema and not sa.inspect(connection).has_schema(database.schema):
            connection.execute(sa.schema.CreateSchema(database.schema))
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
    return before
