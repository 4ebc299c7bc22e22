"""Errors of the service."""

from vetowatch.errors import VetowatchError


class UnavailableError(VetowatchError):
    """Kafka, Postgres or the registry cannot do its part just now. The worker waits; commands exit 3."""


class FencedError(UnavailableError):
    """Another worker has taken over what this one was about to write."""


class BlockedError(UnavailableError):
    """Postgres has not answered in time."""


class SchemaError(VetowatchError):
    """The database is not as this release needs it, and waiting will not change that."""


class FileError(VetowatchError):
    """An input file cannot be read without guessing."""


class NotFoundError(VetowatchError):
    """No series, alarm or silence goes by that name."""
