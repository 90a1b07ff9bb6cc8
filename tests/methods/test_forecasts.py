"""Prediction intervals, their scoring against each sample's future, and Granger's test."""

from dataclasses import replace
from itertools import accumulate

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mcstudy as mc
from mcstudy.api.study import summary_by_cell
from mcstudy.methods.base import Sample
from mcstudy.methods.models.orders import fixed
from mcstudy.methods.models.spec import Spec, fitted
from mcstudy.methods.schemes.spellings import scheme_for
from mcstudy.methods.sources.world import Recipe, world_for
from mcstudy.methods.tests import granger
from mcstudy.report import page_data, text

AHEAD = {"ahead": mc.Forecast()}
PROCESS = mc.VAR(ar=[[[0.5, 0.0], [0.4, 0.3]]], cov=[[1, 0.5], [0.5, 2]])
Y = PROCESS.simulate(120, np.random.default_rng(0)) + [10, -300] + 0.05 * np.arange(120)[:, None]


def forecast(method, y=Y, **options):
    return mc.infer(y, method, targets=AHEAD, horizons=range(5), **options).squeeze(drop=True)


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_point_forecasts_are_statsmodels(trend):
    peer = pytest.importorskip("statsmodels.tsa.api").VAR
    found = forecast(mc.PointEstimate(lags=2, trend=trend))
    assert found["estimate"].dims == ("horizon", "response")
    assert np.array_equal(found["estimate"][0], Y[-1])
    np.testing.assert_allclose(found["estimate"][1:], peer(Y).fit(2, trend=trend).forecast(Y, 4))
    changes = np.diff(Y, axis=0)
    summed = Y[-1] + peer(changes).fit(2, trend=trend).forecast(changes, 4).cumsum(axis=0)
    found = forecast(mc.Delta(lags=2, trend=trend, model=mc.Differences()))
    np.testing.assert_allclose(found["estimate"][1:], summed)


@pytest.mark.parametrize("trend", ["c", "ct"])
def test_one_step_ahead_is_the_regressions_prediction_interval(trend):
    y = Y[:25, :1]
    x = np.column_stack([y, np.ones(25), np.arange(25)])[:, : 1 + len(trend)]
    beta, squares = np.linalg.lstsq(x[:-1], y[1:, 0])[:2]
    df = 24 - x.shape[1]
    se = np.sqrt(squares[0] / df * (1 + x[-1] @ np.linalg.solve(x[:-1].T @ x[:-1], x[-1])))
    normal = forecast(mc.Delta(lags=1, trend=trend), y)["upper"][1]
    assert normal == pytest.approx(x[-1] @ beta + stats.norm.ppf(0.95) * se)
    method = mc.Posterior(lags=1, trend=trend, prior="jeffreys", draws=40_000)
    draws = mc.distribution(y, method, target=mc.Forecast(), horizons=[1]).draws.ravel()
    assert stats.kstest((draws - x[-1] @ beta) / se, stats.t(df).cdf).pvalue > 0.001


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_the_three_sources_agree_in_a_long_sample(trend):
    y = PROCESS.simulate(400, np.random.default_rng(1)) + 50 * (trend != "n")
    y += 0.5 * np.arange(400)[:, None] * (trend == "ct")
    normal = forecast(mc.Delta(lags=2, trend=trend), y)
    for method in (
        mc.Bootstrap(lags=2, trend=trend, draws=4000, resample="gaussian"),
        mc.Posterior(lags=2, trend=trend, draws=4000),
    ):
        for name in ("lower", "upper"):  # a quantile's simulation error is about 0.06
            np.testing.assert_allclose(forecast(method, y)[name], normal[name], atol=0.25)


COINTEGRATED = mc.VAR(ar=[[[0.8, 0.2], [0.1, 0.9]]], cov=[[1, 0.5], [0.5, 2]], start="zero")
LEVELS = COINTEGRATED.simulate(120, np.random.default_rng(0)) + np.array([50, 20])
LEVELS += np.outer(np.arange(120), [0.3, 0.25])
CASES = {
    "none": "n",
    "restricted-constant": "ci",
    "constant": "co",
    "restricted-trend": "coli",
    "trend": "colo",
}


@pytest.mark.parametrize("case", CASES)
def test_a_vecms_point_forecasts_are_statsmodels(case):
    peer = pytest.importorskip("statsmodels.tsa.api").VECM
    wanted = peer(LEVELS, k_ar_diff=2, deterministic=CASES[case]).fit().predict(4)
    found = forecast(
        mc.PointEstimate(lags=3, model=mc.Johansen(rank=1, deterministic=case)), LEVELS
    )
    np.testing.assert_allclose(found["estimate"][1:], wanted)


@pytest.mark.parametrize(
    ("rank", "case", "same"),
    [
        (0, "constant", {"lags": 2, "model": mc.Differences()}),
        (0, "restricted-constant", {"lags": 2, "model": mc.Differences(), "trend": "n"}),
        (2, "trend", {"lags": 3, "trend": "ct"}),
    ],
)
def test_a_vecm_of_no_rank_or_full_rank_forecasts_as_a_var(rank, case, same):
    found = forecast(mc.Delta(lags=3, model=mc.Johansen(rank=rank, deterministic=case)), LEVELS)
    np.testing.assert_allclose(found["upper"], forecast(mc.Delta(**same), LEVELS)["upper"])


@pytest.mark.parametrize("known", [None, [1, -1], [1, -1, -30]])
def test_a_vecms_errors_come_from_the_information_matrix(known):
    """dy = alpha (y1 + b y2 + c) + u, where `known` fixes b, or both b and c."""
    model = mc.Johansen(rank=1, deterministic="restricted-constant", beta=known)
    method, free = mc.Delta(lags=1, model=model, cov_divisor="n"), 5 - len(known or [1])
    fit = mc.fit_vecm(LEVELS, lags=1, rank=1, deterministic=model.deterministic, beta=known)

    def step(y, theta):
        c, b = np.append(theta[2:], (known or [1])[:0:-1])
        return y + np.multiply.outer(y[..., 0] + b * y[..., 1] + c, theta[:2])

    def path(theta):
        return np.array(list(accumulate([theta] * 4, step, initial=LEVELS[-1])))

    def residuals(theta):
        return LEVELS[1:] - step(LEVELS[:-1], theta)

    def slope(function, theta):
        moves = 1e-20j * np.eye(len(theta))
        return np.stack([function(theta + move).imag / 1e-20 for move in moves], axis=-1)

    white = np.linalg.inv(np.linalg.cholesky(fit.cov))
    start = np.array([-0.2, 0.1, -30, -1])[:free]
    theta = optimize.least_squares(
        lambda x: (residuals(x) @ white.T).ravel(), start, "cs", ftol=1e-15, xtol=1e-15
    ).x
    cov, scores = residuals(theta).T @ residuals(theta) / 119, slope(residuals, theta)
    information = np.einsum("tia,ij,tjb->ab", scores, np.linalg.inv(cov), scores)
    moved, ma = slope(path, theta)[1:], fit.ma(3)
    variance = np.einsum("hia,ab,hib->hi", moved, np.linalg.inv(information), moved)
    variance += np.einsum("hij,jk,hik->hi", ma, cov, ma).cumsum(axis=0)
    found = mc.distribution(LEVELS, method, target=mc.Forecast(), horizons=range(1, 5))
    np.testing.assert_allclose(found.estimate[..., 0], path(theta)[1:], rtol=1e-6)
    np.testing.assert_allclose(found.se[..., 0] ** 2, variance, rtol=1e-5)


def test_each_draw_of_a_vecm_carries_the_samples_end_forward():
    """With no shocks in the future, a draw's path is that of statsmodels' fit to its series."""
    peer = pytest.importorskip("statsmodels.tsa.api").VECM
    spec = Spec(mc.Johansen(rank=1, deterministic="restricted-trend"), fixed(2), "c", "df")
    world = world_for(Sample(LEVELS), Recipe(spec, scheme_for("iid")), 0)
    fits = world.samples(700).fitted(world.model)
    paths = world.model.ahead(fits, np.zeros((4, 2, 700)))
    for draw in (0, 699):
        fit = peer(fits.series()[..., draw], k_ar_diff=1, deterministic="coli").fit()
        fit.y_all = LEVELS.T
        np.testing.assert_allclose(paths[..., draw], fit.predict(4))


def test_a_vecms_bootstrap_agrees_with_its_normal_interval_in_a_long_sample():
    y = COINTEGRATED.simulate(400, np.random.default_rng(0)) + np.array([50, 20])
    options = {"lags": 1, "model": mc.Johansen(rank=1, deterministic="restricted-constant")}
    normal = forecast(mc.Delta(**options), y)
    drawn = forecast(mc.Bootstrap(**options, draws=3000, resample="gaussian"), y)
    for name in ("lower", "upper"):  # a quantile's simulation error is up to 0.1
        np.testing.assert_allclose(drawn[name], normal[name], atol=0.4)


def test_the_bootstrap_keeps_the_skewness_of_the_shocks():
    y = np.random.default_rng(0).exponential(size=300)
    found = forecast(mc.Bootstrap(lags=1, draws=500, bias="pope"), y).isel(horizon=2)
    assert found["upper"] - found["estimate"] > 1.5 * (found["estimate"] - found["lower"])


def last_value(y, query, rng):
    same = np.tile(y[-1], (len(query.horizons), 1))
    return same - 1, same + 1, same


DESIGN = mc.Design(
    name="ahead",
    dgp=PROCESS,
    grid={"T": [100]},
    methods={
        "normal": mc.Delta(lags=1),
        "bootstrap": mc.Bootstrap(lags=1, draws=199),
        "joint": mc.Posterior(lags=1, draws=400, band="sup-t"),
        "naive": last_value,
    },
    targets=AHEAD,
    horizons=[0, 1, 2, 4],
    replications=300,
)


def test_a_study_scores_each_sample_against_its_own_future(tmp_path):
    study = mc.run(DESIGN, tmp_path, workers=1)
    summary, each = study.summary().squeeze(drop=True), study.replications().squeeze(drop=True)
    assert "shock" not in summary.dims and "shock" not in each.dims
    assert summary["fixed_by_construction"].all("response").values.tolist() == [1, 0, 0, 0]
    pointwise = summary["coverage"].sel(method_name=["normal", "bootstrap"], horizon=[1, 2, 4])
    assert (abs(pointwise - 0.9) < 0.06).all()
    assert (abs(summary["joint_coverage"].sel(method_name="joint") - 0.9) < 0.06).all()
    each = each.load()
    inside = (each["lower"] <= each["truth"]) & (each["truth"] <= each["upper"])
    errors = each["estimate"] - each["truth"]
    np.testing.assert_allclose(summary["coverage"], inside.mean("replication"))
    np.testing.assert_allclose(summary["rmse"], (errors**2).mean("replication") ** 0.5)
    np.testing.assert_allclose(summary["truth"], each["truth"][0].mean("replication"))
    one = study.replay("naive", 7).squeeze(drop=True)
    assert np.array_equal(one["truth"], each["truth"][0, 7]) and len(one["y"]) == 100
    assert np.array_equal(one["truth"][0], one["y"][-1])
    assert study.report().stat().st_size
    compared = study.compare("normal").sel(method_name="naive")
    assert compared["verdict"].item() == "worse" and "shock" not in compared["reason"].item()


class Counter:
    def simulate(self, T, rng):
        return np.arange(T) + 100.0 * T


def test_the_future_follows_the_sample_and_its_length_is_in_the_key(tmp_path):
    targets = AHEAD | {"level": mc.Parameter(truth=np.zeros(3))}

    def last(y, query, rng):
        return None, None, np.full(len(query.horizons), y[-1, 0])

    design = replace(DESIGN, dgp=Counter(), methods={"last": last}, targets=targets)
    design = replace(design, horizons=[0, 1, 4], replications=5)
    bias = mc.run(design, tmp_path, workers=1).summary()["bias"].squeeze()
    assert bias.values.tolist() == [[0, -1, -4], [10499] * 3]
    alone = replace(design, targets={"level": targets["level"]})
    assert (mc.run(alone, tmp_path, workers=1).summary()["bias"] == 10099).all()


def test_forecasts_beside_responses(tmp_path):
    targets = {"irf": mc.IRF(), "ahead": mc.Forecast(responses=[1])}
    methods = {"wald": mc.Delta(lags=1, band="wald")}
    design = replace(DESIGN, targets=targets, methods=methods, replications=40)
    study = mc.run(design, tmp_path, workers=1)
    summary = study.summary().sel(target="ahead")
    assert summary["coverage"].count() == 4 and summary["set_coverage"].max() > 0.7
    assert len(study.table("coverage")) == 5


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (mc.LocalProjection(lags=1), "makes no Forecast"),
        (mc.Delta(lags=2, model=mc.FractionalVAR()), "makes no Forecast"),
        (mc.Delta(lags=1, variance="robust"), "does not combine"),
        (mc.Bootstrap(lags=1, interval="hall"), "random variable"),
        (mc.Bootstrap(lags=1, resample="pairs"), "no series"),
        (mc.Posterior(lags=1, band="credible-set"), "set of models"),
        (mc.PathTest(mc.Delta(lags=1)), "tests parameters"),
        (mc.GrangerTest(lags=1), "makes no Forecast"),
    ],
)
def test_what_makes_no_prediction_interval_is_refused(method, words):
    with pytest.raises(mc.InputError, match=words):
        forecast(method)


@pytest.mark.filterwarnings("ignore:the VAR has a root")
@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_grangers_p_values_are_statsmodels(trend):
    y = np.column_stack([Y, np.random.default_rng(2).normal(size=len(Y))])
    peer = pytest.importorskip("statsmodels.tsa.api").VAR(y).fit(3, trend=trend)
    found = mc.infer(y, mc.GrangerTest(lags=3, trend=trend))["p_value"].values[0]
    for i, j in np.ndindex(3, 3):
        wanted = np.nan if i == j else peer.test_causality(i, j, kind="wald").pvalue
        np.testing.assert_allclose(found[i, j], wanted, rtol=1e-6)


def test_the_null_model_is_restricted_gls():
    model = fitted(Sample(Y), mc.PointEstimate(lags=1).parts.spec)
    x, left = np.column_stack([np.ones(119), model.y[:-1]]), model.y[1:]
    white = np.linalg.inv(np.linalg.cholesky(model.residuals.T @ model.residuals))
    design = np.delete(np.kron(white, x), 4, axis=1)
    gls = np.insert(np.linalg.lstsq(design, (white @ left.T).ravel())[0], 4, 0).reshape(2, 3)
    slopes, drift = granger._restricted(model, 1, (1, 0))
    np.testing.assert_allclose(np.column_stack([drift[0], slopes]), gls, atol=1e-10)


def test_grangers_size_and_power(tmp_path):
    methods = {"chi2": mc.GrangerTest(lags=2), "draws": mc.GrangerTest(lags=2, draws=49)}
    design = replace(DESIGN, methods=methods, targets={"pairs": mc.IRF()}, horizons=[0])
    study = mc.run(design, tmp_path, workers=1)
    rates = study.summary()["rejection_rate"].squeeze()
    assert (abs(rates.sel(response="y1", shock="y2") - 0.1) < 0.055).all()
    assert (rates.sel(response="y2", shock="y1") > 0.7).all()
    # The target's impact responses are fixed by construction, which is nothing to the test.
    printed = text.overview(study.results, summary_by_cell(study))
    assert f"{rates.sel(method_name='chi2').mean():.3f}" in printed
    assert "whether or not the null holds" in printed and "coverage" not in printed
    shown = page_data._statistics(summary_by_cell(study))["rejection_rate"]
    np.testing.assert_array_equal(shown.squeeze(), rates)
    assert "how often the tests reject, at a nominal size of 10%" in study.report().read_text()


def test_granger_refuses_what_it_cannot_test():
    with pytest.raises(mc.InputError, match="needs two variables"):
        mc.infer(Y[:, 0], mc.GrangerTest(lags=1))
    with pytest.raises(mc.InputError, match="without `draws`"):
        mc.GrangerTest(lags=1, resample="gaussian")
    with pytest.raises(mc.InputError, match="cannot obey the null"):
        mc.GrangerTest(lags=1, draws=99, resample="pairs")


def test_the_command_line(cli, tmp_path):
    np.savetxt(tmp_path / "y.csv", Y, delimiter=",", header="a,b", comments="")
    printed = cli("infer", "y.csv", "--method=GrangerTest", "--lags=2")
    with pytest.raises(mc.InputError, match="no bands"):
        mc.plot_bands(result := mc.infer(Y, mc.GrangerTest(lags=2)))
    p_values, table = result["p_value"].values[0], pd.read_csv(tmp_path / "bands.csv")
    assert f"That a does not Granger-cause b: p = {p_values[1, 0]:.3g}." in printed
    assert list(table) == ["response", "shock", "p_value"] and list(table["shock"]) == ["b", "a"]
    np.testing.assert_allclose(table["p_value"], [p_values[0, 1], p_values[1, 0]])
    printed = cli("infer", "y.csv", "--method=JTest(impact=[[nan, 0], [0, nan]])", "--draws=19")
    assert "hold: p = 0.05, the least that 19 draws can give." in printed
    assert not list(tmp_path.glob("*.png"))
    few = "--horizon=2", "--lags=1", "--draws=40", "--replications=2", "--workers=1"
    assert "Recommended" in cli("infer", "y.csv", "--target=Forecast()", "--check", *few)
