"""The fractional VAR against SciPy, against CSS, and against direct computations."""

import numpy as np
import pytest
import scipy.optimize
import scipy.special

import mcstudy as mc
from mcstudy.estimators.batches import Series
from mcstudy.estimators.fractional import tempering
from mcstudy.estimators.fractional.posterior import FractionalPosterior
from mcstudy.estimators.fractional.slope_shapes import SHAPES
from mcstudy.estimators.fractional.var import FractionalForm, FractionalVARFit, Profile
from mcstudy.kernels.convolution import convolve_rows
from mcstudy.methods.base import Sample
from mcstudy.methods.models.orders import fixed
from mcstudy.methods.models.spec import Spec, fitted

RANGE = (-0.5, 1.5)
MODEL = mc.FractionalVAR()


def process(d, root=0.4):
    k = len(d)
    ar = root * np.eye(k) + 0.2 * np.eye(k, k=-1)
    return mc.VARFIMA(ar=[ar], d=d, cov=0.7 * np.eye(k) + 0.3, start="zero")


def simulated(d, periods, seed, root=0.4):
    return process(d, root).simulate(periods, np.random.default_rng(seed))


def differenced(x, d):
    lags = np.arange(len(x))
    return np.convolve(scipy.special.binom(d, lags) * (-1.0) ** lags, x)[: len(x)]


def residuals(y, point, lags):
    k = y.shape[1]
    u = np.column_stack([differenced(y[:, i] - point[k + i], point[i]) for i in range(k)])
    x = np.hstack([np.vstack([np.zeros((lag, k)), u[:-lag]]) for lag in range(1, lags + 1)])
    return u - x @ np.linalg.lstsq(x, u, rcond=None)[0]


def objective(point, y, lags):
    errors = residuals(y, point, lags)
    return np.linalg.slogdet(errors.T @ errors)[1]


@pytest.mark.parametrize("draws", [1, 8, 21])
def test_the_convolution_kernel_agrees_with_numpy(draws):
    rng = np.random.default_rng(draws)
    weights, paths = rng.normal(size=(7, 3, draws)), rng.normal(size=(7, 3, 2, draws))
    found = convolve_rows(weights, paths)
    for i, j, b in np.ndindex(3, 2, draws):
        twin = np.convolve(weights[:, i, b], paths[:, i, j, b])[:7]
        np.testing.assert_allclose(found[:, i, j, b], twin, atol=1e-12)


def test_responses_are_those_of_the_process():
    true = process([0.3, -0.2, 0.9])
    params = np.concatenate([true.d, np.ravel(true.ar), np.ravel(true.cov)])[:, None]
    found = FractionalForm(3, 100, 1)(params).ma(tuple(range(30)))[..., 0]
    np.testing.assert_allclose(found, true.ma(29), atol=1e-12)


def test_derivatives_agree_with_differences():
    y, point = simulated([0.3, 0.8], 90, 0), np.array([0.1, 0.9, 0.4, -0.3])
    gradient, hessian = Profile(y.T[None], point[None], 2).derivatives()
    for a, step in enumerate(1e-5 * np.eye(4)):
        slope = (objective(point + step, y, 2) - objective(point - step, y, 2)) / 2e-5
        up, down = (Profile(y.T[None], x[None], 2).derivatives()[0] for x in (point + step, point - step))  # fmt: skip
        assert gradient[0, a] == pytest.approx(slope, abs=1e-7)
        np.testing.assert_allclose(hessian[0, a], (up - down)[0] / 2e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("d", "root", "lags"),
    [([0.4], 0.5, 2), ([0.0, 0.0], 0.95, 1), ([-0.2, 1.0], 0.4, 2), ([0.1, 0.4, 0.7, 0.9], 0.3, 1)],
)
def test_scipy_finds_nothing_better(d, root, lags):
    y, k, rng = simulated(d, 120, 1, root), len(d), np.random.default_rng(2)
    point, settled = FractionalVARFit(k, lags, 1, "df", RANGE).search(y.T[None])
    options = {"bounds": [RANGE] * k + [(None, None)] * k, "args": (y, lags), "tol": 1e-12}
    starts = [np.append(x, y[0]) for x in (d, *rng.uniform(*RANGE, (3, k)))]
    best = min((scipy.optimize.minimize(objective, x, **options) for x in starts), key=lambda r: r.fun)  # fmt: skip
    assert settled.all()
    assert objective(point[0], y, lags) <= best.fun + 1e-9
    np.testing.assert_allclose(point[0, :k], best.x[:k], atol=1e-3)


@pytest.mark.filterwarnings("ignore:the FractionalVAR's fit", "ignore:the series starts")
@pytest.mark.parametrize("trend", ["n", "c", "ct"])
@pytest.mark.parametrize(("d", "root", "lags"), [(0.3, 0.5, 1), (0.9, 0.2, 2), (0.0, 0.9, 1)])
def test_one_variable_is_css(d, root, lags, trend):
    y, asked = simulated([d], 300, 3, root), {"targets": {"t": mc.IRF("cholesky")}}
    # With a level and a second lag the two differ, on purpose, in choosing a negative optimum.
    limits = (0, 1.5) if lags > 1 and trend != "n" else RANGE
    same = mc.CSS(p=lags, initial_level=trend != "n", d_range=limits)
    model = mc.FractionalVAR(d_range=limits)
    ours = mc.infer(y, mc.Delta(model=model, lags=lags, trend=trend), **asked)
    css = mc.infer(y, mc.Delta(model=same, trend=trend), **asked)
    assert ours.attrs["d_estimate"] == pytest.approx(css.attrs["d_estimate"], abs=1e-4)
    np.testing.assert_allclose(ours["estimate"], css["estimate"], atol=2e-4)


def test_a_spare_lag_does_not_trade_a_unit_of_d_for_a_unit_root():
    series = np.stack([simulated([0.4, 0.4], 500, seed, root=0.2) for seed in range(16)], axis=-1)
    d = FractionalVARFit(2, 2, 1, "df", RANGE).fit(Series(series)).params[:2]
    assert (d > -0.1).mean() > 0.8  # the alias is at -0.6


def test_standard_errors_are_the_spread_of_the_estimates():
    # No response is zero, where the delta method is degenerate.
    true = mc.VARFIMA(ar=[[[0.1, -0.3], [0.2, 0.0]]], d=[0.2, 0.7], start="zero")
    rng = np.random.default_rng(4)
    series = np.stack([true.simulate(600, rng) for _ in range(200)], axis=-1)
    fits = FractionalVARFit(2, 1, 1, "df", (-0.1, 1.0)).fit(Series(series), "homoskedastic")
    target, horizons = mc.IRF("cholesky"), (1, 4, 12)
    se = np.median(fits.standard_errors(target, horizons), axis=-1)
    # A standard deviation from 200 samples has a relative error of 0.05.
    np.testing.assert_allclose(se, fits.values(target, horizons).std(axis=-1), rtol=0.2)


def test_the_bootstrap_world_gives_back_the_sample():
    model = fitted(Sample(simulated([0.3, 0.8], 60, 5)), Spec(MODEL, fixed(2), "c", "df"))
    y = np.zeros((120, 2))
    for t in range(60):
        y[60 + t] = model.slopes @ y[t : 60 + t][::-1].ravel() + model.residuals[t]
    np.testing.assert_allclose(y, model.y, atol=1e-9)


def regression_at(law, y, point):
    """The regressors and the dependent variables at one grid point, in the posterior's units."""
    columns = []
    for x, d in zip((y / law.scale).T, law.grid[point], strict=True):
        u, constant = differenced(x, d), differenced(np.ones(len(x)), d)
        columns.append(u - constant * (constant @ u) / (constant @ constant))
    u, p = np.column_stack(columns), law.lags
    return np.hstack([u[p - lag : -lag] for lag in range(1, p + 1)]), u[p:]


def test_the_table_gives_each_regression():
    y = simulated([0.3, 0.8, 0.0], 80, 6) + 5
    law, point = FractionalPosterior(y, 3, 1, RANGE, True), np.array([2, 20, 9])
    z, found = np.hstack(regression_at(law, y, point)), law.cross_products(point[:, None])[..., 0]
    np.testing.assert_allclose(np.tril(found), np.tril(z.T @ z), rtol=1e-8, atol=1e-7)


def test_the_marginal_likelihood_is_that_of_the_observations_own_covariance():
    # With the slopes integrated out, the dates have the covariance I + X V X'.
    y = simulated([0.3, 0.8], 70, 6) + 5
    law, point = FractionalPosterior(y, 6, 1, RANGE, True), np.array([8, 17])
    x, u = regression_at(law, y, point)
    fit, penalty = law.marginal_terms(point[:, None])
    for c, shape in enumerate(SHAPES):
        dates = np.eye(len(x)) + x @ np.kron(shape.covariance(6), np.eye(2)) @ x.T
        squares = u.T @ np.linalg.solve(dates, u)
        assert fit[c, 0] == pytest.approx(-law.df / 2 * np.linalg.slogdet(squares)[1], abs=1e-5)
        assert penalty[c, 0] == pytest.approx(-np.linalg.slogdet(dates)[1], abs=1e-5)


def test_at_a_known_d_the_slopes_average_each_shapes_ridge_estimate():
    y = mc.ARFIMA(d=0.4, theta=[0.35]).simulate(120, np.random.default_rng(0))
    law, point = FractionalPosterior(y, 6, 1, (0.4, 0.4 + 1e-9), True), np.array([0])
    x, u = regression_at(law, y, point)
    weights = scipy.special.softmax(law.log_weights(point[:, None])[:, 0])
    ridges = [
        np.linalg.solve(x.T @ x + np.linalg.inv(shape.covariance(6)), x.T @ u[:, 0])
        for shape in SHAPES
    ]
    slopes = law.draw(40_000, 0)[1:7]
    assert weights.max() < 0.7  # or the test would see one shape only
    errors = (slopes.mean(axis=1) - weights @ ridges) / slopes.std(axis=1)
    np.testing.assert_allclose(errors, 0, atol=4 / np.sqrt(40_000))


def test_a_seasonal_slope_is_not_shrunk_away():
    y = mc.ARFIMA(ar=[0.3, *[0] * 10, 0.4], d=0.2).simulate(600, np.random.default_rng(0))
    slopes = FractionalPosterior(y, 13, 1, RANGE, True).draw(500, 0)[1:14]
    assert slopes[11].mean() == pytest.approx(0.4, abs=0.12)  # three standard errors


def test_at_a_known_d_the_draws_are_those_of_least_squares():
    y = simulated([0.4, 0.4], 150, 7) * [1, 50]
    law = FractionalPosterior(y, 2, 1, (0.4, 0.4 + 1e-9), False)
    x, u = regression_at(law, y, np.array([0, 0]))
    x, u = x * np.tile(law.scale, 2), u * law.scale
    slopes = np.linalg.lstsq(x, u, rcond=None)[0]
    cov = (u - x @ slopes).T @ (u - x @ slopes) / (law.df - 3)
    se, params = np.sqrt(np.diag(np.kron(cov, np.linalg.inv(x.T @ x)))), law.draw(20_000, 0)
    np.testing.assert_allclose((params[2:10].mean(axis=1) - slopes.T.ravel()) / se, 0, atol=0.03)
    np.testing.assert_allclose(params[2:10].std(axis=1), se, rtol=0.03)
    np.testing.assert_allclose(params[10:].mean(axis=1), cov.ravel(), rtol=0.01)


def test_tempering_agrees_with_the_whole_grid_where_there_are_two_modes():
    law = FractionalPosterior(simulated([0.0] * 3, 200, 8, root=0.9), 2, 1, RANGE, True)
    size = len(law.grid)
    exact = law.log_density(np.indices((size,) * 3).reshape(3, -1)).reshape((size,) * 3)
    weights = np.exp(exact - exact.max()) / np.exp(exact - exact.max()).sum()
    rng = np.random.default_rng(0)  # one run can misplace 0.1 of the weight, so 16 are pooled
    runs = [tempering.tempered(lambda at: exact[tuple(at)], size, 3, rng) for _ in range(16)]
    found = np.hstack(runs)
    for i in range(3):
        marginal = weights.sum(axis=tuple({0, 1, 2} - {i}))
        sampled = np.bincount(found[i], minlength=size) / found.shape[1]
        assert np.abs((marginal - sampled).cumsum()).max() < 0.04


def test_tempering_weighs_separate_modes():
    def log_density(points):
        near, far = (-((points - centre) ** 2).sum(axis=0) / 8 for centre in (8, 22))
        return np.logaddexp(near + np.log(3), far)

    rng = np.random.default_rng(0)
    shares = [
        (tempering.grid_draws(log_density, 30, 4, 500, rng)[0] < 15).mean() for _ in range(20)
    ]
    assert np.mean(shares) == pytest.approx(0.75, abs=0.05)


METHODS = [
    mc.Delta(model=MODEL, lags=1),
    mc.Bootstrap(model=MODEL, lags=1, draws=24),
    mc.Bootstrap(model=MODEL, lags=1, draws=24, interval="percentile-t", resample=mc.Wild()),
    mc.Posterior(model=MODEL, lags=2, draws=200),
    mc.Posterior(model=MODEL, lags=mc.BIC(max_lags=2), draws=200, prior="jeffreys"),
]


@pytest.mark.filterwarnings("ignore:the wild bootstrap")
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_units_and_means_do_not_matter(method):
    y, units = simulated([0.2, 0.6], 150, 9, root=0.1), np.array([1e-4, 1e5])
    targets = {"irf": mc.IRF("cholesky", cumulative=True), "fevd": mc.FEVD()}
    plain, other = (mc.infer(x, method, targets=targets, horizons=range(5)) for x in (y, (y + 30) * units))  # fmt: skip
    for name in ("lower", "upper"):
        for target, factor in (("irf", units[:, None]), ("fevd", 1)):
            found, expected = (x[name].sel(target=target).values for x in (other, plain))
            np.testing.assert_allclose(found / factor, expected, atol=1e-4)


@pytest.mark.parametrize("method", [METHODS[0], METHODS[3]], ids=repr)
def test_four_variables_recover_their_d(method):
    d = np.array([-0.2, 0.2, 0.6, 1.0])
    target = mc.Parameter(estimate=lambda fits: fits.d)
    found = mc.infer(simulated(d, 2000, 10, 0.0), method, targets={"d": target}, horizons=range(4))
    np.testing.assert_allclose(found["estimate"].values.ravel(), d, atol=0.12)


@pytest.mark.filterwarnings("ignore:the FractionalVAR's fit")
@pytest.mark.parametrize("seed", [11, 12, 13])
def test_a_criterion_chooses_as_it_would_among_css_fits(seed):
    y = mc.ARFIMA(ar=[0.5, -0.5], d=0.4).simulate(500, np.random.default_rng(seed))
    models = [mc.CSS(p=p, initial_level=True, d_range=(0, 1.5)) for p in range(1, 5)]
    variances = [model.estimate(y.T)[0][0, -1] for model in models]
    best = 1 + np.argmin(np.log(variances) + np.log(500) / 500 * np.arange(4))
    ours = mc.FractionalVAR(d_range=(0, 1.5))
    found = mc.infer(y, mc.PointEstimate(model=ours, lags=mc.BIC(max_lags=4)))
    assert found.attrs["lag_chosen"] == best


@pytest.mark.parametrize("method", [METHODS[0], METHODS[3]], ids=repr)
def test_a_d_beyond_the_range_is_warned_of(method):
    y = simulated([0.0], 400, 12, root=0.0)
    narrow = type(method)(model=mc.FractionalVAR(d_range=(0.4, 0.9)), lags=1)
    with pytest.warns(UserWarning, match="end of d_range"):
        mc.infer(y, narrow)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: mc.FractionalVAR(d_range=(1, 0)), "low, high"),
        (lambda: mc.Posterior(model=MODEL), "needs `lags`"),
        (lambda: mc.Posterior(model=mc.FractionalVAR, lags=1), "is a class. Call it"),
        (lambda: mc.Posterior(model=mc.CSS(), lags=1), "has no posterior"),
        (lambda: mc.Posterior(model=MODEL, lags=1, prior=mc.Minnesota()), "VAR in levels"),
        (lambda: mc.Posterior(model=MODEL, lags=1, band="credible-set"), "ranks VARs.*model=FractionalVAR"),
        (lambda: mc.Delta(model=MODEL, lags=1, variance="robust"), "variance='robust'.*model=FractionalVAR"),
        (lambda: mc.Posterior(model=MODEL, lags=1, seasons=4), "a VAR or a VECM.*model=FractionalVAR"),
        (lambda: mc.infer(simulated([0], 99, 0), METHODS[3], exog=simulated([0], 99, 1)), "change the model"),
        (lambda: mc.Delta(model=MODEL, lags=1, augment=1), "plain VAR"),
        (lambda: mc.Bootstrap(model=MODEL, lags=1, bias="pope"), "plain VAR"),
        (lambda: mc.Bootstrap(model=MODEL, lags=1, resample="pairs"), "rows of a.*model=FractionalVAR"),
        (lambda: mc.Bootstrap(model=MODEL, lags=1, initial="zeros"), "the start.*model=FractionalVAR"),
        (lambda: mc.infer(simulated([0, 0], 99, 0), METHODS[3], targets={"t": mc.IRF("long-run")}), "every d is 0"),
        (lambda: mc.infer(simulated([0, 0], 30, 0), mc.Posterior(model=MODEL, lags=12)), "at most 8 lags"),
    ],
)  # fmt: skip
def test_refusals(make, words):
    with pytest.raises(mc.InputError, match=words):
        make()
