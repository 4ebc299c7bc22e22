"""Histograms in OTLP's JSON, and a sound record of each metric stream to fuzz."""

import json
import random

import numpy as np
import pytest

from tests.services.producers import as_protobuf, collectd, otlp, otlp_metric, otlp_point, prometheus

T = 1_769_860_800


def explicit(time, counts, total, start=T, bounds=(10, 20, 40), **more):
    fields = {"count": str(sum(counts)), "sum": total, "bucketCounts": list(map(str, counts)), "explicitBounds": bounds}
    return otlp_point(time, start, **fields | more)


def exponential(values, scale, time):
    """By the specification's own rule for a value's bucket."""
    sides = {}
    for side, own in (("positive", values[values > 0]), ("negative", -values[values < 0])):
        if len(indexes := np.ceil(np.log2(own) * 2.0**scale).astype(int) - 1):
            sides[side] = {"offset": int(indexes.min()), "bucketCounts": np.bincount(indexes - indexes.min()).tolist()}
    zeros = int((values == 0).sum())
    return otlp_point(time, T, count=len(values), sum=float(values.sum()), scale=scale, zeroCount=zeros, **sides)


_DOCUMENT = otlp(
    otlp_metric("a", "sum", otlp_point(T, T - 1, {"k": "v"}, asInt="1"), is_delta=True),
    otlp_metric("b", "histogram", explicit(T, [1, 2, 3, 4], 5), explicit(T + 1, [2, 2, 3, 9], 15)),
    otlp_metric("c", "exponentialHistogram", *(exponential(np.arange(-2.0, n), 7 - n, T + n) for n in (4, 7))),
    resource={"service.name": "shop"},
)
SOUND = [
    ("prometheus", json.dumps(prometheus("up_total", 1.5, T, job="api")).encode()),
    ("collectd", json.dumps(collectd("if", "octets", T, "derive", rx=1, tx=2)).encode()),
    ("influx", b'cpu,host=a\\ b idle=97.5,s="x",n=3i,b=t 1769860800000000000\nmem used=1'),
    ("otlp", json.dumps(_DOCUMENT).encode()),
    ("otlp", as_protobuf(_DOCUMENT)),
]
EACH_FORMAT = pytest.mark.parametrize(("kind", "sound"), SOUND, ids=[kind for kind, _ in SOUND])
SPLINTERS = [
    *(bytes([byte]) for byte in b'\0\n "\\,=[]{}-.:09\x7f\xff'),
    *(b"null", b"true", b'""', b"1e308", b"1e999", b"-1", b"9" * 400, b'"NaN"', b'"-Infinity"', rb"\ud83d", rb"\u0000"),
]


def mutated(sound, rng):
    value = bytearray(sound)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(value))
        value[at : at + rng.choice([0, 1, 1, 3])] = rng.choice([*SPLINTERS, *[rng.randbytes(1)] * 20])
    return bytes(value)


def with_odd_member(sound, rng):
    """Valid JSON, so that it gets past the parser."""
    holder = root = [json.loads(sound)]
    step = 0
    while isinstance(inner := holder[step], dict | list) and inner and rng.random() < 0.95:
        holder, step = inner, rng.choice(list(inner) if isinstance(inner, dict) else range(len(inner)))
    odd = [None, True, "", "x", "\0", "\ud83d", "NaN", "Infinity", "1e999", -1, 0, 1e308, 10**400, "9" * 400, [], {}]
    holder[step] = rng.choice(odd)
    return json.dumps(root[0]).encode()


def fuzzed(sound):
    rng = random.Random(0)
    values = [mutated(sound, rng) for _ in range(1_000)] + [other for _, other in SOUND]
    return values + [with_odd_member(sound, rng) for _ in range(1_000) if sound[:1] in b"{["]
