"""Standard errors by formula, against numerical derivatives and statsmodels."""

import numpy as np
import pytest
from statsmodels.tsa.api import VAR

import mcstudy as mc
from mcstudy.estimators import regression
from mcstudy.estimators.batches import Series
from mcstudy.estimators.var import analytic
from mcstudy.estimators.var.least_squares import LeastSquares, VARForm
from mcstudy.kernels import var

PROCESS = mc.VAR(ar=[[[0.9, 0, 0.1], [0.3, 0.5, 0], [0, -0.4, 0.7]]], cov=0.7 * np.eye(3) + 0.3)
Y = PROCESS.simulate(120, np.random.default_rng(0)) * [1, 30, 0.01]
TARGETS = [
    mc.IRF(),
    mc.IRF("cholesky"),
    mc.IRF("cholesky", unit=True, cumulative=[0, 2], shocks=[1]),
    mc.IRF("generalized", cumulative=True, responses=[0, 2]),
    mc.IRF("generalized", unit=True),
]


def everything(y, method, targets, horizons=(0, 1, 2, 7, 30)):
    named = {str(g): target for g, target in enumerate(targets)}
    found = mc.infer(y, method, targets=named, horizons=horizons)
    return np.array([found.lower[:, 0], found.upper[:, 0], found.estimate])


@pytest.mark.filterwarnings("ignore:resample=.pairs")
@pytest.mark.parametrize(
    "method",
    [
        mc.Delta(lags=2),
        mc.Delta(lags=1, trend="n", cov_divisor="T", bias="pope"),
        mc.Delta(lags=2, trend="ct", augment=1),
        mc.Delta(lags=2, model=mc.Differences(variables=[0])),
        *(
            mc.Bootstrap(lags=2, draws=21, interval="percentile-t", **options)
            for options in (
                {},
                {"bias": "pope"},
                {"trend": "ct"},
                {"augment": 1, "resample": "gaussian"},
                {"resample": "pairs"},
                {"regressors": "fixed"},
                {"model": mc.Differences()},
            )
        ),
    ],
    ids=repr,
)
def test_limits_are_those_of_numerical_derivatives(method, monkeypatch):
    targets = [mc.FEVD(), *TARGETS]  # the first has no formula
    found = everything(Y, method, targets)
    monkeypatch.setattr(analytic, "has_formula", lambda target: False)
    monkeypatch.setattr("mcstudy.estimators.fits._STEP", 5e-6)  # explosive draws curve sharply
    expected = everything(Y, method, targets)
    size = np.nan_to_num(np.abs(expected).max(axis=0))
    assert np.array_equal(np.isnan(found), np.isnan(expected))
    assert (np.nan_to_num(np.abs(found - expected)) <= 1e-8 * size).all()
    assert not np.array_equal(found, expected, equal_nan=True)


@pytest.mark.parametrize("identification", ["reduced-form", "cholesky"])
@pytest.mark.parametrize("cumulative", [False, True])
def test_errors_are_those_of_statsmodels(identification, cumulative):
    theirs = VAR(Y).fit(3).irf(30)
    expected = (theirs.cum_effect_stderr if cumulative else theirs.stderr)(
        orth=identification == "cholesky"
    )
    target = mc.IRF(identification, cumulative=cumulative)
    found = mc.distribution(Y, mc.Delta(lags=3), target=target, horizons=range(31))
    np.testing.assert_allclose(found.se, expected, rtol=1e-8, atol=1e-14)


def test_a_limit_does_not_depend_on_what_else_is_wanted():
    method = mc.Bootstrap(lags=2, draws=30, interval="percentile-t")
    whole = everything(Y, method, [mc.IRF("cholesky"), mc.FEVD()], range(41))
    for horizons in ([3], [40], [0, 20, 25]):
        part = everything(Y, method, [mc.IRF("cholesky", shocks=[1])], horizons)
        np.testing.assert_array_equal(part[:, 0, ..., 0], whole[:, 0, ..., 1][:, horizons])


def test_ill_conditioned_draws_get_their_factor_from_qr():
    series = np.random.default_rng(0).normal(size=(80, 2, 9))
    series[:, 1, 3] = series[:, 0, 3] + 1e-6 * series[:, 1, 3]
    series[:, 1, 5] = series[:, 0, 5]
    estimator = LeastSquares(VARForm(2), 80, 2, 1, "df", np.ones(2))
    assert np.flatnonzero(var.fit(series, 2, 1, 1.0)[1]).tolist() == [3, 5]
    fits, factor = estimator.fit_with_factor(Series(series))
    for b in (0, 3):
        exact = regression.qr_factor(Series(series).regression(2, 1)[..., b])[1:-2, 1:-2]
        np.testing.assert_allclose(np.tril(factor[..., b]), exact, rtol=1e-10)
    errors = analytic.standard_errors(estimator, fits, factor, mc.IRF("cholesky"), (1, 2))
    assert np.isfinite(errors).all(axis=(0, 1, 2)).tolist() == [b != 5 for b in range(9)]
