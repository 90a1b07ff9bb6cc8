"""A study's numbers mean what they seem to, or it says that they do not."""

import itertools
import json
import shutil
import warnings

import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest
import xarray as xr
from conftest import COV, KILIAN, ROOT, near_nominal, run, small_design
from numpy.testing import assert_allclose
from support import noise_design

import mcstudy as mc
from mcstudy.api.study import summary_by_cell
from mcstudy.job import plausibility
from mcstudy.job.preparation import prepare
from mcstudy.report import tables

DELTA = mc.Delta(lags=1)


def ar_design(**changes):
    settings = {
        "name": "ar",
        "dgp": mc.AR(ar=[0.7]),
        "grid": {"T": [100]},
        "methods": {"delta": DELTA},
        "horizons": range(5),
        "replications": 40,
    }
    return mc.Design(**settings | changes)


def moved(down, up):
    def method(y, query, rng):
        lower, upper, estimate = DELTA(y, query, rng)
        return lower + down, upper + up, estimate + (down + up) / 2

    return method


@hypothesis.settings(max_examples=6)
@hypothesis.given(
    st.sampled_from([(-1e-9, 1e-9), (1e-9, 1e-9), (-2e-9, -1e-9)]),
    st.sampled_from([mc.IRF(), mc.IRF("cholesky"), mc.FEVD(), lambda ma, cov: 2 * ma]),
)
def test_a_tiny_change_to_the_limits_is_a_tiny_change_to_the_results(
    tmp_path_factory, move, target
):
    claims = [
        mc.Claim(text="same", statistic=name, within=1e-3, smaller={"method_name": "delta"},
                 larger={"method_name": "moved"})
        for name in ("coverage", "joint_coverage", "mean_width", "rmse", "absolute_bias")
    ]  # fmt: skip
    methods = {"delta": DELTA, "moved": moved(*move)}
    design = ar_design(dgp=mc.VAR(ar=KILIAN), methods=methods, targets={"t": target}, claims=claims)
    study = run(design, tmp_path_factory.mktemp("moved"))
    summary = study.summary()
    for name in set(summary.data_vars) - {"seconds", "lag_chosen"}:
        values = summary[name]
        if name.startswith(("coverage", "miss_")):
            values = values.where(summary["fixed_by_construction"] == 0)
        if "method_name" in values.dims:
            assert_allclose(*values, atol=1e-6, err_msg=name)
    overview = tables.overview(study.results, summary_by_cell(study))
    assert_allclose(*overview.select_dtypes(float).values, atol=1e-6)
    assert_allclose(study.claims()["left"], study.claims()["right"], atol=1e-6)
    found = study.compare("delta").squeeze()
    assert (found["verdict"], found["overall_coverage_diff"]) == ("cannot tell", 0)
    for name in ("width_ratio", "mean_width_ratio", "overall_width_ratio"):
        assert_allclose(found[name].fillna(1), 1, atol=1e-3)


@pytest.mark.parametrize(
    ("target", "impact"),
    [
        (mc.IRF(), [[1, 1], [1, 1]]),
        (mc.IRF("cholesky"), [[0, 1], [0, 0]]),
        (mc.IRF("cholesky", unit=True), [[1, 1], [0, 1]]),
        (mc.IRF("generalized"), [[0, 0], [0, 0]]),
        (mc.IRF("long-run"), [[0, 0], [0, 0]]),
        (mc.FEVD(), [[1, 1], [0, 0]]),
        (mc.HalfLife(), [[0, 0], [0, 0]]),
        (lambda ma, cov: ma @ np.linalg.cholesky(cov), [[0, 1], [0, 0]]),
    ],
)
def test_only_what_every_model_shares_is_fixed(tmp_path, target, impact):
    """In this process y1 never responds to y2, and the errors are uncorrelated: true zeros, but
    ones that a method has to estimate."""
    design = ar_design(dgp=mc.VAR(ar=KILIAN), targets={"t": target}, replications=3)
    fixed = run(design, tmp_path).summary()["fixed_by_construction"].squeeze()
    assert fixed[0].values.tolist() == impact
    assert not fixed[1:].any()
    manifest = json.loads((tmp_path / "study.json").read_text())  # as the first release wrote it
    del manifest["cells"][0]["fixed"]
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    xr.testing.assert_equal(mc.open(tmp_path).summary()["fixed_by_construction"].squeeze(), fixed)


def test_an_old_folder_gets_the_corrected_summary(tmp_path, cli):
    folder = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "old")
    assert "fixed_by_construction" in mc.open(folder).summary()
    cli("summarise", folder)
    assert "fixed_by_construction" in xr.open_zarr(folder / "coverage.zarr")


def test_a_better_score_does_not_hide_undercoverage(tmp_path, cli):
    def interval(spread, last=1.0):
        def method(y, query, rng):
            centre, half = spread * y[query.horizons][..., None], np.full((8, 1, 1), 1.645 * spread)
            half[-1] *= last
            return centre - half, centre + half

        return method

    methods = {"base": interval(1), "sharp": interval(0.5), "hollow": interval(0.5, last=0.7)}
    design = noise_design(methods, horizons=range(1, 9), replications=400)
    found = run(design, tmp_path / "s").compare("base").squeeze()
    assert found["verdict"].values.tolist() == ["better", "cannot tell"]
    hollow = found.sel(method_name="hollow")
    assert hollow["overall_score_diff"] < -10 * hollow["overall_score_diff_se"]
    assert near_nominal(hollow["method_worst_coverage"], 400, 0.7505)  # 2 Phi(0.7 x 1.645) - 1
    assert hollow["method_worst_at"] == "y1 to shock y1 at h=8"
    assert near_nominal(hollow["baseline_worst_coverage"], 400)
    assert "hollow against base: cannot tell (a trade-off). Worst coverage: hollow 0.7" in cli(
        "compare", "s", "--baseline", "base"
    )


def persistence(ma, cov):
    return np.broadcast_to(1 - 1 / ma.sum(axis=0), ma.shape)


def test_a_target_that_looks_ahead_is_given_enough(tmp_path):
    def plugin(y, query, rng):
        fit = mc.fit_var(y, lags=1)
        return None, None, query.target(fit.ma(query.target.max_horizon), fit.cov)[query.horizons]

    methods = {"delta": DELTA, "plugin": plugin}
    design = ar_design(dgp=mc.AR(ar=[0.9]), targets={"rho": persistence}, methods=methods)
    with pytest.warns(UserWarning, match="depends on the length of `ma`"):
        study = run(design, tmp_path)
    assert_allclose(study.summary()["truth"], 0.9, rtol=1e-8)
    assert_allclose(*study.replications()["estimate"], rtol=1e-10)

    def short(y, query, rng):
        return None, None, query.target(mc.fit_var(y, lags=1).ma(4), 1.0)

    with pytest.raises(mc.RunError, match="looks ahead"), pytest.warns(UserWarning):
        run(ar_design(targets={"rho": persistence}, methods={"short": short}), tmp_path / "short")


def test_a_sum_without_a_limit_is_refused_and_a_settled_target_is_left_alone():
    with pytest.raises(mc.InputError, match="has not settled by horizon 4,096"):
        prepare(ar_design(dgp=mc.ARFIMA(d=0.3), targets={"sum": persistence}))

    def peak(ma, cov):
        return np.broadcast_to(ma.max(axis=0), ma.shape)

    (target,) = prepare(ar_design(targets={"peak": peak})).cells[0].request.targets
    assert target.as_given is peak and target.reach is None


class Described:
    """Simulates one process, and claims to be another."""

    def __init__(self, real, claimed, unused=None):
        self.real, self.ma, self.cov, self.unused = real, claimed.ma, claimed.cov, unused

    def simulate(self, T, rng):
        return self.real.simulate(T, rng) + 5 + 0.3 * np.arange(T)[:, None]


def cautions(design):
    job = prepare(design)
    return plausibility.cautions(job, job.cells)


def test_an_axis_that_changes_nothing_gets_a_warning(tmp_path):
    grid = {"T": [50, 60], "rho": [0.5, 0.9], "block": [2, 4]}
    with pytest.warns(UserWarning, match="every value of axis 'block'") as caught:
        run(ar_design(dgp=lambda rho, block: mc.AR(ar=[rho]), grid=grid, replications=2), tmp_path)
    assert len(caught) == 1
    process = mc.AR(ar=[0.5])
    grid = {"T": [50], "x": [3, 5]}
    assert cautions(ar_design(dgp=lambda x: Described(process, process, x), grid=grid))
    assert not cautions(
        ar_design(dgp=lambda x: mc.AR(ar=[0.5], innovations=mc.StudentT(df=x)), grid=grid)
    )


def test_responses_to_structural_shocks_are_refused_as_ma():
    process = Described(mc.VAR(ar=KILIAN), mc.VAR(ar=KILIAN))
    process.ma = lambda horizon: mc.VAR(ar=KILIAN).ma(horizon) @ np.linalg.cholesky(COV)
    with pytest.raises(mc.InputError, match="must start with the identity"):
        prepare(ar_design(dgp=process))


@pytest.mark.parametrize("periods", [30, 250])
@pytest.mark.parametrize(
    ("real", "claimed"),
    [
        (mc.VAR(ar=KILIAN), mc.VAR(ar=np.swapaxes(KILIAN, 1, 2))),
        (mc.VAR(ar=KILIAN, cov=COV), mc.VAR(ar=KILIAN)),
        (mc.AR(ar=[0.5], cov=4), mc.AR(ar=[0.5], cov=2)),
        (mc.AR(ar=[0.9]), mc.AR(ar=[0.5])),
        (mc.ARFIMA(d=0.4), mc.ARFIMA(d=0)),
        (mc.ARFIMA(d=0, theta=[0.5]), mc.ARFIMA(d=0, theta=[-0.5])),
    ],
)
def test_a_process_that_misdescribes_itself_gets_a_warning(real, claimed, periods):
    (words,) = cautions(ar_design(dgp=Described(real, claimed), grid={"T": [periods]}))
    assert "do not describe" in words


@pytest.mark.parametrize("periods", [10, 50, 1000])
@pytest.mark.parametrize(
    "process",
    [
        mc.AR(ar=[0.99]),
        mc.AR(ar=[1.0], start="zero"),
        mc.AR(ar=[0.5], innovations=mc.StudentT(df=3)),
        mc.AR(ar=[0.5], innovations=mc.GARCH(alpha=0.15, beta=0.8)),
        mc.ARFIMA(ar=[0.9], d=0.45),
        mc.ARFIMA(d=1.4, start="zero"),
        mc.ARFIMA(d=0, theta=[-1.0]),
        mc.ARFIMA(d=0, theta=[2.0]),
        mc.VAR(ar=KILIAN, cov=[[1e8, 1e3], [1e3, 1]]),
        mc.VECM(alpha=[-0.3, 0.1], beta=[1, -1], cov=COV),
    ],
    ids=repr,
)
def test_a_hard_process_that_is_what_it_says_gets_none(process, periods):
    assert not cautions(ar_design(dgp=Described(process, process), grid={"T": [periods]}))


def test_a_computed_axis_answers_to_typed_and_to_exact_values(tmp_path):
    values = np.arange(-0.3, 0.35, 0.1)
    assert {0.0, 0.3}.isdisjoint(values)
    methods = {"a": DELTA, "b": mc.Delta(lags=2)}
    grid = {"T": [50], "rho": values}
    design = ar_design(dgp=lambda rho: mc.AR(ar=[rho]), grid=grid, methods=methods, replications=3)
    study = run(design, tmp_path)
    for summary in (study.summary(), mc.open(tmp_path).summary()):
        truth = summary["truth"].sel(horizon=1).squeeze()
        for wanted in (0.3, 0, values[-1], values[3], values, [0.1, 0.3]):
            assert_allclose(truth.sel(rho=wanted), wanted, atol=1e-15)
        assert_allclose(truth - xr.DataArray(np.ones(7), {"rho": values.round(9)}), values - 1)
        with pytest.raises(KeyError):
            truth.sel(rho=0.300001)
    for data in (
        study.compare("a"),
        study.replications(),
        xr.open_zarr(tmp_path / "coverage.zarr"),
    ):
        assert data.sel(rho=0.3)["rho"] == 0.3
    assert len(study.table(rho=0.3)) == len(study.table(rho=values[-1])) == 2
    assert study.plot(rho=0.3).get_suptitle() == "rho = 0.3"


@pytest.mark.parametrize(
    "changes",
    [
        lambda: {"horizons": range(10**8)},
        lambda: {"horizons": range(10**30)},
        lambda: {"horizons": itertools.count()},
        lambda: {"horizons": [10**9]},
        lambda: {"horizons": [6 * 10**6]},
        lambda: {"levels": itertools.repeat(0.9)},
        lambda: {"grid": {"T": range(10, 10**10), "beta": [0.5]}},
        lambda: {"grid": {"T": itertools.count(10), "beta": [0.5]}},
        lambda: {"grid": {"T": [10**12], "beta": [0.5]}},
        lambda: {"grid": {"T": range(50, 1050), "beta": [0.5]}, "horizons": range(10**5)},
        lambda: {"replications": 10**12},
        lambda: {"targets": {"t": mc.HalfLife(max_horizon=10**10)}},
        lambda: {"targets": {"t": mc.IRF(cumulative=range(10**10))}},
    ],
)
def test_every_size_has_a_limit(tmp_path, changes):
    with pytest.raises(mc.InputError, match="the limit is"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run(small_design(**changes()), tmp_path / "out", shard=(0, 2))
    assert not (tmp_path / "out").exists()


def test_one_data_set_gives_a_target_that_looks_ahead_enough_too():
    y = mc.AR(ar=[0.9]).simulate(200, np.random.default_rng(0))
    slope = mc.fit_var(y, lags=1).ar.item()
    with pytest.warns(UserWarning, match="depends on the length of `ma`"):
        found = mc.infer(y, DELTA, targets={"rho": persistence}, horizons=[0, 3])
        joint = mc.distribution(y, DELTA, target=persistence, horizons=[0])
    assert_allclose(found["estimate"], slope, rtol=1e-7)
    assert_allclose(
        joint.se, mc.distribution(y, DELTA, target=mc.IRF(), horizons=[1]).se, rtol=1e-5
    )
