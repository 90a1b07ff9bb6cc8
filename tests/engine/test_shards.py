"""Shards are equal, and build only their own cells."""

import json
import shutil

import hypothesis
import hypothesis.strategies as st
import pytest
import xarray as xr
from conftest import run

import mcstudy as mc
from mcstudy.api.situation import assess
from mcstudy.engine import shards
from mcstudy.job import layout


def design(count, shift=0.0, **changes):
    settings = {
        "name": "wide",
        "dgp": lambda i: mc.AR(ar=[i / 100 + shift]),
        "grid": {"T": [30], "i": range(count), "p": [1, 2]},
        "methods": {"base": mc.Delta(lags=3), "tuned": mc.ByCell(lambda p: mc.Delta(lags=p))},
        "horizons": [1],
        "replications": 6,
    }
    return mc.Design(**settings | changes)


def numbers(study):
    return study.summary().drop_vars("seconds").drop_attrs()


@hypothesis.given(st.sampled_from([1, 7, 600]), st.integers(1, 70), st.integers(1, 300))
def test_shards_divide_the_work_evenly(streams, count, replications):
    cells = layout.lay_out(design(streams), None)
    deal = shards.Deal(cells, range(2 * streams), replications, count)
    stages = [[replications, 2 * replications + 1]] * (2 * streams)
    shares = [shards.share(deal.parts_of(i), stages) for i in range(count)]
    for c in range(2 * streams):
        assert sum(share.get(c, 0) for share in shares) == 2 ** stages[c][-1] - 1
        assert all(share.get(c) == share.get(c ^ 1) for share in shares)  # the other value of p
    loads = [sum(bits.bit_count() for bits in share.values()) for share in shares]
    slack = 4 * streams if replications >= count and streams < 600 else max(loads) / 4 + 12
    assert max(loads) - min(loads) <= slack


def test_a_tuning_axis_leaves_the_shards_equal(tmp_path):
    for i in range(3):
        work = assess(design(1), tmp_path, shard=(i, 3)).work
        assert sum(len(span) * len(span.methods) for span in work) == 3 * 2


@pytest.fixture
def large(monkeypatch):
    """From here on, four cells of samples make a large grid."""
    for module in (layout, shards):
        monkeypatch.setattr(module, "MANY_STREAMS", 3)
    monkeypatch.setattr(shards, "_PIECES", 1)


def test_shards_of_a_large_grid_build_their_own_cells_and_add_up(tmp_path, large, cli):
    expected = numbers(run(design(6), tmp_path / "whole"))
    for i in range(3):
        assert len(assess(design(6), tmp_path / "out", shard=(i, 3)).job.cells) == 4
        study = run(design(6), tmp_path / "out", shard=(i, 3))
        status = json.loads(cli("status", "out", "--json"))
        assert study.finished == status["finished"] == (i == 2)
        if i == 0:
            shutil.copytree(study.path, tmp_path / "first")
    xr.testing.assert_identical(numbers(mc.open(study.path)), expected)
    assert not (study.path / "shares").exists() and not assess(design(6), study.path).work
    assert len(assess(design(6), tmp_path / "whole", shard=(0, 3)).job.cells) == 4
    for i in (1, 2):
        run(design(6), tmp_path / "rest", shard=(i, 3))
    merged = mc.merge([tmp_path / "first", tmp_path / "rest"], tmp_path / "all")
    xr.testing.assert_identical(numbers(merged), expected)


def test_cells_of_an_edited_design_are_never_mixed_with_the_old(tmp_path, large):
    run(design(6), tmp_path / "out", shard=(0, 3))
    assert len(assess(design(6, 0.1), tmp_path / "out", shard=(1, 3)).job.cells) == 12
    for i in (1, 2):
        assert not run(design(6, 0.1), tmp_path / "out", shard=(i, 3)).finished
    found = run(design(6, 0.1), tmp_path / "out", shard=(0, 3))
    xr.testing.assert_identical(numbers(found), numbers(run(design(6, 0.1), tmp_path / "new")))


def test_a_design_that_reads_a_file_for_its_cells_is_built_whole(tmp_path, large):
    (file := tmp_path / "root.txt").write_text("0.5")
    reading = design(6, dgp=lambda i: mc.AR(ar=[float(file.read_text()) / (i + 1)]))
    assert len(assess(reading, tmp_path / "out", shard=(0, 3)).job.cells) == 12
