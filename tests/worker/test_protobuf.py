"""Protobuf and framed keys, written by Confluent's serializers, through a real registry."""

import subprocess
import sys
import tempfile
from types import SimpleNamespace
from uuid import UUID

import msgspec
import pytest
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    header_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.schema_registry.serde import SchemaId
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from tests.services.owner import Record
from tests.services.registry import Registry, framed, record
from tests.services.workload import AT_ONCE
from vetowatch import ConfigError
from vetowatch_store.changes import Claim
from vetowatch_store.errors import UnavailableError
from vetowatch_store.settings import Settings
from vetowatch_worker.shard.intake import Intake
from vetowatch_worker.shard.shard import Shard
from vetowatch_worker.wire import registry as schemas
from vetowatch_worker.wire.decoders import Decoders

NOON = 1769860800  # 2026-01-31T12:00Z
PLACE = 'syntax = "proto3"; package plant; message Place { string site = 1; int64 number = 2; }'
READING = """syntax = "proto3"; package plant;
import "common/place.proto"; import "google/protobuf/timestamp.proto"; import "google/protobuf/wrappers.proto";
message Reading {
  enum Kind { PUMP = 0; FAN = 1; }
  message Part { double y = 1; Part inner = 2; }
  Place place = 1; Kind kind = 2; google.protobuf.Timestamp ts = 3;
  double power = 4; int64 strokes = 5; optional double flow = 6; google.protobuf.DoubleValue level = 7;
  map<string, double> extra = 8; repeated Part parts = 9;
}
message Other { float y = 1; }"""


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    monkeypatch.setattr(schemas, "_WAIT_SECONDS", 300)  # however busy this machine is


@pytest.fixture(scope="module")
def kinds(tmp_path_factory):
    folder, pool = tmp_path_factory.mktemp("proto"), descriptor_pool.DescriptorPool()
    (folder / "common").mkdir()
    (folder / "common/place.proto").write_text(PLACE)
    (folder / "reading.proto").write_text(READING)
    protoc = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--include_imports", "-oall", "reading.proto"]
    subprocess.run(protoc, cwd=folder, check=True)
    for file in descriptor_pb2.FileDescriptorSet.FromString((folder / "all").read_bytes()).file:
        pool.Add(file)
    found = {
        name: pool.FindMessageTypeByName(f"plant.{name}") for name in ("Place", "Reading", "Reading.Part", "Other")
    }
    return SimpleNamespace(**{kind.name: message_factory.GetMessageClass(kind) for kind in found.values()})


@pytest.fixture(scope="module")
def client(registry_url):
    return SchemaRegistryClient({"url": registry_url})


def written(client, message, part="value"):
    return ProtobufSerializer(type(message), client)(message, SerializationContext(type(message).__name__, part))


def as_text(client, value):
    """The same record, had its schema been registered as .proto text, as Java's serializer does."""
    client.register_schema("place", Schema(PLACE, "PROTOBUF"))
    references = [SchemaReference("common/place.proto", "place", 1)]
    return b"\0" + client.register_schema("reading", Schema(READING, "PROTOBUF", references)).to_bytes(4) + value[5:]


def reader(url, **section):
    inputs = [{"topic": "observations", "format": "protobuf"} | section]
    return Decoders(msgspec.convert({"registry": {"url": url}, "inputs": inputs}, Settings))["observations"].read


def ys(reading):
    assert reading.faults == []
    return {name: [observation.y for observation in own] for name, own in reading.series.items()}


@pytest.mark.parametrize("is_text", [False, True])
def test_fields_of_every_kind(registry_url, client, kinds, is_text):
    message = kinds.Reading(place={"site": "a"}, kind=1, ts={"seconds": NOON, "nanos": 500_000_000}, strokes=2**40)
    message.level.value, message.extra["fan"] = 0, 7
    value = as_text(client, written(client, message)) if is_text else written(client, message)
    reading = reader(registry_url, series="{place.site}/{kind}/{field}", y=["*", "extra.*"])(None, value)
    assert ys(reading) == {"a/FAN/power": [0], "a/FAN/strokes": [2**40], "a/FAN/level": [0], "a/FAN/extra.fan": [7]}
    assert reading.series["a/FAN/power"][0].ts == NOON + 0.5
    assert reader(registry_url, y="flow")(b"k", value).faults[0][1].reason == "missing_value"


def test_any_message_of_a_file_repeated_records_and_a_framed_key(registry_url, client, kinds):
    read, key = (
        reader(registry_url, series="{key.site}-{key.number}"),
        written(client, kinds.Place(site="a", number=2), "key"),
    )
    assert ys(read(key, written(client, kinds.Other(y=1.5)))) == {"a-2": [1.5]}
    assert ys(read(key, written(client, kinds.Part(y=2)))) == {"a-2": [2]}
    parts = written(client, kinds.Reading(parts=[{"y": 1}, {"y": 2}]))
    assert ys(reader(registry_url, records="parts")(b"k", parts)) == {"k": [1, 2]}


def test_avro_keys_and_values(registry_url, client):
    def avro(schema, value, part):
        serializer = AvroSerializer(client, msgspec.json.encode(schema).decode())
        return serializer(value, SerializationContext("avro", part))

    key, value = avro(record("Key", id="long"), {"id": 7}, "key"), avro("double", 2.5, "value")
    assert ys(reader(registry_url, format="avro", series="{key.id}")(key, value)) == {"7": [2.5]}
    assert ys(reader(registry_url, format="avro", series="{key}")((7).to_bytes(8), value)) == {"7": [2.5]}
    assert ys(reader(registry_url, format="json", key_format="avro", series="{key.id}")(key, b"3")) == {"7": [3]}
    assert reader(registry_url)(b"k", value).faults[0][1].reason == "bad_protobuf"


def test_damaged_records_are_rejected_with_a_reason(registry_url, client, kinds):
    read, good, deep = reader(registry_url), written(client, kinds.Other(y=1)), {"y": 1}
    for _ in range(40):
        deep = {"inner": deep}
    values = [b"", b"{}", good[:5], good[:-1], b"\0\0\0\x7f\0" + good[5:]]
    values += [good[:5] + indexes + good[7:] for indexes in (b"\x02\x20", b"\x02\x01", b"\xff" * 20, b"\x04\x02\x02")]
    assert [read(b"k", value).faults[0][1].reason for value in values] == ["bad_protobuf"] * len(values)
    assert read(b"k", written(client, kinds.Part(**deep))).faults[0][1].reason == "too_deep"
    late = written(client, kinds.Reading(ts={"seconds": 2**60}))
    assert reader(registry_url, y="power")(b"k", late).faults[0][1].reason == "bad_ts"
    assert ys(reader(registry_url, y="power", ts="")(b"k", late)) == {"k": [0]}


def test_a_schema_that_cannot_be_compiled_just_now_rejects_nothing(registry_url, client, kinds, monkeypatch, tmp_path):
    value = as_text(client, written(client, kinds.Other(y=1)))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(UnavailableError, match="TMPDIR"):
        reader(registry_url)(b"k", value)


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "vetowatch_worker.wire.protobuf", None)
    with pytest.raises(ConfigError, match=r"\[protobuf\]"):
        reader("http://127.0.0.1:1")


def test_from_peek_to_an_alarm(deploy, registry_url, client, kinds):
    deployment = deploy(partitions=2, registry={"url": registry_url}, monitor=AT_ONCE)
    key = written(client, kinds.Place(site="a", number=2), "key")
    deployment.send([(key, as_text(client, written(client, kinds.Other(y=t // 15)))) for t in range(16)])
    proposal = msgspec.json.decode(deployment.run("peek", deployment.topic, "--json").stdout)["proposal"]
    deployment.configure(**msgspec.toml.decode(proposal["toml"]))
    deployment.start_worker()
    deployment.drain()
    assert [(alarm["series"], alarm["index"]) for alarm in deployment.alarms()] == [("a", 15)]
    assert deployment.failures() == []


LEDGER = """syntax = "proto3"; // °C
import "google/type/decimal.proto"; import "google/type/interval.proto"; import "google/type/date.proto";
import "confluent/type/decimal.proto";
message Ledger {
  google.type.Decimal price = 1; google.type.Date day = 2; confluent.type.Decimal cost = 3;
  google.type.Interval span = 4;
}"""


def test_googles_and_confluents_types_in_a_text_that_is_not_ascii(registry_url, client):
    number = client.register_schema(
        "ledger", Schema(LEDGER.replace("confluent.type.Decimal cost = 3;", ""), "PROTOBUF")
    )
    price, day = b"\x0a\x05\x0a\x031.5", b"\x12\x07\x08\xea\x0f\x10\x01\x18\x1f"  # "1.5"; 2026-01-31
    [found] = reader(registry_url, y="price", ts="day")(b"k", b"\0" + number.to_bytes(4) + b"\0" + price + day).series[
        "k"
    ]
    assert (found.y, found.ts) == (1.5, NOON - 43_200)


def test_confluents_decimal_and_the_compilers_reason():
    with Registry().running() as registry:
        good, bad = (registry.register(text, is_proto=True).to_bytes(4) for text in (LEDGER, LEDGER + " oops"))
        read, cost = reader(registry.url, y="cost"), b"\x1a\x05\x0a\x01\x7d\x18\x02"  # 125, with a scale of 2
        assert ys(read(b"k", b"\0" + good + b"\0" + cost)) == {"k": [1.25]}
        assert "line:7:3: Expected top-level" in read(b"k", b"\0" + bad + b"\0").faults[0][1].detail


@pytest.mark.parametrize("kind", ["avro", "protobuf"])
def test_schema_ids_that_are_only_in_the_headers(kinds, kind):
    """As Confluent's serializers write them, with a GUID. The registry that the other tests use has no GUIDs."""
    with Registry().running() as registry:
        headers, parts = [], {}
        for part, schema, fields in (
            ("key", record("K", site="string"), {"site": "a"}),
            ("value", record("V", y="float"), {"y": 2}),
        ):
            if kind == "avro":
                number, indexes, body = registry.register(schema), None, framed(0, schema, fields)[5:]
            else:
                text = f'syntax = "proto3"; {PLACE[PLACE.index("message") :]} message Other {{ float y = 1; }}'
                message = kinds.Place(**fields) if part == "key" else kinds.Other(**fields)
                number, indexes, body = (
                    registry.register(text, is_proto=True),
                    [int(part != "key")],
                    message.SerializeToString(),
                )
            identity = SchemaId(kind.upper(), None, str(UUID(int=number)), indexes)
            parts[part] = header_schema_id_serializer(body, SerializationContext("t", part, headers), identity)
        sections = {
            "registry": {"url": registry.url},
            "inputs": [{"topic": "observations", "format": kind, "series": "{key.site}"}],
        }
        settings = msgspec.convert(sections, Settings)
        shard = Shard(Claim(0, "observations", 0, 0, None, 0, 1, 0), settings)
        Intake(shard, Decoders(settings)["observations"], [Record(parts["key"], parts["value"], 0, headers)]).run()
    assert (shard.pending.rejects, list(shard.roster.handles), shard.checkpoint().accepted) == ([], [b"a"], 1)
