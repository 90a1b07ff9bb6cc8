"""`method.estimates` gives each sample of a batch what the method gives it alone."""

import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest
from conftest import sample
from numpy.testing import assert_allclose, assert_array_equal

import mcstudy as mc

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HORIZONS = [0, 1, 3]
BATCH = np.array([sample(3, 90, seed) for seed in range(5)])
CHOLESKY, IV = mc.IRF("cholesky"), mc.IV(instrument=1, scale=0)
LP, VAR = mc.LocalProjection(lags=2, augment=1, variance="robust"), mc.Delta(lags=2)


def query(target=CHOLESKY, horizons=HORIZONS):
    return mc.Query(target=target, horizons=np.array(horizons), level=0.9)


def assert_as_alone(method, target, batch=BATCH):
    found = method.estimates(batch, query(target))
    for b, y in enumerate(batch):
        alone = mc.distribution(y, method, target=target, horizons=HORIZONS)
        assert_allclose(found.estimate[b], alone.estimate, atol=1e-8)
        assert_allclose(found.se[b], alone.se, rtol=1e-5, atol=1e-8)
        last = alone.frame.responses[-1:] or (0,), alone.frame.shocks or (0,)
        assert_allclose(
            found.cov[b, -1, 0], alone.cov((last[0][0], last[1][0])), rtol=1e-5, atol=1e-9
        )


@pytest.mark.parametrize(
    "method, target",
    [
        (LP, CHOLESKY),
        (LP, IV),
        (LP, lambda ma, cov: ma @ cov),
        (mc.LocalProjection(lags=mc.AIC(max_lags=3), trend="ct"), mc.FEVD(shocks=[1])),
        (mc.LocalProjection(lags=2, variance="system"), mc.IRF("long-run")),
        (mc.LocalProjection(lags=2, variance="ewc", seasons=4), mc.IRF(cumulative=True)),
        (
            mc.LocalProjection(lags=2, bias="herbst-johannsen", regression="direct"),
            mc.IRF("cholesky", size=2),
        ),
        (VAR, CHOLESKY),
        (VAR, mc.IRF(impact=[[np.nan, 0, 0], [np.nan, np.nan, 0], [0, np.nan, np.nan]])),
        (VAR, mc.Forecast()),
        (VAR, mc.Parameter(estimate=lambda fits: fits.ar[:, 0, 0, 0])),
        (mc.Delta(lags=mc.AIC(max_lags=3), bias="pope", augment=1), CHOLESKY),
        (mc.Delta(lags=lambda y: 1 + int(y[0, 0] > 1), variance="robust"), mc.FEVD()),
        (mc.Delta(lags=2, variance="sieve", model=mc.Differences(variables=[1])), CHOLESKY),
        (mc.Delta(lags=2, model=mc.Pretest(size=0.002)), CHOLESKY),
        (mc.Delta(lags=2, model=mc.Johansen(rank=1), seasons=4), CHOLESKY),
        (mc.Delta(lags=2, model=mc.Proxy()), IV),
        (mc.Delta(estimator=LP), CHOLESKY),
    ],
)
def test_each_sample_gets_what_it_would_alone(method, target):
    assert_as_alone(method, target)


def test_gaps_and_an_arfima_model():
    gappy = BATCH.copy()
    gappy[1:3, :20, 1] = np.nan
    assert_as_alone(LP, IV, gappy)
    assert_as_alone(mc.Delta(model=mc.CSS()), mc.IRF(), BATCH[..., :1])


def test_the_estimates_are_those_of_least_squares_by_hand():
    found = mc.LocalProjection(lags=1).estimates(BATCH, query(mc.IRF(), [3])).estimate
    for y, own in zip(BATCH, found, strict=True):
        x = np.column_stack([y[:-3], np.ones(87)])
        assert_allclose(own[0], np.linalg.lstsq(x, y[3:])[0][:3].T, atol=1e-10)


def test_a_parameter_sees_each_samples_own_level():
    target = mc.Parameter(estimate=lambda fits: fits.intercept[:, 0])
    shifted = BATCH + 10 * np.arange(5)[:, None, None]
    found = mc.PointEstimate(lags=1).estimates(shifted, query(target))
    assert_allclose(found.estimate.ravel(), mc.fit_var(shifted, lags=1).intercept[:, 0])
    assert found.se is None and found.cov is None


@hypothesis.given(
    st.lists(st.integers(0, 4), min_size=1, max_size=12), st.permutations([0, 1, 3, 3])
)
def test_neither_the_batch_nor_the_order_of_horizons_matters(chosen, horizons):
    for method in (LP, VAR):
        whole, some = (
            method.estimates(BATCH, query()),
            method.estimates(BATCH[chosen], query(CHOLESKY, horizons)),
        )
        places = [HORIZONS.index(h) for h in horizons]
        assert_allclose(some.estimate, whole.estimate[chosen][:, places], atol=1e-10)
        assert_allclose(some.se, whole.se[chosen][:, places], atol=1e-10)


@pytest.mark.parametrize("method", [LP, VAR, mc.Delta(lags=mc.BIC())])
@pytest.mark.parametrize("value", [1.0, np.nan])
def test_a_sample_that_cannot_be_fitted_is_nan_and_spoils_no_other(method, value):
    batch = BATCH.copy()
    batch[[0, 3], :, 1] = value
    found, whole = method.estimates(batch, query()), method.estimates(BATCH, query())
    for name in ("estimate", "se", "cov"):
        assert np.isnan(getattr(found, name)[[0, 3]]).all()
        assert_allclose(
            getattr(found, name)[[1, 2, 4]], getattr(whole, name)[[1, 2, 4]], atol=1e-10
        )
    assert np.isnan(method.estimates(batch[[0, 3]], query()).estimate).all()
    with pytest.raises(ArithmeticError, match="singular"):
        method.estimates(batch[0], query())


def test_nothing_is_computed_until_it_is_read_and_later_edits_do_not_reach_it():
    calls = []

    def target(ma, cov):
        calls.append(1)
        return ma

    batch = BATCH.copy()
    found = VAR.estimates(batch, query(target))
    batch[:] = 0
    assert len(calls) <= 1  # the sample that the estimator is bound to
    assert_array_equal(found.estimate, VAR.estimates(BATCH, query(mc.IRF())).estimate)
    assert len(calls) <= 1 + len(BATCH)
    assert VAR.estimates(BATCH[0], query()).se.shape == (1, 3, 3, 3)


@pytest.mark.parametrize(
    "method, y, words",
    [
        (VAR, BATCH.swapaxes(1, 2), r"\(B, T, K\)"),
        (VAR, BATCH[:0], r"\(B, T, K\)"),
        (VAR, BATCH + 0j, "real numbers"),
        (mc.Delta(lags=40), BATCH, "at most 21 lags"),
        (mc.Delta(lags=mc.Hybrid(short=1, long=2)), BATCH, "an estimator has one order"),
    ],
)
def test_refusals(method, y, words):
    with pytest.raises(mc.InputError, match=words):
        method.estimates(y, query())
