"""Against a real Slurm on loopback, which .ci/run starts. Set MCSTUDY_TEST_SLURM=1 to use one."""

import json
import os
import shutil
import signal
import subprocess

import pytest
import xarray as xr
from conftest import MCSTUDY, ROOT, limits, wait_until, write
from test_identity import edit, project

import mcstudy as mc
from mcstudy.engine import site, slurm

same = xr.testing.assert_identical
needs_slurm = pytest.mark.skipif(
    not (os.environ.get("MCSTUDY_TEST_SLURM") and shutil.which("sbatch")),
    reason="no throwaway Slurm: .ci/run starts one and sets MCSTUDY_TEST_SLURM=1",
)


def drained(folder):
    wait_until(lambda: not slurm.queue(folder), 240)
    return "".join(log.read_text() for log in folder.rglob("*.log"))


@pytest.fixture
def out(tmp_path):
    folder = tmp_path / 'it\'s a "study" $HOME'
    yield folder
    if os.environ.get("MCSTUDY_TEST_SLURM"):
        slurm.call("scancel", f"--name={slurm.job_name(folder)}")


def test_dry_run_prints_the_script_with_the_sites_settings(cli, gated, tmp_path, out):
    write(tmp_path / "mcstudy-site.toml", (ROOT / "slurm/site.example.toml").read_text())
    flags = "--time", "2-00:00:00", "--sbatch-option=--qos=long", "--shards", 2
    script = cli("submit", gated.file, "--out", out, *flags, "--dry-run")
    for line in (
        "--partition=normal",
        "--account=my-project",
        "--time=2-00:00:00",
        "--mem=2G",
        "--qos=long",
        "--constraint=icelake",
        "\nmodule load",
        "--array=0-1%200",
    ):
        assert line in script
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0
    assert "--lifetime 14100s" in cli("submit", gated.file, "--dask", "--dry-run")
    assert not out.exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("partiton = 'a'", "Did you mean 'partition'"),
        ("time = 'soon'", "HH:MM:SS"),
        ("account = 'a b'", "one word"),
        ("cpus = ", "line 1"),
    ],
)
def test_bad_site_settings(cli, tmp_path, text, words):
    assert words in cli(
        "submit", "baselines", "--config", write(tmp_path / "site.toml", text + "\n"), status=2
    )


def test_time_limits():
    spellings = {"5": 300, "5:30": 330, "2:05:30": 7530, "1-2": 93_600, "1-2:05": 93_900}
    assert {text: site.Site(time=text).seconds for text in spellings} == spellings


def test_no_sbatch_says_so(cli, gated, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "sbatch is not on the PATH" in cli("submit", gated.file, status=2)


@needs_slurm
def test_a_frozen_sweep_over_several_arrays(cli, tmp_path, out):
    design = project(tmp_path / "my project")
    expected = limits(mc.run(mc.load_design(design), tmp_path / "local", workers=1))
    assert slurm.max_array_size() == 2  # as .ci/run sets it
    held = "submit", design, "--out", out, "--shards", 3, "--sbatch-option=--hold"
    assert "Submitted 3 shard(s)" in cli(*held)
    jobs = slurm.queue(out)
    assert len(jobs) == 3
    assert "already in the queue" in cli(*held)
    assert "pending" in cli("status", out)
    edit(design.with_name("lazy.py"), "1.25", "99")
    edit(design, "SCALE = 2.0", "SCALE = 1 / 0")
    slurm.call("scontrol", "release", ",".join(jobs))
    logs = drained(out)
    assert xr.open_zarr(out / "coverage.zarr").attrs["finished"], logs
    same(limits(out), expected)


@needs_slurm
def test_cancel_resubmit_and_requeue(cli, gated, out):
    submit = "submit", gated.file, "--out", out, "--shards", 1
    gated.gate.unlink(missing_ok=True)
    cli(*submit, "--sbatch-option=--hold")
    array, summary = sorted(slurm.queue(out), key=int)
    gated.close()
    slurm.call("scontrol", "release", f"{array},{summary}")
    gated.waiters()
    slurm.call("scancel", array)
    logs = drained(out)
    assert 0 < xr.open_zarr(out / "coverage.zarr")["n"].values.item() < 40, logs
    assert "UNFINISHED" in logs
    gated.open()
    cli(*submit, "--sbatch-option=--hold")
    array, summary = sorted(slurm.queue(out), key=int)
    gated.close()
    slurm.call("scontrol", "release", f"{array},{summary}")
    gated.waiters()
    slurm.call("scontrol", "requeue", array)
    wait_until(lambda: slurm.queue(out)[array]["PENDING"])
    gated.open()
    # Slurm kills a job that restarts in the second in which its credential was revoked.
    slurm.call("scontrol", "update", f"JobId={array}", "StartTime=now+2")
    logs = drained(out)
    assert json.loads(cli("status", out, "--json"))["finished"], logs
    same(limits(out), gated.expected)
    assert "Nothing to submit" in cli(*submit)


@needs_slurm
@pytest.mark.parametrize("mode", [[], ["--dask"]])
def test_a_rejection_shows_sbatchs_own_words(cli, gated, tmp_path, out, mode):
    write(tmp_path / "mcstudy-site.toml", 'host = "127.0.0.1"')
    output = cli("submit", gated.file, "--out", out, "--partition", "nowhere", *mode, status=1)
    assert "invalid partition" in output.lower()
    assert not slurm.queue(out)


@needs_slurm
def test_dask_jobqueue_over_tls_with_a_killed_worker(gated, tmp_path, out):
    config = write(tmp_path / "site.toml", 'host = "127.0.0.1"\nmemory = "2G"')
    command = [
        *MCSTUDY,
        "submit",
        gated.file,
        "--out",
        out,
        "--dask",
        "--shards",
        "1",
        "--config",
        config,
    ]
    gated.close()
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            os.kill(gated.waiters()[0], signal.SIGKILL)
            gated.open()
            errors = process.communicate(timeout=240)[1]
        finally:
            process.terminate()
    assert process.returncode == 0, errors
    assert "tls://127.0.0.1" in drained(out)
    same(limits(out), gated.expected)


@needs_slurm
def test_the_hand_editable_script(gated, tmp_path, out):
    text = (
        (ROOT / "slurm/array.sbatch")
        .read_text()
        .replace("0-3", "0-1")
        .replace("shards=4", "shards=2")
    )
    path = f"{os.path.dirname(MCSTUDY[0])}:{os.environ['PATH']}"
    command = [
        "sbatch",
        f"--job-name={slurm.job_name(out)}",
        write(tmp_path / "a.sbatch", text),
        gated.file,
        out,
    ]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    drained(out)
    same(limits(out), gated.expected)
