"""Nested errors, the block jackknife, refined bias corrections and subsampling (KL 12.2.6-12.4)."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import mcstudy as mc
from mcstudy.estimators.var.bias import from_eigenvalues
from mcstudy.estimators.var_fit import as_lanes

SLOPE = mc.IRF()
PAIR = mc.VAR(ar=[[[0.6, 0.1], [0.3, 0.4]]], cov=[[1, 0.3], [0.3, 1]])


def ar1(rho, periods, seed=0):
    return mc.AR(ar=[rho]).simulate(periods, np.random.default_rng(seed))


def answer(y, method, horizon=1):
    found = mc.infer(y, method, targets={"t": SLOPE}, horizons=[horizon])
    return np.array([found[name].values.squeeze() for name in ("estimate", "lower", "upper")])


def spread_of(y, method, target=SLOPE):
    seen = []

    def rule(spread, level):
        seen.append(spread)
        return spread.estimate, spread.estimate

    mc.infer(y, replace(method, interval=rule), targets={"t": target}, horizons=[1])
    return seen[0]


def regress(before, after):
    """The slope of a regression with an intercept, and its classical standard error."""
    x, y = before - before.mean(), after - after.mean()
    slope = x @ y / (x @ x)
    return slope, np.sqrt(((y - slope * x) ** 2).sum() / (len(x) - 2) / (x @ x))


@pytest.mark.parametrize("rho", [-0.5, 0.3, 0.8])
def test_iterated_pope_solves_the_ar1_equation(rho):
    y, n = ar1(rho, 60), 59
    plain = answer(y, mc.Delta(lags=1))[0]
    found = answer(y, mc.Delta(lags=1, bias="iterated-pope"))[0]
    assert found == pytest.approx((n * plain + 1) / (n - 3), abs=1e-8)


def test_iterated_pope_is_a_fixed_point_in_any_units():
    y = PAIR.simulate(80, np.random.default_rng(0)) * [1e3, 1e-2]
    fit, method = mc.fit_var(y, lags=2), mc.Delta(lags=2, bias="iterated-pope")
    one, two = mc.distribution(y, method, target=SLOPE, horizons=[1, 2]).estimate
    slopes = np.hstack([one, two - one @ one])[..., None]
    b = from_eigenvalues(slopes, fit.cov[..., None], intercept=True)
    np.testing.assert_allclose(slopes, as_lanes(fit.ar[None]) + b / fit.n, rtol=1e-5)


def test_iterated_pope_keeps_stable_draws_stable():
    method = mc.Bootstrap(lags=1, draws=300, bias="iterated-pope")
    y = ar1(0.99, 40)
    unstable = mc.infer(y, method, horizons=[1]).attrs["unstable_draws"]
    assert (np.abs(spread_of(y, method).draws) >= 1).sum() == unstable


def test_a_fresh_bias_follows_each_draws_slope():
    """The bias is about -(1 + 3 rho) / n, so correcting it afresh stretches the draws by 3 / n."""
    y, once = ar1(0.2, 50), mc.BootstrapBias(draws=1000)
    reused, fresh = (
        spread_of(y, mc.Bootstrap(lags=1, draws=100, bias=bias))
        for bias in (once, replace(once, each_draw=True))
    )
    assert fresh.estimate == pytest.approx(reused.estimate)
    stretch = np.polyfit(reused.draws.ravel(), fresh.draws.ravel(), 1)[0] - 1
    assert stretch == pytest.approx(3 / 49, rel=0.25)


def test_nested_errors_are_each_draws_own():
    y, method = ar1(0.7, 400), mc.Bootstrap(lags=1, draws=60, interval="percentile-t")
    formula = spread_of(y, method)
    nested = spread_of(y, replace(method, variance="bootstrap", inner_draws=2000))
    np.testing.assert_allclose(nested.draws, formula.draws)
    assert np.mean(nested.draw_se / formula.draw_se) == pytest.approx(1, abs=0.03)
    assert np.corrcoef(nested.draw_se.ravel(), formula.draw_se.ravel())[0, 1] > 0.85
    t = (nested.draws - nested.estimate) / nested.draw_se
    limits = nested.estimate.item() - np.quantile(t, [0.95, 0.05]) * nested.draws.std(ddof=1)
    found = answer(y, replace(method, variance="bootstrap", inner_draws=2000))
    np.testing.assert_allclose(found[1:], limits)


@pytest.mark.parametrize("block", [1, 7])
def test_block_jackknife_against_a_twin(block):
    y = np.exp(ar1(0.6, 90)).ravel()
    method = mc.Bootstrap(lags=1, draws=400)
    spread, n = spread_of(y, method), 89
    kept = [np.delete(np.arange(n), range(j, j + block)) for j in range(n - block + 1)]
    values = np.array([regress(y[rows], y[rows + 1])[0] for rows in kept])
    d = values.mean() - values
    a = np.mean(d**3) / np.mean(d**2) ** 1.5 / (6 * np.sqrt(n / block))
    z0 = special.ndtri(np.mean(spread.draws < spread.estimate))
    z = z0 + special.ndtri([0.05, 0.95])
    found = answer(y, replace(method, interval="bca", jackknife_block=block))
    np.testing.assert_allclose(
        found[1:], np.quantile(spread.draws, special.ndtr(z0 + z / (1 - a * z)))
    )


def test_subsampling_against_a_twin():
    y, length, share = ar1(0.5, 150).ravel() + 9, 21, 20 / 149
    slope, se = regress(y[:-1], y[1:])
    runs = np.array([regress(y[j : j + 20], y[j + 1 : j + 21]) for j in range(130)])
    t = (runs[:, 0] - slope) / runs[:, 1] / np.sqrt(1 - share)
    wanted = {
        "symmetric-t": slope + se * np.quantile(np.abs(t), 0.9) * np.array([-1, 1]),
        "percentile-t": slope - se * np.quantile(t, [0.95, 0.05]),
        "hall": slope - np.quantile(runs[:, 0] - slope, [0.95, 0.05]) * np.sqrt(20 / 129),
    }
    for interval, limits in wanted.items():
        found = answer(y, mc.Subsampling(lags=1, length=length, interval=interval))
        np.testing.assert_allclose(found[1:], limits, rtol=1e-6)


def test_subsampling_covers_a_response_without_first_order_variance():
    """White noise at horizon 2, where Efron's interval never covers and the delta method's always."""
    method = mc.Subsampling(lags=1, length=25)
    found = np.array([answer(ar1(0.0, 1000, seed), method, 2) for seed in range(150)])
    covered = np.mean((found[:, 1] <= 0) & (found[:, 2] >= 0))
    assert covered == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / 150))


def test_inner_bootstraps_keep_the_exogenous_variables():
    x = np.random.default_rng(1).standard_normal((100, 1))
    y, once = ar1(0.3, 100) + 3 * x, mc.BootstrapBias(draws=40)
    reused, fresh = (
        mc.infer(y, mc.Bootstrap(lags=1, draws=8, bias=bias), exog=x, horizons=[1])["estimate"]
        for bias in (once, replace(once, each_draw=True))
    )
    np.testing.assert_allclose(fresh, reused)


NESTED = {"lags": 1, "variance": "bootstrap", "interval": "percentile-t"}
FRESH = mc.BootstrapBias(each_draw=True)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mc.Bootstrap(lags=1, variance="bootstrap"), "percentile-t"),
        (
            lambda: mc.Bootstrap(lags=1, variance="bootstrap", band="wald-parameters"),
            "percentile-t",
        ),
        (lambda: mc.Bootstrap(**NESTED, resample="pairs"), "not go with resample='pairs'"),
        (lambda: mc.Bootstrap(**NESTED, model=mc.Differences()), "in levels"),
        (lambda: mc.Bootstrap(lags=1, bias=FRESH, model=mc.Differences()), "in levels"),
        (lambda: mc.Bootstrap(lags=1, jackknife_block=4), "bca"),
        (lambda: mc.Bootstrap(lags=1, interval="bca", jackknife_block=40), "a quarter"),
        (lambda: mc.Delta(lags=1, bias="iterated-pope", trend="ct"), "no formula"),
        (lambda: mc.Subsampling(lags=4, length=8), "at least 11"),
        (lambda: mc.Subsampling(lags=1, length=60), "at most half"),
        (lambda: mc.Subsampling(lags=mc.AIC(each_draw=True), length=15), "each draw"),
    ],
)
def test_refusals_name_the_fix(make, words):
    with pytest.raises(mc.InputError, match=words):
        answer(ar1(0.5, 100), make())
