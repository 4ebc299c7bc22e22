"""Estimate the change behind a CUSUM's crossing: its kind, its onset and its size, in monitored values."""

import numpy as np

from vetowatch.limits import tuning
from vetowatch.model.breaks import from_each_on, likeliest_length, stretch_above
from vetowatch.model.expectation import Recent
from vetowatch.runtime.arrays import Floats, X, finite
from vetowatch.runtime.series import Series
from vetowatch.voters.interface import Change


def flat_change(series: Series, recent: Recent, k: int) -> Change:
    """For a series without noise: since when it has often been off its fit."""
    up, down = series.columns["page"]["sums"][0].max(axis=0)
    way, table = 1 if up > down else -1, _centred_table(series, recent)[-k - tuning.FLAT_LEAD_ROWS :]
    residuals = way * (table[:, -1] - table[:, :-1] @ series.columns["coefficient"][:-1])
    is_off = residuals > abs(residuals[-1]) * 1e-6
    length = stretch_above(is_off, tuning.FLAT_OFF_SHARE)
    return Change(length, way * abs(float(residuals[-length:].mean())))


def likeliest_change(series: Series, recent: Recent, k: int, fired: int) -> tuple[int, Change]:
    """With its column. A large shift in level also stirs the variance watch, so each watch is tried."""
    watched = np.flatnonzero(np.isfinite(series.columns["page"]["limit"][:, 0]))
    changes = _changes(series, recent, k, {fired, *watched.tolist()})
    column = max(changes, key=lambda j: changes[j].evidence + (tuning.BENEFIT_OF_DOUBT if j == fired else 0.0))
    return column, changes[column]


def _centred_table(series: Series, recent: Recent) -> Floats:
    """The regression's columns, for as many rows as have their lags."""
    values, back = recent.values - recent.profile, max(series.config.lags, default=0)
    lagged = [values[back - lag : len(values) - lag] for lag in series.config.lags]
    table: Floats = np.column_stack([np.ones(len(values) - back), recent.rows[back:, X:], *lagged, values[back:]])
    table -= series.columns["centre"]
    return table


def _changes(series: Series, recent: Recent, k: int, candidates: set[int]) -> dict[int, Change]:
    """The best-fitting change of each candidate column, with all lengths in units of the noise."""
    noise, columns = series.noise, series.columns
    unit, table = float(noise["sd"]), _centred_table(series, recent)
    taps = np.concatenate([[1.0], -noise["ar"][: noise["order"]]])
    with np.errstate(all="ignore"):
        level = columns["coefficient"][0] / max(taps.sum(), 1e-9)
        residuals = (table[:, -1] - level - table[:, 1:-1] @ columns["coefficient"][1:-1]) / unit
    residuals = np.where(np.isnan(residuals), 0.0, residuals).clip(-1e60, 1e60)
    errors = np.convolve(_without_spikes(residuals), taps, "valid")
    sigma = float(noise["sigma"]) / unit if series.plan.is_calibrated else 1.0
    before_renewal = series.config.train // tuning.BEFORE_RENEWAL if series.life["renewed"] else 0
    longest = min(len(errors), k + before_renewal)

    changes = {}
    for j in candidates:
        if j == len(columns) - 1:
            change = _variance_change(errors[-longest:] / sigma)
        else:
            signal = table[:, 0] if j == 0 else (table[:, j] / columns["spread"][j]).clip(-1e30, 1e30)
            change = _mean_change(errors[-longest:] / sigma, signal[-longest:], taps)
        changes[j] = change._replace(size=finite(change.size * sigma * unit))
    return changes


def _without_spikes(residuals: Floats) -> Floats:
    """Limit residuals to what the latest ones support, so that an old outlier cannot pose as the onset."""
    second_largest = float(np.sort(np.abs(residuals[-tuning.SPIKE_ROWS :]))[-2])
    limit = max(tuning.CLIP, tuning.CLIP * second_largest, abs(float(residuals[-1])))
    return residuals.clip(-limit, limit)


def _mean_change(z: Floats, signal: Floats, taps: Floats) -> Change:
    """Generalised least squares for size · signal from each possible onset on."""
    n = len(z)
    match, energy, filtered = np.zeros(n), np.zeros(n), np.zeros(n)
    for age, tap in enumerate(taps[:n]):
        # `age` rows after the onset, only the filter's first age + 1 taps have reached the change.
        filtered[age:] += tap * signal[: n - age]
        products, squares = filtered[age:] * z[age:], filtered[age:] ** 2
        if age == len(taps) - 1:
            products, squares = from_each_on(products), from_each_on(squares)
        match[: n - age] += products
        energy[: n - age] += squares
    energy = np.maximum(energy, 1e-12)
    evidence = match**2 / energy / 2
    length = likeliest_length(evidence)
    return Change(length, float(match[-length] / energy[-length]), float(evidence[-length]))


def _variance_change(z: Floats) -> Change:
    lengths = np.arange(len(z), 0, -1)
    ratio = np.maximum(from_each_on(z**2) / lengths, 1e-3)
    evidence = lengths * (ratio - 1 - np.log(ratio)) / 2
    length = likeliest_length(evidence)
    return Change(length, float(np.sqrt(ratio[-length]) - 1), float(evidence[-length]))
