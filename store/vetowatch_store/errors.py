"""Errors of the service."""

from vetowatch.errors import VetowatchError


class UnavailableError(VetowatchError):
    """Kafka, Postgres or the registry cannot do its part just now. The worker waits; commands exit 3."""


class FencedError(UnavailableError):
    """Another worker has taken over what this one was about to write."""


class SchemaError(VetowatchError):
    """The database is not at the revision that this release needs."""


class FileError(VetowatchError):
    """An input file cannot be read without guessing."""


class NotFoundError(VetowatchError):
    """No series, alarm or silence goes by that name."""
