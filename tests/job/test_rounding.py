"""Rounding noise, as between CPU types, never changes a result's identity. A real change does."""

import json
import os
import shutil

import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest
import xarray as xr
from conftest import ROOT, limits, run, shell, write
from support import stored

import mcstudy as mc
from mcstudy.api import run as api
from mcstudy.job.description import describe
from mcstudy.job.layout import lay_out
from mcstudy.job.preparation import prepare

BOUNDARY = 0.1234567890125  # the next float up rounds to other 12 digits


def design_with(noise=0.0, change=0.0, **settings):
    """A fitted process, a computed axis and a plug-in with computed numbers, all moved by `noise`."""
    rng = np.random.default_rng(0)
    slopes = rng.normal(size=(6, 3, 3)) / 20 * (1 + noise * rng.normal(size=(6, 3, 3)))
    slopes[0, 0, 1], slopes[3, 2, 1] = noise / 100, slopes[3, 2, 1] + change
    factor = 1.0 + noise

    def mine(y, query, rng):
        return [factor * x for x in mc.Delta(lags=1)(y, query, rng)]

    axis = np.array([BOUNDARY, *np.logspace(-2, -0.1, 2)]) * (1 + noise)
    return mc.Design(
        **{
            "name": "noisy",
            "dgp": lambda scale: mc.VAR(ar=scale * slopes),
            "grid": {"T": [40], "scale": axis},
            "methods": {"delta": mc.Delta(lags=1), "mine": mine},
            "horizons": range(3),
            "replications": 4,
        }
        | settings
    )


def keys(design, earlier=None):
    manifest = earlier and json.loads(
        json.dumps(describe(earlier, prepare(earlier), lay_out(earlier, None)))
    )
    return [key for cell in prepare(design, manifest).cells for key in cell.keys.values()]


@hypothesis.given(st.floats(-1e-12, 1e-12), st.sampled_from([1e-6, -1e-6, 1e-3]))
def test_noise_keeps_every_key_and_a_change_keeps_none(noise, change):
    first = design_with()
    assert keys(design_with(noise), first) == keys(first)
    assert set(keys(design_with(noise, change), first)).isdisjoint(keys(first))
    assert set(keys(design_with(change), first)).isdisjoint(keys(first))


def test_small_typed_numbers_are_never_taken_for_noise():
    def design(variance):
        return design_with(
            dgp=mc.VAR(ar=[np.eye(2) / 2], cov=np.diag([1, variance])), grid={"T": [40]}
        )

    assert set(keys(design(2e-12), design(1e-12))).isdisjoint(keys(design(1e-12)))


def test_a_run_resumed_with_noise_adds_only_what_is_missing(tmp_path):
    expected = limits(run(design_with(), tmp_path / "whole"))
    run(design_with(), tmp_path / "out", shard=(0, 2))
    manifest = (tmp_path / "out/study.json").read_bytes()
    assert run(design_with(4e-16), tmp_path / "out", shard=(1, 2)).finished
    run(design_with(-1e-14), tmp_path / "out")
    assert stored(tmp_path / "out") == 3 * 2 * 4
    assert (tmp_path / "out/study.json").read_bytes() == manifest
    xr.testing.assert_allclose(limits(tmp_path / "out"), expected)


def test_shards_that_start_together_take_the_first_ones_names(tmp_path):
    def look():
        now = api.assess(design_with(1e-15), tmp_path, shard=(1, 2))
        run(design_with(), tmp_path, shard=(0, 2))  # gets in between
        return now

    now = api.claimed(look)
    assert api.conclude(now, api.compute(now, workers=1)).finished


def test_folders_made_with_noise_merge(tmp_path):
    expected = limits(run(design_with(), tmp_path / "whole"))
    run(design_with(), tmp_path / "a", shard=(0, 2))
    run(design_with(-1e-15), tmp_path / "b", shard=(1, 2))
    run(design_with(change=1e-6), tmp_path / "c", shard=(1, 2))
    merged = mc.merge([tmp_path / "a", tmp_path / "b"], tmp_path / "all")
    assert merged.finished
    away_from_the_boundary = {"scale": [0, 2]}  # there the two folders drew different samples
    xr.testing.assert_allclose(
        *(x.isel(away_from_the_boundary) for x in (limits(merged), expected))
    )
    assert mc.merge([tmp_path / "a"], tmp_path / "b").finished
    with pytest.raises(mc.InputError, match="different design"):
        mc.merge([tmp_path / "a", tmp_path / "c"], tmp_path / "none")


def test_another_cpu_type_finishes_the_study(tmp_path):
    text = """
        import numpy as np
        import mcstudy as mc

        y = np.random.default_rng(0).normal(size=(300, 3)).cumsum(axis=0)
        slopes = np.linalg.lstsq(y[:-1], y[1:])[0].T

        design = mc.Design(
            name="fitted", dgp=lambda shrink: mc.VAR(ar=[shrink * slopes]),
            grid={"T": [40], "shrink": np.logspace(-1, -0.1, 7)},
            methods={"delta": mc.Delta(lags=1)}, horizons=[1], replications=2,
        )
    """
    command = "run", write(tmp_path / "fitted.py", text), "--out", tmp_path / "out", "--workers", 1
    simd = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    older = {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": " ".join(simd)}
    assert shell(*command, "--shard", "0/2").returncode == 0
    manifest = (tmp_path / "out/study.json").read_bytes()
    assert "Ran 7 method-replications" in shell(*command, env=os.environ | older).stderr
    assert (tmp_path / "out/study.json").read_bytes() == manifest


def test_a_first_release_folder_keeps_its_streams_results_and_provenance(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format-1-computed", tmp_path / "old")
    before, provenance = (
        limits(folder),
        json.loads((folder / "study.json").read_text())["provenance"],
    )

    def design(values, replications=3):
        return mc.Design(
            name="computed",
            dgp=lambda rho: mc.AR(ar=[rho]),
            grid={"T": [40], "rho": values},
            methods={"delta": mc.Delta(lags=1)},
            horizons=[1],
            replications=replications,
        )

    values = [0.1 + 0.2, 0.5**0.5]
    run(design(np.nextafter(values, 1)), folder)
    assert json.loads((folder / "study.json").read_text())["provenance"] == provenance
    run(design(values[1:]), folder)
    for block in (folder / "blocks").iterdir():  # recomputed from the stream that it had
        block.unlink()
    xr.testing.assert_allclose(limits(run(design(values), folder)), before)


def test_plugins_that_differ_in_a_keyword_are_never_pooled(tmp_path):
    def first(y, query, rng):
        return mc.Delta(lags=1, augment=2)(y, query, rng)

    def second(y, query, rng):
        return mc.Delta(augment=1, lags=2)(y, query, rng)

    def upper(folder, **methods):
        return limits(run(design_with(methods=methods), tmp_path / folder))["upper"].values

    one, two = upper("edited", mine=first), upper("edited", mine=second)
    assert not np.allclose(one, two)
    assert np.array_equal(upper("together", a=first, b=second), np.concatenate([one, two]))
    assert np.array_equal(upper("edited", mine=first), one)
    assert stored(tmp_path / "edited") == 2 * 3 * 4


def test_a_plugin_that_may_have_used_a_wrong_number_gets_a_new_key():
    def made_of(method):
        return list(prepare(design_with(methods={"m": method})).cells[0].made_of["m"].words)

    held = mc.PesaventoRossi(lags=2)
    assert made_of(lambda y, q, rng: mc.Delta(lags=1)(y, q, rng)) == []
    assert made_of(lambda y, q, rng: held(y, q, rng)) == ["roots-beyond-the-table"]
    assert made_of(lambda y, q, rng: mc.Delta(lags=1, variance="robust")(y, q, rng))
