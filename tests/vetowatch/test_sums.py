"""The engine's hand-arranged sums, against plain ones."""

import numpy as np
import pytest
from scipy.special import logsumexp

from vetowatch.model.diagnostics import _lagged_products, best_break
from vetowatch.model.noise import cumulant
from vetowatch.runtime.sums import dot


@pytest.mark.parametrize("n", [0, 1, 15, 16, 17, 500, 4099])
def test_dot_adds_in_the_order_that_it_promises(n):
    a, b = np.random.default_rng(n).normal(size=(2, n + 3))
    products, whole = a[3:] * b[:n], n - n % 16
    lanes = sum(products[:whole].reshape(-1, 16), np.zeros(16))
    while half := len(lanes) // 2:
        lanes = lanes[:half] + lanes[half:]
    assert dot(a[3:], b) == sum(products[whole:], lanes[0])


@pytest.mark.parametrize(("m", "longest"), [(10, 4), (79, 31), (81, 32), (503, 201)])
def test_lagged_products_are_the_autocovariances(m, longest):
    e = np.random.default_rng(m).normal(size=m) * 1e100
    z = e / np.sqrt(np.mean(e**2))
    assert _lagged_products(e, longest) == pytest.approx(np.correlate(z, z, "full")[m - 1 : m + longest], abs=1e-3)


@pytest.mark.parametrize(("outlier", "tolerance"), [(3, 1e-11), (20, 1e-11), (-20, 1e-11), (600, 0.004)])
@pytest.mark.parametrize("shift", [0.4, 1.0])
def test_cumulants_are_the_log_mean_exponentials(shift, outlier, tolerance):
    z = np.append(2 * np.random.default_rng(0).normal(size=499), outlier)
    expected = [logsumexp(sign * shift * z) - np.log(len(z)) for sign in (1, -1)]
    assert cumulant(z, shift) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_break_leaves_the_least_squares(seed):
    e = np.random.default_rng(seed).normal(size=60)
    squares = {at: e[:at].var() * at + e[at:].var() * (60 - at) for at in range(5, 56)}
    assert best_break(e - e.mean())[0] == min(squares, key=squares.get)
