"""Alembic revisions. `vetowatch migrate` applies them."""
