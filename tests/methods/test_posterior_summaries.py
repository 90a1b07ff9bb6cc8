"""The sum-of-coefficients prior, historical decompositions, the modal model and shares of a set."""

import numpy as np
import pandas as pd
import pytest

import mcstudy as mc
from mcstudy.estimators.regression import TERMS
from mcstudy.estimators.var import historical
from mcstudy.methods.priors.conjugate import Diffuse

AR, COV = np.array([[0.6, 0.1], [0.3, 0.4]]), np.array([[1, 0.3], [0.3, 1]])
Y = mc.VAR(ar=[AR], cov=COV).simulate(120, np.random.default_rng(0)) + np.array([5, -3])


def test_sum_of_coefficients_is_the_normal_prior_that_it_states():
    """Its precision is added to the Minnesota prior's, around the same mean."""
    tau, m, s = 0.5, Y[:2].mean(axis=0), [mc.fit_var(Y[:, [i]], lags=2).cov.item() for i in (0, 1)]
    precision = np.kron(np.diag([1, 4]), np.diag(s)) / 0.2**2
    precision += np.kron(np.ones((2, 2)), np.diag(m**2)) / tau**2
    spread = np.diag([1e10, 0, 0, 0, 0])
    spread[1:, 1:] = np.linalg.inv(precision)
    stated = mc.NormalInverseWishart(mean=np.eye(2, 5, 1), spread=spread, scale=np.diag(s), df=4)
    ours, twin = (
        mc.distribution(Y, mc.Posterior(lags=2, draws=50, prior=prior), horizons=range(4)).draws
        for prior in (mc.Minnesota(sum_of_coefficients=tau), stated)
    )
    np.testing.assert_allclose(ours, twin, atol=1e-6)


def test_a_tight_sum_of_coefficients_gives_unit_roots():
    law = mc.Minnesota(sum_of_coefficients=1e-6).posterior(Y, 2, 1)
    np.testing.assert_allclose(law.mean[:, :2] + law.mean[:, 2:], np.eye(2), atol=1e-6)


def test_no_model_has_a_higher_density_than_the_mode():
    law = Diffuse().posterior(Y, 2, 1)
    mode, draws = law.mode(), law.draw(500, 0)
    near = mode + 1e-3 * (draws - draws.mean(axis=1, keepdims=True))
    assert law.log_response_density(np.hstack([draws, near])).max() < law.log_response_density(mode)


def test_the_modal_ar1_has_a_closed_form():
    y = Y[:, :1]
    fit, found = mc.fit_var(y, lags=1), mc.distribution(y, mc.Posterior(lags=1), horizons=range(3))
    impact = np.sqrt((fit.residuals**2).sum() / (fit.n + 3))
    np.testing.assert_allclose(found.mode.ravel(), impact * fit.ar.item() ** np.arange(3))


def test_share_counts_only_the_members():
    found = mc.distribution(
        Y, mc.Posterior(lags=1, draws=400, band="credible-set"), horizons=[0, 1]
    )
    cut, inside = found.estimate[1, 1, 0], found.members(0.5)[:, 0, 0]
    wanted = (inside & (found.draws[:, 1, 1, 0] > cut)).sum() / inside.sum()
    assert 0 < found.share(lambda m: m[:, 1, 1, 0] > cut, 0.5) == wanted < 1
    with pytest.raises(mc.InputError, match="for each of"):
        found.share(lambda m: m[:, :, 1, 0] > cut)
    with pytest.raises(mc.InputError, match="must be a function"):
        found.share(found.draws[:, 1, 1, 0] > cut)


@pytest.mark.parametrize("identification", ["cholesky", "long-run"])
def test_a_prior_without_doubt_gives_the_textbook_decomposition(identification):
    intercept = np.array([2.0, -3.0])
    mean = np.column_stack([intercept, AR, -0.2 * AR])
    sure = mc.NormalInverseWishart(mean=mean, spread=1e-14 * np.eye(5), scale=1e13 * COV, df=1e13)
    method = mc.Posterior(lags=2, draws=16, prior=sure)
    found = mc.historical_decomposition(Y, method, identification=identification)
    theta = mc.IRF(identification)(mc.VAR(ar=[AR, -0.2 * AR], cov=COV).ma(300), COV)
    shocks = (Y[2:] - intercept - (Y[1:-1] - 0.2 * Y[:-2]) @ AR.T) @ np.linalg.inv(theta[0]).T
    wanted = [np.einsum("sij,sj->ij", theta[: t + 1], shocks[t::-1]) for t in range(118)]
    np.testing.assert_allclose(found["estimate"][..., :2], wanted, atol=1e-4)


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_the_first_date_has_the_posterior_of_a_regression_error(trend):
    """Under Jeffreys' prior that error is Student's, with the variance s^2 times the leverage."""
    y = pd.Series(Y[:, 0], pd.period_range("1990Q1", periods=120, freq="Q"))
    method = mc.Posterior(lags=1, trend=trend, prior="jeffreys", draws=8000)
    found = mc.historical_decomposition(y, method)
    np.testing.assert_allclose(found["mean"].sum("shock")[:, 0], y.iloc[1:])
    assert found["date"].values[0] == y.index[1]
    x = np.column_stack([Y[:-1, 0], np.ones(119), np.arange(119)])[:, : 1 + TERMS[trend]]
    hat = x @ np.linalg.pinv(x)
    errors = Y[1:, 0] - hat @ Y[1:, 0]
    se = np.sqrt(hat[0, 0] * (errors @ errors) / (119 - x.shape[1]))
    limits = [found[name].values[0, 0, 0, 0] for name in ("lower", "upper")]
    np.testing.assert_allclose((limits - errors[0]) / se, [-1.658, 1.658], atol=0.08)


def test_a_decomposition_is_selected_and_drawn_by_date():
    y = pd.DataFrame(Y, pd.period_range("1990-01", periods=120, freq="M"), ["a", "b"])
    parts = mc.historical_decomposition(y, mc.Posterior(lags=1, draws=50))
    chosen = parts.sel(date=slice("1995", "1996"), response="b")
    axes = mc.plot_bands(chosen).axes
    titles = ["b: part of shock a", "b: part of shock b", "b: baseline"]
    assert [ax.get_title() for ax in axes] == titles
    x, drawn = axes[0].lines[0].get_data()
    np.testing.assert_allclose(x, 1995 + np.arange(24) / 12, atol=0.01)
    np.testing.assert_array_equal(drawn, parts["estimate"][59:83, 1, 0])
    low, high = axes[0].get_ylim()
    assert low < chosen["lower"][..., :2].min() and chosen["upper"][..., :2].max() < high
    assert len(mc.plot_bands(parts.sel(level=0.9, shock="a")).axes) == 2


def test_explosive_draws_are_counted_and_pointed_out():
    slopes = np.random.default_rng(0).normal(scale=0.5, size=(2, 4, 200))
    shift = np.broadcast_to(np.eye(2, 4)[..., None], slopes.shape)
    roots = np.abs(np.linalg.eigvals(np.concatenate([slopes, shift]).transpose(2, 0, 1))).max(
        axis=1
    )
    assert np.array_equal(historical.grows(slopes, np.ones(2), 10, 20), roots**20 > 10)
    method = mc.Posterior(lags=1, draws=100)
    assert mc.historical_decomposition(Y, method).attrs["explosive_draws"] == 0
    with pytest.warns(UserWarning, match="100% of the draws"):
        mc.historical_decomposition(1.04 ** np.arange(120) * 10 + Y[:, 0], method)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mc.Minnesota(own=0, sum_of_coefficients=1), "contradicts"),
        (lambda: mc.distribution(Y, mc.Delta(lags=1)).mode, "posterior"),
        (
            lambda: mc.distribution(Y, mc.Posterior(lags=1, band="wald"), horizons=[1, 2]).share(
                len
            ),
            "all",
        ),
        (lambda: mc.historical_decomposition(Y, mc.Bootstrap(lags=1)), "Use mc.Posterior"),
        (lambda: mc.historical_decomposition(Y, mc.Posterior(lags=1, band="sup-t")), "Drop it"),
        (
            lambda: mc.historical_decomposition(
                Y, mc.Posterior(lags=1), identification="generalized"
            ),
            "uncorrelated",
        ),
    ],
)
def test_refusals_name_the_fix(make, words):
    with pytest.raises(mc.InputError, match=words):
        make()
