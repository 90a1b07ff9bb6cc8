"""The ARFIMA estimators against slow versions and their limit variances."""

import itertools

import numpy as np
import pytest
from conftest import coverage_of, near_nominal, sample
from numpy.testing import assert_allclose
from scipy import optimize, signal, special

import mcstudy as mc
from mcstudy.estimators.batches import Series
from mcstudy.estimators.fractional.arfima import FractionalFit


def simulate(process, periods, count, seed=0):
    rng = np.random.default_rng(seed)
    return np.stack([process.simulate(periods, rng) for _ in range(count)], axis=-1)


def fit(model, series, variance=None):
    return FractionalFit(model, 0, "n").fit(Series(series), variance)


def css(x, y, p):
    j = np.arange(len(y))
    u = np.convolve(special.binom(x[0], j) * (-1.0) ** j, y)[: len(y)]
    return np.mean(signal.lfilter([1, *-x[1 : 1 + p]], [1, *x[1 + p :]], u) ** 2)


def whittle(x, y, p):
    j = np.arange(1, (len(y) - 1) // 2 + 1)
    z = np.exp(-2j * np.pi * j / len(y))
    gain = (
        (1 - z) ** x[0]
        * np.polyval([*-x[1 : 1 + p][::-1], 1], z)
        / np.polyval([*x[1 + p :][::-1], 1], z)
    )
    return np.mean(np.abs(gain * np.fft.fft(y)[j]) ** 2) / len(y)


def slow(objective, y, p, q):
    bounds = [(-0.5, 1.5), *[(-2, 2)] * p, *[(-0.98, 0.98)] * q]
    starts = (
        [d, *[a] * min(p, 1), *[0] * (p + q - min(p, 1))]
        for d, a in itertools.product([-0.3, 0.3, 1.2], [0, 0.9])
    )
    with np.errstate(all="ignore"):
        fits = [
            optimize.minimize(
                objective,
                x,
                (y, p),
                "Nelder-Mead",
                bounds=bounds,
                options={"xatol": 1e-6, "fatol": 1e-12},
            )
            for x in starts
        ]
    return min(fits, key=lambda one: one.fun)


@pytest.mark.parametrize(("model", "objective"), [(mc.CSS, css), (mc.Whittle, whittle)])
@pytest.mark.parametrize(
    ("ar", "d", "theta"),
    [
        ([], 0.3, []),
        ([0.5], 0.2, []),
        ([0.95], 0.4, []),
        ([0.95], 0.8, []),
        ([0.6, -0.3], 0.2, []),
        ([0.5], 0.2, [0.5]),
        ([], 0.2, [0.5, 0.3]),
    ],
)
def test_global_optimum_matches_scipy(model, objective, ar, d, theta):
    series = simulate(mc.ARFIMA(ar=ar, d=d, theta=theta, start="zero"), 200, 3)
    found = fit(model(p=len(ar), q=len(theta)), series).params
    for b in range(3):
        y, ours = series[:, 0, b], found[:-1, b]
        best = slow(objective, y, len(ar), len(theta))
        assert found[-1, b] == pytest.approx(objective(ours, y, len(ar)), rel=1e-6)
        assert found[-1, b] <= best.fun * (1 + 1e-6)
        if found[-1, b] > best.fun * (1 - 1e-6):
            assert_allclose(ours, best.x, atol=2e-3)


def test_search_finds_the_lower_of_two_minima():
    series = simulate(mc.ARFIMA(ar=[0.95], d=0.2, start="zero"), 200, 300)
    found, grid, profile = fit(mc.CSS(), series).params, np.linspace(-0.5, 1.5, 201), []
    for d in grid:
        j = np.arange(200)
        u = signal.fftconvolve(series[:, 0], (special.binom(d, j) * (-1.0) ** j)[:, None], axes=0)[
            :200
        ]
        profile.append((u**2).mean(0) - (u[1:] * u[:-1]).sum(0) ** 2 / (u[:-1] ** 2).sum(0) / 200)
    assert (found[-1] <= np.min(profile, axis=0) * (1 + 1e-6)).all()
    assert 0.02 < np.mean(found[0] > 0.8) < 0.98  # both basins win sometimes


@pytest.mark.parametrize("degree", [0, 1])
def test_local_whittle_matches_scipy(degree):
    series = simulate(mc.ARFIMA(ar=[0.5], d=0.3), 400, 3)
    found, w = (
        fit(mc.LocalWhittle(degree=degree), series).params,
        2 * np.pi * np.arange(1, 21) / 400,
    )
    for b in range(3):
        y = series[:, 0, b]
        power = np.abs(np.fft.fft(y)[1:21]) ** 2

        def objective(x, power=power):
            shape = x[1] * w**2 if degree else 0 * w
            return (
                np.log(np.mean(power * w ** (2 * x[0]) * np.exp(-shape)))
                - 2 * x[0] * np.log(w).mean()
                + shape.mean()
            )

        d = optimize.minimize(
            objective, [0.2, 0.0], bounds=[(-0.5, 1.5), (None, None)], tol=1e-14
        ).x[0]
        ar = optimize.minimize_scalar(lambda a, d=d, y=y: css(np.array([d, a]), y, 1)).x
        assert_allclose(found[:2, b], [d, ar], atol=1e-4)


def information(ar):
    cross = -np.log(1 - ar) / ar
    return np.array([[np.pi**2 / 6, cross], [cross, 1 / (1 - ar**2)]])


@pytest.mark.parametrize("model", [mc.CSS(), mc.Whittle()])
def test_spread_matches_the_limit_variance(model):
    fits = fit(
        model, simulate(mc.ARFIMA(ar=[-0.4], d=0.2, start="zero"), 2000, 600), "homoskedastic"
    )
    limit = np.linalg.inv(information(-0.4))
    assert_allclose(2000 * fits.params[:2].var(axis=1), np.diag(limit), rtol=3.5 * np.sqrt(2 / 600))
    assert_allclose(
        2000 * np.einsum("irb,jrb->ij", fits.root[:2], fits.root[:2]) / 600, limit, rtol=0.02
    )


@pytest.mark.parametrize(("degree", "limit"), [(0, 0.25), (1, 0.5625)])
def test_local_whittle_spread_matches_the_limit_variance(degree, limit):
    model = mc.LocalWhittle(p=0, bandwidth=0.85, degree=degree)
    d = fit(model, simulate(mc.ARFIMA(d=0.2), 4096, 600)).params[0]
    assert int(4096**0.85) * d.var() == pytest.approx(limit, rel=3.5 * np.sqrt(2 / 600))


@pytest.mark.parametrize(
    "method",
    [
        mc.Delta(model=mc.CSS(), trend="n"),
        mc.Delta(model=mc.Whittle()),
        mc.Bootstrap(model=mc.CSS(), trend="n", draws=99),
    ],
    ids=repr,
)
def test_nominal_coverage_on_an_easy_process(method):
    hits = coverage_of(
        mc.ARFIMA(ar=[-0.4], d=0.2, start="zero"), method, 500, 300, horizons=(0, 1, 4)
    )
    assert near_nominal(hits.mean(axis=0), 300).all()


def test_boundary_fits_are_counted():
    y = mc.ARFIMA(d=0.45).simulate(300, np.random.default_rng(0))
    method = mc.Bootstrap(lags=20, estimator=mc.CSS(p=0, d_range=(-0.2, 0.1)), draws=40)
    facts = mc.infer(y, method).attrs
    assert (facts["boundary_estimate"], facts["boundary_fits"], facts["unconverged_fits"]) == (
        1,
        40,
        0,
    )


@pytest.mark.parametrize(
    ("model", "k", "words"),
    [
        (mc.CSS(), 2, "one variable"),
        (mc.CSS(p=30), 1, "needs T of at least"),
        (mc.LocalWhittle(bandwidth=0.95), 1, "frequencies"),
    ],
)
def test_impossible_fits_are_refused(model, k, words):
    with pytest.raises(mc.InputError, match=words):
        mc.infer(sample(k, 100), mc.PointEstimate(model=model))
