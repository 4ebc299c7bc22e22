"""Records that name their own series."""

import json
from uuid import UUID

import pytest

from tests.services.owner import Owner
from tests.services.producers import metric
from tests.services.workload import AT_ONCE
from vetowatch_store.limits import MAX_RECORD_BYTES
from vetowatch_store.settings import InputSettings
from vetowatch_worker.wire import names, values
from vetowatch_worker.wire.observations import RecordDecoder, parse_json

TELEGRAF = {"records": "metrics", "series": "{tags.host}/{field}", "y": "fields.*", "ts": "timestamp"}
ID = UUID("8c4f0a52-9d3e-4b6f-a1c7-2e5d90b3f481")


def read(value, key=None, **section):
    value = value if isinstance(value, bytes | None) else json.dumps(value).encode()
    return RecordDecoder(InputSettings("t", **section), parse_json).read(key, value)


def ys(*arguments, **section):
    reading = read(*arguments, **section)
    assert reading.faults == []
    return {name: [observation.y for observation in own] for name, own in reading.series.items()}


def batch(*hosts, **fields):
    return {"metrics": [metric("cpu", fields, 1, **({"host": host} if host else {})) for host in hosts]}


@pytest.mark.parametrize(
    ("key", "series", "key_format", "name"),
    [
        (None, "{site}/{n}/{on}/{.key}/{{}}", "auto", "Köln/7/true/k/{}"),
        (b"\xff", "{site}", "auto", "Köln"),
        (b"pump", "{site}/{key}", "auto", "Köln/pump"),
        (b'{"a": {"id": 7}}', "{key.a.id}", "auto", "7"),
        (b'\0\0\0\0\x01{"id": "a"}', "{key.id}", "auto", "a"),
        (b'\0\0\0\0\x01"abcd"', "{key}", "auto", "abcd"),
        (b'{"b": 1, "a": 2}', "{key.*}", "auto", "a=2,b=1"),
        (b'"pump"', "", "json", "pump"),
        (b"1234", "{key}", "auto", "1234"),
        (b"1234", "", "integer", "825373492"),
        ((42).to_bytes(4), "{key}", "auto", "42"),
        ((2**24 + 0x313233).to_bytes(8), "{key}", "auto", "20001331"),
        ((-1).to_bytes(8, signed=True), "{key}", "auto", "-1"),
        (ID.bytes, "{key}", "auto", str(ID)),
        (str(ID).upper().encode(), "", "uuid", str(ID)),
        (None, "{tags.b}/{tags.*}/{none.*}/end", "auto", "2/a=1,c=3/end"),
    ],
)
def test_names(key, series, key_format, name):
    value = {"y": 1, "site": "Köln", "n": 7, "on": True, "key": "k", "tags": {"c": 3, "b": 2, "a": 1}}
    assert ys(value, key, series=series, key_format=key_format) == {name: [1]}


@pytest.mark.parametrize(
    ("key", "series", "key_format", "words"),
    [
        (None, "{key}", "auto", "key is missing"),
        (b"pump", "{key.id}", "auto", "cannot be read as json"),
        (b"\xff\xfe\xfd", "{key}", "auto", "Set key_format"),
        (b"abc", "{key}", "integer", "3 bytes"),
        (b"abc", "{key}", "uuid", "Set key_format"),
        (b'{"id": 1}', "{key}", "json", "such as 'key.id'"),
        (b"[" * 99, "{key.id}", "auto", "too_deep"),
        (None, "{absent}", "auto", "'absent', which is missing"),
        (None, "{nul}", "auto", "no NUL"),
        (None, "{long}", "auto", "1,024 bytes"),
    ],
)
def test_what_cannot_name_a_series(key, series, key_format, words):
    [(name, error)] = read({"y": 1, "nul": "a\0", "long": "é" * 513}, key, series=series, key_format=key_format).faults
    assert (name, error.reason, words in error.detail, error.detail.isprintable()) == (None, "bad_key", True, True)


def test_a_wildcard_takes_numbers_that_serve_nothing_else():
    value = {"id": 7, "ts": 5, "seq": 1, "x": 1, "y": 2.5, "load": 3, "on": True, "s": "4", "no": None, "o": {"z": 1}}
    assert ys(value, series="{id}/{field}", y="*") == {"7/x": [1], "7/y": [2.5], "7/load": [3]}
    assert ys(value, b"k", y="l*d") == {"k/load": [3]}
    assert ys({"v": [5, "a", 6]}, b"k", y="v.*") == {"k/0": [5], "k/2": [6]}


@pytest.mark.parametrize("y", ["f.*", ("f.a", "f.b", "f.load")])
@pytest.mark.parametrize("x", ["f.load", ("f.load",), {"f.load": "f.load"}])
def test_one_field_serves_as_the_others_regressor(y, x):
    series = read({"f": {"a": 1, "load": 9, "b": 2}}, b"k", y=y, x=x).series
    assert {name: own[0][:2] for name, own in series.items()} == {"k/a": (1, {"f.load": 9}), "k/b": (2, {"f.load": 9})}


def test_what_a_record_lacks_is_looked_up_around_it():
    value = {"gateway": "g", "ts": 60, "rows": [{"id": "a", "y": 1}, {"id": "a", "y": 2, "ts": 61}]}
    series = read(value, records="rows", series="{gateway}/{id}").series
    assert [(found.y, found.ts) for found in series["g/a"]] == [(1, 60), (2, 61)]


@pytest.mark.parametrize(
    ("value", "reasons"),
    [
        ({"metrics": None}, []),
        ({"metrics": []}, []),
        ({"metric": []}, ["bad_shape"]),
        ({"metrics": [1]}, ["bad_shape"]),
        ({"metrics": [{"field": {"a": 1}}]}, ["missing_value"]),
        (batch("h", a=1e200), ["not_finite"]),
        (batch("h", a=json.loads("[" * 30 + "]" * 30), b=1), ["too_deep"]),
        (batch("h", a="." * MAX_RECORD_BYTES, b=1), ["too_large"]),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_values_without_observations(configured, database, value, reasons):
    owner = Owner(configured(inputs=[{"topic": "observations", **TELEGRAF}]), database)
    owner.feed([(None, batch("h", a=1, b=1))]).commit()
    done = owner.feed([(None, value)]).commit()
    assert (done.accepted, [reject.reason for reject in done.rejects]) == (0, reasons)


def test_what_many_records_share_is_read_once(monkeypatch):
    """Or one value of a megabyte could hold up its worker for minutes."""
    reads, text, as_time = [], names._text, values.as_time
    monkeypatch.setattr(names, "_text", lambda *given: reads.append(given) or text(*given))
    monkeypatch.setattr(values, "as_time", lambda given: reads.append(given) or as_time(given))
    value = {"site": "s", "ts": "never", "rows": [{"a": 1, "b": 2}] * 100}
    reading = read(value, b"k", records="rows", series="{key}/{site}/{field}", y="*")
    assert (len(reading.faults), len(reads)) == (200, 3)


def test_a_fault_costs_only_what_it_touches_and_the_record_is_rejected_once(configured, database):
    settings = configured(inputs=[{"topic": "observations", **TELEGRAF}], worker={"max_series_per_partition": 2})
    owner = Owner(settings, database).feed([(None, batch("h", None, None, a=1, b=2))])
    done = owner.feed([(None, batch("new", "h", a=1))]).commit()
    assert (done.accepted, list(owner.shard.roster.handles)) == (3, [b"h/a", b"h/b"])
    assert [(r.offset, r.reason, r.series) for r in done.rejects] == [
        (0, "bad_key", None),
        (1, "too_many_series", "new/a"),
    ]
    assert done.rejects[0].detail.endswith("2 faults in all. The rest of it was applied, to 2 series.")


def test_a_wildcard_that_never_finds_a_number_is_not_silent(configured, database):
    owner = Owner(configured(inputs=[{"topic": "observations", **TELEGRAF}]), database)
    quoted, plain = (None, batch("h", a="1.5")), (None, batch("h", b=1))
    [reject] = owner.feed([quoted, plain, quoted]).feed([quoted]).commit().rejects
    assert (reject.offset, "in quotes" in reject.detail) == (0, True)


def test_a_tombstone_retires_what_its_key_alone_names():
    assert read(None, b'{"id": 1}', series="{key.id}/{field}", y=("a", "b")).retired == ["1/a", "1/b"]
    for section in ({"series": "{key}/{site}"}, {"y": "*"}, {"series": "all"}):
        reading = read(None, b"k", **section)
        assert (reading.retired, reading.faults) == ([], [])


def test_alarms_of_one_record_have_ids_of_their_own(configured, database):
    settings = configured(inputs=[{"topic": "observations", **TELEGRAF}], monitor=AT_ONCE)
    metrics = [metric("cpu", dict.fromkeys("ab", t // 30), t, host="h") for t in range(70)]
    alarms = [
        raised.message for raised in Owner(settings, database).feed([(None, {"metrics": metrics})]).commit().alarms
    ]
    assert sorted((alarm.series, alarm.index) for alarm in alarms) == [(f"h/{f}", i) for f in "ab" for i in (30, 60)]
    assert len({alarm.id for alarm in alarms}) == 4
