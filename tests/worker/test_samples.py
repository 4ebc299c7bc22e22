"""The formats of metric streams, from a record's bytes to its series' rows."""

import math
import tracemalloc

import msgspec
import numpy as np
import pytest

from tests.services.owner import Owner
from tests.services.producers import as_protobuf, collectd, otlp, otlp_metric, otlp_point, prometheus
from tests.services.samples import EACH_FORMAT, T, explicit, exponential, fuzzed
from tests.services.taken import Taken
from tests.services.workload import AT_ONCE
from vetowatch import ConfigError
from vetowatch_store.limits import MAX_RECORD_BYTES
from vetowatch_store.settings import Settings
from vetowatch_worker.memory.budget import Budget

RECORD_TIME = 1_700_000_000  # of the first
BOTH_ENCODINGS = pytest.mark.parametrize("encode", [as_protobuf, msgspec.json.encode], ids=["protobuf", "json"])


def test_prometheus_keeps_labels_and_passes_over_stale_markers():
    values = [
        prometheus("up", 1, T, job="api", instance="a:9100", empty=""),
        prometheus("up", "NaN", T + 15, job="api", instance="a:9100", empty=""),
        prometheus("http_requests_total", 9876543210, T, code="200"),
        prometheus("node_netstat_Tcp_CurrEstab", 7, T),
        prometheus("in_flight", 0.5, T, route="/api/rate"),
        prometheus("limit", "+Inf", T),
        prometheus("limit", "many", T),
        None,
    ]
    taken = Taken("prometheus", values)
    assert taken.rows == {
        "up/instance=a:9100,job=api": [(T, 1)],
        "http_requests_total/code=200/rate": [(T, 9876543210)],
        "node_netstat_Tcp_CurrEstab": [(T, 7)],
        "in_flight/route=/api/rate/value": [(T, 0.5)],
    }
    assert (taken.rejects, taken.pending.skipped) == ([(5, "not_finite"), (6, "not_a_number")], {"no_value": 1})


@pytest.mark.parametrize(
    ("line", "rows"),
    [
        (
            f"cpu,host=a,cpu=cpu0 idle=97.5,n=3i,u=4u {T}000000000\n",
            {"cpu.idle/cpu=cpu0,host=a": 97.5, "cpu.n/cpu=cpu0,host=a": 3, "cpu.u/cpu=cpu0,host=a": 4},
        ),
        (f"m a=-1.5e+3,b=.5,c=1.,t=true,f=F {T}\r\n", {"m.a": -1500, "m.b": 0.5, "m.c": 1, "m.t": 1, "m.f": 0}),
        (
            rf"my\ disk\,1,path\=x=C:\Program\ Files\,2 free\ space=1 {T}000",
            {r"my disk,1.free space/path=x=C:\Program Files,2": 1},
        ),
        (r'log text="a=1, \"b\"=2 3\\",n=5,more="x' + f'\nm y=9" {T}', {"log.n": 5}),
        (f'# comment\n\n  "q",é=🍭 "f"=2 {T}\n\n', {'"q"."f"/é=🍭': 2}),
        (
            f"net,interface=eth0 bytes_recv=10i,speed=1000i {T}",
            {"net.bytes_recv/interface=eth0/rate": 10, "net.speed/interface=eth0": 1000},
        ),
    ],
)
def test_line_protocol(line, rows):
    taken = Taken("influx", [line.encode()])
    assert (taken.rows, taken.rejects) == ({name: [(T, y)] for name, y in rows.items()}, [])


@pytest.mark.parametrize(
    "bad", ["cpu", "cpu idle", "cpu idle=", "cpu idle=1_0", "cpu,host idle=1", "cpu a=1 noon", 'cpu a="x', "cpu a=NaN"]
)
def test_a_bad_line_costs_only_itself_and_a_line_without_a_time_has_the_records(bad):
    taken = Taken("influx", [f"m y=1\n{bad}\nm y=2 {T}".encode()])
    assert (taken.rows, taken.rejects) == ({"m.y": [(RECORD_TIME, 1), (T, 2)]}, [(0, "bad_line")])
    assert repr(bad) in taken.pending.rejects[0].detail


def test_collectd_has_gauges_totals_and_rates_on_one_topic():
    def interface(host, time, rx):
        return collectd("interface", "if_octets", time, "derive", host, "eth0", rx=rx, tx=0)

    values = [
        collectd("load", "load", T, shortterm=0.25, midterm=None),
        collectd("memory", "memory", T, type_instance="used", value=5),
        collectd("mail", "count", T, "absolute", value=30),
        *(interface("totals", T + 10 * t, rx) for t, rx in enumerate([0, 100, 250])),
        *(interface("rates", T + 10 * t, rx) for t, rx in enumerate([None, 9.99, 15])),
    ]
    taken = Taken("collectd", values)
    assert taken.rejects == []
    assert taken.ys == {
        "load.shortterm/host=web-1": [0.25],
        "memory/host=web-1,type_instance=used": [5],
        "mail.count/host=web-1/per_second": [3],
        "interface.if_octets.rx/host=totals,plugin_instance=eth0/rate": [100, 250],
        "interface.if_octets.tx/host=totals,plugin_instance=eth0/rate": [0, 0],
        "interface.if_octets.rx/host=rates,plugin_instance=eth0/per_second": [9.99, 15],
        "interface.if_octets.tx/host=rates,plugin_instance=eth0/per_second": [0, 0, 0],
    }


@BOTH_ENCODINGS
def test_otlp_gauges_sums_and_summaries(encode):
    quantiles = [{"quantile": 0.5, "value": 3}]
    document = otlp(
        otlp_metric("heat", "gauge", otlp_point(T, labels={"core": 1, "hot": True}, asDouble=0.0), otlp_point(T)),
        otlp_metric("gone", "gauge", otlp_point(T, asDouble=1, flags=1), otlp_point(T, asDouble="NaN")),
        otlp_metric("requests", "sum", otlp_point(T, T - 99, asInt="70")),
        otlp_metric("orders", "sum", otlp_point(T, T - 20, asInt="70"), is_delta=True),
        otlp_metric("queue", "sum", otlp_point(T, T - 20, asInt="-4"), is_monotonic=False),
        otlp_metric("gc", "summary", otlp_point(T, count="2", sum=7, quantileValues=quantiles)),
        resource={"service.name": "shop", "telemetry.sdk.name": "x", "process.command_line": "java " * 999},
    )
    taken = Taken("otlp", [encode(document)])
    assert taken.rows == {
        "heat/core=1,hot=true,service.name=shop": [(T, 0)],
        "requests/service.name=shop/rate": [(T, 70)],
        "orders/service.name=shop/per_second": [(T, 3.5)],
        "queue/service.name=shop": [(T, -4)],
        "gc_count/service.name=shop/rate": [(T, 2)],
        "gc_sum/service.name=shop/rate": [(T, 7)],
        "gc/quantile=0.5,service.name=shop": [(T, 3)],
    }
    assert (taken.rejects, taken.pending.skipped) == ([], {"no_value": 3})


@BOTH_ENCODINGS
def test_a_cumulative_histogram_gives_each_intervals_own_figures(encode):
    points = [
        explicit(T + 60, [500, 0, 0, 0], 1000),
        explicit(T + 120, [500, 100, 0, 0], 2500),
        explicit(T + 120, [500, 100, 0, 0], 2500),  # retried
        explicit(T + 90, [500, 50, 0, 0], 1750),  # late
        explicit(T + 180, [500, 100, 0, 0], 2500),  # idle
        explicit(T + 240, [0, 0, 10, 10], 900, start=T + 200),  # restarted
    ]
    taken = Taken("otlp", [encode(otlp(otlp_metric("ms", "histogram", point))) for point in points])
    assert taken.ys == {
        "ms/count": [100, 0, 20],
        "ms/mean": [15, 45],
        "ms/p50": [15, 40],
        "ms/p95": [19.5, 40],
        "ms/p99": [19.9, 40],
    }
    assert (taken.rejects, taken.pending.skipped) == ([], {"repeated": 2})


@BOTH_ENCODINGS
def test_an_exponential_histogram_may_change_its_scale_and_have_any_sign(encode):
    rng = np.random.default_rng(0)
    old, new = rng.lognormal(2, 0.2, 9_000), np.concatenate([rng.normal(30, 40, 5_000), np.zeros(300)])
    points = exponential(old, 6, T + 60), exponential(np.concatenate([old, new]), 4, T + 120)
    taken = Taken("otlp", [encode(otlp(otlp_metric("ms", "exponentialHistogram", *points)))])
    found = [taken.ys[f"ms/{name}"][0] for name in ("count", "mean", "p50", "p95", "p99")]
    assert found[:2] == pytest.approx([len(new), new.mean()])
    assert found[2:] == pytest.approx(np.quantile(new, [0.5, 0.95, 0.99]), rel=0.01)


@BOTH_ENCODINGS
@pytest.mark.parametrize(
    ("kind", "point"),
    [
        ("histogram", explicit(T, [1, 2], 3)),
        ("histogram", explicit(T, [1, 2, 3, 4], 3, bounds=[3, 2, 1])),
        ("histogram", explicit(T, [1] * 5_001, 3, bounds=list(range(5_000)))),
        ("exponentialHistogram", otlp_point(T, scale=99)),
        ("exponentialHistogram", otlp_point(T, positive={"offset": 2**31 - 1, "bucketCounts": [1]})),
    ],
)
def test_a_bad_histogram_costs_only_itself(encode, kind, point):
    document = otlp(otlp_metric("ms", kind, point), otlp_metric("heat", "gauge", otlp_point(T, asInt="1")))
    taken = Taken("otlp", [encode(document)])
    assert (taken.ys, taken.rejects) == ({"heat": [1]}, [(0, "bad_shape")])


def test_metrics_and_labels_can_be_chosen_dropped_and_named():
    values = [
        prometheus(name, 1, T, job="api", env=env, pod_id="x7", zone="a")
        for name in ("http_errors", "http_open_count", "go_threads")
        for env in ("prod", "test")
    ]
    section = {"y": ["http_*"], "where": "env == 'prod'", "drop": ["pod_*", "env"], "series": "{job}/{field}/{*}"}
    taken = Taken(
        "prometheus",
        [*values, prometheus("http_x", 1, T, env="prod")],
        counters=["*_errors"],
        gauges=["*_open_*"],
        **section,
    )
    assert list(taken.ys) == ["api/http_errors/zone=a/rate", "api/http_open_count/zone=a"]
    assert (taken.rejects, taken.pending.skipped) == ([(6, "bad_key")], {"filtered": 4})


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"format": "otlp", "x": ["load"]}, "x does not apply to the format 'otlp'"),
        ({"format": "json", "drop": ["pod"]}, "drop does not apply"),
        ({"format": "influx", "where": "host = 'a'"}, "at character 6"),
        ({"format": "collectd", "series": "{host}"}, "Put {field} in series"),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(section, words):
    with pytest.raises((ConfigError, msgspec.ValidationError)) as error:
        msgspec.convert({"inputs": [{"topic": "observations", **section}]}, Settings)
    assert words in str(error.value)


def test_counters_and_histograms_go_on_through_a_takeover_and_alarm(configured, database):
    settings = configured(inputs=[{"topic": "observations", "format": "otlp"}], monitor=AT_ONCE)

    def record(t):
        slow = 10 * max(t - 29, 0)
        requests = otlp_metric("requests", "sum", otlp_point(T + 60 * t, T, asInt=600 * t + 6 * slow))
        point = explicit(T + 60 * t, [10 * t - slow, slow, 0, 7], 50 * t + 10 * slow + 700)
        return None, as_protobuf(otlp(requests, otlp_metric("ms", "histogram", point)))

    alarms = []
    for times in (range(3), range(3, 30), range(30, 31)):
        owner = Owner(settings, database)
        alarms += [raised.message for raised in owner.feed(map(record, times)).commit().alarms]
    found = {alarm.series: (alarm.index, alarm.ts) for alarm in alarms}
    expected = dict.fromkeys(["ms/mean", "ms/p50", "ms/p95", "ms/p99"], 29) | {"requests/rate": 30}
    assert found == {name: (index, "2026-01-31T12:30:00Z") for name, index in expected.items()}


def test_samples_beyond_the_memory_budget_are_refused_by_name():
    lines = [f"api,request=r{n} ms=1 {T}".encode() for n in range(400)]
    taken = Taken(
        "influx", [*lines, "\n".join(f"api,request=r0 ms=1 {T + t}" for t in range(1, 500)).encode()], Budget(1e6)
    )
    assert 100 < len(taken.rows) == 401 - len(taken.rejects) < 400
    assert {reason for _, reason in taken.rejects} == {"too_many_series"}
    assert "'api.ms/request=r*'" in taken.pending.rejects[0].detail


def test_the_labels_that_are_remembered_stay_within_their_share(monkeypatch):
    monkeypatch.setattr("vetowatch_worker.wire.decoders.REMEMBERED_BYTES", 500_000)
    reader = Taken("influx", [b"m y=1"]).decoder.samples
    tracemalloc.start()
    assert (
        sum(len(part.samples.metrics) for part in reader.read([b"m,id=%0300d y=1" % n for n in range(2_000)])) == 2_000
    )
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 500_000


@EACH_FORMAT
def test_fuzzed_records_are_applied_or_rejected_with_a_reason(configured, database, kind, sound):
    values = fuzzed(sound)
    taken = Taken(kind, values)
    assert [reject.detail for reject in taken.pending.rejects if reject.reason == "unforeseen"] == []
    assert len(taken.rejects) > 100 < sum(map(len, taken.rows.values()))
    assert all(math.isfinite(time) and abs(y) <= 1e150 for rows in taken.rows.values() for time, y in rows)
    settings = configured(inputs=[{"topic": "observations", "format": kind}], monitor=AT_ONCE)
    Owner(settings, database).feed((None, value) for value in values).commit()
    assert {key.decode() for key in Owner(settings, database).shard.roster.handles} >= taken.rows.keys()


@EACH_FORMAT
def test_the_limits_of_every_record_hold(kind, sound):
    values, reasons = [sound + b" " * MAX_RECORD_BYTES], ["too_large"]
    if sound[:1] in b"{[":
        values += [sound.replace(b"{", b'{"x":' + b"[" * 40 + b"]" * 40 + b",", 1), b'{"name":"\xff"}', b'{"y": 1}']
        reasons += ["too_deep", "bad_utf8" if kind != "otlp" else "bad_shape", "bad_shape"]
    assert Taken(kind, values).rejects == list(enumerate(reasons))
