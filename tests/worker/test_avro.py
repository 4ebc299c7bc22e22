"""Avro records, and which failures of the registry are the record's fault."""

import time
from decimal import Decimal

import pytest

from tests.services.registry import Registry, framed, record
from vetowatch_store.errors import UnavailableError
from vetowatch_store.limits import RejectedError
from vetowatch_store.settings import InputSettings, RegistrySettings
from vetowatch_worker.wire import registry as schemas
from vetowatch_worker.wire.avro import AvroParser
from vetowatch_worker.wire.observations import RecordDecoder

READING = record("Reading", y=["null", "double"])
NOON = 1769860800  # 2026-01-31T12:00Z


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr(schemas, "_WAIT_SECONDS", 300)  # however busy this machine is
    with Registry().running() as running:
        yield running


def decoder(registry, **fields):
    return RecordDecoder(InputSettings("t", format="avro", **fields), AvroParser(RegistrySettings(registry.url))).decode


def reason(decode, value):
    with pytest.raises(RejectedError) as caught:
        decode(value)
    return caught.value.reason


def logical(kind, name, **more):
    return {"type": kind, "logicalType": name, **more}


def test_references_may_be_soft_deleted_shared_or_in_a_top_level_union(registry):
    registry.register(READING, subject="Reading", deleted=True)
    registry.register(record("Event", reading="Reading"), ["Reading"], "Event")
    union = registry.register(["Event", "Reading"], ["Event", "Reading"])
    written = [record("Event", reading=READING), "Reading"]
    assert decoder(registry)(framed(union, written, ("Reading", {"y": 2})))[0].y == 2
    assert decoder(registry, y="reading.y")(framed(union, written, ("Event", {"reading": {"y": 3}})))[0].y == 3


@pytest.mark.parametrize("zone", ["", "local-"])
@pytest.mark.parametrize(("unit", "per_second"), [("millis", 10**3), ("micros", 10**6), ("nanos", 10**9)])
def test_times(registry, zone, unit, per_second):
    number = registry.register(record("R", y="double", ts=logical("long", f"{zone}timestamp-{unit}")))
    value = framed(number, record("R", y="double", ts="long"), {"y": 1, "ts": NOON * per_second + per_second // 2})
    assert decoder(registry)(value)[0].ts == NOON + 0.5


def test_a_decimal_is_a_number(registry):
    schema = record("R", y=logical("bytes", "decimal", precision=5, scale=2))
    assert decoder(registry)(framed(registry.register(schema), schema, {"y": Decimal("1.25")}))[0].y == 1.25


@pytest.mark.parametrize(
    ("declared", "written", "value"),
    [
        (logical("string", "uuid"), "string", "12"),
        (logical("long", "timestamp-millis"), "long", 2**62),
        (logical("int", "date"), "int", 2**30),
        (logical("int", "time-millis"), "int", -5),
        ("string", "bytes", b"\xff"),
    ],
)
def test_a_bad_value_matters_only_if_it_is_read(registry, declared, written, value):
    number = registry.register(record("R", other=declared, y="double"))
    value = framed(number, record("R", other=written, y="double"), {"other": value, "y": 1})
    assert decoder(registry)(value)[0].y == 1
    assert reason(decoder(registry, ts="other"), value) == "bad_ts"
    assert reason(decoder(registry, y="other"), value) == "not_a_number"


def test_a_record_that_no_schema_fits_is_rejected(registry):
    good = framed(registry.register(READING), READING, {"y": 1})
    ids = [2**31, 2**32 - 1, 99, registry.register(["Gone"], ["Gone"]), registry.register({"type": "object"})]
    values = [good[:8], b'{"y": 1}', *(framed(number, READING, {"y": 1}) for number in ids)]
    decode = decoder(registry)
    assert [reason(decode, value) for value in values] == ["bad_avro"] * 7


def test_an_unknown_id_is_asked_for_once_in_a_while(registry, monkeypatch):
    decode, value = decoder(registry), framed(1, READING, {"y": 1})
    assert {reason(decode, value) for _ in range(100)} == {"bad_avro"}
    assert len(registry.requests) == 1
    registry.register(READING)
    later = time.monotonic() + 11
    monkeypatch.setattr(time, "monotonic", lambda: later)
    assert decode(value)[0].y == 1


@pytest.mark.parametrize("status", [401, 403, 404, 429, 500, 503])
def test_a_registry_that_fails_every_request_is_away_and_rejects_nothing(registry, status):
    registry.status = status
    with pytest.raises(UnavailableError, match=rf"does not answer \({status}\)"):
        decoder(registry)(framed(registry.register(READING), READING, {"y": 1}))


@pytest.mark.parametrize(("scale", "expected"), [(-2, 12_500), (127, 125e-127), (None, 125)])
def test_a_decimal_is_read_whatever_its_precision_and_scale(registry, scale, expected):
    odd = logical("bytes", "decimal", precision=64, **({} if scale is None else {"scale": scale}))
    number = registry.register(record("R", y=odd, unread={"type": "array", "items": ["null", odd | {"scale": "x"}]}))
    written = record("R", y="bytes", unread={"type": "array", "items": ["null", "bytes"]})
    assert decoder(registry)(framed(number, written, {"y": bytes([125]), "unread": [b"1"]}))[0].y == expected


def test_a_default_of_the_wrong_type_does_not_matter(registry):
    schema = record("R", y="double", unread=record("Inner", n="int"))
    value = {"y": 1, "unread": {"n": 2}}
    good = framed(1, schema, value)
    schema["fields"][0]["default"] = schema["fields"][1]["type"]["fields"][0]["default"] = "none"
    registry.register(schema)
    assert decoder(registry)(good)[0].y == 1


def test_the_parsers_reason_is_given(registry):
    with pytest.raises(RejectedError, match=r"Schema 1 is not in the topic's format \(.*Nowhere"):
        decoder(registry)(framed(registry.register(record("R", y="Nowhere")), READING, {"y": 1}))


def test_debeziums_date_and_a_whole_decimal_as_seq(registry):
    day, whole = (
        {"type": "int", "connect.name": "io.debezium.time.Date"},
        logical("bytes", "decimal", precision=9, scale=1),
    )
    schema = record("R", y="double", ts=["null", day], seq=whole)
    number, decode = registry.register(schema), decoder(registry)
    [found] = decode(framed(number, schema, {"y": 1, "ts": NOON // 86_400, "seq": Decimal("70.0")}))
    assert (found.ts, found.seq) == (NOON - 43_200, 70)
    assert reason(decode, framed(number, schema, {"y": 1, "ts": None, "seq": Decimal("70.5")})) == "bad_seq"
