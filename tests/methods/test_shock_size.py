"""Shocks of a given size, and generalized variance shares that sum to one."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from conftest import coverage_of, near_nominal, sample
from numpy.testing import assert_allclose

import mcstudy as mc

PROCESS = mc.VAR(ar=[[[0.5, 0.1], [0.2, 0.4]]], cov=[[1, 0.5], [0.5, 2]])
LP, UNIT = mc.LocalProjection(lags=1, augment=1), mc.IRF("cholesky", unit=True)
INSTRUMENT = mc.IV(instrument=1, scale=0)


@pytest.mark.parametrize(
    ("method", "target"),
    [
        (mc.Delta(lags=1), mc.IRF()),
        (mc.Delta(lags=1), mc.IRF("long-run", unit=True)),
        (mc.Bootstrap(lags=1, draws=40, interval="symmetric-t"), UNIT),
        (LP, UNIT),
        (replace(LP, variance="ewc"), UNIT),
        (replace(LP, regression="direct", bias="herbst-johannsen"), UNIT),
        (replace(LP, regression="direct", variance="ewc"), UNIT),
        (replace(LP, interval="symmetric-t", draws=40, resample="iid"), UNIT),
        (replace(LP, interval="anderson-rubin"), INSTRUMENT),
        (mc.Delta(lags=1, interval="anderson-rubin", model=mc.Proxy()), INSTRUMENT),
        (mc.InvertedLR(lags=1, draws=39), mc.IRF()),
    ],
    ids=repr,
)
def test_a_size_scales_the_estimate_and_its_limits(method, target):
    y = PROCESS.simulate(150, np.random.default_rng(0))
    y = y[:, 0] if isinstance(method, mc.InvertedLR) else y
    targets = {"one": target, "cut": replace(target, size=-0.25)}
    found = mc.infer(y, method, targets=targets, horizons=range(3))
    one, cut = found.sel(target="one"), found.sel(target="cut")
    for ours, theirs in (("estimate", "estimate"), ("lower", "upper"), ("upper", "lower")):
        assert_allclose(cut[ours], -0.25 * one[theirs], atol=1e-7)


def test_the_size_is_the_impact_on_the_shocks_own_variable():
    target = mc.IRF("cholesky", size=0.25)
    assert_allclose(target(PROCESS.ma(1), PROCESS.cov)[0], [[0.25, 0], [0.125, 0.25]])
    for size in (0, np.inf, "25bp", True):
        with pytest.raises(mc.InputError, match="other than 0"):
            mc.IRF("cholesky", size=size)


def test_normalized_shares():
    fit = mc.fit_var(sample(3), lags=1)
    raw = mc.FEVD("generalized")(fit.ma(4), fit.cov)
    found = mc.FEVD("generalized", normalize=True, shocks=[1])(fit.ma(4), fit.cov)
    assert_allclose(found, (raw / raw.sum(axis=2, keepdims=True))[..., [1]])
    with pytest.raises(mc.InputError, match="sum to 1 already"):
        mc.FEVD(normalize=True)


@pytest.mark.parametrize(
    "target", [mc.IRF("cholesky", size=-0.25), mc.FEVD("generalized", normalize=True)], ids=repr
)
def test_coverage(target):
    assert near_nominal(np.nanmean(coverage_of(PROCESS, mc.Delta(lags=1), 400, 400, target)), 400)


IMPACT = np.array([[-1.0, 0.4], [0.5, 0.8]])  # the first shock lowers the scale's variable
SLOPES = np.array([[0.5, 0.1], [0.2, 0.4]])
LOADINGS = np.block([[IMPACT, np.zeros((2, 1))], [np.array([[0.7, 0, 1]])]])
PROXIED = mc.VAR(ar=[np.pad(SLOPES, (0, 1))], cov=LOADINGS @ LOADINGS.T)
ONE_SD = mc.IV(instrument=2, scale=0, size="sd")


def test_a_shock_of_one_standard_deviation_is_the_structural_one_signed_by_the_scale():
    expected = np.array([np.linalg.matrix_power(SLOPES, h) @ -IMPACT[:, :1] for h in range(3)])
    assert_allclose(ONE_SD(PROXIED.ma(2), PROXIED.cov), expected, atol=1e-12)
    y = PROXIED.simulate(300, np.random.default_rng(0))
    u = mc.fit_var(y[:, :2], lags=1).residuals
    g = u.T @ y[1:, 2] / len(u)
    found = mc.distribution(y, mc.Delta(lags=1, model=mc.Proxy()), target=ONE_SD, horizons=[0])
    assert_allclose(found.estimate.ravel(), -g / np.sqrt(g @ np.linalg.solve(u.T @ u / len(u), g)))


@pytest.mark.parametrize(
    "kind", [mc.Delta, functools.partial(mc.Bootstrap, draws=199, interval="percentile-t")]
)
def test_it_is_covered_with_a_strong_instrument(kind):
    hits = coverage_of(PROXIED, kind(lags=1, model=mc.Proxy()), 500, 150, ONE_SD, horizons=[0, 2])
    assert near_nominal(hits.mean(), 150)


def test_its_standard_errors_count_the_error_of_the_covariance():
    rng, method = np.random.default_rng(0), mc.Delta(lags=1, model=mc.Proxy())
    batch = np.array([PROXIED.simulate(1000, rng) for _ in range(400)])
    found = method.estimates(batch, mc.Query(target=ONE_SD, horizons=np.arange(2), level=0.9))
    assert_allclose(found.se.mean(axis=0), found.estimate.std(axis=0), rtol=3 / np.sqrt(2 * 400))


def test_what_cannot_give_a_shock_of_one_standard_deviation_refuses(tmp_path):
    y, asked = PROXIED.simulate(200, np.random.default_rng(0)), {"targets": {"t": ONE_SD}}
    for method in (mc.Delta(lags=1), mc.LocalProjection(lags=1), mc.Posterior(lags=1)):
        with pytest.raises(
            mc.InputError, match=r"needs Bootstrap, Delta or PointEstimate with model=mc.Proxy"
        ):
            mc.infer(y, method, **asked)
    with pytest.raises(mc.InputError, match='size="sd" gives none'):
        mc.infer(y, mc.Delta(lags=1, model=mc.Proxy(), interval="anderson-rubin"), **asked)
    news = mc.VAR(ar=[np.pad(SLOPES, (0, 1)) + 0.3 * np.eye(3, k=2)], cov=PROXIED.cov)
    methods = {"m": mc.Delta(lags=1, model=mc.Proxy())}
    with pytest.raises(mc.InputError, match="assumes invertibility"):
        mc.run(mc.Design(name="n", dgp=news, grid={"T": [99]}, methods=methods, **asked), tmp_path)
