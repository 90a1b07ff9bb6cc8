"""VARAverage against the authors' output, and against a plain version with a general optimiser."""

import hypothesis
import hypothesis.strategies as st
import numpy as np
import pandas as pd
import pytest
from conftest import COV, DATA, KILIAN, coverage_of, near_nominal, sample
from numpy.testing import assert_allclose
from scipy import optimize

import mcstudy as mc
from mcstudy.kernels.averaging import best_mean

BASELINES = DATA.parent / "studies" / "baselines"
UNIT = mc.IRF("cholesky", unit=True, responses=[1], shocks=[0])


def on_the_simplex(d, c):
    count = len(d)
    found = optimize.minimize(
        lambda w: (w @ d) ** 2 - 2 * w @ c,
        np.full(count, 1 / count),
        jac=lambda w: 2 * (w @ d) * d - 2 * c,
        bounds=[(0, 1)] * count,
        constraints=optimize.LinearConstraint(np.ones(count), 1, 1),
        method="SLSQP",
        options={"ftol": 1e-15, "maxiter": 500},
    )
    return found.x @ d


@hypothesis.given(st.integers(0, 999), st.integers(1, 9))
def test_the_best_pair_is_the_best_average(seed, count):
    d, c = np.random.default_rng(seed).normal(size=(2, count))
    d[-1] = d[0]
    assert_allclose(best_mean(d[None], c[None]), on_the_simplex(d, c), atol=1e-5)


def twin(y, lags, most, response, shock, horizon):
    """With normal equations, and a numerical gradient."""
    k, n = y.shape[1], len(y) - most
    x, left = (
        np.column_stack([np.ones(n), *(y[most - j : -j] for j in range(1, most + 1))]),
        y[most:],
    )
    own = [[[0, *range(1 + i, 1 + k * r, k)] for i in range(k)] for r in range(1, most + 1)]
    models = own + [[list(range(1 + k * r))] * k for r in range(1, most + 1)]
    fits = np.zeros((2 * most, k, x.shape[1]))
    for fit, columns in zip(fits, models, strict=True):
        for i, used in enumerate(columns):
            fit[i, used] = np.linalg.lstsq(x[:, used], left[:, i])[0]
    short = left - x @ fits[most + lags - 1].T
    impact = np.linalg.cholesky(short.T @ short)[:, shock]

    def value(fit):
        ar = fit[:, 1:].reshape(k, most, k).swapaxes(0, 1)
        companion = np.vstack([np.hstack(ar), np.eye(k * (most - 1), k * most)])
        return np.linalg.matrix_power(companion, horizon)[response, :k] @ impact / impact[shock]

    steps = 1e-6 * np.eye(fits[-1].size).reshape(-1, *fits[-1].shape)
    g = np.reshape(
        [(value(fits[-1] + s) - value(fits[-1] - s)) / 2e-6 for s in steps], fits[-1].shape
    )
    q, e = x.T @ x / n, left - x @ fits[-1].T
    a = (e * (x @ np.linalg.solve(q, g.T))).sum(axis=1)
    v = (e * a[:, None]).T @ x / (n - x.shape[1])
    kept = np.array(
        [
            sum(g[i, f] @ np.linalg.solve(q[np.ix_(f, f)], v[i, f]) for i, f in enumerate(one))
            for one in models
        ]
    )
    values = np.array([value(fit) for fit in fits])
    return values[-1] + on_the_simplex(values - values[-1], (kept[-1] - kept) / n)


@hypothesis.settings(max_examples=12)
@hypothesis.given(*(st.integers(*ends) for ends in [(0, 99), (1, 3), (0, 2), (0, 2), (0, 6)]))
def test_it_equals_its_definition(seed, lags, response, shock, horizon):
    y, target = sample(3, 80, seed), mc.IRF("cholesky", unit=True)
    found = mc.infer(
        y, mc.VARAverage(lags=lags, max_lags=3), targets={"t": target}, horizons=[horizon]
    )
    expected = twin(y, lags, 3, response, shock, horizon)
    assert_allclose(found["estimate"].values[0, 0, response, shock], expected, atol=1e-5)


@pytest.mark.reference
def test_it_equals_the_authors_output():
    target = mc.IRF("cholesky", unit=True, responses=[2], shocks=[0])
    found = mc.infer(
        pd.read_csv(BASELINES / "data_levels.csv"), mc.VARAverage(), targets={"t": target}
    )
    known = pd.read_csv(BASELINES / "var_average_output.csv")["average"]
    assert_allclose(found["estimate"].squeeze(), known, rtol=0, atol=1e-10)


def test_sums_sizes_and_singular_samples():
    batch, method = (
        np.array([sample(2, 80, seed) for seed in range(3)]),
        mc.VARAverage(lags=1, max_lags=4),
    )
    batch[1, :, 1] = 3
    plain, summed = (
        method.estimates(batch, mc.Query(target=target, horizons=np.arange(5), level=0.9))
        for target in (mc.IRF(), mc.IRF(cumulative=[1], size=2))
    )
    assert (
        np.isnan(plain.estimate[1]).all()
        and np.isfinite(plain.estimate[::2]).all()
        and plain.se is None
    )
    assert_allclose(summed.estimate[:, :, 1], 2 * plain.estimate[:, :, 1].cumsum(axis=1))
    assert_allclose(summed.estimate[:, :, 0], 2 * plain.estimate[:, :, 0])


def test_its_bootstrap_covers_in_a_long_sample():
    method = mc.Bootstrap(
        lags=1, estimator=mc.VARAverage(lags=1, max_lags=2), interval="hall", draws=59
    )
    assert near_nominal(
        coverage_of(mc.VAR(ar=KILIAN, cov=COV), method, 400, 60, UNIT, [2]).mean(), 60
    )


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: mc.VARAverage(lags=5, max_lags=4), "at most max_lags=4"),
        (
            lambda: mc.infer(sample(periods=60), mc.VARAverage()),
            "max_lags=20 is more than T=60.*at most 18",
        ),
        (
            lambda: mc.infer(sample(), mc.VARAverage(), targets={"t": mc.FEVD()}),
            "cannot serve FEVD",
        ),
        (
            lambda: mc.infer(np.c_[sample(), np.arange(200)], mc.VARAverage()),
            "singular|collinear|trend",
        ),
        (lambda: mc.Delta(estimator=mc.VARAverage()), "no standard errors"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(mc.InputError, match=words):
        make()
