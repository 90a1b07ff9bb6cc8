"""A process may give a panel or a dict of arrays, which plug-ins and scripts get as it is."""

import dataclasses
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import DATA, limits, run, write
from numpy.testing import assert_allclose, assert_array_equal

import mcstudy as mc
from mcstudy.api.replay import replay

ZERO = {"t": mc.Parameter(truth=0)}


class Gives:
    def __init__(self, make):
        self.make = make

    def simulate(self, T, rng):
        return self.make(T, rng)


def cube(T, rng):
    return rng.normal(size=(T, 3, 2))


def named(T, rng):
    y = rng.normal(size=(T, 4))
    y[0, 0] = np.nan  # an unbalanced panel
    return {"y": y, "high": rng.random(T) > 0.5, "size": np.arange(4)}


def of_cube(y, query, rng):
    return -1, 1, y[5, 2, 1] + y[1, 0, 1]


def of_named(y, query, rng):
    assert y["high"].dtype == bool and np.isnan(y["y"][0, 0])
    return -1, 1, y["y"][5, 2] + y["high"].sum() + y["size"][3]


def design(make, method, targets=ZERO):
    methods = {"m": method}
    return mc.Design(
        name="n", dgp=Gives(make), grid={"T": [9]}, methods=methods, targets=targets, replications=4
    )


@pytest.mark.parametrize("make, method", [(cube, of_cube), (named, of_named)])
def test_a_plugin_gets_it_as_it_is_on_any_backend_in_a_replay_and_in_infer(tmp_path, make, method):
    study = run(design(make, method), tmp_path / "one")
    xr.testing.assert_identical(
        limits(run(design(make, method), tmp_path / "two", workers=2)), limits(study)
    )
    again = study.replay(method="m", replication=2)
    y = (
        again["y"].values
        if make is cube
        else {name: again[f"y_{name}"].values for name in ("y", "high", "size")}
    )
    stored = study.replications()["estimate"].sel(replication=2).values.item()
    assert (
        stored == method(y, None, None)[2] == mc.infer(y, method, targets=ZERO)["estimate"].item()
    )
    assert study.replications()["estimate"].std() > 0


SCRIPTS = {
    (".R", cube): "interval <- function(y, query) list(estimate = y[6, 3, 2] + y[2, 1, 2])",
    (
        ".R",
        named,
    ): "interval <- function(y, query) list(estimate = y$y[6, 3] + sum(y$high) + y$size[4])",
    (
        ".m",
        cube,
    ): "function [a, b, c] = mine(y, query)\na = -1; b = 1; c = y(6, 3, 2) + y(2, 1, 2);\nend",
    (
        ".m",
        named,
    ): "function [a, b, c] = mine(y, query)\na = -1; b = 1; c = y.y(6, 3) + sum(y.high) + y.size(4);\nend",
}


@pytest.mark.parametrize("suffix, make", SCRIPTS)
def test_a_script_gets_the_same_arrays(tmp_path, suffix, make):
    if not shutil.which("Rscript" if suffix == ".R" else "octave"):
        pytest.skip("needs R or Octave")
    script, y = (
        mc.Script(write(tmp_path / f"mine{suffix}", SCRIPTS[suffix, make])),
        make(9, np.random.default_rng(0)),
    )
    expected = (of_cube if make is cube else of_named)(y, None, None)[2]
    assert_allclose(mc.infer(y, script, targets=ZERO)["estimate"].item(), expected)


def test_what_is_masked_is_missing_and_T_is_that_of_the_panel(tmp_path):
    def masked(T, rng):
        return {"w": np.ones(3), "file": np.ma.masked_less(rng.normal(size=(T, 2)), 0)}

    def periods(y, query, rng):
        return None, None, query.cell["T"]

    y = masked(9, np.random.default_rng(0))
    assert mc.infer(y, periods, targets=ZERO)["estimate"].item() == 9
    replay(design(masked, periods), None, "m", 0, {}, save=tmp_path / "y.npz")
    saved = np.load(tmp_path / "y.npz")["file"]
    assert np.isnan(saved).any() and not (saved < 0).any()


def in_place(y, query, rng):
    y["size"] += 1
    return -1, 1


@pytest.mark.parametrize(
    "make, method, targets, words",
    [
        (named, mc.Delta(lags=1), ZERO, r"Delta takes a sample \(T, K\), and this one is a dict"),
        (cube, mc.Bootstrap(lags=1), ZERO, r"Bootstrap takes.*shape \(9, 3, 2\)"),
        (cube, of_cube, {"t": mc.Forecast()}, "every target must be an mc.Parameter"),
        (lambda T, rng: cube(T, rng).T, of_cube, ZERO, "time first, with T = 9"),
        (lambda T, rng: {"name": np.array(["a"] * T)}, of_named, ZERO, "entry 'name' holds"),
        (lambda T, rng: {"a": [[1], [1, 2]]}, of_named, ZERO, "entry 'a' holds"),
        (lambda T, rng: {0: np.ones(T)}, of_named, ZERO, "must be names"),
        (named, in_place, ZERO, "changed `y` in place"),
    ],
)
def test_refusals(tmp_path, make, method, targets, words):
    with pytest.raises(mc.InputError, match=words):
        run(design(make, method, targets), tmp_path / "out")


def test_a_built_in_refuses_it_outside_a_study_too():
    y, query = (
        cube(50, np.random.default_rng(0)),
        mc.Query(target=mc.IRF(), horizons=np.arange(2), level=0.9),
    )
    for call in (lambda: mc.infer(y, mc.Delta(lags=1)), lambda: mc.Delta(lags=1)(y, query, None)):
        with pytest.raises(mc.InputError, match=r"Delta takes a sample \(T, K\)"):
            call()


@pytest.mark.reference
def test_the_panel_studys_methods_equal_the_authors_output():
    study, folder = mc.load_design("msz2026"), DATA.parent / "studies"
    table, known = (
        pd.read_csv(folder / "msz2026_sample.csv"),
        pd.read_csv(folder / "msz2026_sample_output.csv"),
    )
    panel = {
        name: table.pivot(index="time", columns="unit", values=name).to_numpy() for name in "xy"
    }
    for name, method in study.methods.items():
        found = mc.infer(
            panel, method, targets=study.targets, horizons=range(11), levels=[0.95]
        ).squeeze()
        assert_allclose(found["estimate"], known[name], atol=1e-13)
        se = (found["upper"] - found["estimate"]) / 1.959963984540054
        assert_allclose(se, known["spj_se" if name == "spj" else "fe_se"], atol=1e-13)


def test_the_panel_study_shows_nickells_bias(tmp_path):
    grid = {"T": [60], "N": [30], "rho": [0.8]}
    study = dataclasses.replace(
        mc.load_design("msz2026"), grid=grid, replications=200, published=None
    )
    coverage = run(study, tmp_path).summary()["coverage"].sel(horizon=10).squeeze()
    assert_array_equal(coverage["method_name"], ["fe", "spj", "db"])
    printed = np.array([0.211, 0.856, 0.940])
    assert (
        abs(coverage - printed) < 3 * np.sqrt(printed * (1 - printed) * (1 / 200 + 1 / 1000))
    ).all()
