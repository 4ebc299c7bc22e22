"""Rows of several series are never merged without a word, and rows of one are not split."""

import numpy as np
import pandas as pd
import pytest

from vetowatch_cli.files import labels

N = 40


def series(level=0, offset=0, **columns):
    times = pd.date_range("2026-01-05", periods=N, freq="h") + pd.Timedelta(minutes=offset)
    return pd.DataFrame({"time": times, **columns, "value": level + np.arange(N) % 5})


def csv(*frames, arrange=lambda frame: frame):
    return arrange(pd.concat(frames)).to_csv(index=False)


def by_time(frame):
    return frame.sort_values("time", kind="stable")


def values(level):
    return series(level).value.tolist()


@pytest.mark.parametrize(
    "arrange", [lambda f: f, by_time, lambda f: f[::-1], lambda f: f.sample(frac=1, random_state=0)]
)
def test_the_fewest_columns_that_tell_rows_apart_name_the_series(read, arrange):
    status = np.random.default_rng(0).choice(["ok", "warn"], N)
    frames = [
        series(level, status=status, site="x", box=box, what=what, row=[f"r{level}-{t}" for t in range(N)])
        for box, what, level in (("a", "in", 0), ("a", "out", 10), ("b", "in", 20), ("b", "out", 30))
    ]
    expected = {"a/in": values(0), "a/out": values(10), "b/in": values(20), "b/out": values(30)}
    assert read.values(csv(*frames, arrange=arrange)) == expected
    assert "told apart by box,what" in read.notes


def test_stacked_series_need_not_share_their_times(read):
    assert read.values(csv(series(0, box="a"), series(9, 7, box="b"))) == {"a": values(0), "b": values(9)}


def test_a_second_series_is_found_however_late_it_starts(read, monkeypatch):
    monkeypatch.setattr(labels, "_KEPT_ROWS", 100)
    rows = "".join(f"{t},{box},1\n" for box in "ab" for t in range(1000))
    assert {name: len(found) for name, found in read(f"time,box,y\n{rows}").items()} == {"a": 1000, "b": 1000}


DOUBTFUL = {
    "numbered": csv(series(0, pump=1), series(50, pump=2), arrange=by_time),
    "numbered, with no y named": csv(series(0, pump=1), series(50, pump=2)).replace("value", "power"),
    "by turns, at different levels": csv(series(0, box="1a"), series(50, 7, box="2b"), arrange=by_time),
    "no times": csv(series(0, host="a"), series(50, host="b"), arrange=lambda f: f.drop(columns="time")),
    "no times and no y named": csv(
        series(0, box="a"), series(50, box="b"), arrange=lambda f: f[["box", "value"]]
    ).replace("value", "power"),
}


@pytest.mark.parametrize("form", DOUBTFUL)
def test_what_may_be_several_series_stops_with_two_remedies_that_work(read, form):
    message = read.refusal(DOUBTFUL[form])
    assert list(read.values(DOUBTFUL[form], read.advice(message, "--series")).values()) == [values(0), values(50)]
    assert "give --pool" in message
    assert sorted([*read.values(DOUBTFUL[form], "--pool").values()][-1]) == sorted(values(0) + values(50))


def test_a_series_that_was_named_is_not_split_unasked(read):
    table = csv(*(series(level, **{"box, name": "a", "what": what}) for what, level in (("in", 0), ("out", 9))))
    advice = read.advice(read.refusal(table, "--series 'box, name'"), "--series")
    assert read.values(table, advice) == {"a/in": values(0), "a/out": values(9)}


ONE = {
    "a status": csv(series(status=np.random.default_rng(0).choice(["ok", "warn"], N))),
    "a host that was replaced": csv(series(host=["a"] * 20 + ["b"] * 20)),
    "halves joined backwards": csv(
        series(half=["1st"] * 20 + ["2nd"] * 20), arrange=lambda f: pd.concat([f[20:], f[:20]])
    ),
    "a coarse clock and a measurement": csv(
        series(rpm=np.random.default_rng(0).integers(0, 15, N)), arrange=lambda f: f.assign(time=f.time.dt.floor("2h"))
    ),
    "quarters of a year": "year,quarter,value\n" + "".join(f"{1990 + t // 4},Q{t % 4 + 1},{t % 5}\n" for t in range(N)),
}


@pytest.mark.parametrize("form", ONE)
def test_one_series_stays_one(read, form):
    assert read.values(ONE[form]) == {"value": values(0)}


def test_a_column_that_might_name_series_is_mentioned(read):
    table = csv(series(box="a"), series(0, 7, box="b"), arrange=by_time)
    assert list(read(table)) == ["value"]
    assert read.values(table, read.advice(read.notes, "--series")) == {"a": values(0), "b": values(0)}


def test_names_that_look_alike_are_one_series(read):
    names = ["pump 1", "pump\u00a01", "pump\u202f1", "pump 1\u00a0", "\u200bpump 1"]
    assert read.values("series,y\n" + "".join(f"{name},1\n" for name in names)) == {"pump 1": [1] * 5}
