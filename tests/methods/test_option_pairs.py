"""Where two options meet: a slice of the sweep, nested draws, and the keys of corrected results."""

import runpy

import numpy as np
import pytest
from conftest import ROOT
from numpy.testing import assert_allclose

import mcstudy as mc
from mcstudy.keys.fingerprint import Fingerprinter
from mcstudy.keys.revisions import CENTRED, GAPS_FILLED, GAPS_SKIPPED, NESTED_MEAN, revisions
from mcstudy.targets.request import Request

SWEEP = runpy.run_path(str(ROOT / "scripts/option_pairs.py"))
PAIRS = {str(pair): pair for pair in SWEEP["pairs"]()}
INTERCEPT = mc.Parameter(estimate=lambda fits: fits.intercept[:, 0])
IV = mc.IV(instrument=2, scale=0)


@pytest.mark.parametrize(
    "name, verdict",
    [
        ("Delta: target=IV with gaps; seasons=4", "covers"),
        ("Delta: trend=ct; model=Proxy()", "covers"),
        ("Bootstrap: band=sup-t; model=Proxy()", "covers"),
        ("LocalProjection: target=IV with gaps; variance=ewc", "covers"),
        ("LocalProjection: unfitted lag; resample=own_blocks", "covers"),
        ("LocalProjection: target=IV; augment=0", "covers"),
        ("Bootstrap: exog; bias=pope", "refused"),
        ("LocalProjection: seasons=4; bias=herbst-johannsen", "refused"),
    ],
)
def test_a_slice_of_the_sweep(name, verdict):
    found, detail = SWEEP["judge"](PAIRS[name], second=100)
    assert found == verdict, detail


@pytest.mark.parametrize(
    "options", [{"interval": "percentile-t", "variance": "bootstrap"}, {"band": "wald"}]
)
def test_nested_draws_of_an_intercept_keep_the_mean(options):
    """At a mean of 1,000 the intercept is 1,000 (1 - slope), to within a part in 1,000."""
    y = mc.AR(ar=[0.6], mean=1000).simulate(200, np.random.default_rng(0))
    method = mc.Bootstrap(lags=1, draws=60, inner_draws=30, **options)
    implied = mc.Parameter(estimate=lambda fits: 1000 * (1 - fits.ar[:, 0, 0, 0]))
    found, expected = (
        mc.infer(y, method, targets={"t": one}, horizons=[0]) for one in (INTERCEPT, implied)
    )
    for limit in ("lower", "upper"):
        assert_allclose(found[limit], expected[limit], rtol=0.01)


def corrected(method, target, **known):
    request = Request((target,), (0, 1), (0.9,)).for_variables(3)
    found = revisions(method, Fingerprinter()(method, "m"), 200, 3, request, **known)
    return {*found} & {CENTRED, GAPS_FILLED, GAPS_SKIPPED, NESTED_MEAN}


def projection(resample):
    return mc.LocalProjection(lags=1, interval="hall", resample=resample)


@pytest.mark.parametrize(
    "method, target, expected",
    [
        (projection(mc.MovingBlock(5)), mc.IRF(), {CENTRED}),
        (projection(mc.Wild(length=5)), mc.IRF(), {CENTRED}),
        (projection(lambda residuals, draws, rng: None), mc.IRF(), {CENTRED}),
        (projection(mc.Wild()), mc.IRF(), set()),
        (projection(mc.BlocksOfBlocks(5)), mc.IRF(), set()),
        (mc.Bootstrap(lags=1, resample=mc.MovingBlock(5)), mc.IRF(), set()),
        (mc.LocalProjection(lags=1, variance="ewc"), IV, {GAPS_SKIPPED}),
        (mc.LocalProjection(lags=1, variance="ewc", seasons=4), mc.IRF(), set()),
        (mc.Delta(lags=1, seasons=4), IV, {GAPS_FILLED}),
        (mc.Posterior(lags=1, trend="ct"), IV, {GAPS_FILLED}),
        (mc.Delta(lags=1), IV, set()),
        (mc.Bootstrap(lags=1, band="wald"), INTERCEPT, {NESTED_MEAN}),
        (mc.Bootstrap(lags=1, band="wald"), mc.IRF(), set()),
    ],
)
def test_only_wrong_results_get_new_keys(method, target, expected):
    assert corrected(method, target) == expected
    assert corrected(lambda y, query, rng: method(y, query, rng), target) == expected
    assert corrected(method, target, may_have_gaps=False) == expected - {GAPS_FILLED, GAPS_SKIPPED}


def test_a_plugin_that_builds_its_method_gets_a_new_key():
    def blocks(y, query, rng):
        method = mc.LocalProjection(lags=1, interval="hall", resample=mc.MovingBlock(len(y) // 20))
        return method(y, query, rng)

    def seasonal(y, query, rng):
        return mc.Delta(lags=1, seasons=4)(y, query, rng)

    assert corrected(blocks, mc.IRF()) == {CENTRED}
    assert corrected(seasonal, IV) == {GAPS_FILLED}
    assert corrected(seasonal, mc.IRF()) == set()


def test_a_plugin_keeps_its_key_only_if_its_scheme_is_surely_independent():
    LP, options = mc.LocalProjection, {"resample": mc.MovingBlock(5)}
    right = [
        lambda y, query, rng: mc.LocalProjection(lags=1, interval="hall", resample="iid"),
        lambda y, query, rng: LP(resample="pairs", lags=len(y) // 50, draws=query.cell["B"]),
    ]
    doubtful = [
        lambda y, query, rng: LP(resample=query.cell["scheme"], interval="iid"),
        lambda y, query, rng: LP(resample=np.roll if len(y) else "iid"),
        lambda y, query, rng: LP(resample="iid" if len(y) else np.roll, lags=1),
        lambda y, query, rng: LP(resample=query.cell["scheme"] or "iid", lags=1),
        lambda y, query, rng: LP(resample=options["iid"]),
        lambda y, query, rng: (LP(resample="iid"), LP(resample=np.roll)),
        lambda y, query, rng: (LP(resample="iid"), LP(**options)),
        lambda y, query, rng: (LP(resample="iid"), projection(np.roll)),
    ]
    assert [corrected(one, mc.IRF()) for one in right] == [set()] * len(right)
    assert [corrected(one, mc.IRF()) for one in doubtful] == [{CENTRED}] * len(doubtful)
