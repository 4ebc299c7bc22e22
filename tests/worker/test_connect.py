"""What Debezium and Kafka Connect mean by their records, on the fast way and the careful one."""

import json

import pytest

from tests.services.producers import Days, change, enveloped
from tests.services.taken import Taken

DAY, MIDNIGHT = 20_484, 1_769_817_600  # 2026-01-31


def event(row):
    return change("c", None, row, 1)


@pytest.mark.parametrize(
    ("wrap", "section"),
    [
        (lambda row: enveloped(event(row)), {"records": "payload.after", "series": "{id}"}),
        (event, {"records": "after", "series": "{id}"}),
        (event, {"y": "after.y", "ts": "after.day"}),
        (enveloped, {"records": "payload", "series": "{id}"}),
        (enveloped, {"y": "payload.y", "ts": "payload.day"}),
        (dict, {"ts_unit": "days"}),
    ],
)
def test_a_date_counts_days(wrap, section):
    values = [json.dumps(wrap({"id": "k", "y": 1, "day": Days(DAY + n)})).encode() for n in range(3)]
    taken = Taken("json", values[:1], key="k", **{"ts": "day"} | section).take(values[1:])
    assert taken.rows == {"k": [(MIDNIGHT + 86_400 * n, 1) for n in range(3)]}


@pytest.mark.parametrize(
    ("wrap", "records"), [(enveloped, "payload"), (lambda row: {"payload": row}, "payload"), (dict, "")]
)
def test_other_small_times_still_count_seconds(wrap, records):
    assert Taken("json", [wrap({"y": 1, "ts": DAY})], key="k", records=records).rows == {"k": [(DAY, 1)]}


@pytest.mark.parametrize(
    "section",
    [{"records": "payload.after", "series": "{key.payload.id}/{field}", "y": "*"}, {"y": "payload.after.power"}],
)
def test_a_truncate_event_is_passed_over(section):
    truncate = change("t", None, None, 1)
    bare = {name: truncate[name] for name in ("source", "op", "ts_ms")}
    taken = Taken("json", [enveloped(truncate), enveloped(bare), enveloped(event({"power": 1}))], **section)
    assert taken.rejects == [(2, "bad_key")]


def test_an_empty_part_of_a_name_is_left_out_and_a_missing_one_rejected():
    values = [{"plugin": "cpu", "instance": instance, "y": 1} for instance in ("", "0", None)]
    taken = Taken("json", values, series="{plugin}/{instance}/load").take(values)
    assert taken.ys == {"cpu/load": [1, 1], "cpu/0/load": [1, 1]}
    assert taken.rejects == [(2, "bad_key"), (5, "bad_key")]


def test_of_several_wildcards_one_is_enough():
    values = [{"name": "a", "gauge": {"value": 1}}, {"name": "b", "counter": {"value": 2}}, {"name": "c"}]
    taken = Taken("json", values, series="{name}/{field}", y=["gauge.*", "counter.*"]).take(values)
    assert taken.ys == {"a/gauge.value": [1, 1], "b/counter.value": [2, 2]}
    assert taken.rejects == [(2, "missing_value"), (5, "missing_value")]
