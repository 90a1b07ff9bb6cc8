"""Real processes: signals, kills, schedulers and scripts."""

import os
import re
import signal
import subprocess
import sys

import psutil
import pytest
import xarray as xr
from conftest import MCSTUDY, ROOT, limits, run, shell, small_design, write
from support import project

import mcstudy as mc
from mcstudy.engine.machine import resources

same = xr.testing.assert_identical
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def start(gated, out, workers):
    gated.close()
    command = [*MCSTUDY, "run", gated.file, "--out", out, "--workers", str(workers)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(command, start_new_session=True, **pipes)


def listening(process):
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
    return {c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"}


@posix
@pytest.mark.parametrize(
    ("name", "workers"), [("SIGINT", 1), ("SIGUSR1", 1), ("SIGINT", 2), ("SIGTERM", 2)]
)
def test_a_signal_saves_finished_replications(gated, tmp_path, name, workers):
    process = start(gated, tmp_path / "out", workers)
    gated.waiters()
    assert listening(process) == ({"127.0.0.1"} if workers > 1 else set())
    os.killpg(process.pid, getattr(signal, name))  # as a terminal or SLURM does
    output = process.communicate(timeout=60)[0]
    assert (process.returncode, "UNFINISHED" in output, "Traceback" in output) == (
        1,
        True,
        False,
    ), output
    assert 0 < mc.open(tmp_path / "out").summary()["n"].item() < 40
    gated.open()
    same(limits(run(mc.load_design(gated.file), tmp_path / "out")), gated.expected)


@posix
def test_a_killed_worker_is_replaced(gated, tmp_path):
    process = start(gated, tmp_path / "out", 2)
    os.kill(gated.waiters()[0], signal.SIGKILL)
    gated.open()
    assert process.communicate(timeout=120) and process.returncode == 0
    same(limits(tmp_path / "out"), gated.expected)


def test_workers_do_not_outlive_a_killed_run(gated, tmp_path):
    process = start(gated, tmp_path / "out", 2)
    gated.waiters()
    workers = psutil.Process(process.pid).children()
    process.kill()
    process.communicate(timeout=60)  # ends when the workers, which share its output, have
    assert len(workers) == 2
    gated.open()
    same(limits(run(mc.load_design(gated.file), tmp_path / "out")), gated.expected)


def test_a_script_without_a_main_guard(tmp_path):
    script = """
        import mcstudy as mc
        def make(lags):
            return lambda y, query, rng: mc.Delta(lags=lags)(y, query, rng)
        design = mc.Design(name="s", dgp=lambda a: mc.AR(ar=[a]), grid={"T": [50], "a": [0.5]}, methods={"m": make(2)}, replications=9)
        print(mc.run(design, "out", workers=2).summary()["n"].item())
    """
    done = subprocess.run(
        [sys.executable, write(tmp_path / "s.py", script)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, done.stdout) == (0, "9.0\n"), done.stderr


def test_a_running_event_loop_as_in_a_notebook(tmp_path):
    import asyncio

    async def cell():
        return run(small_design(), tmp_path, workers=2)

    assert asyncio.run(cell()).finished


def test_an_outside_scheduler_whose_workers_lack_the_users_files(tmp_path):
    from distributed import Client, LocalCluster

    design = project(tmp_path / "project")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback) as cluster:
        command = [
            sys.executable,
            "-P",
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
        ]
        command += [
            "--nthreads",
            "2",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        worker = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
        try:
            done = shell(
                "run", design, "--out", tmp_path / "far", "--scheduler", cluster.scheduler_address
            )
            with Client(cluster, set_as_default=False) as client:
                given = mc.run(small_design(), tmp_path / "client", client=client, progress=False)
        finally:
            worker.kill()
            worker.wait()
    assert done.returncode == 0, done.stderr
    same(limits(tmp_path / "far"), limits(run(mc.load_design(design), tmp_path / "near")))
    same(limits(given), limits(run(small_design(), tmp_path / "own")))


def test_dry_run_and_precision(cli, gated, tmp_path):
    output = cli("run", gated.file, "--dry-run", "--precision", 0.005)
    assert all(
        w in output
        for w in ("3,600 replications", "core-hours", "wall time", "disk", "files", "0.0050")
    )
    assert not (tmp_path / "results").exists()


def test_workers_follow_what_slurm_grants(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert resources.granted_cpus() == 1
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "9999")
    assert resources.granted_cpus() <= (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    )


def test_progress_is_a_bar_on_a_terminal_and_lines_elsewhere(monkeypatch, capsys):
    from mcstudy.engine import progress

    clock = iter(range(0, 999, 10))
    with monkeypatch.context() as patch:
        patch.setattr(progress.time, "monotonic", lambda: next(clock))
        with progress.reporting("study", True) as update:
            update(0.25, 2)
    assert capsys.readouterr().err == "study: 25%, 20 s so far, about 60 s left\n"
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with progress.reporting("study", True) as update:
        update(0.5, 2)
    assert re.search("━.*left", capsys.readouterr().err)


@pytest.mark.parametrize(
    "command", [["--help"], ["list"], ["status", ROOT / "tests/fixtures/format-1"]]
)
def test_quick_commands_import_no_numerics(command):
    done = shell(*command, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.returncode == 0
    assert not re.search(r"\| +(numpy|numba|xarray|dask)$", done.stderr, re.MULTILINE)
