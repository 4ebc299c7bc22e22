"""Which alarms began together, and the patterns that say which series those are."""

import numpy as np
import pytest

from vetowatch.episodes.grouping import Episode, regroup
from vetowatch.episodes.names import Census, explain

FLEET = [
    f"site-{site}/host-{host}/{metric}" for site in range(10) for host in range(50) for metric in ("cpu", "disk", "net")
]


def named(*parts):
    return {name for name in FLEET if any(part in name for part in parts)}


@pytest.mark.parametrize(
    ("names", "patterns"),
    [
        (named("site-2/", "site-4/"), ["site-2/* 150", "site-4/* 150"]),
        (named("/disk"), ["*/disk 500"]),
        (named("site-2/") & named("/cpu"), ["site-2/*/cpu 50"]),
        (named("/host-7/"), ["*/host-7/* 30"]),
        (named("site-3/host-1/", "site-5/"), ["site-5/* 150", "site-3/host-1/* 3"]),
        (named("site-2/", "site-7/host-1/cpu"), ["site-2/* 150", "site-7/host-1/cpu 1"]),
        (set(FLEET[::17]), ["* 1500"]),
        (set(FLEET), ["* 1500"]),
    ],
)
def test_the_fewest_patterns_explain_a_set(names, patterns):
    parts = explain(names, Census(FLEET))
    assert [f"{part.pattern} {part.of}" for part in parts] == patterns
    assert set().union(*(part.names for part in parts)) == names


def test_a_pattern_stays_a_glob_whatever_the_names_hold():
    fleet = [f"{site}.{i}" for site in ("a[1]*", "b") for i in range(20)]
    assert str(explain(set(fleet[:20]), Census(fleet))[0].pattern) == "a[[]1][*].*"


def grouped(alarms, batch):
    """`alarms` are names and onsets, in rows a minute apart. Returns each episode's names."""
    episodes, census = [Episode.alone(name, 60 * onset, 60, 4) for name, onset in alarms], Census(FLEET)
    for start in range(0, len(episodes), batch):
        regroup([known for known in episodes[:start] if not known.into], episodes[start : start + batch], census)
    survivors = dict.fromkeys(episode.survivor for episode in episodes)
    return [{episode.name for episode in episodes if episode.survivor is survivor} for survivor in survivors]


@pytest.mark.parametrize("batch", [7, 50, 10_000])
def test_an_event_is_one_episode_and_what_coincides_with_it_stays_apart(batch):
    rng, event = np.random.default_rng(0), named("site-2/", "site-4/")
    others = [(name, rng.uniform(0, 300)) for name in rng.choice(sorted(set(FLEET) - event), 100, replace=False)]
    others[:3] = [(name, 200 + lag) for lag, (name, _) in enumerate(others[:3])]
    members = [(name, 200 + rng.normal(0, 0.7)) for name in rng.permutation(sorted(event))]
    found = grouped(sorted(others + members, key=lambda alarm: alarm[1] // 10), batch)
    largest = max(found, key=len)
    assert (event <= largest, len(found)) == (True, 101)


def test_events_at_different_times_stay_apart_even_in_one_site():
    alarms = [(name, onset) for onset in (100, 140) for name in sorted(named("site-2/"))]
    assert [len(names) for names in grouped(alarms, 20)] == [150, 150]


def test_many_series_with_no_pattern_are_an_episode_and_two_are_not():
    assert len(grouped([(name, 100) for name in FLEET[::37]], 100)) == 1
    assert len(grouped([(name, 100) for name in FLEET[::777]], 100)) == 2
