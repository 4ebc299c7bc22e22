"""The fast way for records that name their series never differs from the careful one."""

import json
import random
from collections import defaultdict

import numpy as np
import pytest

from tests.services.owner import Owner
from tests.services.producers import change, enveloped, metric
from vetowatch import ConfigError
from vetowatch_store.settings import InputSettings
from vetowatch_worker.shard.intake import Intake
from vetowatch_worker.wire import outlines
from vetowatch_worker.wire.observations import RecordDecoder, parse_json
from vetowatch_worker.wire.scanner import Scanner

TELEGRAF = {"series": "{tags.host}/{name}/{tags.*}/{field}", "y": "fields.*", "ts": "timestamp"}
CPU = metric("cpu", {"idle": 97.5, "n": -3, "load": 0.5, "up": True, "s": "1"}, 1769860800123456789, host="a\\é", c="0")


def decoder(**section):
    return RecordDecoder(InputSettings("t", **section), parse_json)


def check_agreement(decoder, values, regressors=(), key=b'{"id": 1}'):
    """Returns how many the fast way took."""
    if not (scanned := decoder.outliner.columns(Scanner(values), [key] * len(values), regressors)):
        return 0
    (rows, seqs, records, taken), names = scanned
    fast = defaultdict(lambda: defaultdict(list))
    for (ts, y, *x), seq, position, name in zip(rows.tolist(), seqs.tolist(), records, names, strict=True):
        fast[position][name.decode()].append(
            (y, dict(zip(regressors, x, strict=True)), None if np.isnan(ts) else ts, seq)
        )
    assert fast.keys() <= {*taken.nonzero()[0]}
    for position, value in enumerate(values):
        careful = decoder.read(key, value)
        assert all(error.reason != "unforeseen" and error.detail.isprintable() for _, error in careful.faults), value
        if taken[position]:
            assert (careful.faults, careful.series) == ([], fast[position]), value
    return taken.sum()


@pytest.mark.parametrize(
    ("section", "regressors", "seed"),
    [
        (TELEGRAF, (), CPU),
        (TELEGRAF | {"records": "metrics", "x": "fields.load", "y": "fields.i*"}, ("fields.load",), {"metrics": [CPU]}),
        (
            {"records": "r", "series": "{g}/{id}/{field}", "y": ("a", "b"), "x": {"t": "t"}},
            ("t",),
            {
                "g": 7,
                "t": 1,
                "r": [{"id": "p", "b": "2", "a": 1, "seq": 1}, {"id": 5, "a": 3, "b": 4, "t": 2}],
                "ts": 9,
            },
        ),
        ({"series": "{key.id}/{field}", "y": "*"}, ("x0",), [{"a": 1, "b": 2, "x": [3], "ts": "2026-01-31T12:00:00Z"}]),
    ],
)
def test_both_ways_agree_on_every_small_mutation(section, regressors, seed):
    reader, seed = decoder(**section), json.dumps(seed, ensure_ascii=False, separators=",:").encode()
    assert check_agreement(reader, [seed], regressors) == 1
    junk = [b"", *(bytes([byte]) for byte in b'{}[]",:.-01aen\\ \0\xff')]
    for at in range(len(seed) + 1):
        values = [seed[:at] + new + seed[at + skip :] for new in junk for skip in (0, 1)]
        check_agreement(reader, [*values, seed[:at], seed], regressors)


def test_both_ways_agree_on_any_mapping():
    """Paths and records from a tiny alphabet, so that they overlap, repeat and spell each other."""
    rng, taken = random.Random(0), 0

    def path(*last):
        return ".".join([*rng.choices("abc0", [6, 6, 3, 2], k=rng.randint(not last, 2 - len(last))), *last])

    def value(depth):
        kind = rng.choices(["number", "other", "object", "array"], [5, 2, 4 * (depth < 3), depth < 3])[0]
        if kind == "object" or not depth:
            keys = [path() if rng.random() < 0.2 else rng.choice("abc0") for _ in range(rng.randint(1, 4))]
            return "{" + ",".join(f'"{key}":{value(depth + 1)}' for key in keys) + "}"
        if kind == "array":
            return "[" + ",".join(value(depth + 1) for _ in range(rng.randint(0, 3))) + "]"
        return str(rng.choice([0, 5, 77, 1001, 1002])) if kind == "number" else rng.choice(["null", "true", '"7"'])

    def maybe(text):
        return text if rng.random() < 0.35 else ""

    values = [value(0).encode() for _ in range(150)]
    for _ in range(600):
        x, regressors = rng.choice([("", ()), ("", ()), (path(), ()), ({"r": path()}, ("r",)), (path(), ("a",))])
        y = rng.choice([path(), path("*"), path("*"), path("a*"), (path(), path()), (path("*"), path())])
        series = "{field}" + maybe(f"/{{{path()}}}") + maybe(f"/{{{path()}.*}}")
        reader = decoder(y=y, x=x, series=series, ts=maybe(path()), seq=maybe(path()), records=maybe(path()))
        try:
            reader.source.check()
        except ConfigError:
            continue
        taken += check_agreement(reader, values, regressors)
    assert taken > 3_000


def test_the_recipes_take_the_fast_way_and_each_outline_is_read_once():
    reader = decoder(records="payload.after", series="{key.id}/{field}", y=("a", "b"), ts="payload.source.ts_ms")
    events = [enveloped(change("u", None, {"id": 1, "a": t / 7, "b": t}, 1_700_000_000_000 + t)) for t in range(50)]
    assert check_agreement(reader, [json.dumps(event).encode() for event in events]) == 50
    assert len(reader.outliner) == 1


def test_values_that_outgrow_the_room_go_the_careful_way():
    reader = decoder(records="r", series="{id}")
    wide = json.dumps({"id": "a", **{f"field-{n}": 0 for n in range(200)}, "r": [{"y": 1}] * 500}).encode()
    plain = b'{"id": "a", "r": [{"y": 1}]}'
    assert check_agreement(reader, [plain, wide, None, plain]) == 2
    for crowded in (b"[%s{}]" % (b"{}," * 999), json.dumps(dict.fromkeys(range(2_000), 1)).encode()):
        assert check_agreement(decoder(y="*"), [crowded]) == 0


def test_memory_for_outlines_is_bounded(monkeypatch):
    monkeypatch.setattr(outlines, "REMEMBERED_BYTES", 10_000)
    reader = decoder(series="{id}")
    assert check_agreement(reader, [b'{"id": %d, "y": 1}' % n for n in range(1_000)]) == 1_000
    assert len(reader.outliner) < 50


def test_a_shard_ends_the_same_either_way(configured, database, monkeypatch):
    """With series that appear, retire, repeat a seq or change their regressors, among records of every kind."""
    rng, records = random.Random(1), []
    for t in range(1_500):
        rows = []
        for _ in range(rng.randint(1, 3)):
            x = rng.choices([{"p": rng.random(), "q": 1}, {"q": 2, "p": rng.random()}, {}], [20, 20, 1])[0]
            row = {"a": rng.gauss(t // 300 * 9), "b": rng.choices([rng.random(), "?"], [60, 1])[0], "x": x}
            rows.append(row | {"seq": 3 * t + len(rows) - rng.choices([0, 200], [40, 1])[0]})
        value = json.dumps(rows).encode().replace(b'"a"', rng.choices([b'"a"', rb'"\u0061"'], [40, 1])[0])
        records.append((f"k{rng.randrange(5 + t // 60)}", None if rng.random() < 0.005 else value))
    settings = configured(inputs=[{"topic": "observations", "y": ["a", "b"]}], monitor={"train": 20})

    def outcome(partition):
        owner = Owner(settings, database, partition)
        for start in range(0, len(records), 40):
            owner.feed(records[start : start + 40])
        done = owner.commit()
        states = {name: owner.state(name.decode()) for name in owner.shard.roster.handles}
        alarms = sorted((raised.message.series, raised.message.offset) for raised in done.alarms)
        return states, alarms, [(r.offset, r.series, r.detail) for r in done.rejects], done.accepted

    slow_reads, read = [], Intake._read
    monkeypatch.setattr(
        Intake, "_read", lambda intake, position: slow_reads.append(intake._offset(position)) or read(intake, position)
    )
    fast = outcome(0)
    assert len({*slow_reads}) < 0.9 * len(records)
    monkeypatch.setattr(Intake, "_apply_named", lambda *_: None)
    assert fast == outcome(1)
    assert all(fast)
