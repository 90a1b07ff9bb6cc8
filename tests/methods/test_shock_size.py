"""Shocks of a given size, and generalized variance shares that sum to one."""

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
