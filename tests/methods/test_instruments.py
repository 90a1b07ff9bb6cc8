"""Responses to an instrument: inside the VAR, outside it, and by projections."""

import warnings

import numpy as np
import pandas as pd
import pytest
from conftest import DATA, near_nominal, run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mcstudy as mc

STUDIES = DATA.parent / "studies"
TARGET = mc.IV(instrument=2, scale=0)
AR = {"interval": "anderson-rubin"}
SLOPES = np.array([[0.2, 0.0], [0.5, 0.5]])
IMPACT = np.array([0.592, -0.592])


def process(loading=0.5):
    """Jentsch and Lunsford's, with the instrument as a third column."""
    cov = np.array([[1.0, 0.3, 0.0], [0.3, 1.0, 0.0], [0.0, 0.0, 1 + loading**2]])
    cov[2, :2] = cov[:2, 2] = loading * IMPACT
    return mc.VAR(ar=[np.pad(SLOPES, (0, 1))], cov=cov)


class WithGaps:
    """The instrument starts late, has holes, and has a mean."""

    def __init__(self, whole):
        self.whole, self.cov, self.ma = whole, whole.cov, whole.ma

    def simulate(self, T, rng):
        y = self.whole.simulate(T, rng) + np.array([0, 0, 3])
        y[(np.arange(T) < T // 3) | (rng.random(T) < 0.1), 2] = np.nan
        return y


def data(loading=0.8, periods=300, seed=0):
    return process(loading).simulate(periods, np.random.default_rng(seed))


def infer(y, method, target=TARGET, **options):
    options = {"horizons": range(5)} | options
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*instrument is weak")
        found = mc.infer(y, method, targets={"iv": target}, **options)
    return found.squeeze(["target", "shock"])


def study(tmp_path, methods, dgp, periods, replications, **changes):
    settings = {"targets": {"iv": TARGET}, "horizons": [0, 1, 3], "levels": [0.95]} | changes
    design = mc.Design(
        name="iv", dgp=dgp, grid={"T": [periods]}, methods=methods, replications=replications,
        **settings,
    )  # fmt: skip
    return run(design, tmp_path / "iv")


def test_the_truth_is_the_structural_response_relative_to_the_scale():
    found = mc.IV(instrument=2, scale=0, cumulative=[1])(process().ma(4), process().cov)
    expected = np.array([np.linalg.matrix_power(SLOPES, h) @ [1, -1] for h in range(5)])
    expected[:, 1] = expected[:, 1].cumsum()
    assert np.allclose(found, expected[..., None], rtol=0, atol=1e-14)


@pytest.mark.skipif(not STUDIES.is_dir(), reason="needs the oil data of Montiel Olea et al.")
@pytest.mark.parametrize("cumulative", [False, True])
def test_the_oil_example_of_montiel_olea_stock_and_watson(cumulative):
    y, printed = (pd.read_csv(STUDIES / f"msw2021_oil_{x}.csv") for x in ("data", "example"))
    asked = {"horizons": range(21), "levels": [0.68, 0.95]}
    target = mc.IV(instrument=3, scale=0, cumulative=cumulative)
    delta, robust = (
        infer(y, mc.Delta(lags=24, model=mc.Proxy(), **rule), target, **asked) for rule in ({}, AR)
    )
    ours = robust[["estimate", "lower", "upper"]]
    ours["se"] = ((delta["upper"] - delta["estimate"]) / stats.norm.ppf(0.975)).sel(level=0.95)
    rows = printed[printed["cumulated"] == cumulative].set_index(["level", "response", "horizon"])
    table = ours.to_dataframe(["level", "response", "horizon"]).loc[rows.index]
    expected = rows[["estimate", "ar_lower", "ar_upper", "std_error"]]
    assert np.allclose(table[["estimate", "lower", "upper", "se"]], expected, rtol=0, atol=1e-8)
    assert delta.attrs["first_stage"] == pytest.approx(4.3988, abs=5e-5)


def test_an_internal_instrument_is_the_first_cholesky_shock():
    y, method = data(), mc.Delta(lags=2)
    first = mc.fit_var(y[:, [2, 0, 1]], lags=2)
    responses = (first.ma(4) @ np.linalg.cholesky(first.cov))[:, 1:, 0]
    assert np.allclose(infer(y, method)["estimate"], responses / responses[0, 0])
    observed = infer(y, method, mc.IV(instrument=0, scale=0))
    unit = infer(y, method, mc.IRF("cholesky", unit=True, responses=[1, 2], shocks=[0]))
    assert np.allclose(observed["upper"], unit["upper"]) and "first_stage" not in observed.attrs


def two_stages(y, h, cumulated, robust, null=None):
    """y2's coefficient and error from the textbook formulas, or the t statistic for a `null`."""
    dates = np.arange(1, len(y) - h)
    dates = dates[~np.isnan(y[dates, 2])]
    lags = np.where(np.isnan(y), np.nanmean(y, axis=0), y)[dates - 1]
    outcome = sum(y[dates + j, 1] for j in (range(h + 1) if cumulated else [h]))
    x, z = (np.column_stack([y[dates, i], np.ones(len(dates)), lags]) for i in (0, 2))
    if null is not None:
        outcome, x = outcome - null * y[dates, 0], z
    weights = np.linalg.solve(z.T @ x, z.T)
    squares = (outcome - x @ weights @ outcome) ** 2 * len(x) / (len(x) - x.shape[1])
    error = np.sqrt(weights[0] ** 2 @ (squares if robust else np.full(len(x), squares.mean())))
    return (weights[0] @ outcome, error) if null is None else weights[0] @ outcome / error


@pytest.mark.parametrize("variance", ["robust", "homoskedastic"])
@pytest.mark.parametrize("cumulated", [False, True])
@pytest.mark.parametrize("dgp", [process(0.8), WithGaps(process(0.8))])
def test_projections_are_two_stage_least_squares(variance, cumulated, dgp):
    y, z = dgp.simulate(300, np.random.default_rng(1)), stats.norm.ppf(0.95)
    target, options = mc.IV(instrument=2, scale=0, cumulative=cumulated), {"variance": variance}
    normal, robust = (
        infer(y, mc.LocalProjection(lags=1, augment=1, **options, **rule), target).squeeze()
        for rule in ({}, AR)
    )
    assert normal["lower"][0, 0] == normal["upper"][0, 0] == robust["upper"][0, 0] == 1
    for h in range(5):
        asked = y, h, cumulated, variance == "robust"
        estimate, error = two_stages(*asked)
        assert np.allclose(
            [normal[x][h, 1] for x in ("estimate", "upper")], estimate + z * error * np.arange(2)
        )
        ends = [two_stages(*asked, null=robust[x][h, 1].item()) for x in ("lower", "upper")]
        assert np.allclose(np.abs(ends), z)


def test_two_rays_are_where_the_test_accepts():
    method, shapes = mc.LocalProjection(lags=1, augment=1, variance="robust", **AR), set()
    for seed in range(25):
        y = data(0.15, 150, seed)
        one = infer(y, method).squeeze().isel(horizon=1, response=1)
        shapes.add((bool(np.isinf(one["upper"])), bool(np.isfinite(one["gap_upper"]))))
        for value in (-300, -5, -1, -0.3, 0, 0.3, 1, 5, 300):
            inside = one["lower"] <= value <= one["upper"]
            inside &= not one["gap_lower"] < value < one["gap_upper"]
            assert inside == (abs(two_stages(y, 1, False, True, value)) <= stats.norm.ppf(0.95))
    assert shapes == {(False, False), (True, False), (True, True)}


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0.01, 100), st.booleans(), st.floats(-50, 50))
def test_the_instruments_units_sign_and_place_do_not_matter(seed, size, negative, shift):
    y = WithGaps(process(0.4)).simulate(200, np.random.default_rng(seed))
    other = np.column_stack([shift + (-size if negative else size) * y[:, 2], y[:, :2]])
    for method in (
        mc.Delta(lags=2, model=mc.Proxy(), **AR),
        mc.Delta(lags=2, **AR),
        mc.LocalProjection(lags=2, **AR),
    ):
        first, second = infer(y, method), infer(other, method, mc.IV(instrument=0, scale=1))
        assert first.attrs["first_stage"] == pytest.approx(second.attrs["first_stage"])
        for name in first:
            assert np.allclose(first[name], second[name], rtol=1e-5, atol=1e-7, equal_nan=True)


@pytest.mark.parametrize("dgp", [process(1.0), WithGaps(process(1.0))], ids=["whole", "gaps"])
def test_every_form_covers_with_a_strong_instrument(tmp_path, dgp):
    methods = {
        "proxy": mc.Delta(lags=1, model=mc.Proxy(), trend="ct"),
        "proxy_draws": mc.Bootstrap(lags=1, model=mc.Proxy(), draws=199),
        "inside": mc.Delta(lags=1, variance="robust"),
        "inside_draws": mc.Bootstrap(lags=1, draws=199),
        "projection": mc.LocalProjection(lags=2),
    }
    summary = study(tmp_path, methods, dgp, 600, 300).summary().squeeze()
    assert not summary["n_failed"].any() and not summary["unbounded_share"].any()
    assert summary["response"].values.tolist() == ["y1", "y2"] and summary["shock"] == "y3"
    assert summary["fixed_by_construction"].values.tolist() == [[1, 0], [0, 0], [0, 0]]
    assert near_nominal(
        summary["coverage"].sel(response="y2", horizon=[0, 1]).values, 300, 0.95
    ).all()


@pytest.mark.filterwarnings("ignore:.*instrument is weak")
def test_only_anderson_rubin_sets_cover_with_a_weak_instrument(tmp_path):
    proxy = mc.Delta(lags=1, model=mc.Proxy(), **AR)
    methods = {
        "proxy": proxy,
        "inside": mc.Delta(lags=1, **AR),
        "projection": mc.LocalProjection(lags=2, **AR),
        "wrapped": lambda y, query, rng: proxy(y, query, rng),
        "spelt": lambda y, query, rng: (*(sets := proxy(y, query, rng)), {"gap": sets.gap}),
        "delta": mc.Delta(lags=1, model=mc.Proxy()),
    }
    found = study(tmp_path, methods, process(0.05), 200, 600, levels=[0.8])
    summary = found.summary().squeeze().sel(response="y2", horizon=0)
    assert near_nominal(summary["coverage"].values[:5], 600, 0.8).all()
    assert not near_nominal(summary["coverage"].values[5], 600, 0.8)
    assert summary["unbounded_share"].values[5] == 0
    assert np.allclose(summary["coverage"] + summary["miss_below"] + summary["miss_above"], 1)
    assert len(set(summary["coverage"].sel(method_name=["proxy", "wrapped", "spelt"]).values)) == 1

    rows = found.replications().squeeze().sel(response="y2", horizon=0, method_name="proxy")
    assert (np.isinf(rows["upper"]) == (rows["first_stage"] < stats.chi2.ppf(0.8, 1))).all()
    assert summary["unbounded_share"].values[0] == np.isinf(rows["upper"]).mean() > 0.5
    assert ((rows["lower"] <= -1) & (rows["upper"] >= -1)).mean() > summary["coverage"][0] + 0.05
    rays = int(rows["gap_lower"].notnull().values.argmax())
    assert found.replay("proxy", rays)["gap_lower"].squeeze()[0, 1] == rows["gap_lower"][rays]


def test_jentsch_and_lunsfords_contrast(tmp_path):
    proxy = {"lags": 1, "model": mc.Proxy(), "draws": 199}
    methods = {
        "blocks": mc.Bootstrap(resample=mc.MovingBlock(20), **proxy),
        "wild": mc.Bootstrap(resample=mc.Wild("rademacher"), **proxy),
    }
    with pytest.warns(UserWarning, match="wild bootstrap is invalid with an instrument"):
        summary = study(tmp_path, methods, process(), 250, 400).summary().squeeze()
    blocks, wild = summary["coverage"].sel(response="y2", horizon=0).values
    assert near_nominal(blocks, 400, 0.95) and wild < 0.25


@pytest.mark.filterwarnings("ignore:.*volatility clusters")
def test_draws_of_a_proxy_var_spread_as_its_standard_errors_say():
    y, asked = data(1.5, 2000), {"target": TARGET, "horizons": range(3)}
    method = mc.Bootstrap(lags=mc.BIC(), model=mc.Proxy(), draws=1500)
    drawn = mc.distribution(y, method, **asked)
    formula = mc.distribution(y, mc.Delta(lags=mc.BIC(), model=mc.Proxy()), **asked)
    assert np.allclose(drawn.se, formula.se, rtol=0.1) and np.allclose(
        drawn.estimate, formula.estimate
    )
    normal = infer(y, mc.Delta(lags=1, model=mc.Proxy()))
    for method in (
        mc.Bootstrap(lags=1, model=mc.Proxy(), draws=400, interval="symmetric-t"),
        mc.LocalProjection(lags=1, augment=1, draws=400, interval="symmetric-t", resample="iid"),
        mc.LocalProjection(lags=1, augment=1, draws=400, interval="efron", resample="pairs"),
        mc.Posterior(lags=1, draws=400),
    ):
        widths = [(x["upper"] - x["lower"]).squeeze()[0, 1] for x in (infer(y, method), normal)]
        assert widths[0] / widths[1] == pytest.approx(1, abs=0.2)


def test_a_weak_instrument_is_pointed_out():
    with pytest.warns(UserWarning, match="instrument is weak.*anderson-rubin"):
        mc.infer(data(0.1), mc.Bootstrap(lags=1, draws=50), targets={"iv": TARGET})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert mc.infer(data(), mc.Delta(lags=1), targets={"iv": TARGET}).attrs["first_stage"] > 10


@pytest.mark.parametrize(
    ("method", "target", "message"),
    [
        (lambda: mc.Delta(lags=1, model=mc.Proxy()), mc.IRF(), "every target must be like mc.IV"),
        (lambda: mc.Delta(lags=1, **AR), mc.IRF(), "every target must be an mc.IV"),
        (lambda: mc.Delta(lags=1, model=mc.Proxy()), mc.IV(instrument=2, scale=2), "outside"),
        (lambda: mc.Delta(lags=1), mc.IV(instrument=3, scale=0), "count from 0 to 2"),
        (
            lambda: mc.Delta(lags=1, model=mc.Proxy(), bias="pope"),
            TARGET,
            "not go with model=Proxy",
        ),
        (
            lambda: mc.Bootstrap(lags=1, model=mc.Proxy(), resample="pairs"),
            TARGET,
            "not go with model=Proxy",
        ),
        (
            lambda: mc.Bootstrap(lags=mc.AIC(each_draw=True), model=mc.Proxy()),
            TARGET,
            "not go with model=Proxy",
        ),
        (lambda: mc.Delta(lags=1, model=mc.Proxy(), cov_divisor="T"), TARGET, "divides by n"),
        (lambda: mc.Bootstrap(lags=1, **AR), TARGET, "Delta or LocalProjection"),
        (lambda: mc.Delta(lags=1, band="sup-t", **AR), TARGET, "cannot be calibrated"),
        (
            lambda: mc.LocalProjection(lags=2, variance="system"),
            TARGET,
            "no form for an instrument",
        ),
        (lambda: mc.LocalProjection(lags=2, bias="herbst-johannsen"), TARGET, "observed shock"),
    ],
)
def test_refusals(method, target, message):
    with pytest.raises(mc.InputError, match=message):
        infer(data(), method(), target)


def test_only_the_instrument_may_have_gaps_and_it_must_be_relevant(tmp_path):
    for place, message in (((5, 0), "'y1' is missing"), ((slice(3, None), 2), "only 3 value")):
        y = data()
        y[place] = np.nan
        with pytest.raises(mc.InputError, match=message):
            infer(y, mc.Delta(lags=1))
    with pytest.raises(mc.InputError, match="is not moved on impact"):
        study(tmp_path, {"delta": mc.Delta(lags=1)}, process(0.0), 100, 5)


def test_the_command_line(cli, tmp_path):
    y = WithGaps(process(0.15)).simulate(200, np.random.default_rng(3))
    frame = pd.DataFrame(y[:, [2, 0, 1]], pd.period_range("1990-01", periods=200, freq="M"))
    frame.to_csv("data.csv", header=["surprise", "rate", "output"], index_label="date")
    said = cli("infer", "data.csv", "--instrument", "surprise", "--lags", 1, "--horizon", 4)
    assert "instrument is weak" in said and "200 used" in said and "moves rate by 1" in said
    table = pd.read_csv("bands.csv")
    expected = infer(y, mc.Delta(lags=1, model=mc.Proxy(), **AR))
    assert set(table["shock"]) == {"surprise"} and set(table["response"]) == {"rate", "output"}
    for name in expected:
        assert np.allclose(table[name], expected[name].values.ravel(), equal_nan=True)

    usual = "infer", "data.csv", "--columns", "rate,output", "--instrument"
    more = "--scale", "output", "--target", "IV(cumulative=True)", "--diff", "all", "--draws", 200
    assert "differences of rate, output." in cli(*usual, "surprise", *more)
    assert pd.read_csv("bands.csv")["estimate"][1] == 1
    assert "Did you mean 'surprise'" in cli(*usual, "suprise", status=2)
    assert "does not use the instrument" in cli(*usual, "surprise", "--target", "FEVD", status=2)
