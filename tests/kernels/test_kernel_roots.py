"""The kernels behind a robust variance agree with plain NumPy."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from mcstudy.estimators import large, regression
from mcstudy.kernels.roots import bartlett_factor, nearest_orthogonal

seeds, draws = st.integers(0, 2**32), st.sampled_from([1, 8, 11])


@settings(max_examples=30)
@given(seeds, st.integers(1, 9), st.integers(10, 150), st.sampled_from([1, 2, 9, 70]), draws)
def test_the_factor_is_that_of_newey_and_wests_variance(seed, size, dates, width, count):
    scores = np.random.default_rng(seed).normal(size=(size, dates, count))
    scores = np.concatenate([scores, scores[:1]])
    weights = linalg.toeplitz(np.maximum(1 - np.arange(dates) / width, 0))
    lower, last = bartlett_factor(scores, width)[..., -1], scores[..., -1]
    assert_allclose(lower @ lower.T, last @ weights @ last.T, atol=1e-10)
    assert not np.triu(lower, 1).any() and lower[-1, -1] == 0


def conditioned(seed, size, digits):
    left, right = stats.ortho_group.rvs(size, 2, random_state=seed % 2**32)
    return 7 * left * np.logspace(0, -digits, size) @ right, left @ right


@settings(max_examples=30)
@given(seeds, st.integers(2, 20), st.lists(st.integers(0, 6), min_size=1, max_size=11))
def test_the_rotation_is_the_polar_factor_whatever_the_neighbours(seed, size, digits):
    matrices, expected = np.moveaxis([conditioned(seed, size, d) for d in digits], 0, -1)
    found, unsettled = nearest_orthogonal(matrices)
    assert not unsettled.any()
    assert_allclose(found, expected, atol=1e-8)
    assert_array_equal(nearest_orthogonal(matrices[..., :1])[0], found[..., :1])


def test_a_singular_matrix_goes_to_lapack():
    matrices = np.stack([np.diag([1.0, 0]), np.eye(2) * np.nan, np.diag([2.0, -3])], axis=-1)
    assert nearest_orthogonal(matrices)[1].tolist() == [True, True, False]
    for one in np.moveaxis(large.nearest_rotation(matrices), -1, 0):
        assert_allclose(one @ one.T, np.eye(2), atol=1e-14)


@settings(max_examples=20)
@given(seeds, st.integers(1, 3), st.integers(1, 3), st.sampled_from([24, 30, 120]))
def test_a_draws_robust_root_is_what_it_would_be_as_the_sample(seed, k, lags, periods):
    y = np.random.default_rng(seed).normal(size=(periods, k, 8)).cumsum(axis=0)
    z, cov = regression.stack(1, *regression.lagged(y, lags), y[lags:]), np.zeros((k, k, 8))
    among = regression.parameter_root(z, cov, 1, "robust", periods)[..., 0]
    alone = regression.parameter_root(z[..., :1], cov, 1, "robust", periods)[..., 0]
    scale = np.linalg.norm(alone, axis=1)[:, None]
    assert_allclose(*((root / scale) @ (root / scale).T for root in (among, alone)), atol=1e-6)
