"""Avro records, with their schemas fetched from a Confluent Schema Registry."""

import io
import json
from typing import Any

from vetowatch import ConfigError
from vetowatch_store.errors import UnavailableError
from vetowatch_store.limits import FRAME_BYTES, Reason, RejectedError, shown
from vetowatch_store.settings import RegistrySettings

_SCHEMA_NOT_FOUND = 40403  # a bare 404 may be a proxy or a wrong URL, which is no fault of the record


class AvroParser:
    def __init__(self, settings: RegistrySettings) -> None:
        try:
            import fastavro
            from confluent_kafka.schema_registry import SchemaRegistryClient
        except ImportError:
            raise ConfigError('Avro needs an extra. Install vetowatch with it: pip install ".[avro]"') from None
        self._avro = fastavro
        try:
            self._client = SchemaRegistryClient(
                {"timeout": 5, "max.retries": 0, **settings.client, "url": settings.url}
            )
        except (ValueError, TypeError):
            raise ConfigError("[registry] is not valid. Check its url and the names under client.") from None
        self._schemas: dict[int, Any] = {}

    def __call__(self, value: bytes) -> Any:
        if len(value) < FRAME_BYTES or value[0] != 0:
            raise RejectedError(Reason.BAD_AVRO, "The value lacks Confluent's framing. Use its Avro serializer.")
        schema_id = int.from_bytes(value[1:FRAME_BYTES])
        if schema_id not in self._schemas:
            self._schemas[schema_id] = self._fetch(schema_id)
        try:
            return self._avro.schemaless_reader(io.BytesIO(value[FRAME_BYTES:]), self._schemas[schema_id], None)
        except Exception as error:  # fastavro raises whatever the damaged bytes lead it into
            raise RejectedError(
                Reason.BAD_AVRO,
                f"The value does not fit schema {schema_id} ({shown(error)}). Check the producer.",
            ) from None

    def ping(self) -> None:
        try:
            self._client.get_subjects()
        except Exception as error:
            raise _outage(error) from None

    def _fetch(self, schema_id: int) -> Any:
        try:
            schema = self._client.get_schema(schema_id)
            texts = self._with_references(schema)
        except Exception as error:
            if getattr(error, "error_code", None) == _SCHEMA_NOT_FOUND:
                raise RejectedError(
                    Reason.BAD_AVRO,
                    f"The registry has no schema {schema_id}. Check that the producer uses it.",
                ) from None
            raise _outage(error) from None
        try:
            named: dict[str, Any] = {}
            parsed = [self._avro.parse_schema(json.loads(text), named) for text in texts]
        except Exception:
            raise RejectedError(Reason.BAD_AVRO, f"Schema {schema_id} is not Avro. Check format.") from None
        return parsed[-1]

    def _with_references(self, schema: Any) -> list[str]:
        """The schema's text, after those of the schemas that it refers to."""
        texts: list[str] = []
        for reference in schema.references or ():
            texts += self._with_references(self._client.get_version(reference.subject, reference.version).schema)
        return list(dict.fromkeys([*texts, schema.schema_str]))


def _outage(error: Exception) -> UnavailableError:
    problem = getattr(error, "http_status_code", None) or type(error).__name__  # its text may quote a password
    return UnavailableError(f"The Schema Registry does not answer ({problem}). Check that it runs, and [registry].")
