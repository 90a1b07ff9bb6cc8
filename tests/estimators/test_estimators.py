"""Estimates and standard errors against statsmodels, closed forms and slow versions."""

import numpy as np
import pytest
import statsmodels.api as sm
import twins
from conftest import COV, sample
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa import adfvalues, stattools
from statsmodels.tsa.api import VAR
from statsmodels.tsa.vector_ar import vecm

import mcstudy as mc
from mcstudy.estimators import unit_root
from mcstudy.estimators.var import bias
from mcstudy.estimators.vecm import johansen

H = range(7)


def spread(y, method, target=None, horizons=H):
    return mc.distribution(y, method, target=target or mc.IRF(), horizons=horizons)


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
@pytest.mark.parametrize(("k", "p"), [(2, 1), (3, 4)])
def test_responses_and_delta_errors_match_statsmodels(k, p, trend):
    y, method = sample(k), mc.Delta(lags=p, trend=trend)
    fitted = VAR(y).fit(p, trend=trend)
    irf = fitted.irf(6)
    for name, orth in (("reduced-form", False), ("cholesky", True)):
        for cumulative, cov in ((False, irf.cov(orth)), (True, irf.cum_effect_cov(orth))):
            found = spread(y, method, mc.IRF(name, cumulative=cumulative))
            expected = irf.orth_irfs if orth else irf.irfs
            assert_allclose(
                found.estimate, expected.cumsum(0) if cumulative else expected, atol=1e-10
            )
            se = np.sqrt(np.abs(np.einsum("hii->hi", cov))).reshape(-1, k, k).swapaxes(1, 2)
            assert_allclose(found.se, se, rtol=1e-7, atol=1e-9)
    assert_allclose(
        spread(y, method, mc.FEVD()).estimate, fitted.fevd(7).decomp.swapaxes(0, 1), atol=1e-10
    )
    own = mc.fit_var(y, lags=p, trend=trend)
    assert_allclose(own.ar, fitted.coefs, atol=1e-10)
    assert_allclose(own.residuals, fitted.resid, atol=1e-10)
    assert_allclose(own.ma(6), irf.irfs, atol=1e-10)


def test_robust_and_sieve_variances():
    y = sample()
    ols = sm.OLS(y[2:, 1], twins.regressors(y, 2, 1)).fit(cov_type="HC1")
    assert_allclose(spread(y, mc.Delta(lags=2, variance="robust")).se[1, 1], ols.bse[:2], rtol=1e-7)
    fitted = VAR(y).fit(2)  # Lewis and Reinsel's variance: S^-1 (x) sum Phi S Phi'
    mse = np.einsum("hii->hi", fitted.mse(6))
    expected = np.sqrt(mse[:, :, None] * np.diag(np.linalg.inv(fitted.sigma_u)) / fitted.nobs)
    assert_allclose(spread(y, mc.Delta(lags=2, variance="sieve")).se[1:], expected, rtol=1e-7)


def test_targets_against_their_definitions():
    fit = mc.fit_var(sample(3), lags=2)
    ma, cov, sd = fit.ma(400), fit.cov, np.sqrt(np.diag(fit.cov))
    cholesky, generalized = mc.IRF("cholesky")(ma, cov), mc.IRF("generalized")(ma, cov)
    assert_allclose(generalized[..., 0], cholesky[..., 0], atol=1e-14)
    swap = [1, 0, 2]  # any variable's generalized shock is its Cholesky shock when ordered first
    swapped = mc.IRF("cholesky")(ma[:, swap][:, :, swap], cov[swap][:, swap])
    assert_allclose(generalized[:, swap, 1], swapped[..., 0], atol=1e-14)
    mse = np.einsum("hij,jk,hik->hi", ma, cov, ma).cumsum(axis=0)
    shares = ((ma @ cov / sd) ** 2).cumsum(axis=0) / mse[..., None]
    assert_allclose(mc.FEVD("generalized")(ma, cov), shares, atol=1e-13)
    long_run = spread(sample(3), mc.Delta(lags=2), mc.IRF("long-run"), range(401)).estimate
    assert_allclose(long_run[0] @ long_run[0].T, cov, atol=1e-12)
    assert_allclose(np.triu(long_run.sum(axis=0), 1), 0, atol=1e-12)
    assert_allclose(
        mc.IRF("cholesky", unit=True)(ma, cov), cholesky / np.diag(cholesky[0]), atol=1e-14
    )
    partly = mc.IRF(cumulative=[1])(ma, cov)
    assert_allclose([partly[:, 0], partly[:, 1]], [ma[:, 0], ma[:, 1].cumsum(axis=0)])


def test_half_life():
    def life(ar):
        return mc.HalfLife()(mc.AR(ar=ar, start="zero").ma(400), 1.0)[0, 0, 0]

    assert life([0.5]) == 1
    assert life([0.0]) == 0.5
    assert life([0.9]) == pytest.approx(6 + (0.9**6 - 0.5) / (0.9**6 - 0.9**7))
    assert life([1.0]) == np.inf
    assert life([0.2, 0.7]) == pytest.approx(0.5 / 0.8)  # the first crossing, though it comes back
    y = mc.AR(ar=[1.0], start="zero").simulate(100, np.random.default_rng(1)).cumsum(axis=0) * 0.1
    result = mc.infer(
        y, mc.Bootstrap(lags=2, draws=200), targets={"life": mc.HalfLife()}, horizons=[0]
    )
    assert result["upper"].item() == np.inf
    for rule in ("hall", "percentile-t", "standard-error"):
        method = mc.Bootstrap(lags=2, draws=50, interval=rule)
        result = mc.infer(y, method, targets={"life": mc.HalfLife()}, horizons=[0])
        assert result["upper"].item() == np.inf


@given(st.integers(0, 1000), st.integers(1, 3))
def test_lag_rules_match_slow_versions(seed, k):
    y = sample(k, 70, seed)
    if k > 1:
        table = VAR(y).select_order(6).ics
        for rule, name in ((mc.AIC, "aic"), (mc.BIC, "bic"), (mc.HQ, "hqic")):
            assert rule(max_lags=6)(y) == np.argmin(table[name][1:]) + 1
    values = []
    for p in range(1, 7):
        u, m = twins.fit(y[6 - p :], p, 1)[1], k * p + 1
        values.append(
            np.linalg.slogdet(u.T @ u)[1] + 2 * (k * m + k * (k + 1) / 2) / (64 - m - k - 1)
        )
    assert mc.AICc(max_lags=6)(y) == np.argmin(values) + 1


def test_log_squared_gives_the_papers_orders():
    cases = [(0.25, 250), (0.5, 250), (1, 250), (0.25, 500), (1, 500), (0.5, 192)]
    assert [mc.LogSquared(c).largest(n) for c, n in cases] == [8, 15, 30, 10, 39, 14]


@pytest.mark.parametrize(("k", "p"), [(1, 1), (1, 2), (2, 1), (3, 3)])
def test_pope_matches_the_textbook_formula(k, p):
    slopes, residuals = twins.fit(sample(k) * 10.0 ** np.arange(k), p, 1)
    cov = np.atleast_2d(np.cov(residuals.T))
    assert_allclose(
        bias.pope(slopes[..., None], cov[..., None], True)[..., 0],
        twins.pope(slopes, cov),
        rtol=1e-9,
    )


def test_pope_for_an_ar1():
    rho = np.linspace(-0.9, 0.999, 9).reshape(1, 1, -1)
    assert_allclose(bias.pope(rho, np.ones_like(rho), True), 1 + 3 * rho)
    assert_allclose(bias.pope(rho, np.ones_like(rho), False), 2 * rho)


def cointegrated(periods=300, seed=0):
    process = mc.VECM(
        alpha=[[-0.3], [0.1], [0.2]], beta=[[1], [-1], [-0.5]], gamma=[0.2 * np.eye(3)]
    )
    return process.simulate(periods, np.random.default_rng(seed))


@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize(
    ("case", "code"), list(zip(johansen.CASES, ["n", "ci", "co", "coli", "colo"], strict=True))
)
def test_johansen_matches_statsmodels(case, code, rank):
    y = cointegrated() + 3
    theirs = vecm.VECM(y, k_ar_diff=2, coint_rank=rank, deterministic=code).fit()
    ours = mc.fit_vecm(y, lags=3, rank=rank, deterministic=case, cov_divisor="n")
    for mine, other in (
        (ours.beta, theirs.beta),
        (ours.alpha, theirs.alpha),
        (ours.ar, theirs.var_rep),
        (ours.cov, theirs.sigma_u),
    ):
        assert_allclose(mine, other, atol=1e-8)
    assert ours.log_likelihood == pytest.approx(theirs.llf, abs=1e-6)
    method = mc.Delta(lags=3, model=mc.Johansen(rank=rank, deterministic=case), cov_divisor="n")
    assert_allclose(
        spread(y, method, mc.IRF("cholesky")).estimate, theirs.orth_ma_rep(6), atol=1e-8
    )


def test_rank_test_and_critical_values():
    y, table = cointegrated(), unit_root.critical_values()["trace"]
    assert_allclose(
        mc.fit_vecm(y, lags=2, rank=1).trace, vecm.coint_johansen(y, 0, 1).lr1, rtol=1e-8
    )
    for case, order in (("none", -1), ("constant", 0), ("trend", 1)):
        assert_allclose(table[case], [vecm.c_sjt(m, order)[1] for m in range(1, 11)], rtol=0.025)
    ranks = [johansen.trace_rank(cointegrated(seed=s), 2, "none") for s in range(200)]
    assert 0.9 <= np.mean(np.array(ranks) == 1) <= 0.99


def test_vecm_at_the_extreme_ranks_is_a_var():
    y, target = cointegrated(), mc.IRF("cholesky")
    pairs = [
        (mc.Johansen(rank=3), mc.Delta(lags=3)),
        (mc.Johansen(rank=0), mc.Delta(lags=2, model=mc.Differences())),
    ]
    for model, plain in pairs:
        ours, expected = spread(y, mc.Delta(lags=3, model=model), target), spread(y, plain, target)
        assert_allclose([ours.estimate, ours.se], [expected.estimate, expected.se], atol=1e-8)
    cumulated = spread(np.diff(y, axis=0), mc.Delta(lags=2), mc.IRF("cholesky", cumulative=True))
    assert_allclose(expected.se, cumulated.se, atol=1e-8)


@pytest.mark.parametrize(("terms", "trend"), [(0, "n"), (1, "c"), (2, "ct")])
def test_dickey_fuller_matches_statsmodels(terms, trend):
    y = cointegrated()
    expected = stattools.adfuller(y[:, 0], 3, trend, None, result_object=False)[0]
    assert unit_root.adf_statistics(y, 4, terms)[0] == pytest.approx(expected)
    ours = [unit_root.adf_quantile(np.zeros(1), p, terms)[0] for p in (0.01, 0.05, 0.1)]
    assert_allclose(ours, adfvalues.mackinnoncrit(1, trend, 1000), atol=0.03)


def test_pretest_differences_only_the_persistent_variable():
    y = mc.VAR(ar=[[[1, 0], [0, 0.2]]], cov=COV, start="zero").simulate(
        300, np.random.default_rng(0)
    )
    tested = mc.infer(y, mc.Delta(lags=2, model=mc.Pretest()))
    assert tested.equals(mc.infer(y, mc.Delta(lags=2, model=mc.Differences(variables=[0]))))
    assert tested.attrs["variables_differenced"] == 1


@pytest.mark.parametrize("augment", [0, 1])
def test_local_projections_match_statsmodels(augment):
    y, p, h = sample(), 2 + augment, 4
    x = twins.regressors(y, p, 1)[: -(h - 1)]
    model = sm.OLS(y[p - 1 + h :, 1], x)
    hac = {"cov_type": "HAC", "cov_kwds": {"maxlags": h, "use_correction": True}}
    for variance, options in (("robust", {"cov_type": "HC1"}), ("newey-west", hac)):
        ours, theirs = (
            spread(y, mc.LocalProjection(lags=2, augment=augment, variance=variance), horizons=[h]),
            model.fit(**options),
        )
        assert_allclose(ours.estimate[0, 1], theirs.params[:2], atol=1e-10)
        method = mc.LocalProjection(lags=2, augment=augment, variance=variance)
        half = mc.infer(y, method, targets={"r": mc.IRF()}, horizons=[1, h, 9]).sel(
            horizon=h, response="y2"
        )
        assert_allclose(
            (half["upper"] - half["estimate"]).values.ravel(), 1.6448536 * theirs.bse[:2], rtol=1e-6
        )
    n, scores = len(x), x * theirs.resid[:, None]
    count = round(0.4 * (n - 1) ** (2 / 3))
    cosines = np.cos(np.pi * np.outer(np.arange(1, count + 1), np.arange(n) + 0.5) / n) @ scores
    bread = np.linalg.inv(x.T @ x)
    se = np.sqrt(np.diag(bread @ cosines.T @ cosines @ bread) * 2 / count * n / (n - x.shape[1]))
    ewc = mc.infer(
        y,
        mc.LocalProjection(lags=2, augment=augment, variance="ewc"),
        targets={"r": mc.IRF()},
        horizons=[h],
    )
    from scipy.stats import t

    assert_allclose(
        (ewc["upper"] - ewc["estimate"]).values.reshape(2, 2)[1],
        t.ppf(0.95, count) * se[:2],
        rtol=1e-6,
    )


@pytest.mark.parametrize("variance", ["system", "newey-west", "robust"])
def test_joint_covariance_of_projections_matches_their_spread(variance):
    process, rng = mc.VAR(ar=[[[0.5, 0.0], [0.5, 0.5]]], cov=COV), np.random.default_rng(0)
    method = mc.LocalProjection(lags=2, variance=variance)
    found = [
        spread(process.simulate(600, rng), method, mc.IRF("cholesky"), range(4)) for _ in range(400)
    ]
    observed = np.cov(np.array([one.estimate[:, 1, 0] for one in found]).T)
    stated = np.mean([one.cov((1, 0)) for one in found], axis=0)
    se = np.sqrt((np.outer(np.diag(stated), np.diag(stated)) + stated**2) / 400)
    assert (np.abs(observed - stated) < 3.5 * se).all()
