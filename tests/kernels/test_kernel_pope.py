"""Pope's bias in lanes agrees with the textbook formula, or says that it cannot."""

import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mcstudy.estimators.var import bias
from mcstudy.kernels.var.pope import first_order_bias


def stable_vars(rng, k, lags, roots, own_lag=0.0):
    slopes = rng.normal(size=(k, k * lags, len(roots))) / (k * lags) * (0.02 if own_lag else 1)
    slopes[range(k), range(k)] += own_lag
    for b, root in enumerate(roots):
        shrink = root / twins.root(slopes[..., b])
        slopes[..., b] *= np.repeat(shrink ** np.arange(1, lags + 1), k)
    shocks = rng.normal(size=(k, 3 * k, len(roots)))
    return slopes, np.einsum("inb,jnb->ijb", shocks, shocks)


@given(st.integers(0, 2**32), st.integers(1, 5), st.integers(1, 5), st.integers(1, 21))
def test_the_kernel_matches_the_textbook(seed, k, lags, draws):
    rng = np.random.default_rng(seed)
    slopes, cov = stable_vars(rng, k, lags, rng.uniform(0.1, 0.95, draws))
    found, doubtful = first_order_bias(slopes, cov, True)
    assert doubtful.sum() <= draws // 10  # these are well conditioned, so nearly all are compared
    for b in np.flatnonzero(~doubtful):
        expected = twins.pope(slopes[..., b], cov[..., b])
        assert_allclose(found[..., b], expected, rtol=0, atol=1e-8 * np.abs(expected).max())


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(("k", "lags"), [(1, 3), (2, 8), (3, 4), (4, 2), (6, 2)])
def test_persistent_draws_keep_their_digits_whatever_their_neighbours(k, lags, intercept):
    rng = np.random.default_rng(k)
    roots = 1 - 10 ** rng.uniform(-5, -0.5, 43)
    slopes, cov = stable_vars(rng, k, lags, roots, own_lag=1.0)
    found, expected = (
        bias.pope(slopes, cov, intercept),
        bias.from_eigenvalues(slopes, cov, intercept),
    )
    assert (np.abs(found - expected) < 1e-8 * np.abs(expected).max(axis=(0, 1))).all()
    together, doubtful = first_order_bias(slopes, cov, intercept)
    # A doubtful draw goes to `from_eigenvalues`, so above it was only compared with itself.
    assert (roots < 0.9).any() and not doubtful[roots < 0.9].any()
    assert_array_equal(found[..., ~doubtful], together[..., ~doubtful])
    for b in range(43):
        alone, doubt = first_order_bias(slopes[..., [b]], cov[..., [b]], intercept)
        assert_array_equal(alone[..., 0], together[..., b])
        assert doubt[0] == doubtful[b]


def test_a_cluster_of_roots_near_one_goes_to_lapack():
    slopes, cov = stable_vars(np.random.default_rng(0), 6, 2, [0.999, 0.5], own_lag=1.0)
    assert first_order_bias(slopes, cov, True)[1].tolist() == [True, False]


@pytest.mark.parametrize("rho", [0.0, 0.5])
def test_repeated_roots_and_any_units(rho):
    """For A = rho I, b = (1 - rho^2) [1 / (1 - rho) + (K + 1) rho / (1 - rho^2)] I."""
    slopes, cov = rho * np.eye(3)[..., None], np.diag([1e-12, 1, 1e12])[..., None]
    found, doubtful = first_order_bias(slopes, cov, True)
    assert not doubtful.any()
    assert_allclose(found[..., 0], (1 + 5 * rho) * np.eye(3), atol=1e-12)
