"""Figures, and the report that shows them."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
from flask import Flask
from playwright.sync_api import expect

from tests.services.deployment import vetowatch
from tests.services.owner import Owner
from vetowatch import DataError, MonitorConfig
from vetowatch.limits.plan import Plan, plan_for
from vetowatch.present.path import Path
from vetowatch.present.plots.series import SeriesPlots
from vetowatch.runtime.layout import BLANK_STEP
from vetowatch_dashboard import viewer
from vetowatch_store.sql.series import SeriesKey, read_series


@pytest.fixture
def plots(configured, database):
    def plots(y, zoom=None, **monitor):
        owner = Owner(configured(monitor=monitor, worker={"history_rows": 10**6}), database)
        owner.feed([("a", {"y": value}) for value in y.tolist()]).commit()
        view = read_series(database, SeriesKey("a"), 10**6)
        figures = SeriesPlots(
            view.path, Plan.from_json(view.plan), [s.message for s in view.alarms], False, zoom
        ).figures()
        json.dumps(figures, allow_nan=False)
        return {
            kind: {t["uid"]: dict(zip(t["x"], t["y"], strict=True)) for t in f["data"]} for kind, f in figures.items()
        }

    return plots


def test_a_long_path_is_thinned_without_losing_its_peak_or_its_crossing(plots):
    y = np.random.default_rng(0).normal(size=40_000) + 3 * (np.arange(40_000) >= 39_000)
    y[12_345] = -50
    drawn = plots(y, horizon=50_000, alpha=1e-6)
    [(crossing, height)] = drawn["voters"]["alarm"].items()
    assert len(drawn["observed"]["observed"]) < 1_700
    assert drawn["observed"]["observed"][12_345] == -50
    assert drawn["voters"]["largelevelshift"][crossing] == height >= 1
    assert drawn["cusum"]["alarm"] == {}  # which would sit far inside its boundary


@pytest.mark.parametrize("method", ["paper", "calibrated"])
def test_the_lowest_weight_boundary_is_the_veto(plots, method):
    drawn = plots(np.random.default_rng(0).lognormal(size=190), train=100, alpha=1e-9, method=method)["cusum"]
    for index in range(105, 190):
        own = [drawn[uid][index] for uid in ("02", "045", "065", "085", "09")]
        assert min(own) == pytest.approx(drawn["vetoboundary"][index], rel=1e-4)


@pytest.mark.parametrize(
    ("y", "zoom"), [([1.0], None), ([1.0] * 30 + [2.0], None), ([1e150, -1e150] * 20, None), ([1.0] * 30, [500, 600])]
)
def test_odd_paths_can_be_drawn(plots, y, zoom):
    assert plots(np.array(y), zoom, train=10)["observed"]["observed"]


def time_axis(stamps, zone):
    """The x of each row, and the note under the axis."""
    steps = BLANK_STEP.repeat(len(stamps))
    figure = SeriesPlots(
        Path(0, np.c_[stamps, np.ones(len(stamps))], steps), plan_for(MonitorConfig(), 0), [], zone=zone
    ).observed()
    return figure["data"][0]["x"], figure["layout"]["xaxis"].get("title", {}).get("text", "")


def test_the_time_axis_survives_rows_out_of_order_and_clocks_that_go_back():
    stamps = datetime(2026, 10, 25, tzinfo=UTC).timestamp() + 600.0 * np.arange(12)  # Berlin's go back at 01:00 UTC
    x, note = time_axis(stamps, "Europe/Berlin")
    assert (x == sorted(set(x)), x[-1], "UTC+01:00 throughout" in note) == (True, "2026-10-25T02:50:00.000", True)
    x, note = time_axis(stamps[[0, 1, 2, 11, 3, 4, 5]], "UTC")
    assert (x == sorted(x), x[-1], note[:17], note[-2:]) == (True, "2026-10-25T00:50:00.000", "Rows out of order", "1.")
    assert time_axis(stamps[::-1], "UTC") == ([*range(12)], "By index, since the rows' times do not advance.")


def test_a_month_is_the_same_month_west_of_utc(configured, database):
    months = np.arange("1978-02", "1983-03", dtype="datetime64[M]").astype("datetime64[s]").astype(float)
    assert time_axis(months, "America/Chicago")[0][-1] == "1983-02-01T00:00:00.000"
    y = np.r_[np.random.default_rng(0).normal(size=60), 1e3]
    records = [("a", {"y": value, "ts": ts}) for value, ts in zip(y.tolist(), months.tolist(), strict=True)]
    [raised] = Owner(configured(monitor={"train": 50, "method": "paper"}), database).feed(records).commit().alarms
    with Flask(__name__).test_request_context(headers={"Cookie": "zone=America/Chicago"}):
        assert viewer.sentence(raised.message).endswith("starting about 1983-02-01 (UTC)")
        assert viewer.began(raised.message.onset_ts) == "1983-02-01 (UTC)"
        with pytest.raises(DataError, match="a time in America/Chicago, such as 22:45"):
            viewer.until("soon")


def test_the_backtest_report_stands_alone(tmp_path, page):
    y = np.random.default_rng(0).normal(size=300) + 4 * (np.arange(300) >= 250)
    name = "</script><b>pump</b>"
    (tmp_path / "data.csv").write_text("series,y\n" + "".join(f"{name},{value}\n" for value in y))
    assert vetowatch("backtest", tmp_path / "data.csv", "--train", 100, "--html", tmp_path / "r.html").returncode == 0
    page.goto((tmp_path / "r.html").as_uri())
    expect(page.get_by_role("heading", name=name)).to_be_visible()
    expect(page.locator("td").nth(3)).to_contain_text("level rose by")
    expect(page.locator(".js-plotly-plot")).to_have_count(3)
    expect(page.locator(".js-plotly-plot").nth(1).locator(".js-line").first).to_be_attached()


def test_a_series_page_draws_y_against_its_regressor_and_says_what_was_lost(site, page):
    site.break_level("a")
    site.serve()
    page.goto(f"{site.url}/series?name=a")
    expect(page.locator("#against")).to_contain_text("since the onset")
    expect(page.locator("#against .xtitle")).to_have_text("load")
    expect(page.locator(".headline")).to_contain_text("lost so far")
