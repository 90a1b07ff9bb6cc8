"""Damage, full disks, compaction, merging and the format's promise."""

import dataclasses
import errno
import json
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr
from conftest import ROOT, limits, run, small_design
from hypothesis import given
from hypothesis import strategies as st

import mcstudy as mc
from mcstudy.api.situation import assess
from mcstudy.api.study import finished_off
from mcstudy.store import compaction, files, inventory, spans, summary_file

same = xr.testing.assert_identical
FIXTURE = ROOT / "tests" / "fixtures"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def scattered(tmp_path_factory):
    """A finished study in 12 blocks, not yet compacted."""
    from mcstudy.api import run as api

    folder = tmp_path_factory.mktemp("scattered")
    for shard in range(12):
        api.compute(api.assess(small_design(), folder, shard=(shard, 12)), workers=1, visible=False)
    return folder


@pytest.fixture
def folder(scattered, tmp_path):
    return shutil.copytree(scattered, tmp_path / "study")


@given(st.sets(st.integers(0, 200)))
def test_sets_of_replications(numbers):
    runs = spans.runs(sorted(numbers))
    assert spans.mask(runs) == sum(1 << n for n in numbers)
    assert list(map(list, spans.spans(spans.mask(runs)))) == runs


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:]],
)
def test_a_damaged_block_is_reported_and_recomputed(cli, capsys, scattered, folder, damage):
    run(small_design(), folder)
    victim = inventory.block_files(folder)[0]
    victim.write_bytes(damage(victim.read_bytes()))
    assert all(words in cli("status", folder) for words in (victim.name, "UNFINISHED"))
    with pytest.warns(UserWarning, match="damaged"):
        assert mc.open(folder).results.progress.missing
    assert mc.open(scattered).summary()["n"].equals(xr.open_zarr(folder / "coverage.zarr")["n"])
    same(limits(run(small_design(), folder)), limits(scattered))
    assert "checksum" in capsys.readouterr().err
    assert (folder / "damaged" / victim.name).exists()


@pytest.mark.parametrize(
    "victim", ["coverage.zarr/coverage/0.0.0.0.0.0.0.0", "coverage.zarr/.zmetadata", "study.json"]
)
def test_other_damage_is_mended(folder, victim):
    expected = run(small_design(), folder).summary()
    (folder / victim).unlink()
    same(run(small_design(), folder).summary(), expected)
    xr.testing.assert_equal(xr.open_zarr(folder / "coverage.zarr").load(), expected)


def test_a_summary_that_names_a_pickle_codec_is_not_opened(folder):
    state = run(small_design(), folder).summary().attrs["state"]
    path = folder / "coverage.zarr/.zmetadata"
    metadata = json.loads(path.read_text())
    metadata["metadata"]["n/.zarray"]["filters"] = [{"id": "pickle"}]
    path.write_text(json.dumps(metadata))
    assert summary_file.read(folder, state) is None
    assert mc.open(folder).summary()["n"].min() == 6


@pytest.mark.parametrize(
    ("code", "words"), [(errno.ENOSPC, "Free some space"), (errno.EROFS, "writable")]
)
def test_a_full_or_unwritable_disk_leaves_earlier_blocks(folder, monkeypatch, code, words):
    def refuse(descriptor):
        raise OSError(code, os.strerror(code))

    before = contents(folder)
    monkeypatch.setattr(files.os, "fsync", refuse)
    with pytest.raises(mc.RunError, match=words):
        run(small_design(replications=8), folder)
    assert contents(folder) == before


def test_a_newer_format_is_refused_untouched(cli, folder):
    path = folder / "study.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 4}))
    before = contents(folder)
    for command in ("status", "report", "summarise"):
        assert "Upgrade mcstudy" in cli(command, folder, status=2)
    with pytest.raises(mc.InputError, match="newer"):
        run(small_design(), folder)
    assert contents(folder) == before


@pytest.mark.parametrize("removed", [0, 1, 7])
def test_compaction_cut_short_loses_and_doubles_nothing(scattered, folder, monkeypatch, removed):
    real, count = files.remove, iter(range(99))

    def remove(path):
        if path.suffix == ".zip" and next(count) == removed:
            raise SystemExit
        real(path)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(files, "remove", remove)
        compaction.compact(folder)
    same(limits(folder), limits(scattered))
    assert (run(small_design(), folder).summary()["n"] == 6).all()


def test_jobs_that_finish_together_and_readers_meanwhile(scattered, folder):
    lazy = mc.open(folder).replications()
    with ThreadPoolExecutor(4) as pool:
        assert all(
            study.finished
            for study in pool.map(lambda _: finished_off(mc.open(folder).results), range(4))
        )
    assert len(inventory.block_files(folder)) <= 4
    assert (xr.open_zarr(folder / "coverage.zarr")["n"] == 6).all()
    assert not list(folder.glob(".tmp-*"))
    assert lazy["upper"].equals(limits(scattered)["upper"])


def test_merging_folders(cli, scattered, tmp_path):
    run(small_design(), tmp_path / "a", where={"T": 60})
    run(small_design(), tmp_path / "b", where={"beta": 0.9})
    assert "UNFINISHED" in cli("merge", "a", "b", "--out", "all")
    run(small_design(), tmp_path / "c", where={"T": 80})
    same(limits(mc.merge([tmp_path / "c"], tmp_path / "all")), limits(scattered))
    run(small_design(seed=2), tmp_path / "other")
    assert "different design" in cli("merge", "a", "other", "--out", "never", status=2)
    assert not (tmp_path / "never").exists()


def test_status_and_the_mark_of_an_unfinished_study(cli, tmp_path):
    cli("run", FIXTURE / "format_1.py", "--out", "s", "--where", "rho=0.5", "--workers", 1)
    facts = json.loads(cli("status", "s", "--json"))
    assert (facts["finished"], facts["done"], facts["missing"]) == (False, facts["missing"], 8 * 8)
    assert facts["core_seconds_left"] > 0
    study = mc.open("s")
    shown = [
        cli("status", "s"),
        cli("compare", "s", "--baseline", "kilian"),
        cli("summarise", "s", status=1),
        repr(study),
        study._repr_html_(),
    ]
    shown += [study.export(f"t.{kind}").read_text() for kind in ("tex", "csv", "md", "svg")]
    shown += [study.report().read_text(), xr.open_zarr("s/coverage.zarr").attrs["status"]]
    assert all("UNFINISHED" in text for text in shown)
    cli(*facts["command"].split()[1:], "--workers", 1)
    assert json.loads(cli("status", "s", "--json"))["finished"]


def test_format_1_opens_whole_and_unchanged(tmp_path):
    folder = shutil.copytree(FIXTURE / "format-1", tmp_path / "old")
    before, study = contents(folder), mc.open(folder)
    assert study.finished
    assert len(study.failures()) == study.summary()["n_failed"].sum() > 0
    assert limits(study)["upper"].sel(method_name="kilian").notnull().all()
    assert "kilian" in study.report(tmp_path / "report.html").read_text()
    assert contents(folder) == before


def test_built_ins_keep_their_identity_and_their_numbers(tmp_path):
    """If this fails because numbers were corrected, raise the `revision` of the classes concerned."""
    design, old = mc.load_design(FIXTURE / "format_1.py"), mc.open(FIXTURE / "format-1")
    skipped = "plugin", "projection"  # whose Cholesky errors have been corrected since
    built_in = {name: method for name, method in design.methods.items() if name not in skipped}
    new = run(dataclasses.replace(design, methods=built_in), tmp_path)
    for before, after in zip(old.results.cells, new.results.cells, strict=True):
        assert after["keys"].items() <= before["keys"].items()
    xr.testing.assert_allclose(
        limits(new), limits(old).sel(method_name=list(built_in)), rtol=1e-5, atol=1e-7
    )


def test_format_2_opens_whole_and_keeps_its_numbers(tmp_path):
    folder = shutil.copytree(FIXTURE / "format-2", tmp_path / "old")
    before, study = contents(folder), mc.open(folder)
    assert (study.finished, study.summary().attrs["format_version"]) == (True, 2)
    assert study.summary()["coverage"].count() == 2 * 4 * (3 + 1)
    assert "tuned" in study.report(tmp_path / "report.html").read_text()
    assert contents(folder) == before
    new = run(mc.load_design(FIXTURE / "format_2.py"), tmp_path / "new")
    xr.testing.assert_allclose(limits(new), limits(study), rtol=1e-5, atol=1e-7)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="plug-ins' keys follow the bytecode")
@pytest.mark.parametrize(("number", "corrected"), [(1, {"projection"}), (2, set())])
def test_a_stored_study_resumes_without_recomputing(tmp_path, number, corrected):
    folder = shutil.copytree(FIXTURE / f"format-{number}", tmp_path / "old")
    work = assess(mc.load_design(FIXTURE / f"format_{number}.py"), folder).work
    assert {name for span in work for name in span.methods} == corrected


def test_format_3_opens_whole_and_keeps_its_numbers(tmp_path):
    old = mc.open(shutil.copytree(FIXTURE / "format-3", tmp_path / "old"))
    design = mc.load_design(FIXTURE / "format_3.py")
    assert old.finished and len(set(old.summary()["n"].values.ravel())) == 2
    xr.testing.assert_allclose(limits(old), limits(run(design, tmp_path / "new")))
    redone = {name for span in assess(design, old.path).work for name in span.methods}
    assert redone == (set() if sys.version_info[:2] == (3, 11) else {"reader"})
