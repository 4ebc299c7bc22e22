"""Metric streams in rollups, from records' bytes through stored partials to observations."""

import json
import random
from collections import defaultdict

import msgspec
import numpy as np
import pytest

from tests.services.owner import Written
from tests.services.producers import Days, as_protobuf, change, collectd, otlp, otlp_metric, otlp_point, prometheus
from tests.services.registry import Registry, framed, record
from tests.services.samples import EACH_FORMAT, T, explicit, exponential, fuzzed
from vetowatch import ConfigError
from vetowatch.rollups import closing
from vetowatch.rollups.partial import Accumulator
from vetowatch_store import partials
from vetowatch_store.settings import Settings
from vetowatch_worker.rollups.sampled import reader_for
from vetowatch_worker.wire.decoders import Decoders


class Rolled(dict):
    """Each series' y by minute. Every `run` of records makes a partial, and each bucket is closed after a restart."""

    def __init__(self, kind, records, /, run=3, registry="", headers=None, **section):
        sections = {"rollups": [{"topic": "t", "format": kind, **section}], "registry": {"url": registry}}
        settings = msgspec.convert(sections, Settings)
        reader, rollup = reader_for(settings.rollups[0], Decoders(settings)), settings.rollups[0].rollup
        whole, self.faults, records = Accumulator(rollup), [], [Written(None, value, 0, headers) for value in records]
        for start in range(0, len(records), run):
            reading, part = reader.read(records[start : start + run], T + 86_400), Accumulator(rollup)
            part.note_traffic(reading.stamps)
            sources = np.array(reading.sources, object)
            part.add(reading.names, reading.stamps[reading.is_wanted], reading.events, sources.__getitem__)
            part.note_groups(zip(reading.names, reading.groups, strict=False))
            if len(part.partial().buckets):
                whole.merge(partials.unpack(partials.pack(part.partial()), rollup))
            self.faults += reading.faults.values()
        rest, memory, ys = whole.partial(), closing.Memory(), defaultdict(dict)
        while len(rest.buckets):
            memory = partials.unpack_memory(partials.pack_memory(memory))
            found, rest = closing.close(rollup, memory, rest, rest.buckets[0] + 1)
            for own in found:
                for at, (stamp, y, *x) in zip(own.which, own.rows.tolist(), strict=True):
                    ys[own.series[at]][(stamp - T) / 60] = (y, *x) if x else y
        super().__init__(ys)
        self.notes = closing.notes(memory)


def of_pod(pod, metric):
    return as_protobuf(otlp(metric, resource={"service.name": "shop", "pod": pod}))


def test_histograms_merge_across_pods_in_any_order_through_restarts_and_repeats():
    old = T - 9_999
    points = [
        ("a", explicit(T + 30, [900, 0, 0, 0], 4_000, old)),
        ("a", explicit(T + 90, [980, 0, 0, 0], 4_400, old)),
        ("a", explicit(T + 150, [40, 0, 0, 0], 200, T + 100)),  # restarted
        ("b", explicit(T + 90, [0, 10, 10], 600, T + 20, bounds=[20, 40])),  # new, with other buckets
        ("b", explicit(T + 150, [0, 10, 10], 600, T + 20, bounds=[20, 40])),
    ]
    records = [of_pod(pod, otlp_metric("ms", "histogram", point)) for pod, point in points] * 2
    values = {name: f"{name}(ms)" for name in ("count", "sum", "mean", "p40", "p85")}
    for seed in range(5):
        random.Random(seed).shuffle(records)
        rolled = Rolled("otlp", records, 1 + seed, series="{service.name}", values=values)
        assert (rolled.faults, rolled.notes.keys() - {"barren"}) == ([], set())
        assert rolled == {
            "shop/count": {1: 100, 2: 40},
            "shop/sum": {1: 1_000, 2: 200},
            "shop/mean": {1: 10, 2: 5},
            "shop/p40": {1: 5, 2: 4},
            "shop/p85": {1: 30, 2: 8.5},
        }


def test_exponential_histograms_of_different_scales_merge():
    rng = np.random.default_rng(0)
    pods = {"a": (rng.lognormal(2, 0.2, 9_000), 6), "b": (rng.lognormal(3, 0.5, 3_000), 3)}
    records = [
        of_pod(pod, otlp_metric("ms", "exponentialHistogram", exponential(*own, T + 30), is_delta=True))
        for pod, own in pods.items()
    ]
    rolled, both = Rolled("otlp", records, drop=["pod"]), np.concatenate([values for values, _ in pods.values()])
    found = [rolled[f"ms/service.name=shop/{name}"][0] for name in ("count", "mean", "p50", "p95", "p99")]
    assert found == pytest.approx([len(both), both.mean(), *np.quantile(both, [0.5, 0.95, 0.99])], rel=0.01)
    assert (len(rolled), rolled.notes) == (5, {})


def test_deltas_give_a_steady_rate_though_buckets_get_unequal_numbers_of_them():
    points = [otlp_point(T + t, T + t - 25, asInt=50) for t in range(0, 300, 25)]
    records = [of_pod(pod, otlp_metric("orders", "sum", point, is_delta=True)) for pod in "ab" for point in points]
    rolled = Rolled("otlp", records, series="{service.name}", values={"rate": "rate(orders)", "n": "sum(orders)"})
    assert rolled["shop/rate"] == dict.fromkeys(range(5), 4)
    assert rolled["shop/n"] == {0: 300, 1: 200, 2: 300, 3: 200, 4: 200}


@pytest.mark.parametrize(
    ("kind", "sample", "gauge", "counter"),
    [
        (
            "prometheus",
            lambda t, host: [prometheus("up", t, T + t, host=host), prometheus("n_total", 3 * t, T + t, host=host)],
            "up",
            "n_total/rate",
        ),
        (
            "influx",
            lambda t, host: [f"net,host={host} speed={t},err_in={3 * t}i {T + t}".encode()],
            "net.speed",
            "net.err_in/rate",
        ),
        *(
            (
                "collectd",
                lambda t, host, n=n: [
                    collectd("load", "load", T + t, host=host, value=t),
                    collectd("ping", "ping", T + t, "derive", host, value=n(t)),
                ],
                "load",
                "ping/rate",
            )
            for n in (lambda t: 3 * t + 1, lambda t: 3 + 1e-12)  # totals, and rates
        ),
    ],
)
def test_with_only_a_format_gauges_are_averaged_and_counters_become_rates(kind, sample, gauge, counter):
    records = [value for t in range(5, 180, 10) for host in "ab" for value in sample(t, host)]
    rolled = Rolled(kind, records, drop=["host"])
    assert rolled == {gauge: {0: 30, 1: 90, 2: 150}, counter: pytest.approx(dict.fromkeys(range(3), 6))}
    assert (len(Rolled(kind, records)), rolled.notes, rolled.faults) == (4, {}, [])


def test_metrics_join_by_their_labels_and_where_may_test_labels_and_values():
    records = [
        prometheus(name, value, T + 1, job="api", env=env)
        for env in ("prod", "test")
        for name, value in (("heat", 70), ("heat", -999), ("load", 2), ("load", "NaN"))
    ]
    section = {"values": {"heat": "mean(heat)", "load": "max(load)"}, "x": ["load"], "series": "{job}"}
    rolled = Rolled(
        "prometheus", [*records, prometheus("other", 1, T)], where="env == 'prod' and not heat < -99", **section
    )
    assert (rolled, rolled.faults) == ({"api/heat": {0: (70, 2)}, "api/load": {0: 2}}, [])


def test_a_metrics_peers_are_the_same_metric_elsewhere():
    records = [prometheus(name, n, T + 1, job="db", host=f"h{n}") for n in range(5) for name in ("heat", "load")]
    medians = [name for name in Rolled("prometheus", records, peers="{job}") if "host=" not in name]
    assert [name.split("/")[:2] for name in sorted(medians)] == [["heat", "db"], ["load", "db"]]


@EACH_FORMAT
def test_fuzzed_records_cost_only_themselves(kind, sound):
    rolled = Rolled(kind, fuzzed(sound), run=500)
    assert [fault.detail for fault in rolled.faults if fault.reason == "unforeseen"] == []
    assert len(rolled.faults) > 100
    assert len(rolled) > 10


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"format": "otlp", "series": "{job}"}, "Put {field} in series"),
        ({"format": "influx", "ts": "time"}, "ts does not apply"),
        ({"drop": ["pod"], "values": {"n": "count()"}}, "drop does not apply"),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(section, words):
    with pytest.raises((ConfigError, msgspec.ValidationError)) as error:
        msgspec.convert({"rollups": [{"topic": "t", **section}]}, Settings)
    assert words in str(error.value)


def test_dates_truncates_and_schema_ids_in_headers_are_read_as_in_inputs():
    count = {"series": "all", "values": {"n": "count()"}}
    events = [change("c", None, {"day": Days(T // 86_400)}, 1), {"source": {}, "op": "t"}]
    rolled = Rolled("json", [json.dumps(event).encode() for event in events], records="after", ts="day", **count)
    assert (rolled, rolled.faults) == ({"all/n": {-720: 1}}, [])
    with Registry().running() as registry:
        value = framed(registry.register(schema := record("R", ts="long")), schema, {"ts": T})
        headers = [("__value_schema_id", value[:5])]
        assert Rolled("avro", [value[5:]], registry=registry.url, headers=headers, **count) == {"all/n": {0: 1}}
