"""`vetowatch peek`, and what it proposes."""

import json
import random
import re
import tomllib
from uuid import UUID

import msgspec
import pytest

from tests.services.owner import Written
from tests.services.producers import (
    as_protobuf,
    change,
    collectd,
    enveloped,
    metric,
    otlp,
    otlp_metric,
    otlp_point,
    prometheus,
)
from vetowatch_cli.peek.findings import examine_sample
from vetowatch_cli.peek.report import print_findings
from vetowatch_store.settings import Settings
from vetowatch_worker.wire.decoders import Decoders

NOON = 1_769_860_800
ODD = 'a"\n\x1b[2J\x9b\\ é'


def cpu(t, host="a", **tags):
    return metric("cpu", {"idle": t / 2, "state": "up"}, NOON + t, host=host, **tags)


def heat(t):
    return otlp(otlp_metric("heat", "gauge", otlp_point(NOON + t, asDouble=1.5)), resource={"pod": "a"})


def keyed(**columns):
    return msgspec.json.encode(enveloped(columns))


def examined(records, partitions=1, **sections):
    settings, records = msgspec.convert(sections, Settings), [Written(*own, at) for at, own in enumerate(records)]
    sample = {number: records[number::partitions] for number in range(partitions)}
    return examine_sample(settings, Decoders(settings), "observations", sample)


FORMATS = {
    "Telegraf": (lambda t: (None, cpu(t, cpu="0")), ["a/cpu/cpu=0/idle"]),
    "Telegraf's batches": (lambda t: ("a", {"metrics": [cpu(t), cpu(t, "b")]}), ["a/cpu/idle", "b/cpu/idle"]),
    "Debezium": (
        lambda t: (keyed(id=1), enveloped(change("u", None, {"id": 1, "power": t, "temp": 2.5}, (NOON + t) * 1000))),
        ["1/power", "1/temp"],
    ),
    "Debezium, a row for each reading": (
        lambda t: (
            b'{"id":%d}' % t,
            change("c", None, {"id": t, "sensor_id": 4, "v": 1.5, "at": (NOON + t) * 10**6}, 0),
        ),
        ["4"],
    ),
    "Connect": (lambda t: (None, enveloped({"meter": "m", "kwh": t / 3, "read_at": (NOON + t) * 1000})), ["m"]),
    "a gateway": (
        lambda t: ("g", {"time": NOON + t, "readings": [{"sensorId": s, "value": "1.5"} for s in "pq"]}),
        ["g/p", "g/q"],
    ),
    "a number for a key": (
        lambda t: ((7).to_bytes(8), {"ts": NOON + t, "x": 1, "y": 2, "z": 3}),
        ["7/x", "7/y", "7/z"],
    ),
    "a UUID for a key": (lambda t: (UUID(int=5).bytes, {"y": 1, "x": {"a": 1}, "ts": NOON + t}), [str(UUID(int=5))]),
    "fields that come and go": (lambda t: ("k", {"ts": NOON + t, "m": {"ab"[t % 2]: 1}}), ["k/a", "k/b"]),
    "Vector": (
        lambda t: (
            "k",
            {
                "name": "m",
                "tags": {"cpu": str(t % 2)},
                "timestamp": NOON + t | 1,
                ("gauge", "counter")[t % 2]: {"value": 1},
            },
        ),
        ["k/cpu=0/gauge.value", "k/cpu=1/counter.value"],
    ),
    "Prometheus": (lambda t: (None, prometheus("n_total", t, NOON + t, job="a")), ["n_total/job=a/rate"]),
    "collectd": (
        lambda t: (f"{t:08X}", collectd("load", "load", NOON + t, shortterm=0.5)),
        ["load.shortterm/host=web-1"],
    ),
    "line protocol": (lambda t: (None, b"cpu,host=a idle=1 %d" % (NOON + t)), ["cpu.idle/host=a"]),
    "OpenTelemetry's JSON": (lambda t: (None, heat(t)), ["heat/pod=a"]),
    "OpenTelemetry's Protobuf": (lambda t: (None, as_protobuf(heat(t))), ["heat/pod=a"]),
    "odd names": (lambda t: (None, {"key": "k", "ts": NOON + t, ODD: 1, "{b}": 2, "c": 3}), [f"k/{ODD}", "k/c"]),
}


@pytest.mark.parametrize("kind", FORMATS)
def test_the_proposed_section_loads_and_reads_every_record(kind):
    make, names = FORMATS[kind]
    records = [make(t) for t in range(12)]
    proposal = examined(records).proposal
    assert proposal.toml.replace("\n", "").isprintable()
    again = examined(records, **tomllib.loads(proposal.toml))
    assert (again.proposal, again.trial) == (None, proposal.trial)
    assert ([series.name for series in again.trial.series], again.trial.rejects, again.trial.warnings) == (
        names,
        [],
        [],
    )
    assert max(series.ts for series in again.trial.series) == "2026-01-31T12:00:11Z"


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (b"\0\0\0\0\x01\x02\x04", "Set registry.url"),
        (b'{"state": "up"}', "no field was found that holds numbers"),
    ],
)
def test_what_cannot_be_read_is_explained(value, words):
    found = examined([("k", value)] * 3)
    assert (found.proposal, found.trial.rejected, words in " ".join(found.notes)) == (None, 3, True)


def test_a_name_that_lacks_a_tag_is_noticed():
    section = {"topic": "observations", "series": "{tags.host}/{field}", "y": "fields.*", "ts": "timestamp"}
    [warning] = examined([(None, cpu(0, cpu=n)) for n in "01"], inputs=[section]).trial.warnings
    assert "several observations at one time" in warning


def test_no_records_make_it_fail():
    rng = random.Random(0)
    names = [
        "id",
        "name",
        "fields",
        "metrics",
        "schema",
        "payload",
        "ts",
        "x",
        "y",
        "key",
        "a.b",
        "",
        "*",
        "0",
        "after",
    ]

    def value(depth):
        if depth < 3 and (not depth or rng.random() < 0.4):
            members = {name: value(depth + 1) for name in rng.sample(names, rng.randint(0, 5))}
            return [members] if rng.random() < 0.2 else members
        return rng.choice([1, 2.5, NOON, "a", "3", "", None, True, [], [1], 10**400])

    proposals = 0
    for _ in range(300):
        records = [(rng.choice([None, b"k", b"\0" * 8, json.dumps(value(1))]), json.dumps(value(0)).encode())] * 3
        if proposal := examined([*records, (None, json.dumps(value(0)).encode())][: rng.choice([3, 4])]).proposal:
            proposals += len(msgspec.convert(tomllib.loads(proposal.toml), Settings).inputs)
    assert proposals > 50


def test_on_a_real_topic_it_names_spread_series_and_joins_no_group(deploy):
    deployment = deploy(partitions=3)
    for partition in (0, 1):
        deployment.send([(None, cpu(2 * t + partition, ODD)) for t in range(100)], partition=partition)
    deployment.send([(None, b"\x1b[2J")], partition=1)
    run = deployment.run("peek", deployment.topic, "--records", 40, environment={"VETOWATCH_DATABASE__URL": "none"})
    assert (run.returncode, run.stdout.replace("\n", "").isprintable()) == (0, True), run.stderr
    for words in (
        "Sampled 40 ",
        "bad_key × 40",
        "2 observations in 1 series",
        "bad_json × 1",
        "is on 0, 1",
        "routing_tag",
    ):
        assert words in run.stdout
    assert "12:03:00Z" in run.stdout
    assert tomllib.loads(run.stdout[run.stdout.rindex("[[rollups]]") :])["rollups"][0]["values"] == {
        "idle": "mean(fields.idle)"
    }
    assert [g for g in deployment.admin.list_consumer_groups().result().valid if deployment.name in g.group_id] == []
    missing = deployment.run("peek", "nowhere")
    assert (missing.returncode, "has no topic nowhere" in missing.stderr) == (2, True)


def requests(count=600):
    rng = random.Random(0)
    events = [
        {
            "trace_id": f"{n:x}",
            "@timestamp": 1_699_999_200 + n / 5,
            "method": "GET",
            "service": {"name": rng.choice("ab")},
        }
        | {"http": {"status_code": rng.choice([200, 503])}, "duration ms": 40.0, "bytes": n}
        for n in range(count)
    ]
    return [(event["trace_id"], event) for event in events]


def test_events_get_a_rollup_whose_first_buckets_are_shown(capsys):
    found = examined(records := requests())
    assert tomllib.loads(found.proposal.toml)["rollups"] == [
        {
            "topic": "observations",
            "series": "{service.name}",
            "ts": "@timestamp",
            "every": "1m",
            "values": {"requests": "count()", "p95": "p95(`duration ms`)", "errors": "share(http.status_code >= 500)"},
            "x": {"p95": ["requests"]},
        }
    ]
    print_findings(found, 20)
    count = sum(event["service"]["name"] == "a" for _, event in records[:300])
    assert re.search(rf"2023-11-14T22:00:00Z +a/p95 +40 +requests={count}\b", capsys.readouterr().out)

    records[7][1]["duration ms"] = "slow"
    configured = examined(records, kafka={"topics": []}, **tomllib.loads(found.proposal.toml))
    assert (configured.proposal, configured.notes, configured.trial.buckets) == (None, [], found.proposal.trial.buckets)
    assert [(own.reason, own.offset) for own in configured.trial.rejects] == [("not_a_number", 7)]


def test_even_readings_with_an_id_each_are_not_events():
    readings = [(None, {"id": n, "ts": NOON + n // 2, "sensor": "pq"[n % 2], "temp": 1.5}) for n in range(100)]
    assert examined(readings).proposal.toml.startswith("[[inputs]]")


@pytest.mark.parametrize(
    "kind", ["Telegraf", "Connect", "Prometheus", "collectd", "line protocol", "OpenTelemetry's JSON"]
)
def test_series_that_span_partitions_get_a_rollup_with_the_same_names(kind):
    make, [name] = FORMATS[kind]
    records = [make(50 * t) for t in range(12)]
    found = examined(records, partitions=3)
    [rollup] = tomllib.loads(found.proposal.toml)["rollups"]
    again = examined(records, partitions=3, kafka={"topics": []}, rollups=[rollup])
    assert (rollup["every"], again.trial, again.trial.rejects) == ("2m", found.proposal.trial, [])
    assert [(series.name.removesuffix("/kwh"), series.observations) for series in again.trial.series] == [(name, 5)]


def test_a_standard_topic_that_spans_partitions_gets_a_rollup_with_its_regressors():
    found = examined([("pump", {"y": t, "x": {"load": 2}, "ts": NOON + t}) for t in range(10)], partitions=2)
    assert ("pump/y", 4.5, {"load": 2}) in [(own.series, own.y, own.x) for own in found.proposal.trial.buckets]


@pytest.mark.parametrize(("is_keyed", "section"), [(False, "[[rollups]]"), (True, "[[inputs]]")])
def test_in_a_sample_that_holds_each_series_once_the_keys_tell(is_keyed, section):
    records = [(f"h{n}" if is_keyed else None, prometheus("up", 1, NOON, host=f"h{n}")) for n in range(60)]
    assert examined(records, partitions=3).proposal.toml.startswith(section)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda n: (f"r{n}", {"time": NOON + n, "amount": 5}), "60 observations in 60 series, as an id"),
        (lambda n: ("k", {"time": NOON + n // 2, "side": "lr"[n % 2], "heat": 5}), "several observations at one time"),
        (lambda n: ("k", b"oops" if n % 3 else {"time": NOON + n, "heat": 5}), "would reject 40 of 60 records"),
    ],
)
def test_a_guess_that_fails_on_the_sample_is_not_proposed(make, words):
    found = examined(list(map(make, range(60))))
    assert (found.proposal, "No section is proposed" in found.notes[0], words in found.notes[0]) == (None, True, True)


def test_a_filter_that_lets_nothing_in_is_pointed_out():
    section = {"topic": "observations", "format": "prometheus", "where": "job == 'typo'"}
    found = examined([(None, prometheus("up", 1, NOON, job="api"))], inputs=[section])
    assert (found.proposal, found.notes) == (None, ["No sample has a value that y and where let in."])


def test_a_default_that_would_pass_for_a_reading_is_pointed_out():
    value = enveloped({"meter": "m", "kwh": 0.0})
    value["schema"]["fields"][1] = {"type": "double", "optional": True, "default": 0.0, "field": "kwh"}
    assert "replace.null.with.default=false" in examined([(None, value)]).notes[0]
