"""The observation format, and the rule that the fast decoder never differs from the careful one."""

import json
import random
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from vetowatch_store.limits import MAX_RECORD_BYTES, NO_SEQ, RejectedError, series_name
from vetowatch_store.settings import InputSettings
from vetowatch_worker.wire.fields import fields_for
from vetowatch_worker.wire.observations import RecordDecoder, parse_json
from vetowatch_worker.wire.scanner import Scanner

STANDARD = InputSettings("t")
decode = RecordDecoder(STANDARD, parse_json).decode
NOON = 1769860800.0  # 2026-01-31T12:00Z


def scanned(values, regressors, source=STANDARD):
    return Scanner(values).columns(np.arange(len(values)), fields_for(source, regressors))


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (b'{"y": 1}', (1.0, {}, None, NO_SEQ)),
        (b"21.5\n", (21.5, {}, None, NO_SEQ)),
        (b'"21.5"', (21.5, {}, None, NO_SEQ)),
        (b'\xef\xbb\xbf{"y": " -1.5e1", "x": {"a": "2"}, "seq": "7"}', (-15.0, {"a": 2.0}, None, 7)),
        (b'\0\0\0\0\x07{"y": 1, "x": [2, true], "other": {}}', (1.0, {"x0": 2.0, "x1": 1.0}, None, NO_SEQ)),
        (b'[{"y": 1, "x": null, "ts": null, "seq": 4.0}]', (1.0, {}, None, 4)),
    ],
)
def test_accepted_forms(value, expected):
    assert decode(value) == [expected]


@pytest.mark.parametrize(
    "ts",
    [
        "2026-01-31T12:00:00Z",
        "2026-01-31T13:00:00+01:00",
        "2026-01-31 12:00",
        NOON,
        NOON * 1000,
        "1769860800",
        1769860800000000,
        1769860800000000000,
    ],
)
def test_times(ts):
    assert decode(json.dumps({"y": 1, "ts": ts}).encode())[0].ts == NOON


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b"", "bad_json"),
        (b'{"y": 1', "bad_json"),
        (b'{"y": 1} {"y": 2}', "bad_json"),
        (b'{"y": 1, "x": {"\\ud800": 1}}', "bad_json"),
        (b'{"y": 1, "note": "\xff"}', "bad_utf8"),
        (b"true", "bad_shape"),
        (b"[]", "bad_shape"),
        (b'[{"y": 1}, 2]', "bad_shape"),
        (b"{}", "missing_value"),
        (b'{"y": null}', "missing_value"),
        (b'{"y": 1, "x": {"a": null}}', "missing_value"),
        (b'{"y": true}', "not_a_number"),
        (b'{"y": "1_000"}', "not_a_number"),
        (b'{"y": [1]}', "not_a_number"),
        (b'{"y": NaN}', "not_finite"),
        (b'{"y": "NaN"}', "not_finite"),
        (b'{"y": -Infinity}', "not_finite"),
        (b'{"y": 1e999}', "not_finite"),
        (b'{"y": 1, "x": [1e200]}', "not_finite"),
        (b'{"y": 1%s}' % (b"0" * 400), "not_finite"),
        (b'{"y": 1, "ts": "yesterday"}', "bad_ts"),
        (b'{"y": 1, "ts": 1769860800000000000000}', "bad_ts"),
        (b'{"y": 1, "ts": "9999-12-31T23:59:59-23:00"}', "bad_ts"),
        (b'{"y": 1, "seq": 1.5}', "bad_seq"),
        (b'{"y": 1, "seq": 9223372036854775808}', "bad_seq"),
        (b'{"y": 1, "x": 3}', "bad_regressors"),
        (b'{"y": 1, "x": {"a\\u0000": 3}}', "bad_regressors"),
        (json.dumps({"y": 1, "x": [0] * 65}).encode(), "bad_regressors"),
        (b'{"y": 1, "z": %s}' % (b"[" * 32 + b"]" * 32), "too_deep"),
        (b'{"y": 1, "z": %s}' % (b"[" * 100_000 + b"]" * 100_000), "too_deep"),
        (b'{"y": 1}' + b" " * MAX_RECORD_BYTES, "too_large"),
    ],
    ids=lambda value: repr(value[:40]),
)
def test_rejected_forms(value, reason):
    with pytest.raises(RejectedError) as caught:
        decode(value)
    assert caught.value.reason == reason
    assert scanned([b'{"y": 1}', value, None, b'{"y": 1}'], ()).taken.tolist() == [True, False, False, True]


def test_brackets_in_strings_are_not_nesting():
    assert decode(json.dumps({"y": 1, "note": '"[{' * 100}).encode())[0].y == 1


@pytest.mark.parametrize("key", [None, b"", b"a\0b", b"\xff", b"k" * 1025])
def test_rejected_keys(key):
    with pytest.raises(RejectedError, match="The key"):
        series_name(key)


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        ("m.features", {"load": 2}),
        (("m.features.load", "list.1"), {"m.features.load": 2, "list.1": 6}),
        ({"cpu": "host.cpu"}, {"cpu": 3}),
        ("", {}),
    ],
)
def test_fields_can_be_mapped(x, expected):
    value = {"m": {"power": 1, "features": {"load": 2}}, "host.cpu": 3, "list": [5, 6], "at": NOON, "x": "ignored"}
    source, value = InputSettings("t", y="m.power", x=x, ts="at", seq="list.0"), json.dumps(value).encode()
    assert RecordDecoder(source, parse_json).decode(value) == [(1, expected, NOON, 5)]
    fast = scanned([value], tuple(expected), source)
    assert (fast.rows.tolist(), fast.seqs.tolist()) == ([[NOON, 1, *expected.values()]], [5])


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["y", "x", "a", "x0"]), inner),
    max_leaves=5,
)
number = st.floats(-1e160, 1e160) | st.integers(-(2**70), 2**70)
moment = st.builds(lambda d, zone: d.isoformat() + zone, st.datetimes(), st.sampled_from(["", "Z", "-05:30", "789Z"]))
observation = st.fixed_dictionaries(
    {"y": number, "x": st.fixed_dictionaries({"x0": number}) | st.tuples(number)},
    optional={"ts": number | moment, "seq": st.integers(), "other": anything},
)
spoiled = st.builds(
    lambda good, key, bad: good | {key: bad}, observation, st.sampled_from(["y", "x", "ts", "seq"]), anything
)
encoded = (observation | st.lists(observation, max_size=3) | spoiled | anything).map(lambda v: json.dumps(v).encode())
damaged = st.builds(
    lambda v, at, junk: v[: at % len(v)] + junk + v[at % len(v) + 1 :], encoded, st.integers(0), st.binary(max_size=3)
)


@settings(max_examples=1000)
@given(st.lists(encoded | damaged | st.binary(max_size=20), min_size=1, max_size=2))
@example([b'{"y":1,"x":[1],"ts":5}', b'{"y":1,"x":[1],"ts":null}'])
@example([b'{"y":1,"x":[1],"z":"\\ud800"}'])
@example([b'{"y":1,"x":[1],"z":%s}' % (b"9" * 5000)])
@example([b'{"y":[],"y":1,"x":[1]}'])
def test_any_bytes_are_decoded_or_rejected_and_both_decoders_agree(values):
    check_agreement(values)


def check_agreement(values, regressors=("x0",), source=STANDARD):
    """Returns how many the scanner took."""
    fast, decoder = scanned(values, regressors, source), RecordDecoder(source, parse_json)
    for position, value in enumerate(values):
        apparent = decoder.apparent_regressors(value)
        try:
            careful = decoder.decode(value)
        except RejectedError as error:
            assert error.detail.isprintable()
            assert not fast.taken[position]
            continue
        assert all(abs(number) <= 1e150 for found in careful for number in (found.y, *found.x.values()))
        if fast.taken[position]:
            assert all(found.x.keys() == set(regressors) for found in careful)
            assert apparent == tuple(careful[0].x)
            rows = [[np.nan if f.ts is None else f.ts, f.y, *map(f.x.get, regressors)] for f in careful]
            assert np.array_equal(fast.rows[fast.records == position], rows, equal_nan=True)
            assert fast.seqs[fast.records == position].tolist() == [found.seq for found in careful]
    return fast.taken.sum()


MAPPED = InputSettings("t", y="m.y", x={"x0": "m.x.1"}, ts="é.t", seq="m.0")


@pytest.mark.parametrize(
    ("source", "seed"),
    [
        (STANDARD, b'{"y":-10.25,"x":{"x0":"3e-2"},"ts":"2024-02-29T23:59:09.1234567+01:30","seq":10}'),
        (
            STANDARD,
            b'[ {"z":{"a":[1,{},[],null,true,false,"\\n\xc3\xa9"],"b":0.5} , '
            b'"y":0,"x":[1.2345678901234567]},{"x":[1],"y":2,"ts":1e12} ]',
        ),
        (STANDARD, b'{"y":1,"x":[true],"ts":null,"seq":null,"z":"\\u0800\\u00E9"}'),
        (MAPPED, b'{"m" : {"y":1, "x":[{"a":0} , false,3],"0":4,"1":2},"\xc3\xa9":{"t":5},"x":1}'),
        (MAPPED, b'{"m.y":1,"m":{"x.1":2},"\\u00e9.t":5,"m.1":null}'),
    ],
)
def test_both_decoders_agree_on_every_small_mutation(source, seed):
    """Dense where random bytes are sparse: each byte of a rich record, replaced, removed or added to."""
    assert check_agreement([seed], source=source) == 1
    junk = [b"", *(bytes([byte]) for byte in b'{}[]",:.-+0139deExyZTu\\ \n\0\xff')]
    for at in range(len(seed) + 1):
        for new in junk:
            replaced, added, cut = seed[:at] + new + seed[at + 1 :], seed[:at] + new + seed[at:], seed[:at]
            # The second time, each meets the template that the sound record has just taught the scanner.
            check_agreement([replaced, added, cut, seed, replaced, seed, added, seed, cut], source=source)


def test_both_decoders_agree_on_any_mapping():
    """Paths and records from a tiny alphabet, so that they overlap, repeat and spell each other."""
    rng, taken = random.Random(0), 0

    def path():
        return ".".join(rng.choices(["a", "b", "0", "1", "01", "é", "/"], [8, 8, 3, 3, 0.2, 1, 1], k=rng.randint(1, 3)))

    def value(depth):
        kind = rng.choices(["number", "other", "object", "array"], [5, 1, 4 * (depth < 3), depth < 3])[0]
        if kind == "object" or not depth:
            keys = [json.dumps(path() if rng.random() < 0.3 else rng.choice("ab01")) for _ in range(rng.randint(0, 4))]
            return "{" + ",".join(key.replace("/", "\\/") + ":" + value(depth + 1) for key in keys) + "}"
        if kind == "array":
            return "[" + ",".join(value(depth + 1) for _ in range(rng.randint(0, 3))) + "]"
        return str(rng.randint(0, 99)) if kind == "number" else rng.choice(["null", "true", '"7"'])

    values = [value(0).encode() for _ in range(400)]
    for _ in range(400):
        regressors = rng.choice([(), ("a",), ("x1", "x0")])
        x = rng.choice([path(), {name: path() for name in regressors}])
        source = InputSettings("t", y=path(), x=x, ts=rng.choice([path(), ""]), seq=rng.choice([path(), ""]))
        if fields_for(source, regressors):
            taken += check_agreement(values, regressors, source)
    assert taken > 1000


def test_nesting_is_counted_from_the_top_of_a_mapped_record():
    source = InputSettings("t", y=".".join("aaaaaay"))
    values = [b"[" + b'{"a":' * 6 + b'{"y":1,"z":' + b"[" * n + b"]" * n + b"}" * 7 + b"]" for n in range(1, 40)]
    assert check_agreement(values, (), source) > 10


@given(
    st.lists(st.floats(-1e150, 1e150) | st.decimals(-1e9, 1e9, places=6).map(float), min_size=30),
    st.datetimes(*map(datetime.fromisoformat, ("1700-01-01", "2200-01-01"))),
)
def test_the_fast_way_reads_numbers_and_times_to_the_last_bit(numbers, when):
    fast = scanned([json.dumps({"y": y, "ts": when.isoformat()}).encode() for y in numbers], ())
    assert fast.rows.tolist() == [[when.replace(tzinfo=UTC).timestamp(), y] for y in numbers]


def test_both_decoders_agree_on_bare_numbers():
    good = [b"7", b" -2.5e1\n", b'"3"', b"\0\0\0\0\x014", b'{"y":1}', b"8"]
    bad = [b"[1]", b"1 2", b"1e200", b"01", b'"1', b"true", b"null", b"", b'"x"', b"1,", b"1]"]
    assert check_agreement(good + bad + good, ()) == 2 * len(good)
    assert check_agreement(good, ("x0",)) == check_agreement(good, (), InputSettings("t", y="power")) == 0


def test_plain_records_do_take_the_fast_way():
    values = [b'{"y":1,"x":{"b":3,"a":2},"ts":"2026-01-31T12:00:00Z","seq":1,"m":{}}'] * 50
    values.append(b"[%s,%s]" % (values[0], values[0]))
    fast = scanned(values, ("a", "b"))
    assert fast.rows.tolist() == [[NOON, 1, 2, 3]] * 52
    assert fast.records.tolist() == [*range(51), 50]
