"""Figures, and the report that shows them."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.services.deployment import vetowatch
from tests.services.owner import Owner
from vetowatch.limits.plan import Plan
from vetowatch.present.plots.series import SeriesPlots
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
    assert drawn["voters"]["levelrecent"][crossing] == height >= 1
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
