"""Direct projections, classical errors and Herbst and Johannsen's correction, against statsmodels."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
import twins

import mcstudy as mc

P, LAST, Z90 = 2, 6, 1.6448536269514722
UNIT = mc.IRF("cholesky", unit=True)
DIRECT = mc.LocalProjection(lags=P, augment=1, regression="direct", variance="homoskedastic")
PROCESS = mc.VAR(
    ar=[[[0.7, 0.1, 0], [0.2, 0.5, 0.1], [0.1, -0.2, 0.8]]],
    cov=[[1, 0.4, 0.2], [0.4, 2, -0.5], [0.2, -0.5, 1]],
)
Y = PROCESS.simulate(150, np.random.default_rng(0)) + 3


def answer(method, target=UNIT, y=Y, horizons=range(LAST + 1)):
    """The estimate and the standard error that a normal interval implies."""
    query = mc.Query(target=target, horizons=np.array(horizons), level=0.9)
    lower, upper, estimate = method(y, query, np.random.default_rng(1))
    return estimate, (upper - lower) / (2 * Z90)


def controls(y):
    return np.hstack([y[P - lag : len(y) - lag] for lag in range(1, P + 1)])


def ols(y, h, response, current, **options):
    """The outcome at t + h on the first `current` variables at t, P lags and an intercept."""
    x = np.hstack([y[P:, :current], controls(y), np.ones((len(y) - P, 1))])
    return sm.OLS(y[P + h :, response], x[: len(x) - h]).fit(**options)


@pytest.mark.parametrize("variance", ["homoskedastic", "robust", "newey-west"])
def test_the_direct_form_is_one_ols_regression(variance):
    estimate, se = answer(replace(DIRECT, variance=variance))
    for h, i, j in np.ndindex(estimate.shape):
        if h == 0 and i <= j:
            assert (estimate[h, i, j], se[h, i, j]) == (i == j, 0)
            continue
        options = {
            "homoskedastic": {},
            "robust": {"cov_type": "HC1"},
            "newey-west": {"cov_type": "HAC", "cov_kwds": {"maxlags": h, "use_correction": True}},
        }
        fit = ols(Y, h, i, j + 1, **options[variance])
        assert (estimate[h, i, j], se[h, i, j]) == pytest.approx((fit.params[j], fit.bse[j]), 1e-9)


def test_classical_errors_of_the_reduced_form_are_those_of_ols():
    estimate, se = answer(replace(DIRECT, regression="reduced-form"), mc.IRF())
    for h, i in np.ndindex(LAST, 3):
        fit = ols(Y, h + 1, i, 3)
        np.testing.assert_allclose(estimate[h + 1, i], fit.params[:3], rtol=1e-9)
        np.testing.assert_allclose(se[h + 1, i], fit.bse[:3], rtol=1e-8)


def test_the_two_forms_differ_only_in_the_impact_matrix():
    slopes = answer(replace(DIRECT, regression="reduced-form"), mc.IRF())[0]
    direct = answer(DIRECT)[0]
    for h in range(LAST + 1):
        factor = np.linalg.cholesky(mc.fit_var(Y[: len(Y) - h], lags=P).cov)
        np.testing.assert_allclose(direct[h], slopes[h] @ factor / np.diag(factor), atol=1e-10)


@pytest.mark.parametrize("regression", ["direct", "reduced-form"])
def test_the_correction_follows_its_formula_and_keeps_the_errors(regression):
    plain = replace(DIRECT, regression=regression, variance="robust")
    corrected = replace(plain, bias="herbst-johannsen")
    (before, se_before), (after, se_after) = answer(plain), answer(corrected)
    np.testing.assert_allclose(after, twins.herbst_johannsen(before, Y, P), atol=1e-10)
    np.testing.assert_allclose(se_after, se_before, atol=1e-10)
    np.testing.assert_allclose(answer(corrected, horizons=[2, LAST])[0], after[[2, LAST]])


@pytest.mark.parametrize("var_bias", [None, "pope", lambda fits: 0.1 * fits.ar])
def test_draws_come_from_the_var_with_p_lags_and_are_each_corrected(var_bias):
    seen = {}

    def rule(spread, level):
        seen.update(draws=spread.draws, se=spread.draw_se, centre=spread.centre)
        return spread.estimate, spread.estimate

    method = replace(DIRECT, interval=rule, draws=9, var_bias=var_bias, resample="iid")
    answer(method)
    plain = dict(seen)
    answer(replace(method, bias="herbst-johannsen"))
    centre = answer(mc.Delta(lags=P, bias=var_bias))[0]
    np.testing.assert_allclose(seen["centre"], centre, atol=1e-10)
    np.testing.assert_allclose(seen["se"], plain["se"], atol=1e-10)
    weights = (seen["draws"] - plain["draws"])[:, 1, 0, 0] * (len(Y) - P - 1)  # a_1, as c_0 = 1
    assert (weights > 1).all() and (weights < 1 + 3 * P).all() and len(set(weights)) == 9


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bias": "pope"}, "local projection has none"),
        ({"bias": mc.BootstrapBias()}, "local projection has none"),
        ({"bias": "herbst-johansen"}, "Did you mean 'herbst-johannsen'"),
        ({"bias": "herbst-johannsen", "trend": "ct"}, 'only for trend="c"'),
        ({"bias": "herbst-johannsen", "interval": "symmetric-t", "resample": "pairs"}, "in order"),
        ({"variance": "system"}, "one equation at a time"),
        ({"var_bias": None}, "without draws"),
        (
            {"var_bias": None, "interval": "symmetric-t", "resample": "pairs"},
            "not go with resample='pairs'",
        ),
        (
            {"var_bias": None, "interval": "symmetric-t", "demean": False},
            "bias correction.*var_bias=None",
        ),
        ({"var_bias": mc.BootstrapBias(), "interval": "symmetric-t"}, "or a function"),
    ],
)
def test_options_without_meaning_are_refused(options, words):
    with pytest.raises(mc.InputError, match=words):
        replace(DIRECT, **options)


@pytest.mark.parametrize("target", [mc.IRF(), mc.IRF("cholesky"), replace(UNIT, cumulative=True)])
def test_the_direct_form_refuses_what_is_no_coefficient(target):
    with pytest.raises(mc.InputError, match="estimates only"):
        answer(DIRECT, target)


def test_the_direct_form_warns_when_its_draws_have_more_lags_than_it_controls_for():
    with pytest.warns(UserWarning, match="one lag fewer"):
        answer(replace(DIRECT, augment=0, interval="percentile-t", draws=20, resample="iid"))


@pytest.mark.parametrize("regression", ["direct", "reduced-form"])
def test_classical_intervals_have_their_nominal_coverage(regression):
    method, rng = replace(DIRECT, lags=1, regression=regression), np.random.default_rng(2)
    truth = UNIT(PROCESS.ma(LAST), PROCESS.cov)[:, 1, 0]
    found = [answer(method, y=PROCESS.simulate(1000, rng)) for _ in range(600)]
    estimate, se = np.moveaxis(found, 1, 0)[..., 1, 0]
    coverage = (np.abs(estimate - truth) <= Z90 * se).mean(axis=0)
    assert np.abs(coverage - 0.9).max() < 3.5 * np.sqrt(0.09 / 600)


def test_the_correction_removes_much_of_the_bias_in_an_autoregression():
    process, rng = mc.AR(ar=[0.9]), np.random.default_rng(3)
    samples, plain = [process.simulate(100, rng) for _ in range(600)], replace(DIRECT, lags=1)
    before, after = (
        np.mean([answer(method, y=y)[0][LAST, 0, 0] for y in samples]) - 0.9**LAST
        for method in (plain, replace(plain, bias="herbst-johannsen"))
    )
    assert before < -0.1 and abs(after) < abs(before) / 2


@pytest.mark.parametrize("variance", ["homoskedastic", "newey-west"])
def test_a_joint_covariance_holds_the_pointwise_errors(variance):
    method = replace(DIRECT, variance=variance)
    joint = answer(replace(method, band="sup-t"))[1][1:] / answer(method)[1][1:]
    assert np.allclose(joint, joint[0]) and (joint > 1).all() and (joint < 2.45 / Z90).all()
