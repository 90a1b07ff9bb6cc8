"""The stability test agrees with eigenvalues."""

import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mcstudy.kernels import instability_proof, stability, winding

seeds = st.integers(0, 2**32)


def with_root(rng, k, lags, root, persistent):
    slopes = rng.normal(size=(k, k * lags)) / (k * lags) * (0.05 if persistent else 1)
    slopes[:, :k] += persistent * np.eye(k)
    return slopes * np.repeat((root / twins.root(slopes)) ** np.arange(1, lags + 1), k)


@pytest.mark.parametrize("persistent", [False, True])
@pytest.mark.parametrize(
    ("k", "lags"), [(1, 1), (1, 48), (2, 1), (2, 16), (3, 4), (3, 12), (6, 4), (10, 2)]
)
def test_stability_agrees_with_eigenvalues_near_the_boundary(k, lags, persistent):
    rng = np.random.default_rng(k * lags)
    roots = 1 + rng.choice([-1, 1], 150) * 10 ** rng.uniform(-11, -1, 150)
    slopes = np.stack([with_root(rng, k, lags, root, persistent) for root in roots], axis=-1)
    scale = 10.0 ** np.linspace(0, 8, k)
    scaled = slopes * (scale[:, None] / np.tile(scale, lags))[..., None]
    assert_array_equal(stability.is_stable(scaled, scale), roots < 1)


@pytest.mark.parametrize(("k", "lags"), [(3, 4), (4, 4), (6, 2), (6, 4)])
def test_stability_is_not_fooled_by_a_cluster_of_roots_near_one(k, lags):
    rng = np.random.default_rng(0)
    roots = 1 + rng.choice([-1, 1], 2000) * 10 ** rng.uniform(-10, -3, 2000)
    slopes = np.stack([with_root(rng, k, lags, root, True) for root in roots], axis=-1)
    assert_array_equal(stability.is_stable(slopes, np.ones(k)), roots < 1)


@given(seeds, st.integers(1, 4), st.integers(1, 4), st.booleans())
def test_corrections_shrink_as_kilian_does(seed, k, lags, shared):
    rng = np.random.default_rng(seed)
    slopes = np.stack(
        [with_root(rng, k, lags, r, r > 0.95) for r in rng.uniform(0.85, 1.02, 11)], -1
    )
    change = rng.normal(size=(k, k * lags, 1 if shared else 11)) * 0.1
    out, scale = np.empty_like(slopes), np.ones(k)
    found = stability.correct(slopes, change, stability.is_stable(slopes, scale), scale, out)
    assert_array_equal(
        found, [twins.share(slopes[..., b], change[..., b * (not shared)]) for b in range(11)]
    )
    assert_allclose(out, slopes + found * change, atol=1e-15)


def clustered(rng, k, lags, count):
    """Every variable has a root near one, as in a monthly VAR in levels."""
    roots = 1 + rng.choice([-1, 1], count) * 10 ** rng.uniform(-6, -2, count)
    return np.stack([with_root(rng, k, lags, root, True) for root in roots], axis=-1), roots


@given(seeds, st.integers(1, 7), st.integers(1, 5), st.booleans())
def test_the_proofs_never_contradict_eigenvalues(seed, k, lags, persistent):
    rng = np.random.default_rng(seed)
    roots = 1 + rng.choice([-1, 1], 11) * 10 ** rng.uniform(-12, -0.5, 11)
    slopes = np.stack([with_root(rng, k, lags, root, persistent) for root in roots], axis=-1)
    assert not (winding.surely_stable(slopes) & (roots > 1)).any()
    assert not (instability_proof.surely_unstable(slopes) & (roots < 1)).any()


def test_the_proofs_leave_few_clustered_draws_to_lapack():
    slopes, roots = clustered(np.random.default_rng(0), 7, 6, 200)
    assert_array_equal(winding.surely_stable(slopes), roots < 1)
    assert instability_proof.surely_unstable(slopes)[roots > 1].mean() > 0.9


@pytest.mark.parametrize("entry", [1.0, -1.0, np.nan, np.inf])
def test_unit_roots_and_failed_draws_are_not_stable(entry):
    slopes = np.zeros((4, 8, 11))
    slopes[range(4), range(4)] = [[entry], [0.99], [0.99], [0.99]]
    assert not winding.surely_stable(slopes).any()
    assert not stability.is_stable(slopes, np.ones(4)).any()


@pytest.mark.parametrize("shared", [False, True])
def test_corrections_of_clustered_roots_shrink_as_kilian_does(shared):
    rng, k, lags, count = np.random.default_rng(0), 6, 3, 21
    slopes = np.stack([with_root(rng, k, lags, r, True) for r in rng.uniform(0.99, 1, count)], -1)
    change = rng.normal(size=(k, k * lags, 1 if shared else count)) * 0.002
    change[range(k), range(k)] += 0.02
    found = stability.correct(slopes, change, np.ones(count, bool), np.ones(k), slopes.copy())
    shares = [twins.share(slopes[..., b], change[..., b * (not shared)]) for b in range(count)]
    assert_array_equal(found, shares)
    assert found.max() < 1
