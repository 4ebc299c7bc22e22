import numpy as np
import pandas as pd
import pytest

from vetowatch import DataError, scan_table
from vetowatch.rollups.peers import Members, compare

ROWS, ONSET = 1_400, 1_000


def fleet(members=6, haze=0.1, seed=0):
    """Inverters of unequal size. The haze, which no regressor shows, dims them all alike."""
    rng, times = np.random.default_rng(seed), pd.date_range("2026-01-01", periods=ROWS, freq="7min")
    sun, shared = rng.uniform(0.5, 1, ROWS), haze * rng.normal(size=ROWS)
    power = {f"i{n}": (100 + 10 * n) * (sun + shared + 0.01 * rng.normal(size=ROWS)) for n in range(members)}
    return pd.DataFrame(power).assign(time=times, sun=sun)


def scanned(wide, **options):
    table = wide.melt(["time", "sun"], var_name="inverter", value_name="power").assign(plant="north")
    return scan_table(table, y="power", x="sun", series="inverter", time="time", alpha=1e-3, **options)


def falls(result):
    return {(row.series, row.direction) for row in result.alarms.itertuples()}


def test_peers_show_a_loss_that_a_members_own_regressors_hide():
    wide = fleet()
    wide.loc[ONSET : ONSET + 40, "i2"] *= 0.97
    assert falls(scanned(wide[: ONSET + 40])) == set()
    assert falls(scanned(wide[: ONSET + 40], peers="plant")) == {("i2", "down")}


@pytest.mark.parametrize("factor", [0.9, 0.5, 0, np.nan])
def test_a_member_that_fails_stops_or_goes_missing_alarms_no_other(factor):
    wide = fleet(members=4)
    wide.loc[ONSET:, "i3"] *= factor
    assert falls(scanned(wide, peers="plant")) == (set() if np.isnan(factor) else {("i3", "down")})


@pytest.mark.parametrize("factor", [0.8, 0])
def test_a_change_in_all_members_alarms_their_groups_median(factor):
    wide = fleet()
    wide.iloc[ONSET:, :6] *= factor
    assert ("north/median", "down") in falls(scanned(wide, peers="plant"))


@pytest.mark.parametrize(("wide", "told"), [(fleet(members=3), "no group of 4"), (fleet(haze=0), "no better")])
def test_a_member_without_useful_peers_falls_back_and_says_so(wide, told):
    wide.loc[ONSET:, "i1"] *= 0.7
    result = scanned(wide, peers="plant")
    assert falls(result) == {("i1", "down")}
    assert told in " ".join(result.warnings)


def test_peers_is_the_median_of_the_others_that_work_in_its_group():
    groups = dict.fromkeys("abcdef", "one") | dict.fromkeys("wxyz", "two")
    y = np.array([[[1, 2, 4, 8, 0, np.nan, 10, 20, 30, 50]]])
    assert compare(Members(), list(groups), groups, y).peers.tolist() == [[4, 4, 2, 2, 3, 3, 30, 30, 20, 20]]


def test_nothing_depends_on_how_many_buckets_close_at_once():
    wide, names = fleet()[:300], [f"i{n}" for n in range(6)]
    wide.loc[100:, "i0"] = np.nan
    grids, groups = np.array([wide[names], wide[["sun"] * 6]]), dict.fromkeys(names, "north")
    whole, first = compare(Members(), names, groups, grids), compare(Members(), names, groups, grids[:, :150])
    second = compare(first.members, names[1:], {}, grids[:, 150:, 1:])
    assert np.array_equal(second.peers, whole.peers[150:, 1:])


def test_series_that_do_not_share_their_times_need_buckets():
    table = pd.DataFrame({"y": 1.0, "unit": np.arange(900) % 30, "site": "a"})
    table["time"] = pd.date_range("2026-01-01", periods=900, freq="s")
    with pytest.raises(DataError, match="every="):
        scan_table(table, y="y", series="unit", peers="site")
    assert len(scan_table(table, y="y", series="unit", peers="site", every="30s", train=20).summaries) == 31


def test_wild_values_leave_every_member_a_regressor():
    grids = np.random.default_rng(0).uniform(1, 2, (2, 300, 5))
    grids[:, 3:9, :3] *= [[1e149], [-1e149]] * 3
    assert np.isfinite(compare(Members(), [*"abcde"], dict.fromkeys("abcde", "g"), grids).peers).all()
