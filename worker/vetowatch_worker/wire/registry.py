"""Schemas by id from a Confluent Schema Registry, and whether a failure is the record's fault or the registry's."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Generic, TypeVar
from uuid import UUID

from vetowatch import ConfigError
from vetowatch_store.errors import UnavailableError
from vetowatch_store.limits import FRAME_BYTES, GUID_FRAME_BYTES, Reason, RejectedError, shown
from vetowatch_store.settings import RegistrySettings

Schema = TypeVar("Schema")
SchemaId = int | str  # a number or a GUID

_WAIT_SECONDS = 1.0  # for an answer, before other topics get their turn
_RETRY_SECONDS = 1.0  # after an outage
_UNKNOWN_SECONDS = 10.0  # for which an id stays unknown; a replica of the registry may only have been behind
_MOST_IDS = 10_000
_FRAME_LENGTHS = {b"\0": FRAME_BYTES, b"\1": GUID_FRAME_BYTES}  # by the first byte


class UnusableSchemaError(Exception):
    """The registry works, and has nothing under this id that we can read."""


class Registry(Generic[Schema]):
    """`parse` gets texts by name: of the schemas that one refers to, then its own. `form` is how to ask for them."""

    def __init__(
        self, settings: RegistrySettings, parse: Callable[[dict[str, str]], Schema], form: str | None = None
    ) -> None:
        try:
            from confluent_kafka.schema_registry import SchemaRegistryClient

            self._client = SchemaRegistryClient(
                {"timeout": 5, "max.retries": 0, **settings.client, "url": settings.url}
            )
        except ImportError:
            raise missing_extra("avro") from None
        except (ValueError, TypeError):
            raise ConfigError("[registry] is not valid. Check its url and the names under client.") from None
        self._parse, self._form, self._pool = parse, form, ThreadPoolExecutor(1)
        self._answers: dict[SchemaId, Future[tuple[Schema | Exception, float]]] = {}  # and when each expires

    def unframe(self, value: bytes, reason: Reason) -> tuple[SchemaId, Schema, bytes]:
        """The id and the schema that a value in Confluent's framing names, and the rest of it."""
        length = _FRAME_LENGTHS.get(value[:1])
        if not length or len(value) < length:
            raise RejectedError(reason, "The value lacks Confluent's framing. Use its serializer, or correct format.")
        schema_id = int.from_bytes(value[1:length]) if length == FRAME_BYTES else str(UUID(bytes=value[1:length]))
        try:
            return schema_id, self.schema(schema_id), value[length:]
        except UnusableSchemaError as error:
            raise RejectedError(reason, f"{error}. Check the producer's serializer and registry.") from None

    def schema(self, schema_id: SchemaId) -> Schema:
        if isinstance(schema_id, int) and schema_id >= 2**31:
            raise UnusableSchemaError(f"No registry gives out an id as high as {schema_id}")
        answer = self._answers.get(schema_id)
        if answer is None or (answer.done() and answer.result()[1] < time.monotonic()):
            if len(self._answers) >= _MOST_IDS:
                self._answers.clear()
            was_away = answer is not None and isinstance(answer.result()[0], UnavailableError)
            answer = self._answers[schema_id] = self._pool.submit(self._answer, schema_id)
            wait([answer], _WAIT_SECONDS / 10 if was_away else _WAIT_SECONDS)
        if not answer.done():
            raise _outage(TimeoutError())
        if isinstance(found := answer.result()[0], Exception):
            raise found.with_traceback(None)
        return found

    def ping(self) -> None:
        try:
            self._client.get_subjects()
        except Exception as error:
            raise _outage(error) from None

    def _answer(self, schema_id: SchemaId) -> tuple[Schema | Exception, float]:
        try:
            return self._fetch(schema_id), math.inf
        except UnusableSchemaError as error:
            return error, time.monotonic() + _UNKNOWN_SECONDS
        except UnavailableError as error:
            return error, time.monotonic() + _RETRY_SECONDS

    def _fetch(self, schema_id: SchemaId) -> Schema:
        try:
            get: Any = self._client.get_schema if isinstance(schema_id, int) else self._client.get_schema_by_guid
            texts = self._with_references("", get(schema_id, fmt=self._form))
        except Exception as error:
            if getattr(error, "http_status_code", None) not in (400, 404, 422):
                raise _outage(error) from None
            if (getattr(error, "error_code", None) or 0) < 40_000:  # no code of the registry's: is the URL wrong?
                self.ping()
            raise UnusableSchemaError(f"The registry has no schema {schema_id}, or not all that it refers to") from None
        try:
            return self._parse(texts)
        except UnavailableError:
            raise
        except Exception as error:
            raise UnusableSchemaError(f"Schema {schema_id} is not in the topic's format ({shown(error)})") from None

    def _with_references(self, name: str, schema: Any) -> dict[str, str]:
        texts: dict[str, str] = {}
        for reference in schema.references or ():
            # Records outlive a soft deletion of their schema.
            found = self._client.get_version(reference.subject, reference.version, True, self._form)
            texts |= self._with_references(reference.name, found.schema)
        return texts | {name: schema.schema_str}


def missing_extra(name: str) -> ConfigError:
    return ConfigError(f'{name.title()} needs an extra. Install vetowatch with it: pip install ".[{name}]"')


def _outage(error: Exception) -> UnavailableError:
    problem = getattr(error, "http_status_code", None) or type(error).__name__  # its text may quote a password
    return UnavailableError(f"The Schema Registry does not answer ({problem}). Check that it runs, and [registry].")
