"""All that `peek` finds out about a topic."""

import json
import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import msgspec
from msgspec import Struct, field

from vetowatch import ConfigError
from vetowatch_cli.peek.events import propose_rollup
from vetowatch_cli.peek.proposal import Parsed, Section, propose
from vetowatch_cli.peek.sampling import Sample, sample
from vetowatch_cli.peek.trial import Trial, try_out, try_rollup
from vetowatch_store.errors import UnavailableError
from vetowatch_store.limits import RejectedError
from vetowatch_store.settings import InputSettings, RollupSettings, Settings
from vetowatch_worker.kafka import Cluster
from vetowatch_worker.shard.intake import Record
from vetowatch_worker.wire.decoders import Decoders
from vetowatch_worker.wire.keys import Parse, apparent_format, read_key

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_REGISTRY_SECONDS = 8.0  # a decoder never waits long for a schema, so it is asked again
_LINE_PROTOCOL = re.compile(rb"[^\s{\[\0]+ \S+=.* \d+\n?")


class Proposed(Struct):
    kind: str
    toml: str
    trial: Trial


class Findings(Struct):
    topic: str
    records: int
    partitions: list[int]  # that have records
    trial: Trial  # of today's settings
    proposal: Proposed | None = None
    notes: list[str] = field(default_factory=list)


def examine(settings: Settings, topic: str, count: int) -> Findings:
    decoders, records = Decoders(settings), sample(Cluster(settings.kafka), topic, count)
    deadline = time.monotonic() + _REGISTRY_SECONDS
    while True:
        try:
            return examine_sample(settings, decoders, topic, records)
        except UnavailableError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)


def examine_sample(settings: Settings, decoders: Decoders, topic: str, records: Sample) -> Findings:
    count, rollups = sum(map(len, records.values())), [own for own in settings.rollups if settings.feeds(own, topic)]
    if rollups:
        trials = [try_rollup(own, decoders, records) for own in rollups]
        trials += [try_out(settings, decoders[topic], records)] if settings.monitors(topic) else []
        parts = zip(*map(msgspec.structs.astuple, trials), strict=True)
        return Findings(topic, count, sorted(records), Trial(*(list(chain(*lists)) for lists in parts)))
    trial = try_out(settings, decoders[topic], records)
    found = Findings(topic, count, sorted(records), trial)
    filled = [record for own in records.values() for record in own if record.value() is not None]
    if filled and (trial.rejects or not trial.series):
        if best := _best_section(settings, decoders, topic, filled, found.notes):
            kind, section = best
            if "values" in section:
                other = try_rollup(msgspec.convert(section, RollupSettings), decoders, records)
            else:
                other = try_out(settings, decoders.make(msgspec.convert(section, InputSettings)), records)
            if other.series and (other.rejected < trial.rejected or not trial.series):
                found.proposal = Proposed(kind, _toml(section), other)
        if not (found.proposal or trial.series):
            found.notes.append("No section can be proposed: no field was found that holds numbers.")
        found.notes += _hints(settings, filled[0].value())
    if found.proposal and found.proposal.trial.buckets:
        found.notes += [f"Take {topic} out of kafka.topics, as a rollup reads its own."] * settings.monitors(topic)
    elif not settings.monitors(topic):
        found.notes.append(f"{topic} is not among kafka.topics. Add it, for workers to read it.")
    return found


def _best_section(
    settings: Settings, decoders: Decoders, topic: str, records: list[Record], notes: list[str]
) -> tuple[str, Section] | None:
    """In the format that parses the most."""
    parsers = {"json": decoders.parser("json")}
    if settings.registry.url and any(record.value().startswith(b"\0") for record in records):
        for kind in ("avro", "protobuf"):
            try:
                parsers[kind] = decoders.parser(kind)
            except ConfigError as error:
                notes.append(str(error))
    values = {kind: list(_parsed(parse, records)) for kind, parse in parsers.items()}
    kind = max(values, key=lambda kind: len(values[kind]))
    keys = Counter(apparent_format(record.key(), kind) for record in records if record.key())
    key_format: Any = keys.most_common(1)[0][0] if keys else "auto"
    source = msgspec.convert({"topic": topic, "format": kind, "key_format": key_format}, InputSettings)
    parsed = [Parsed(_key(record.key(), source, parsers[kind]), value) for record, value in values[kind]]
    if not (proposal := parsed and (propose_rollup(topic, parsed) or propose(topic, parsed))):
        return None
    section = {"topic": topic, "format": kind} | proposal.section
    if key_format in ("integer", "uuid") and "{key}" in section["series"]:  # told from many keys, not from each
        section["key_format"] = key_format
    defaults = msgspec.to_builtins(InputSettings(""))
    return proposal.kind, {name: value for name, value in section.items() if value != defaults.get(name)}


def _parsed(parse: Parse, records: list[Record]) -> Iterator[tuple[Record, Any]]:
    for record in records:
        with suppress(RejectedError):
            yield record, parse(record.value())


def _key(key: bytes | None, source: InputSettings, parse: Parse) -> Any:
    try:
        return read_key(key, source, parse, has_fields=bool(key and key.startswith(b"{")))
    except RejectedError:
        return None


def _hints(settings: Settings, value: bytes) -> Iterator[str]:
    if _LINE_PROTOCOL.fullmatch(value[:2_000].partition(b"\n")[0]):
        yield "These look like InfluxDB's line protocol. In Telegraf's output, set data_format = \"json\"."
    if value.startswith(b"\0") and not settings.registry.url and value[5:6] not in (b"{", b"["):
        yield "These look like Avro or Protobuf. Set registry.url, and peek again."
    if b"org.apache.kafka.connect.data.Decimal" in value:
        yield (
            "Decimals come in base64, which is not read, unless Connect's converter has decimal.format=NUMERIC "
            "or Debezium has decimal.handling.mode=double."
        )


def _toml(section: Section) -> str:
    return (
        "\n".join(
            [
                "[[rollups]]" if "values" in section else "[[inputs]]",
                *(f"{name} = {_literal(value)}" for name, value in section.items()),
            ]
        )
        + "\n"
    )


def _literal(value: str | list[str] | dict[str, Any]) -> str:
    r"""TOML that holds nothing a terminal would act on.

    >>> print(_literal(['a"\n', "é\x9b"]))
    ["a\"\n", "é\U0000009b"]
    """
    if isinstance(value, dict):
        pairs = (
            f"{name if _BARE_KEY.fullmatch(name) else _literal(name)} = {_literal(own)}" for name, own in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in json.dumps(value, ensure_ascii=False))
