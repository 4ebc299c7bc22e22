import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vetowatch import ConfigError
from vetowatch.expressions import Aggregate, parse_condition, parse_value

RECORD = {"sun": 0.4, "status": "503", "route": "/api/cart", "ok": False, "http": {"code": 200}, "wind speed": 3}
CONDITIONS = {
    "sun > 0.05 and status >= 500": True,
    "sun > 1 and sun > 2 or sun > 0": True,
    "sun > 1 and (sun > 2 or sun > 0)": False,
    "not sun > 1 AND route != '/health'": True,
    "0.1 < sun <= 4e-1": True,
    "0.5 < sun < 1": False,
    "sun > -1": True,
    "status in (500, 503)": True,
    "status not in ('500', '503')": False,
    "route like '/api/*'": True,
    'route not like "/api/*"': False,
    "ok == false and ok == 'false'": True,
    "http.code == '200'": True,
    "`wind speed` > sun": True,
    "route > 1 or route != 1": False,
    "absent != 1 or absent != 'a' or absent not in (1) or absent not like 'a' or sun != `absent`": False,
    "not absent == 1": True,
}


@pytest.mark.parametrize(("source", "expected"), CONDITIONS.items())
def test_a_condition_means_what_it_says(source, expected):
    assert parse_condition(source).holds(RECORD) is expected


cells = st.sampled_from([None, float("nan"), 0, 1, 0.4, 503, 503.0, 10**400, True, False, "503", "", "/api/a", {}, [1]])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from(list(CONDITIONS)), st.data())
def test_columns_and_records_agree(source, data):
    condition = parse_condition(source)
    records = data.draw(st.lists(st.fixed_dictionaries(dict.fromkeys(condition.fields, cells)), max_size=5))
    columns = {field: [record[field] for record in records] for field in condition.fields}
    assert condition.mask(columns).tolist() == [condition.holds(record) for record in records]


def test_arrays_of_any_type_are_columns_and_nan_is_missing():
    columns = {"sun": np.array([0.0, 0.4, np.nan]), "rpm": np.array([1, 2, 3]), "state": np.array(["a", "b", "b"])}
    assert parse_condition("sun != 0").mask(columns).tolist() == [False, True, False]
    assert parse_condition("state == 'b' and rpm != '2'").mask(columns).tolist() == [False, False, True]
    assert parse_condition("absent != 0").mask(columns).tolist() == [False] * 3


def test_a_value_is_an_aggregate_or_one_over_another():
    failed = parse_condition("status >= 500")
    assert parse_value("p99.9(ms)").numerator == Aggregate("quantile", "ms", level=pytest.approx(0.999))
    assert parse_value("count(status >= 500) / count()") == (Aggregate("count", test=failed), Aggregate("count"))
    assert parse_value("count(ms)").numerator == Aggregate("count", "ms")
    assert parse_value("count(where status >= 500)").numerator == Aggregate("count", where=failed)
    assert parse_value("mean(ms where status >= 500)").numerator.fields == ("ms", "status")


@pytest.mark.parametrize(
    ("parse", "source", "told"),
    [
        (parse_condition, "", "at its end. Expected a field"),
        (parse_condition, "sun = 1", "character 5.*Write =="),
        (parse_condition, "sun > 1 && rpm > 2", "character 9.*Write and"),
        (parse_condition, "state == on", "character 10.*'on' if this is text"),
        (parse_condition, "state == 'on", "character 10.*Close the quote"),
        (parse_condition, "'sun' > 1", "character 1.*two constants"),
        (parse_condition, "ms > 5s", "character 6.*no unit"),
        (parse_condition, "(sun > 1", "at its end.*closing bracket"),
        (parse_condition, "__import__('os').getpid()", "character 17"),
        (parse_condition, "(" * 2000, "character 31.*too deeply"),
        (parse_value, "avg(ms)", "character 1.*Did you mean 'mean'"),
        (parse_value, "p100(ms)", "character 1.*no aggregate"),
        (parse_value, "sum()", "character 5.*Expected a field"),
        (parse_value, "share(status)", "character 13.*comparison"),
        (parse_value, "sum(a) / sum(b) / sum(c)", "character 17.*one over another"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_mistake_is_refused_with_its_place(parse, source, told):
    with pytest.raises(ConfigError, match=told):
        parse(source)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(["a", "1", "'t'", "(", ")", ",", "/", "<", "==", "not", "in", "or", "count", "where"])))
def test_nothing_fails_in_another_way(words):
    for parse in (parse_condition, parse_value):
        try:
            assert parse(" ".join(words))
        except ConfigError as error:
            assert "has a mistake at" in str(error)


def test_parsing_does_not_import_numpy():
    script = (
        "import sys, vetowatch.expressions as e; e.parse_condition('a > 1').holds({}); exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
