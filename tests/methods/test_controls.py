"""Seasonal dummies and exogenous variables, against whole regressions written out by hand."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from conftest import bootstrap_world, near_nominal
from numpy.testing import assert_allclose

import mcstudy as mc
from mcstudy.estimators.batches import Series
from mcstudy.estimators.controls import controls_for
from mcstudy.estimators.unit_root import adf_statistics
from mcstudy.estimators.var.bias import pope_seasonal
from mcstudy.estimators.var.least_squares import LeastSquares, VARForm, fit_and_factor

pytestmark = pytest.mark.filterwarnings("ignore:draws=", "ignore:the wild", "ignore:resample=")
A, IMPACT = np.array([[0.5, 0.1], [0.2, 0.4]]), np.array([[1.0, 0.0], [0.3, 1.0]])
PLAIN = {"plain": mc.IRF()}


def data(periods=120, seed=0, strength=1.0, slopes=A):
    """A VAR(1) with a strong seasonal pattern, driven by a persistent exogenous variable."""
    rng = np.random.default_rng(seed)
    x, y = np.zeros((periods + 40, 1)), np.zeros((periods + 40, 2))
    pattern = np.array([[6, -2], [-3, 5], [1, 1], [-4, -4]])
    moves, shocks = rng.standard_normal(len(x)), rng.standard_normal(y.shape) @ IMPACT.T
    for t in range(1, len(y)):
        x[t] = 0.8 * x[t - 1] + moves[t]
        y[t] = 1 + slopes @ y[t - 1] + strength * (pattern[t % 4] + x[t] * [2, -1]) + shocks[t]
    return y[40:], x[40:]


def dummies(periods):
    return np.eye(4)[np.arange(periods) % 4, :3] - 0.25


def least_squares(outcome, *columns):
    """Coefficients, residuals, and (X'X)^-1 X'."""
    x = np.column_stack([*columns, np.ones(len(outcome))])
    weights = np.linalg.pinv(x)
    return weights @ outcome, outcome - x @ weights @ outcome, weights


def test_a_fit_is_the_whole_regression():
    y, x = data()
    fit = mc.fit_var(y, lags=2, trend="ct", seasons=4, exog=x)
    b, u, weights = least_squares(y[2:], y[1:-1], y[:-2], dummies(120)[2:], x[2:], range(3, 121))
    found = [*fit.ar.swapaxes(1, 2), fit.seasonal, fit.exog, fit.trend, fit.intercept]
    assert_allclose(np.vstack(found), b, atol=1e-10)
    assert_allclose(fit.cov, u.T @ u / (118 - 10))
    errors = np.sqrt(np.outer((weights**2).sum(axis=1), fit.cov.diagonal()))
    assert_allclose(np.vstack(fit.se.swapaxes(1, 2)), errors[:4])
    assert_allclose(fit.simulate(fit.residuals), y, atol=1e-9)
    batch = mc.fit_var(np.stack([y, y[::-1]]), lags=2, trend="ct", seasons=4, exog=x)
    for name in ("ar", "cov", "se", "seasonal", "exog", "residuals"):
        assert_allclose(getattr(batch, name)[0], getattr(fit, name), atol=1e-9)
    with pytest.raises(mc.InputError, match="at most 118 shocks"):
        fit.simulate(np.zeros((119, 2)))
    settled = mc.fit_var(y, lags=1, seasons=4).simulate(np.zeros((400, 2)))
    assert_allclose(settled[-4:], settled[117:121])


@pytest.mark.parametrize("strength", [1, 30, 1e4])
@pytest.mark.parametrize("trend", ["n", "ct"])
def test_quick_fits_of_draws_are_those_of_the_whole_regression(trend, strength):
    """The stronger the controls, the more precision a subtraction would lose."""
    y, x = data(strength=strength)
    fit = mc.fit_var(y, lags=3, trend=trend, seasons=4, exog=x)
    samples = fit.simulate(np.random.default_rng(0).standard_normal((24, 117, 2)))
    form, terms = VARForm(2), fit.terms
    estimator = LeastSquares(form, 120, 3, terms, "df", np.ones(2), controls=fit.controls)
    fits, factor = estimator.fit_with_factor(Series(np.moveaxis(samples, 0, -1).copy()))
    for b in (0, 23):
        slopes, cov, _, lower = fit_and_factor(samples[b], 3, terms, "df", fit.controls)
        assert_allclose(fits.params[:, b], [*slopes.ravel(), *cov.ravel()], atol=1e-7)
        assert_allclose(np.tril(factor[..., b]), lower, atol=1e-7 * np.abs(lower).max())


def test_the_units_and_level_of_exog_do_not_matter():
    y, x = data()
    usual, other = (mc.fit_var(y, lags=1, exog=one) for one in (x, 1e12 * x + 1e15))
    assert_allclose(other.ar, usual.ar, atol=1e-9)
    assert_allclose(other.exog * 1e12, usual.exog)


@pytest.mark.parametrize("variance", ["homoskedastic", "robust"])
def test_delta_errors_count_the_controls(variance):
    y, x = data()
    method = mc.Delta(lags=1, seasons=4, variance=variance)
    found = mc.distribution(y, method, target=mc.IRF(), horizons=[1], exog=x)
    _, u, weights = least_squares(y[1:], y[:-1], dummies(120)[1:], x[1:])
    squares = u**2 if variance == "robust" else np.tile((u**2).mean(axis=0), (119, 1))
    assert_allclose(found.se[0].T, np.sqrt(weights[:2] ** 2 @ squares * 119 / 112), rtol=1e-7)


@pytest.mark.parametrize("augment", [0, 1])
def test_projections_control_for_every_date_up_to_the_outcome(augment):
    y, x = data()
    method = mc.LocalProjection(lags=2, augment=augment, seasons=4, variance="homoskedastic")
    found = mc.distribution(y, method, target=mc.IRF(), horizons=[1, 3], exog=x)
    for at, h in enumerate([1, 3]):
        t = np.arange(1 + augment, 120 - h)
        past, path = (y[t - j] for j in range(2 + augment)), range(1 - augment, h + 1)
        b, u, weights = least_squares(y[t + h], *past, dummies(120)[t], *(x[t + j] for j in path))
        assert_allclose(found.estimate[at].T, b[:2], atol=1e-10)
        variances = np.outer((weights[:2] ** 2).sum(axis=1), (u**2).sum(axis=0))
        assert_allclose(found.se[at].T, np.sqrt(variances / (len(t) - len(b))), rtol=1e-6)


def test_an_instrument_with_gaps():
    y, x = data()
    z = np.random.default_rng(1).standard_normal(120)
    z[1:] += least_squares(y[1:, 0], y[:-1], dummies(120)[1:], x[1:])[1]
    z[:30] = np.nan
    both, target = np.column_stack([y, z]), mc.IV(instrument=2, scale=0)
    method = mc.LocalProjection(lags=1, augment=1, seasons=4)
    found = mc.infer(both, method, targets={"t": target}, horizons=[2], exog=x)
    t, known = np.arange(30, 118), np.column_stack([np.ones(120), dummies(120), x])
    predicted = known @ np.linalg.lstsq(known[30:], z[30:], rcond=None)[0]
    filled = np.where(np.isnan(both), predicted[:, None], both)
    controls = filled[t - 1], dummies(120)[t], x[t], x[t + 1], x[t + 2]
    later, now = (least_squares(one, z[t], *controls)[0][0] for one in (y[t + 2], y[t, 0]))
    assert_allclose(found["estimate"].values.ravel(), later / now)
    assert found.attrs["first_stage"] > 10


def test_a_proxy_var_is_two_stage_least_squares():
    """On impact, with White's errors. Its instrument has seasons and moves with `exog` too."""
    y, x = data()
    z = np.random.default_rng(1).standard_normal(120) + dummies(120) @ [9, -4, 2] + x[:, 0]
    controls = y[:-1], dummies(120)[1:], x[1:]
    u = least_squares(y[1:], *controls)[1]
    z[1:] += u[:, 0]
    own = least_squares(z[1:], *controls)[1]
    ratio = own @ u[:, 1] / (own @ u[:, 0])
    error = np.linalg.norm(own * (u[:, 1] - ratio * u[:, 0])) / abs(own @ u[:, 0])
    asked = {"target": mc.IV(instrument=2, scale=0), "horizons": [0], "exog": x}
    options = {"lags": 1, "seasons": 4, "model": mc.Proxy()}
    found = mc.distribution(np.column_stack([y, z]), mc.Delta(**options), **asked)
    assert_allclose([found.estimate[0, 1, 0], found.se[0, 1, 0]], [ratio, error], rtol=1e-6)
    drawn = mc.distribution(np.column_stack([y, z]), mc.Bootstrap(**options), **asked)
    assert drawn.draws[:, 0, 1].std() == pytest.approx(error, rel=0.25)


def test_a_pretest_has_the_dummies_too():
    y = data(strength=0)[0]
    y[:, 1] = y[:, 1].cumsum() - 2 * np.arange(120)
    y += dummies(120) @ [[30, 1], [-20, 90], [5, 40]]
    b, u, weights = least_squares(y[2:, 1], y[1:-1, 1], np.diff(y[:-1, 1]), dummies(120)[2:])
    statistic = (b[0] - 1) / np.sqrt(u @ u / (118 - 6) * weights[0] @ weights[0])
    assert adf_statistics(y, 2, 1, controls_for(120, 4, None))[1] == pytest.approx(statistic)
    tested, known = (
        mc.infer(y, mc.Delta(lags=2, seasons=4, model=model), horizons=range(3))["lower"]
        for model in (mc.Pretest(), mc.Differences(variables=[1]))
    )
    assert_allclose(tested, known)


def test_gmm_weights_the_residuals_of_the_whole_regression():
    y, x = data()
    u = least_squares(y[1:], y[:-1], dummies(120)[1:], x[1:])[1]
    products = u[:, [0, 0, 1]] * u[:, [0, 1, 1]]
    moments, second = products.sum(axis=0) / 112, products.T @ products / 119
    variances = (moments - second[1] / second[1, 1] * moments[1])[[0, 2]]
    pattern = [[np.nan, 0], [0, np.nan]]
    method = mc.Bootstrap(lags=1, seasons=4, draws=400)
    found = mc.distribution(y, method, target=mc.IRF(impact=pattern), horizons=[0], exog=x)
    assert_allclose(found.estimate[0].diagonal() ** 2, variances, rtol=1e-6)
    assert_allclose(found.draws.mean(axis=0), found.estimate, atol=0.02)
    test = mc.infer(y, mc.JTest(lags=1, seasons=4, impact=pattern), exog=x)
    assert test.attrs["j_statistic"] == pytest.approx(119 * moments[1] ** 2 / second[1, 1])


def test_long_run_projections_at_one_step_are_the_var():
    y, x = data()
    asked = {"target": mc.IRF("long-run"), "horizons": [0, 1], "exog": x}
    var, projection = (
        mc.distribution(y, method, **asked)
        for method in (
            mc.Delta(lags=2, seasons=4),
            replace(LP, lags=2, augment=0, variance="system"),
        )
    )
    assert_allclose(projection.estimate, var.estimate, atol=1e-9)
    assert_allclose(projection.se, var.se, rtol=1e-5)


@pytest.mark.parametrize("sample", ["common", "own"])
def test_criteria_count_the_controls(sample):
    chosen = set()
    for seed in range(8):
        (y, x), values = data(50, seed), []
        y[3:] += 0.3 * y[:-3]
        for lags in range(1, 6):
            t = np.arange(5 if sample == "common" else lags, 50)
            b, u, _ = least_squares(
                y[t], *(y[t - j - 1] for j in range(lags)), dummies(50)[t], x[t]
            )
            values.append(
                np.linalg.slogdet(u.T @ u / len(t))[1] + 2 * (45 + len(b)) / (42 - len(b))
            )
        rule = mc.AICc(max_lags=5, sample=sample)
        chosen.add(order := len(mc.fit_var(y, lags=rule, seasons=4, exog=x).ar))
        assert order == np.argmin(values) + 1
    assert len(chosen) > 1


BOOT = mc.Bootstrap(lags=2, draws=40, seasons=4)
LP = mc.LocalProjection(lags=1, augment=1, seasons=4)
METHODS = [
    BOOT, replace(BOOT, resample="pairs"), replace(BOOT, regressors="fixed", interval="percentile-t"),
    replace(BOOT, interval="percentile-t"), replace(BOOT, interval="symmetric-t", variance="robust"),
    replace(BOOT, interval="bca"), replace(BOOT, bias=mc.BootstrapBias(draws=40)),
    replace(BOOT, lags=mc.AIC(max_lags=3, each_draw=True)), replace(BOOT, initial="zeros"),
    replace(BOOT, band="wald", draws=10, inner_draws=20), replace(BOOT, model=mc.Differences()),
    replace(BOOT, model=mc.Johansen(rank=1)), mc.Delta(lags=2, model=mc.Johansen(rank=1), seasons=4),
    mc.Posterior(lags=2, draws=40, seasons=4, prior=mc.Minnesota()), mc.PathTest(LP), replace(LP, variance="system"),
    replace(LP, interval="percentile-t", draws=40), replace(LP, interval="efron", draws=40, resample="pairs"),
]  # fmt: skip


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_exog_that_spans_the_seasons_gives_the_same_answer(method):
    y, x = data()
    inner = getattr(method, "method", method)
    other = replace(inner, seasons=None)
    other = other if inner is method else mc.PathTest(other)
    first = mc.infer(y, method, horizons=range(3), exog=x)
    second = mc.infer(y, other, horizons=range(3), exog=np.hstack([x, np.roll(dummies(120), 1, 0)]))
    for name in first:
        assert_allclose(first[name], second[name], atol=1e-6)
    assert not np.allclose(mc.infer(y, method, horizons=range(3))["estimate"], first["estimate"])


@pytest.mark.parametrize(
    "options", [{}, {"bias": "pope"}, {"trend": "ct"}, {"resample": mc.MovingBlock(5)}], ids=repr
)
def test_draws_start_in_season(options):
    """Any seasonal pattern in the data then leaves every draw's slopes as they were."""
    y = data(strength=0)[0]
    method = mc.Bootstrap(lags=2, draws=40, seasons=4, **options)
    shifted = y + dummies(120) @ [[30, 1], [-20, 9], [5, 40]]
    first, second = (mc.distribution(one, method, horizons=[1]) for one in (y, shifted))
    assert_allclose(first.estimate, second.estimate, atol=1e-8)
    assert_allclose(first.draws, second.draws, atol=1e-8)


def test_pope_with_seasons():
    rho = np.full((1, 1, 1), 0.6)
    assert pope_seasonal(rho, np.ones((1, 1, 1)), 4).item() == pytest.approx(
        4 * 0.6**3 / 1.36 - 1.6
    )
    slopes, y = np.array([[0.2, 0.3], [-0.1, 0.4]]), data(strength=0)[0]
    fit = replace(mc.fit_var(y, lags=1, seasons=4), ar=slopes[None], cov=IMPACT @ IMPACT.T)
    shocks = np.random.default_rng(0).standard_normal((4000, 119, 2)) @ IMPACT.T
    errors = mc.fit_var(fit.simulate(shocks), lags=1, seasons=4).ar[:, 0] - slopes
    batch = replace(fit, ar=fit.ar[None], cov=fit.cov[None])
    formula = bootstrap_world(y, bias="pope").recipe.correction.bias
    assert_allclose(formula(batch)[0, 0], errors.mean(axis=0), atol=3.5 * errors.std() / 4000**0.5)
    assert np.abs(formula(replace(batch, controls=None)) - errors.mean(axis=0)).max() > 0.007


def test_iterated_pope_with_seasons_solves_its_equation():
    """For an AR(1), b = 2 rho + 4 rho^3 / (1 + rho^2), where a single mean gives 1 + 3 rho."""
    y = mc.AR(ar=[0.7]).simulate(60, np.random.default_rng(0)) + dummies(60) @ [[3], [-2], [5]]
    plain = mc.fit_var(y, lags=1, seasons=4).ar.item()
    method = mc.PointEstimate(lags=1, seasons=4, bias="iterated-pope")
    rho = mc.infer(y, method, targets=PLAIN, horizons=[1])["estimate"].item()
    assert rho - (2 * rho + 4 * rho**3 / (1 + rho**2)) / 59 == pytest.approx(plain, abs=1e-7)
    method = replace(LP, interval="hall", draws=40, var_bias="iterated-pope")
    found = mc.distribution(y, method, target=mc.IRF(), horizons=[1])
    band = mc.infer(y, method, targets=PLAIN, horizons=[1])
    centre = band["lower"].item() - found.estimate.item() + found.quantile(0.95).item()
    assert centre == pytest.approx(rho)


@pytest.mark.parametrize(
    "method",
    [
        mc.Delta(lags=1, seasons=4),
        mc.Bootstrap(lags=1, seasons=4, draws=199, interval="hall"),
        mc.LocalProjection(lags=1, augment=1, seasons=4),
    ],
    ids=repr,
)
def test_coverage(method):
    hits, truth = [], np.array([A, A @ A])
    for seed in range(120):
        y, x = data(200, seed)
        found = mc.infer(y, method, targets=PLAIN, horizons=[1, 2], exog=x, seed=seed)
        hits.append((found["lower"].values <= truth) & (truth <= found["upper"].values))
    assert near_nominal(np.mean(hits), 2 * len(hits))  # eight elements are worth at least two


Y, X = data()
DELTA = mc.Delta(lags=1)
JITTER = pd.to_timedelta(np.random.default_rng(0).integers(0, 20, 120), "D")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mc.Delta(lags=1, seasons=1), "2 or more"),
        (lambda: mc.Delta(lags=1, seasons=True), "whole number"),
        (lambda: mc.Wright(lags=1, seasons=4), "no option 'seasons'. Use Bootstrap"),
        (lambda: mc.Delta(lags=1, exog=X), r"mc.infer\(y, method, exog=x\)"),
        (lambda: mc.Delta(seasons=4, model=mc.CSS()), "needs a VAR or a VECM"),
        (lambda: replace(BOOT, estimator=mc.CSS()), "by least squares"),
        (lambda: replace(LP, bias="herbst-johannsen"), "no formula with `seasons`"),
        (lambda: mc.infer(Y, replace(DELTA, seasons=120)), "119 regressors"),
        (lambda: mc.infer(Y, replace(DELTA, lags=38, seasons=12)), "at most 34 lags"),
        (lambda: mc.infer(Y, BOOT, targets={"t": mc.Forecast()}), "seasons=4 does not combine"),
        (lambda: mc.infer(Y, lambda y, query, rng: 0, exog=X), "plug-in, cannot take `exog`"),
        (lambda: mc.infer(Y, mc.PesaventoRossi(lags=1), exog=X), "cannot take `exog`"),
        (lambda: mc.infer(Y, replace(DELTA, model=mc.Pretest()), exog=X), "do not hold with"),
        (lambda: mc.infer(Y, replace(DELTA, bias="pope"), exog=X), "no formula with `exog`"),
        (lambda: mc.infer(Y, replace(DELTA, variance="sieve"), exog=X), "not with `exog`"),
        (lambda: mc.infer(Y, LP, exog=X, horizons=[60]), "at horizon 60"),
        (lambda: mc.fit_vecm(Y, lags=2, rank="trace", exog=X), "do not hold with `exog`"),
        (lambda: mc.fit_var(Y, lags=1, exog=X[1:]), r"must be \(120, m\)"),
        (lambda: mc.fit_var(Y, lags=1, exog="oil"), "real numbers"),
        (lambda: mc.fit_var(Y, lags=1, exog=X * np.nan), "missing or infinite in row 0"),
        (lambda: mc.fit_var(Y, lags=1, exog=Y[:, 1]), "also a column of y"),
        (lambda: mc.fit_var(Y, lags=1, exog=np.hstack([X, X**0])), "column 1 of `exog`"),
        (lambda: mc.fit_var(Y, lags=2, exog=np.eye(120)[1]), "zero there"),
        (lambda: mc.fit_var(Y, lags=1, seasons=4, exog=dummies(120)), "column 0 of `exog`"),
        (lambda: mc.fit_var(pd.DataFrame(Y), lags=1, exog=pd.DataFrame(X)[::-1]), "indexes"),
    ],
)
def test_what_cannot_take_them_refuses(make, words):
    with pytest.raises(mc.InputError, match=words):
        make()


def test_the_command(cli):
    table = pd.DataFrame(np.hstack([Y, X]), columns=["a", "b", "oil"])
    table.set_axis(pd.period_range("1990Q1", periods=120, freq="Q", name="date")).to_csv("d.csv")
    usual = "infer", "d.csv", "--method", "Delta", "--lags", 1, "--horizon", 2
    said = cli(*usual, "--seasons", 4, "--exog", "oil")
    assert "order: a, b\n" in said and "exogenous: oil" in said
    wanted = mc.infer(Y, replace(DELTA, seasons=4), horizons=range(3), exog=X)["lower"]
    assert_allclose(pd.read_csv("bands.csv")["lower"], wanted.values.ravel(), rtol=1e-5)
    assert "Did you mean 'oil'" in cli(*usual, "--exog", "oill", status=2)
    assert "Keep one" in cli(*usual, "--columns", "a,oil", "--exog", "oil", status=2)
    assert "no exogenous" in cli(*usual, "--exog", "oil", "--check", status=2)
    assert "other seasons" in cli(
        *usual, "--seasons", 4, "--skip-rows", 9, "--drop-missing", status=2
    )


def test_the_check_fits_and_tries_seasons_however_they_are_given(cli, tmp_path):
    y = data(strength=0)[0]
    seasonal = y + dummies(120) @ [[30, 1], [-20, 9], [5, 40]]
    np.savetxt("d.csv", seasonal, delimiter=",")
    small = "--lags", 1, "--horizon", 1, "--draws", 20, "--replications", 1, "--workers", 1
    cli("infer", "d.csv", "--method", "Bootstrap(seasons=4)", "--check", *small)
    design = mc.load_design(tmp_path / "d-check.py")
    assert {method.seasons for method in design.methods.values()} == {4}
    for name, process in mc.plausible_processes(y, lags=1, seasons=4).items():
        assert_allclose(design.dgp(name).ma(3), process.ma(3), atol=1e-8)
    assert_allclose(design.dgp("corrected").ar[0], A, atol=0.2)


@pytest.mark.filterwarnings("ignore:dates are missing")
@pytest.mark.parametrize(
    ("index", "seasons"),
    [
        (pd.period_range("1990Q1", periods=120, freq="Q"), 4),
        (pd.period_range("1990Q1", periods=120, freq="Q").astype(str), 4),
        (pd.date_range("1990-01-31", periods=120, freq="ME"), 12),
        (pd.bdate_range("2001-01-01", periods=120), 5),
        (pd.period_range("2001-01-01", periods=120, freq="h"), 24),
        (pd.date_range("1990-01-01", periods=120, freq="QS") + JITTER, 4),
        (pd.RangeIndex(120), 4),
    ],
)
def test_a_gap_may_not_move_rows_to_other_seasons(index, seasons):
    frame, method = pd.DataFrame(Y, index), replace(DELTA, seasons=seasons)
    whole_cycle = frame.drop(index[50 : 50 + seasons])
    for one in (frame, whole_cycle):
        mc.infer(one, method, horizons=[1])
    for call in (partial(mc.infer, method=method), partial(mc.fit_var, lags=1, seasons=seasons)):
        with pytest.raises(mc.InputError, match="other seasons"):
            call(frame.drop(index[50]))


def test_seasons_that_are_not_those_of_the_dates_get_a_warning():
    frame = pd.DataFrame(Y, pd.period_range("1990Q1", periods=120, freq="Q"))
    with pytest.warns(UserWarning, match=r"4 row\(s\) a year"):
        mc.fit_var(frame, lags=1, seasons=12)


def test_messages_name_the_exogenous_column():
    exog = pd.DataFrame({"oil": X[:, 0], "strike": 0.0})
    with pytest.raises(mc.InputError, match="'strike' of `exog` adds nothing"):
        mc.infer(Y, DELTA, exog=exog)
    with pytest.warns(UserWarning, match="'oil' of `exog` has -999 in row 7"):
        mc.infer(Y, DELTA, exog=exog["oil"].mask(exog.index == 7, -999))
