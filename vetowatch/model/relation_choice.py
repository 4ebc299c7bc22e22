"""Teach a series' relation its latest rows, and use it only while it predicts better than a line with even noise."""

from typing import NamedTuple

import numpy as np

from vetowatch.limits import tuning
from vetowatch.model import curves, relation
from vetowatch.model.admission import LeftOut
from vetowatch.model.robust import mean, median, spread, typical
from vetowatch.model.transform import all_to_logs
from vetowatch.runtime.arrays import Floats, Ints, Record, Records, X, Y
from vetowatch.runtime.jit import compiled
from vetowatch.runtime.series import Series


class _Sample(NamedTuple):
    rows: Floats
    values: Floats  # before the relation, and less the season
    are_zero: Records  # the readings
    season: float  # its spread


def choose_relation(series: Series) -> bool:
    """Returns whether the monitored values are of another kind from now on."""
    own, was_in_use = series.relation, bool(series.relation["in_use"])
    if not (was_in_use or own["is_stale"] or _may_gain(series)):
        return False
    sample = _sample(series)
    with np.errstate(all="ignore"):
        if _can_teach(sample):
            _update(series, sample)
        elif own["is_stale"]:
            own["in_use"] = False
    if own["in_use"] and not was_in_use:
        own["base"] = series.expected["level"] - own["level"] * own["scale"]
        if (
            own["is_uneven"] and not series.expected["profile"]
        ):  # what the seasons have learnt so far is the line's errors
            series.alone["season"] = 0
    if not own["in_use"]:
        own["output"] = 0.0
    return bool(own["in_use"] != was_in_use)


def forget_relation(series: Series) -> None:
    series.alone["relation"], series.columns["curve"] = 0, 0


def rows_at_rest(series: Series) -> Ints:
    """A `LeftOut` for each row in the ring, as if it came now."""
    return _rows_at_rest(series.recent_rows(), series.plan.zone, series.alone, series.columns)


def _may_gain(series: Series) -> bool:
    """Learning takes as long as a thousand rows, so a line that shows no fault is left alone."""
    has_moved = series.expected["outside"] >= tuning.OUTSIDE_ROWS
    is_suspect = series.record["diagnostics"]["misfit"] > tuning.MISFIT_ERRORS
    is_promising = series.relation["gain"] > tuning.RELATION_GAIN / 2
    return bool(series.plan.may_have_relation and (has_moved or is_suspect or is_promising))


def _sample(series: Series) -> _Sample:
    recent = series.recent()
    season = recent.profile * recent.units
    values = all_to_logs(recent.readings, series.log_threshold) - season
    return _Sample(recent.rows, values, recent.readings == 0, spread(season))


def _can_teach(sample: _Sample) -> bool:
    """Not rows of a machine that is off or stuck."""
    others = np.count_nonzero(sample.values != median(sample.values))
    return bool(min(others, np.count_nonzero(~sample.are_zero)) >= tuning.RELATION_FEWEST_ROWS)


def _update(series: Series, sample: _Sample) -> None:
    own, idle_rows = series.relation, series.record["admission"]["left_out"][LeftOut.IDLE]
    line = (sample.rows[:, X:] * series.columns["plain"][1:-1]).sum(axis=1)
    line_loss = _loss(sample.values - line, np.ones(len(line)))
    if own["is_stale"]:
        _rescale(series, sample)
    if series.columns["curve"]["size"][-1]:
        e, u = _expected(series, sample.rows)
        gain = max(line_loss - _loss(sample.values - e, u), -tuning.RELATION_MOST_LOSS)
        own["gain"] += tuning.RELATION_GAIN_WEIGHT * (gain - own["gain"])
        _learn(series, sample)
    else:
        errors, u = _learn(series, sample)
        own["gain"] = max(line_loss - _loss(errors, u) - _optimism(series, errors / u), -tuning.RELATION_GAIN)
    if not all(
        np.isfinite(part).all() for part in (own["gain"], own["usual_unit"], series.columns["curve"]["heights"])
    ):
        forget_relation(series)  # its rows were near the largest numbers allowed
        return
    is_spared_idling = idle_rows > own["idle_rows"]  # a line would have had those rows too
    is_kept = own["in_use"] and (own["gain"] > -tuning.RELATION_GAIN or is_spared_idling)
    needed = tuning.RELATION_GAIN if own["is_uneven"] else tuning.MINOR_RELATION_GAIN
    own["in_use"], own["idle_rows"] = is_kept or own["gain"] > needed, idle_rows
    can_rest = (
        own["is_uneven"] and not own["is_doubted"] and not series.log_threshold and "level" in series.config.watch
    )
    noise = series.columns["curve"][-1]
    lowest, highest = noise["knots"][0], noise["knots"][noise["size"] - 1]
    own["output"] = highest if can_rest and lowest > -tuning.IDLE_SHARE * highest else 0.0


def _learn(series: Series, sample: _Sample) -> tuple[Floats, Floats]:
    """The curves and the noise by turns, each time from what was known before. Returns the errors and their units."""
    own, all_curves, (rows, values, are_zero, _) = series.relation, series.columns["curve"], sample
    x = rows[:, X:]
    shapes, noise, is_first = all_curves[1:-1], all_curves[-1], not all_curves["size"][-1]
    for curve, column in zip(shapes, x.T, strict=True):
        curves.cover(curve, column, 2 if series.config.curve == "line" else curves.KNOTS)
    if is_first:
        shapes["heights"][0], own["scale"] = median(values), 1.0
    known = all_curves.copy()
    e, u = _expected(series, rows)
    level = float(own["level"])
    known_errors = values - e - level * u
    # Where a machine has both run and stood still, it is the running that is to be learnt.
    trust = np.where(are_zero, tuning.ZERO_WEIGHT, 1.0) * _trust(known_errors - median(known_errors), 0.0)
    u = known_units = np.ones(len(x)) if is_first else u
    for _ in range(tuning.FIRST_CURVE_ROUNDS if is_first else tuning.CURVE_ROUNDS):
        shapes[:] = known[1:-1]
        moved = curves.refit(shapes, x, known_errors, trust * (mean(u) / u) ** 2, None if is_first else known_units)
        own["level"], e = level + moved, _expected(series, rows)[0]
        errors = values - e - own["level"] * known_units
        u = np.full(len(x), typical(np.abs(errors[~are_zero]))) if not noise["size"] else u
        runs = ~are_zero | ~(e >= tuning.WORKING_NOISES * u)
        sizes = np.minimum(np.abs(errors), tuning.NOISE_CLIP * u)[runs]
        all_curves[-1] = known[-1]
        curves.cover(noise, e, tuning.NOISE_KNOTS)
        curves.average_in(noise, e[runs], sizes, float(mean(sizes)))
        _describe_noise(series, sample)
        u = _units(e, series.alone, series.columns)
        trust = _trust(errors, u)
    for curve, column in zip(shapes, x.T, strict=True):
        curves.count_rows(curve, column, trust)
    own["usual_unit"], own["learnt"] = mean(u) / own["scale"], _share_learnt(shapes[0], e)
    return errors, u


def _trust(errors: Floats, u: Floats | float) -> Floats:
    """Cauchy's weights. Without units, only what is wild among these errors is doubted."""
    unit = u if np.count_nonzero(u) else np.sort(np.abs(errors))[-len(errors) // tuning.WINSORISED // 2] or np.inf
    weights: Floats = 1 / (1 + (errors / (tuning.CURVE_OUTLIER * unit)) ** 2) ** 2
    return weights


def _describe_noise(series: Series, sample: _Sample) -> None:
    own, noise = series.relation, series.columns["curve"][-1]
    levels, sizes, rows = (noise[field][: noise["size"]] for field in ("knots", "heights", "rows"))
    own["share"] = (rows * sizes).sum() / ((rows * np.abs(levels)).sum() or np.inf)
    own["noisiest"] = sizes[rows >= min(tuning.CURVE_ROWS_A_KNOT, rows.max())].max()
    explains_most = levels[-1] - levels[0] > tuning.EXPLAINED_NOISES * (own["noisiest"] + sample.season)
    own["is_uneven"] = explains_most or (own["is_uneven"] and own["in_use"])
    if not own["in_use"]:
        own["scale"] = (rows * sizes).sum() / rows.sum()


def _share_learnt(curve: Record, e: Floats) -> float:
    blocks = e[len(e) % tuning.SLOW_ROWS :].reshape(-1, tuning.SLOW_ROWS)
    slowness = min(blocks.mean(axis=1).var() / e.var(), 1.0) if len(blocks) > 1 and e.var() else 0.0
    return float(np.sqrt(slowness) * min(len(e) / curve["rows"].sum(dtype=float), tuning.MOST_LEARNT))


def _rescale(series: Series, sample: _Sample) -> None:
    """Carry the relation to the level at which the series has settled, and make it quick to learn the new shape."""
    own, all_curves = series.relation, series.columns["curve"]
    own["is_stale"] = False
    if not all_curves["size"][-1]:
        return
    e, u = _expected(series, sample.rows)
    own["base"] += median((sample.values - e) / u) * own["scale"]
    are_working = (e > tuning.WORKING_NOISES * u) & ~sample.are_zero
    ratio = median(sample.values[are_working] / e[are_working]) if are_working.any() else 0.0
    shift = median(sample.values - e)
    own["is_doubted"] = ratio > tuning.MOST_RESCALING  # beside such rows, sound ones would look like a stop
    if ratio > 0 and typical(np.abs(sample.values - ratio * e)) <= typical(np.abs(sample.values - e - shift)):
        all_curves["heights"] *= ratio
        all_curves["knots"][-1] *= ratio
    else:
        all_curves["heights"][1] += shift
        all_curves["knots"][-1] += shift
    all_curves["rows"] = np.minimum(all_curves["rows"], tuning.SETTLED_CURVE_ROWS)
    own["level"] = 0.0
    _describe_noise(series, sample)


def _loss(errors: Floats, u: Floats) -> float:
    """The mean negative log likelihood of Laplace errors, at the best level and scale, and with outliers limited."""
    sizes = np.abs(errors / u - median(errors / u))
    limit = tuning.NOISE_CLIP * np.sort(sizes)[-len(sizes) // tuning.WINSORISED]
    return float(mean(np.log(u)) + np.log(mean(np.minimum(sizes, limit or np.inf))))


def _optimism(series: Series, scores: Floats) -> float:
    """Of a loss on the very rows that were learnt, after Akaike. Errors that persist are fewer than they seem."""
    clipped = scores.clip(-tuning.NOISE_CLIP, tuning.NOISE_CLIP)
    memory = max(float((clipped[1:] * clipped[:-1]).sum() / (clipped * clipped).sum()), 0.0)
    return float(series.columns["curve"]["size"].sum() * (1 + memory) / (1 - memory) / len(scores))


def _expected(series: Series, rows: Floats) -> tuple[Floats, Floats]:
    e, u = _expected_in_each(rows, series.alone, series.columns)
    return e, u


@compiled
def _expected_in_each(rows: Floats, states: Records, columns: Records) -> Floats:
    out = np.empty((2, len(rows)))
    for t in range(len(rows)):
        out[0, t], out[1, t], _ = relation.expected(rows[t], states[0].relation, columns)
    return out


@compiled
def _units(e: Floats, states: Records, columns: Records) -> Floats:
    u = np.empty(len(e))
    for t in range(len(e)):
        u[t] = relation.unit(e[t], states[0].relation, columns)
    return u


@compiled
def _rows_at_rest(rows: Floats, zone: Floats, states: Records, columns: Records) -> Ints:
    reasons = np.empty(len(rows), np.int64)
    for t in range(len(rows)):
        reasons[t] = relation.is_at_rest(rows[t, Y], rows[t], zone, states[0], columns)[0]
    return reasons
