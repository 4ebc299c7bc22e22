"""Alembic's entry point. `vetowatch_store.sql.migrate` supplies the connection and holds the transaction."""

from alembic import context

# A table of our own, so that the database can be shared with another project that uses Alembic.
context.configure(connection=context.config.attributes["connection"], version_table="alembic_version_vetowatch")
context.run_migrations()
