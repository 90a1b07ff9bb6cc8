"""The hierarchical prior against the authors' output, and against its marginal likelihood."""

import json

import hypothesis
import hypothesis.strategies as st
import numpy as np
import pandas as pd
import pytest
from conftest import COV, DATA, KILIAN, coverage_of, near_nominal, sample
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import mcstudy as mc
from mcstudy.methods.priors import hierarchical

BASELINES = DATA.parent / "studies" / "baselines"


def twin(y, lags, own, values):
    """Up to a constant the log posterior of the hyperparameters, and the slopes' posterior mean."""
    k, left = y.shape[1], y[lags:]
    x = np.column_stack([np.ones(len(left)), *(y[lags - j : -j] for j in range(1, lags + 1))])
    psi = np.array([np.polyfit(one[:-1], one[1:], 1, full=True)[1][0] for one in left.T]) / (
        len(left) - 3
    )
    omega = np.append(1e7, values[0] ** 2 / np.outer(np.arange(1, lags + 1) ** 2, psi))
    prior_mean, m = own * np.eye(len(omega), k, -1), y[:lags].mean(axis=0)
    more_x, more_y = x[:0], left[:0]
    if own:
        more_y = np.vstack([m / values[1], np.diag(m) / values[2]])
        more_x = np.column_stack([np.eye(k + 1)[0] / values[1], *[more_y] * lags])

    def marginal(x, y):
        scaled = x * np.sqrt(omega)
        mean = prior_mean + np.linalg.solve(
            x.T @ x + np.diag(1 / omega), x.T @ (y - x @ prior_mean)
        )
        errors, moved = y - x @ mean, mean - prior_mean
        squares = np.diag(psi) + errors.T @ errors + moved.T / omega @ moved
        spread = np.log1p(np.linalg.svd(scaled, compute_uv=False) ** 2).sum()
        return -k / 2 * spread - (len(y) + k + 2) / 2 * np.linalg.slogdet(squares)[1], mean

    whole, mean = marginal(np.vstack([x, more_x]), np.vstack([left, more_y]))
    shapes, scales = [1.6403882, 2.6180340, 2.6180340], [0.3123106, 0.6180340, 0.6180340]
    hyperprior = stats.gamma.logpdf(
        values, shapes[: len(values)], scale=scales[: len(values)]
    ).sum()
    return whole - (marginal(more_x, more_y)[0] if own else 0) + hyperprior, mean


@hypothesis.settings(max_examples=8)
@hypothesis.given(st.integers(0, 99), st.integers(1, 3), st.integers(1, 3), st.integers(0, 1))
def test_the_tightness_is_at_a_peak_of_the_marginal_posterior(seed, k, lags, own):
    y = sample(k, 80, seed)
    y = y.cumsum(axis=0) / 9 if own else y
    law = mc.Hierarchical(own=own).posterior(y, lags, 1)
    # There may be two peaks, so the twin climbs from a point near ours.
    start = np.log(hierarchical._Family(y, lags, own).mode()) + 0.1
    limits = {"xatol": 1e-6, "fatol": 1e-10, "maxiter": 2000}
    found = optimize.minimize(
        lambda x: -twin(y, lags, own, np.exp(x))[0], start, method="Nelder-Mead", options=limits
    )
    assert_allclose(law.notes["tightness"], np.exp(found.x[0]), rtol=1e-3)
    assert_allclose(law.mean, twin(y, lags, own, np.exp(found.x))[1][1:].T, atol=1e-4)
    assert law.df == 80 - lags + k + 2 + own * (k + 1)


@pytest.mark.reference
def test_it_equals_the_authors_output():
    y, known = (
        pd.read_csv(BASELINES / "data_levels.csv"),
        json.loads((BASELINES / "bvar_output.json").read_text()),
    )
    law = mc.Hierarchical().posterior(y.to_numpy(), 4, 1)
    assert_allclose(law.mean, np.array(known["B"])[1:].T, atol=1e-6)
    assert_allclose(law.scale, known["S"], rtol=1e-6)
    assert law.df == known["degrees_of_freedom"]
    found = mc.infer(y, mc.Posterior(lags=4, prior=mc.Hierarchical(), draws=9))
    assert_allclose(found.attrs["tightness"], known["lambda"], rtol=0, atol=1e-6)


def test_the_point_is_the_draws_mean_and_leaves_the_limits_alone():
    median, mean = (
        mc.Posterior(lags=2, prior=mc.Hierarchical(own=0), point=x) for x in ("median", "mean")
    )
    found = mc.distribution(sample(), mean, target=mc.IRF("cholesky", size=0.1))
    assert_allclose(found.estimate, found.draws.mean(axis=0), atol=1e-12)
    assert found.estimate[0, 0, 0] == 0.1
    assert_array_equal(*(mc.infer(sample(), one)["upper"] for one in (median, mean)))


def test_it_covers_in_a_long_sample():
    method = mc.Posterior(lags=1, prior=mc.Hierarchical(own=0), draws=300)
    assert near_nominal(
        coverage_of(mc.VAR(ar=KILIAN, cov=COV), method, 1000, 200, horizons=[2]).mean(), 200
    )


def test_a_hyperparameter_at_the_edge_is_reported():
    """Series with two unit roots ask for slopes that no tightness in the range allows."""
    y = sample(3).cumsum(axis=0).cumsum(axis=0)
    with pytest.warns(UserWarning, match="edge of its range"):
        found = mc.infer(y, mc.Posterior(lags=4, prior=mc.Hierarchical(), draws=9))
    assert found.attrs["tightness_at_edge"] == 1


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: mc.Hierarchical(own=0.5), "must be 1"),
        (
            lambda: mc.Posterior(lags=1, prior=mc.Hierarchical(), trend="ct"),
            "not go with trend='ct'",
        ),
        (lambda: mc.Posterior(lags=1, point="mode"), "median, mean"),
        (
            lambda: mc.infer(sample(), mc.Posterior(lags=1, prior=mc.Hierarchical(), seasons=4)),
            "no place",
        ),
        (
            lambda: mc.infer(sample(periods=15), mc.Posterior(lags=4, prior=mc.Hierarchical())),
            "at most 3 lags",
        ),
        (
            lambda: mc.infer(
                np.c_[sample(), np.arange(200)], mc.Posterior(lags=1, prior=mc.Hierarchical())
            ),
            "singular|collinear|trend",
        ),
    ],
)
def test_refusals(make, words):
    with pytest.raises(mc.InputError, match=words):
        make()
