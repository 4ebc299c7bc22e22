"""Postgres, which is the truth. All SQL lives here."""
