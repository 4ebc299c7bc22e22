import math

import numpy as np
import pandas as pd
import pytest

from vetowatch import ConfigError
from vetowatch.present.clock import EARLIEST
from vetowatch.rollups import closing, measures
from vetowatch.rollups.definition import Rollup
from vetowatch.rollups.partial import Accumulator
from vetowatch.rollups.watermark import Front, Watermark
from vetowatch_store import partials

FOREVER = 2**50


def partial_of(rollup, table):
    accumulator, stamps = Accumulator(rollup), table.ts.to_numpy(float)
    accumulator.note_traffic(stamps)
    columns = {name: table[name].to_numpy() for name in table}
    accumulator.add(table.name.tolist(), stamps, columns, lambda rows: columns["pod"][rows])
    return accumulator.partial()


def closed(rollup, tables, cuts=(FOREVER,), memory=None):
    """By series and start: y, then x. Everything passes through its stored form on the way."""
    accumulator, found, stored = Accumulator(rollup), {}, None
    for table in tables:
        accumulator.merge(partials.unpack(partials.pack(partial_of(rollup, table)), rollup))
    rest = accumulator.partial()
    for before in cuts:
        while len(rest.buckets) and rest.buckets[0] < before:
            own = memory or partials.unpack_memory(stored)
            observations, rest = closing.close(rollup, own, rest, before)
            stored = partials.pack_memory(own)
            for series, which, _, rows in observations:
                found |= {(series[at], row[0]): row[1:] for at, row in zip(which, rows.tolist(), strict=True)}
    return found


def values(rollup, rows, columns=("name", "ts", "v"), **options):
    """The ys of each series."""
    found = {}
    for (series, _), (y, *_) in closed(rollup, [pd.DataFrame(rows, columns=columns)], **options).items():
        found.setdefault(series, []).append(y)
    return found


@pytest.fixture(scope="module")
def events():
    rng = np.random.default_rng(0)
    v = rng.normal(size=6_000) * 10.0 ** rng.integers(-9, 12, 6_000)
    table = pd.DataFrame({"name": rng.choice([*"abc"], 6_000), "ts": rng.uniform(-120, 480, 6_000), "v": v})
    return table.assign(v=table.v.mask(rng.random(6_000) < 0.1), ms=rng.lognormal(3, 2, 6_000), pod="p")


REFERENCES = {
    "count()": len,
    "count(v)": lambda rows: rows.v.count(),
    "count(v > 0)": lambda rows: (rows.v > 0).sum(),
    "share(v > 0)": lambda rows: (rows.v.dropna() > 0).mean(),
    "sum(v)": lambda rows: math.fsum(rows.v.dropna()),
    "mean(v where ms > 20)": lambda rows: math.fsum(own := rows.v[rows.ms > 20].dropna()) / len(own),
    "min(v)": lambda rows: rows.v.min(),
    "max(v)": lambda rows: rows.v.max(),
    "last(v)": lambda rows: rows.dropna().sort_values("ts").v.iloc[-1],
    "sum(ms) / count()": lambda rows: math.fsum(rows.ms) / len(rows),
    "p1(ms)": lambda rows: pytest.approx(rows.ms.quantile(0.01), rel=0.004),
    "p99(ms)": lambda rows: pytest.approx(rows.ms.quantile(0.99), rel=0.004),
    "p20(v)": lambda rows: pytest.approx(rows.v.quantile(0.2), rel=0.004),
}


def test_aggregates_equal_a_group_by(events):
    found = closed(Rollup("1m", {source: source for source in REFERENCES}), [events])
    assert found == {
        (f"{name}/{source}", start): [reference(rows)]
        for (name, start), rows in events.groupby(["name", events.ts // 60 * 60])
        for source, reference in REFERENCES.items()
    }


def test_no_bit_depends_on_how_records_were_split_or_buckets_closed(events):
    rollup = Rollup("10s", {source: source for source in (*REFERENCES, "rate(ms)")})
    shuffled = events.sample(frac=1, random_state=1)
    assert closed(rollup, [shuffled[at::7] for at in range(7)], range(-12, 50, 3)) == closed(rollup, [events])


def test_a_sketch_takes_weights():
    def median(values, weights=None):
        zeros = np.zeros(len(values), np.int64)
        table = measures.merged("quantile", [measures.entries("quantile", zeros, zeros, values, zeros, weights)])
        return measures.results("quantile", table, 0.5)[2][0]

    points, weights = np.array([1.0, 5.0, 9.0]), np.array([4.0, 1.0, 5.0])
    assert median(points, weights) == median(points.repeat([4, 1, 5])) == 7


def test_a_name_counts_0_while_others_have_traffic_and_is_then_forgotten():
    rows = [("gone", 0, 1), *(("busy", ts, 1) for ts in (*range(10), *range(30, 100)))]
    found = values(Rollup(1, {"n": "count()", "v": "mean(v)"}), rows)
    assert (found["gone/n"], found["gone/v"]) == ([1] + [0] * (9 + 31), [1])
    assert found["busy/n"] == [1] * 80


def test_a_value_without_its_regressor_is_withheld_and_counted():
    memory, rollup = closing.Memory(), Rollup(1, {"y": "mean(v)", "load": "mean(w)", "typo": "sum(u)"}, {"y": "load"})
    found = values(
        rollup, [("a", 0, 1, None), ("a", 0.5, None, 2), ("a", 1, 3, None)], ("name", "ts", "v", "w"), memory=memory
    )
    assert found == {"a/y": [1], "a/load": [2]}
    notes = " ".join(closing.notes(memory).values())
    assert "1 values were withheld" in notes
    assert "No bucket has given typo" in notes


def rates(samples, **options):
    rows = [("s", ts, counter, pod) for pod, ts, counter in samples]
    return values(Rollup("1m", {"r": "rate(v)"}), rows, ("name", "ts", "v", "pod"), **options)["s/r"]


def test_a_services_rate_survives_restarts_repeats_and_a_rollout():
    steady = [("a", ts, 1e6 + 2 * ts) for ts in range(0, 600, 15)]
    restarted = [("b", ts, 3 * (ts - 135 if ts > 135 else ts + 999)) for ts in range(0, 600, 15)]
    replaced = [("old", ts, 1e5 + 5 * ts) for ts in range(0, 331, 15)]
    replaced += [("new", ts, 5 * (ts - 330)) for ts in range(345, 600, 15)]
    assert rates(steady * 2 + restarted + replaced, cuts=range(11)) == pytest.approx([10] * 10)


def test_a_rate_is_steady_under_uneven_scrapes_and_an_old_counter_joins_without_a_spike():
    samples = [("a", ts, 2 * ts) for ts in range(0, 600, 25)] + [("b", ts, 1e9 + ts) for ts in range(300, 600, 25)]
    assert rates(samples) == pytest.approx([2] * 5 + [3] * 5)


def test_counters_that_share_a_source_are_reported():
    memory = closing.Memory()
    rates([("a", ts, base + ts) for ts in (0, 15) for base in (0, 100)], memory=memory)
    assert "2 samples of a counter differed" in closing.notes(memory)["clashing samples"]


def test_a_record_is_late_once_its_partition_has_passed_its_bucket_by_grace():
    watermark = Watermark(60, 30, 0, Front())
    is_late, lateness = watermark.advance(np.array([89.0, 59, 90, 59, 60]), np.full(5, 1e3), 1e3)
    assert (is_late.tolist(), lateness[3]) == ([False, False, False, True, False], 31)


def test_a_stamp_ahead_of_its_arrival_passes_only_its_arrival():
    watermark = Watermark(60, 30, 0, Front())
    assert not watermark.advance(np.array([280.0, 20]), np.array([25.0, 25]), 25)[0].any()
    watermark.follow(watermark.front, read_to=40, now=41)
    assert watermark.passed == 10


def test_an_idle_partition_follows_the_others_only_once_it_is_known_to_be_idle():
    watermark, front = Watermark(60, 30, 0, Front()), Front(500, 1_000)
    for now in range(1_000, 1_010):
        watermark.follow(front, read_to=999, now=now)
    assert watermark.passed == 0
    watermark.follow(front, read_to=1_009, now=1_010)
    assert watermark.passed == 500 + 9 - 30


def test_a_stalled_pipeline_closes_only_its_last_bucket_and_its_backlog_is_not_late():
    watermark = Watermark(60, 30, 0, Front())
    watermark.advance(np.array([100.0]), np.array([100.0]), 100)
    for now in range(101, 1_000):
        watermark.follow(Front(100, 100), read_to=now - 1, now=now)
    watermark.follow(Front(990, 1_000), read_to=999, now=1_000)  # another partition has got its backlog first
    assert watermark.passed == 120


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"every": "soon"}, "every is 'soon'"),
        ({"every": 0}, "every is 0"),
        ({"values": {}}, "nothing to compute"),
        ({"values": {"p": "p95(ms"}}, r"values\.p = .* at its end"),
        ({"where": "a = 1"}, "where = .* character 3"),
        ({"x": {"n": ["m"]}}, "x names 'm'"),
        ({"x": {"n": ["n"]}}, "its own regressor"),
    ],
)
def test_a_mistake_is_refused(settings, told):
    with pytest.raises(ConfigError, match=told):
        Rollup(**{"every": "1m", "values": {"n": "count()"}} | settings)


def test_the_label_that_open_buckets_are_stored_under_stays_the_same():
    rollup = Rollup(1, {"v": "max(v where not a > 1 or b == 'c')"})
    assert closing.label(rollup.measures[1]) == (
        "('max', ('v',), Junction(word='or', parts=(Not(inner=Comparison(field='a', operator='>', other=1.0)), "
        "TextTest(field='b', operator='==', other='c'))))"
    )


def test_gos_zero_time_is_late_rather_than_in_a_bucket_that_has_no_date():
    assert Watermark(420, 30, EARLIEST, Front()).advance(np.array([EARLIEST]), np.array([1e9]), 1e9)[0].all()
