"""Would a worker get from an input record to a published alarm? Nothing here leaves anything behind."""

from collections.abc import Iterator
from itertools import chain

from vetowatch_cli.checks.kafka import check_kafka
from vetowatch_cli.checks.postgres import check_postgres
from vetowatch_cli.checks.receivers import check_receivers
from vetowatch_cli.checks.result import Result, attempt
from vetowatch_store.settings import Settings
from vetowatch_worker.wire.decoders import Decoders
from vetowatch_worker.wire.registry import Registry


def run_checks(settings: Settings, notify: bool = False) -> Iterator[Result]:
    has_failed, notices = False, check_receivers(settings, notify)
    for result in chain(check_kafka(settings), _check_registry(settings), notices, check_postgres(settings)):
        is_echo = has_failed and result.subject == "workers"  # most likely of what has just been named
        yield result._replace(verdict="WARN") if is_echo and result.verdict == "FAIL" else result
        has_failed |= result.verdict == "FAIL"


def _check_registry(settings: Settings) -> Iterator[Result]:
    if settings.registry.url:
        yield attempt("Schema Registry", lambda: _try_registry(settings), "It answers.")


def _try_registry(settings: Settings) -> None:
    Decoders(settings)  # which needs each format's extra
    Registry(settings.registry, dict).ping()
