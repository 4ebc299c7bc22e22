"""All that `peek` finds out about a topic."""

import json
import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, get_args

import msgspec
from msgspec import Struct, field

from vetowatch import ConfigError
from vetowatch_cli.peek.events import propose_rollup
from vetowatch_cli.peek.proposal import Parsed, Proposal, Section, propose
from vetowatch_cli.peek.sampling import Sample, sample
from vetowatch_cli.peek.spread import is_spread, joining_rollup
from vetowatch_cli.peek.streams import propose_stream
from vetowatch_cli.peek.trial import Trial, try_out, try_rollup
from vetowatch_store.errors import UnavailableError
from vetowatch_store.limits import FRAME_BYTES, RejectedError
from vetowatch_store.settings import InputSettings, RollupSettings, SampleFormat, Settings
from vetowatch_worker.kafka import Cluster
from vetowatch_worker.shard.intake import Record
from vetowatch_worker.wire.decoders import Decoders
from vetowatch_worker.wire.keys import Parse, apparent_format, read_key

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_REGISTRY_SECONDS = 8.0  # a decoder never waits long for a schema, so it is asked again
_NULLABLE_WITH_DEFAULT = re.compile(rb'"optional": ?true, ?"default": ?-?\d')  # in a schema of Connect's JSON
_MANY_SERIES, _BARELY_MORE = 20, 1.05  # observations than series
_SPREAD = (
    "The series are spread over partitions, so the section is a rollup, which joins them. [[inputs]] would do if the "
    "producer sent each series under one key."
)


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
    if filled:
        found.proposal = _propose(settings, decoders, records, found)
        found.notes += _hints(settings, filled[0])
    if found.proposal and found.proposal.toml.startswith("[[rollups]]"):
        found.notes += [f"Take {topic} out of kafka.topics, as a rollup reads its own."] * settings.monitors(topic)
    elif not settings.monitors(topic):
        found.notes.append(f"{topic} is not among kafka.topics. Add it, for workers to read it.")
    return found


def _propose(settings: Settings, decoders: Decoders, records: Sample, found: Findings) -> Proposed | None:
    """A section that does better than today's settings on the sample. Otherwise the notes say why there is none."""
    topic, trial, decoder, proposed = found.topic, found.trial, decoders[found.topic], None
    if trial.rejects or not trial.series or (_is_one_each(trial) and not decoder.samples):
        filled = [record for own in records.values() for record in own if record.value() is not None]
        stream = propose_stream(topic, [record.value() for record in filled], decoders, found.notes)
        if not (guess := stream or _best_section(settings, decoders, topic, filled, found.notes)):
            found.notes += ["No section can be proposed: no field was found that holds numbers."] * (not trial.series)
        elif "values" in guess.section:
            return _checked(guess, _try_rollup(guess.section, decoders, records), found)
        elif stream and decoder.source.format == stream.section["format"]:
            found.notes += ["No sample has a value that y and where let in."] * (not trial.rejects)
        else:
            other = decoders.make(msgspec.convert(guess.section, InputSettings))
            if proposed := _checked(guess, try_out(settings, other, records), found):
                trial, decoder = proposed.trial, other
    if is_spread(trial, records, decoder.source) and (section := joining_rollup(topic, decoder, trial, records)):
        joined = _try_rollup(section, decoders, records)
        if joined.rejected <= trial.rejected and (joined.series or decoder.samples):
            found.notes += [*(trial.warnings if proposed else ()), _SPREAD]
            return Proposed(proposed.kind if proposed else "readings", _toml(section, "rollups"), joined)
    return proposed


def _try_rollup(section: Section, decoders: Decoders, records: Sample) -> Trial:
    return try_rollup(msgspec.convert(section, RollupSettings), decoders, records)


def _checked(guess: Proposal, trial: Trial, found: Findings) -> Proposed | None:
    toml = _toml(guess.section, "rollups" if "values" in guess.section else "inputs")
    if objection := _objection(guess, trial, found.records):
        shown = ", ".join(toml.splitlines()[2:])
        found.notes.append(f"No section is proposed. The best guess, with {shown}, {objection}")
        return None
    is_better = trial.rejected < found.trial.rejected or not found.trial.series or _is_one_each(found.trial)
    return Proposed(guess.kind, toml, trial) if is_better else None


def _objection(guess: Proposal, trial: Trial, records: int) -> str | None:
    """A known producer's names are right, however they look in a short sample."""
    if 2 * trial.rejected > records:
        return f"would reject {trial.rejected:,} of {records:,} records. {trial.rejects[0].detail}"
    if guess.section.get("format") in get_args(SampleFormat) or guess.kind.startswith("Telegraf"):
        return None
    if not trial.series:
        return "would make no series."
    if _is_one_each(trial) and not trial.buckets:
        return (
            f"would make {trial.observations:,} observations in {len(trial.series):,} series, as an id in the names "
            "would. If you do have that many series, peek again with more --records."
        )
    if "ts" in guess.section and 2 * sum(series.is_crowded for series in trial.series) > len(trial.series):
        return "would give its series several observations at one time. Add to series what tells those apart."
    return None


def _is_one_each(trial: Trial) -> bool:
    return len(trial.series) >= _MANY_SERIES and trial.observations <= _BARELY_MORE * len(trial.series)


def _best_section(
    settings: Settings, decoders: Decoders, topic: str, records: list[Record], notes: list[str]
) -> Proposal | None:
    """In the format that parses the most."""
    parsers = {"json": decoders.parser("json")}
    if settings.registry.url and any(_framed(record, "value")[:1] in (b"\0", b"\1") for record in records):
        for kind in ("avro", "protobuf"):
            try:
                parsers[kind] = decoders.parser(kind)
            except ConfigError as error:
                notes.append(str(error))
    values = {kind: list(_parsed(parse, records, kind)) for kind, parse in parsers.items()}
    kind = max(values, key=lambda kind: len(values[kind]))
    keys_of = {id(record): record.key() if kind == "json" else _framed(record, "key") for record in records}
    keys = Counter(apparent_format(key, kind) for key in keys_of.values() if key)
    key_format: Any = keys.most_common(1)[0][0] if keys else "auto"
    source = msgspec.convert({"topic": topic, "format": kind, "key_format": key_format}, InputSettings)
    parsed = [Parsed(_key(keys_of[id(record)], source, parsers[kind]), value) for record, value in values[kind]]
    if not (proposal := parsed and (propose_rollup(topic, parsed) or propose(topic, parsed))):
        return None
    section = {"topic": topic, "format": kind} | proposal.section
    if key_format in ("integer", "uuid") and "{key}" in section["series"]:  # told from many keys, not from each
        section["key_format"] = key_format
    defaults = msgspec.to_builtins(InputSettings(""))
    return Proposal(proposal.kind, {name: value for name, value in section.items() if value != defaults.get(name)})


def _parsed(parse: Parse, records: list[Record], kind: str) -> Iterator[tuple[Record, Any]]:
    for record in records:
        with suppress(RejectedError):
            yield record, parse(record.value() if kind == "json" else _framed(record, "value"))


def _key(key: bytes | None, source: InputSettings, parse: Parse) -> Any:
    try:
        return read_key(key, source, parse, has_fields=bool(key and key.startswith(b"{")))
    except RejectedError:
        return None


def _hints(settings: Settings, record: Record) -> Iterator[str]:
    value = _framed(record, "value")
    is_json = bool({record.value()[:1], value[FRAME_BYTES : FRAME_BYTES + 1]} & {b"{", b"["})
    if value[:1] in (b"\0", b"\1") and not settings.registry.url and not is_json:
        yield "These look like Avro or Protobuf. Set registry.url, and peek again."
    if b"org.apache.kafka.connect.data.Decimal" in value:
        yield (
            "Decimals come in base64, which is not read, unless Connect's converter has decimal.format=NUMERIC "
            "or Debezium has decimal.handling.mode=double."
        )
    if _NULLABLE_WITH_DEFAULT.search(value):
        yield "A NULL comes as its column's default, unless Connect's converter has replace.null.with.default=false."


def _framed(record: Record, part: str) -> bytes:
    """Its key or its value, after the schema's id if that came in a header."""
    own: bytes = (dict(record.headers() or ()).get(f"__{part}_schema_id") or b"") + (getattr(record, part)() or b"")
    return own


def _toml(section: Section, kind: str) -> str:
    return "\n".join([f"[[{kind}]]", *(f"{name} = {_literal(value)}" for name, value in section.items())]) + "\n"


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
