"""Errors under volatility clusters, and pointwise errors that depend on nothing but their horizon."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from conftest import coverage_of, near_nominal, revisions_of, sample
from numpy.testing import assert_allclose
from scipy import signal, stats

import mcstudy as mc
from mcstudy.targets.request import Request

PROCESS = {"ar": [[[0.5, 0.0], [0.5, 0.5]]], "cov": [[1.0, 0.3], [0.3, 1.0]]}
CHOLESKY = mc.IRF("cholesky")
PROJECTIONS = [mc.LocalProjection(lags=2, variance=v) for v in ("robust", "newey-west", "ewc")]
ROBUST = [mc.Delta(lags=2, variance="robust"), *PROJECTIONS]
TARGETS = [
    mc.IRF(),
    CHOLESKY,
    mc.IRF(cumulative=True),
    mc.IRF("cholesky", cumulative=[1]),
    mc.FEVD(),
]


def limits(method, target, horizons, y=None):
    query = mc.Query(target=target, horizons=np.array(horizons), level=0.9)
    return np.array(method(sample() if y is None else y, query, np.random.default_rng(0)))


def errors(method, target, horizons, y=None):
    y = sample() if y is None else y
    return mc.distribution(y, method, target=target, horizons=horizons).se


@pytest.mark.parametrize("target", TARGETS, ids=repr)
@pytest.mark.parametrize("method", [*PROJECTIONS, replace(PROJECTIONS[2], bandwidth=9)], ids=repr)
def test_a_pointwise_error_is_one_number(method, target):
    short, long = errors(method, target, [0, 1, 2]), errors(method, target, range(30))
    assert_allclose(short, long[:3], rtol=1e-6, atol=1e-9)
    lower, upper, _ = limits(method, target, [1, 12])[:, 0]
    cosines = method.bandwidth or round(0.4 * (len(sample()) - 3) ** (2 / 3))
    critical = stats.t.ppf(0.95, cosines if method.variance == "ewc" else np.inf)
    assert_allclose((upper - lower) / 2, critical * short[1], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("target", TARGETS[2:], ids=repr)
def test_studentized_limits_do_not_depend_on_the_other_horizons(target):
    method = mc.LocalProjection(lags=2, interval="percentile-t", draws=40, resample="iid")
    short, long = (limits(method, target, [1, last])[:, 0] for last in (2, 10))
    assert_allclose(short, long, rtol=1e-6, atol=1e-9)


def test_a_sup_t_band_is_one_multiple_of_the_pointwise_interval():
    pointwise, joint = (
        limits(mc.LocalProjection(lags=2, band=band), mc.IRF(), range(1, 9))
        for band in ("pointwise", "sup-t")
    )
    ratio = (joint[1] - joint[0]) / (pointwise[1] - pointwise[0])
    assert_allclose(ratio / ratio[0], 1, rtol=1e-6)


def test_a_half_life_has_one_interval_at_every_horizon():
    found = limits(PROJECTIONS[2], mc.HalfLife(max_horizon=12), [0, 1, 5])[:, :, 0, 0]
    assert np.isfinite(found).all()
    assert_allclose(found / found[:, :1], 1)


@pytest.mark.parametrize("method", ROBUST, ids=repr)
def test_the_impact_error_is_statsmodels_hac_of_the_squared_residuals(method):
    y = sample()
    residuals = sm.tsa.VAR(y).fit(2).resid[:, 0]
    n, width = len(residuals), round(len(residuals) ** 0.5)
    squares = residuals**2 * n / (n - 5)
    hac = {"maxlags": width - 1, "use_correction": False}
    mean = sm.OLS(squares, np.ones(n)).fit(cov_type="HAC", cov_kwds=hac)
    weights = np.maximum(1 - np.abs(np.subtract.outer(range(n), range(n))) / width, 0)
    expected = mean.bse[0] / np.sqrt(1 - weights.mean()) / (2 * np.sqrt(mean.params[0]))
    assert errors(method, CHOLESKY, [0, 3])[0, 0, 0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", ROBUST, ids=repr)
def test_robust_errors_ignore_the_order_and_units_of_the_variables(method):
    y, order, units = sample(3), [2, 0, 1], np.array([1e4, 1, 1e-3])
    plain = mc.distribution(y, method, target=mc.IRF("generalized"), horizons=range(4))
    other = errors(method, mc.IRF("generalized"), range(4), y[:, order] * units)
    assert_allclose(other / units[:, None], plain.se[:, order][:, :, order], rtol=1e-6)


@pytest.mark.parametrize("method", ROBUST[:3], ids=repr)
def test_the_errors_of_slope_and_variance_are_correlated_as_the_closed_form_says(method):
    """u_t has variance 1 + c s_(t-1) s_(t-2), where s is its sign, and y_t = u_t.

    The slope's score u_t u_(t-1) is correlated with the next square, u_(t+1)^2, and with no
    other: their covariance is c E|u_t u_(t-1)|.
    """
    n, c = 100_000, 0.8
    z = np.random.default_rng(0).normal(size=n + 2)
    u = z[2:] * np.sqrt(1 + c * np.sign(z[1:-1] * z[:-2]))
    method = replace(method, lags=1)
    found = mc.distribution(u[:, None], method, target=CHOLESKY, horizons=[0, 1]).cov((0, 0))
    expected = c * np.abs(u[1:] * u[:-1]).mean() / 2
    noise = np.sqrt(2 / 3 / n**0.5 * (found[0, 0] * found[1, 1] + found[0, 1] ** 2))
    assert abs(found[0, 1] - expected / n) < 3.5 * noise < expected / n


def test_projections_and_the_delta_method_agree_at_one_step():
    z = np.random.default_rng(0).normal(size=2002)
    u = z[2:] * np.sqrt(1 + 0.8 * np.sign(z[1:-1] * z[:-2]))
    y = signal.lfilter([1], [1, -0.5], u)[:, None]
    delta, projection = (errors(replace(m, lags=1), CHOLESKY, [0, 1], y) for m in ROBUST[:2])
    assert_allclose(projection, delta, rtol=1e-6)


@pytest.mark.parametrize("method", [ROBUST[0], ROBUST[2]], ids=repr)
@pytest.mark.parametrize("innovations", [{}, {"innovations": mc.GARCH(alpha=0.2, beta=0.5)}])
def test_impact_responses_are_covered_with_and_without_garch(method, innovations):
    hits = coverage_of(mc.VAR(**PROCESS, **innovations), method, 2000, 300, horizons=[0])
    assert near_nominal(hits[:, 0, [0, 1], [0, 1]].mean(axis=0), 300).all()


def test_jeffreys_prior_gives_the_chi_squared_interval_of_a_variance():
    y, method = sample(1), mc.Posterior(lags=15, prior="jeffreys", draws=40_000)
    fit = sm.tsa.AutoReg(y[:, 0], 15).fit()
    expected = np.sqrt((fit.resid**2).sum() / stats.chi2.ppf([0.95, 0.05], fit.nobs - 16))
    assert_allclose(limits(method, CHOLESKY, [0], y)[:2].ravel(), expected, rtol=3e-3)


@pytest.mark.parametrize(
    ("method", "words", "remedy"),
    [
        (mc.Posterior(lags=15, draws=50), "degrees of freedom", {"prior": "jeffreys"}),
        (mc.Posterior(lags=15, draws=50), "degrees of freedom", {"lags": 2}),
        (
            mc.Bootstrap(lags=2, draws=50, resample="pairs"),
            "volatility clusters",
            {"interval": "symmetric-t", "variance": "robust"},
        ),
        (
            mc.LocalProjection(lags=2, draws=50, resample="pairs", interval="efron"),
            "volatility clusters",
            {"resample": mc.BlocksOfBlocks(30)},
        ),
        (mc.LocalProjection(lags=1, variance="robust"), "serial correlation", {"augment": 1}),
    ],
)
def test_a_method_outside_its_validity_warns_and_its_remedy_does_not(method, words, remedy):
    y = sample(periods=250)
    with pytest.warns(UserWarning, match=words):
        limits(method, CHOLESKY, [0, 4], y)
    with warnings.catch_warnings(action="error"):
        limits(replace(method, **remedy), CHOLESKY, [0, 4], y)


def test_a_chosen_order_is_judged_once_it_is_known():
    method = mc.Posterior(lags=mc.AIC(max_lags=20))
    few, many = (method.cautions({"lag_chosen": order}, 250, 2) for order in (2.0, 15.0))
    assert not few
    assert "jeffreys" in many[0]


def test_a_common_sample_warns_when_it_leaves_much_out():
    y, method = sample(periods=100), mc.LocalProjection(lags=2, variance="system")
    with pytest.warns(UserWarning, match="dates of the last"):
        limits(method, CHOLESKY, [1, 30], y)
    with warnings.catch_warnings(action="error"):
        limits(method, CHOLESKY, [1, 10], y)


@pytest.mark.parametrize(
    ("method", "target", "corrected"),
    [
        *[(method, mc.IRF(), False) for method in PROJECTIONS],
        *[(method, CHOLESKY, True) for method in PROJECTIONS],
        (mc.LocalProjection(lags=2, variance="system", band="scheffe"), CHOLESKY, False),
        (mc.LocalProjection(lags=2, interval="hall"), CHOLESKY, False),
        (mc.LocalProjection(lags=2, band="sup-t"), mc.IRF(), True),
        (mc.LocalProjection(lags=2, band="sup-t", bandwidth=4), mc.IRF(), False),
        (mc.LocalProjection(lags=2), mc.IRF(cumulative=True), True),
        (mc.Bootstrap(lags=2, interval="percentile-t"), CHOLESKY, False),
        (mc.Bootstrap(lags=2, interval="percentile-t", variance="robust"), mc.IRF(), False),
        (mc.Bootstrap(lags=2, interval="percentile-t", variance="robust"), CHOLESKY, True),
        (mc.Bootstrap(lags=2, band="wald-parameters", variance="robust"), mc.IRF(), True),
    ],
)
def test_only_changed_numbers_get_a_new_key(method, target, corrected):
    request = Request((target,), (0, 1, 8), (0.9,))
    assert bool(revisions_of(method, 200, 2, request)) == corrected


def test_white_is_hc1_for_the_slopes_and_fourth_moments_for_the_covariance():
    """The first variable's Cholesky response at horizon 1 is a'c / sqrt(c_1), for its equation's
    slopes a and the covariance's first column c. The two errors count as uncorrelated."""
    y = sample() ** 3
    fits = [sm.OLS(one, sm.add_constant(y[:-1])).fit(cov_type="HC1") for one in y[1:].T]
    products = np.array([fits[0].resid * one.resid for one in fits]) / fits[0].df_resid
    a, c = fits[0].params[1:], products.sum(axis=1)
    by_slopes = c / np.sqrt(c[0])
    by_cov = a / np.sqrt(c[0]) - [a @ c / 2 / c[0] ** 1.5, 0]
    of_cov = np.cov(products, bias=True) * products.shape[1]
    variance = by_slopes @ fits[0].cov_params()[1:, 1:] @ by_slopes + by_cov @ of_cov @ by_cov
    method = mc.Delta(lags=1, variance="white")
    assert_allclose(errors(method, mc.IRF(), [1], y)[0], [one.bse[1:] for one in fits], rtol=1e-6)
    found = errors(method, CHOLESKY, [0, 1], y)[:, 0, 0]
    assert_allclose(found**2, [of_cov[0, 0] / 4 / c[0], variance], rtol=1e-5)
