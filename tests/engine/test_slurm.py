"""Against a real two-node Slurm on loopback, which .ci/run starts with scripts/local_slurm.py.

To use one of your own from that script, set SLURM_CONF and MCSTUDY_TEST_SLURM=1.
"""

import contextlib
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr
from conftest import MCSTUDY, ROOT, limits, wait_until, write
from support import edit, project

import mcstudy as mc
from mcstudy.engine.machine import signals
from mcstudy.engine.slurm import commands, environment, fleet, site
from mcstudy.errors import RunError

pytestmark = pytest.mark.skipif(os.name != "posix", reason="Slurm and its stand-ins need POSIX")
same = xr.testing.assert_identical
needs_slurm = pytest.mark.skipif(
    not (os.environ.get("MCSTUDY_TEST_SLURM") and shutil.which("sbatch")),
    reason="no throwaway Slurm: .ci/run starts one and sets MCSTUDY_TEST_SLURM=1",
)


def drained(folder):
    wait_until(lambda: not commands.queue(folder), 240)
    return "".join(log.read_text() for log in folder.rglob("*.log"))


@pytest.fixture
def out(tmp_path):
    folder = tmp_path / 'it\'s a "study" $HOME'
    yield folder
    if os.environ.get("MCSTUDY_TEST_SLURM"):
        commands.cancel(folder)


@pytest.fixture
def replace_command(tmp_path, monkeypatch):
    """Put a shell script on the PATH in place of a command, which it can run as $real."""

    def replace(name, body):
        text = f"#!/bin/bash\nreal={shutil.which(name)}\n{body}\n"
        write(tmp_path / "bin" / name, text).chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")

    return replace


@pytest.fixture
def limit_jobs(replace_command):
    """Refuse as a QOS's MaxSubmitJobs does. The real thing needs an accounting database."""
    return lambda most: replace_command(
        "sbatch",
        f"""
        last=0; [[ $* =~ --array=0-([0-9]+) ]] && last=${{BASH_REMATCH[1]}}
        (( $(squeue --noheader --array | wc -l) + last < {most} )) && exec $real "$@"
        echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2; exit 1
        """,
    )


@pytest.fixture
def lose_node():
    """Silence the node on which a process runs, and return its name. It reboots after the test."""
    lost = []

    def tell(action, node):
        home = Path(os.environ["SLURM_CONF"]).parent
        script = ROOT / "scripts/local_slurm.py"
        subprocess.run([sys.executable, script, action, home, "--node", node], check=True)

    def lose(pid):
        lost.append(job_variable(pid, "SLURMD_NODENAME"))
        tell("lose", lost[-1])
        return lost[-1]

    yield lose
    for node in lost:
        tell("revive", node)


def job_variable(pid, name):
    return psutil.Process(pid).environ().get(name)


def job_fields(number):
    """What Slurm recorded of a job, or of an array's first task."""
    line = commands.call("scontrol", "--oneliner", "show", "job", number).splitlines()[0]
    return dict(word.split("=", 1) for word in line.split() if "=" in word)


@contextlib.contextmanager
def dask_run(gated, out, *flags):
    """`submit --dask` with the gate closed. It must go on to finish, and leave nothing behind."""
    config = write(out.parent / "site.toml", 'host = "127.0.0.1"')
    command = [*MCSTUDY, "submit", gated.file, "--out", out, "--dask", "--config", config, *flags]
    said, keys = out.parent / "said", Path.home() / ".cache/mcstudy/tls" / commands.job_name(out)
    gated.close()
    with said.open("w") as errors, subprocess.Popen(command, stderr=errors) as process:
        try:
            gated.waiters()
            assert (keys / "key.pem").stat().st_mode & 0o077 == 0
            yield said
            gated.open()
            process.wait(timeout=240)
        finally:
            process.kill()
    assert process.returncode == 0, said.read_text()
    assert "Traceback" not in said.read_text()
    assert not keys.exists()
    assert "tls://127.0.0.1" in drained(out)
    assert xr.open_zarr(out / "coverage.zarr").attrs["finished"]
    same(limits(out), gated.expected)


# What a site's profile, a user's habits and an enclosing job may leave in the environment.
MEDDLING = {
    "SBATCH_ACCOUNT": "wrong", "SBATCH_PARTITION": "nowhere", "SBATCH_TIMELIMIT": "7",
    "SBATCH_JOB_NAME": "stray", "SBATCH_MEM_PER_NODE": "77", "SBATCH_ARRAY_INX": "0-1",
    "SBATCH_OUTPUT": "/dev/null", "SBATCH_ERROR": "/dev/null", "SBATCH_WAIT": "1",
    "SBATCH_NO_REQUEUE": "1", "SQUEUE_PARTITION": "main", "SQUEUE_STATES": "all",
    "SQUEUE_ACCOUNT": "wrong", "SCANCEL_PARTITION": "main", "SCANCEL_STATE": "SUSPENDED",
    "SLURM_JOB_ID": "999999", "SLURM_MEM_PER_NODE": "1", "SLURM_ARRAY_TASK_ID": "5",
    "USER": "nobody", "LOGNAME": "nobody",
}  # fmt: skip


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
        ("sbatch_options = ['--comment=\"a']", "close every quote"),
    ],
)
def test_bad_site_settings(cli, tmp_path, text, words):
    assert words in cli(
        "submit", "baselines", "--config", write(tmp_path / "site.toml", text + "\n"), status=2
    )


def test_a_request_that_is_too_small_gets_a_warning_and_values(cli, tmp_path):
    def said(*flags):
        sizes = "--replications", 10**6, "--where", "T=250,d=0.4,beta=0.9"
        return cli("submit", design, *sizes, "--shards", 2, "--dry-run", *flags)

    text = """
        import mcstudy as mc
        design = mc.Design(name="s", dgp=lambda d, beta: mc.ARFIMA(ar=[beta], d=d),
                           grid={"T": [250], "d": [0.4], "beta": [0.9]},
                           methods={"b": mc.Bootstrap(lags=16)}, horizons=[1])
    """
    design = write(tmp_path / "s.py", text)
    tight = said("--time", 1, "--sbatch-option=--mem-per-cpu=100M")
    time, memory = re.search(r"Give --time (\S+),.*Give --memory (\w+)", tight, re.DOTALL).groups()
    assert "each shard" in tight and site.Site(time=time).seconds > 60
    assert "Warning" not in said("--time", "30-0", "--memory", memory)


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
    assert commands.max_array_size() == 2  # as scripts/local_slurm.py sets it
    held = "submit", design, "--out", out, "--shards", 3, "--sbatch-option=--hold"
    assert "Submitted 3 shard(s)" in cli(*held)
    jobs = commands.queue(out)
    assert len(jobs) == 3
    assert "already in the queue" in cli(*held)
    assert "pending" in cli("status", out)
    edit(design.with_name("lazy.py"), "1.25", "99")
    edit(design, "SCALE = 2.0", "SCALE = 1 / 0")
    commands.call("scontrol", "release", ",".join(jobs))
    logs = drained(out)
    assert xr.open_zarr(out / "coverage.zarr").attrs["finished"], logs
    same(limits(out), expected)


@needs_slurm
def test_stages_a_crash_and_a_folder_with_a_percent_sign(cli, tmp_path, out):
    text = """
        import ctypes, resource
        import mcstudy as mc

        def short(y, query, rng):
            if y[0, 0] > 2:
                resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
                ctypes.string_at(0)
            return y[0, 0] - 1.2, y[0, 0] + 1.2

        design = mc.Design(name="s", dgp=mc.AR(ar=[0.0]), grid={"T": [9]}, methods={"m": short},
                           targets={"mean": mc.Parameter(truth=0)}, precision=0.03)
    """
    design, folder = write(tmp_path / "d.py", text), out / "5%j"
    assert "each shard" in cli("submit", design, "--out", folder, "--shards", 2)
    logs = drained(folder)
    study = mc.open(folder)
    assert study.finished and "Submitted 2 shard(s)" in logs and "Ran " in logs, logs
    assert study.summary()["coverage_se"].item() <= 0.03
    assert study.failures()["error"].str.contains("SIGSEGV").all() and len(study.failures())
    cli("run", design, "--out", "local", "--workers", 1)
    same(limits(study), limits(tmp_path / "local"))


@needs_slurm
def test_cancel_resubmit_and_requeue(cli, gated, out):
    submit = "submit", gated.file, "--out", out, "--shards", 1
    gated.gate.unlink(missing_ok=True)
    cli(*submit, "--sbatch-option=--hold")
    array, summary = sorted(commands.queue(out), key=int)
    gated.close()
    commands.call("scontrol", "release", f"{array},{summary}")
    gated.waiters()
    commands.call("scancel", array)
    logs = drained(out)
    assert 0 < xr.open_zarr(out / "coverage.zarr")["n"].values.item() < 40, logs
    assert "UNFINISHED" in logs
    gated.open()
    assert f"mcstudy submit {shlex.quote(str(out))}" in cli("status", out)
    assert "Submitted 1 shard(s)" in cli("submit", out)  # held, as before
    array, summary = sorted(commands.queue(out), key=int)
    gated.close()
    commands.call("scontrol", "release", f"{array},{summary}")
    gated.waiters()
    commands.call("scontrol", "requeue", array)
    wait_until(lambda: commands.queue(out)[array]["PENDING"])
    gated.open()
    # Slurm kills a job that restarts in the second in which its credential was revoked.
    commands.call("scontrol", "update", f"JobId={array}", "StartTime=now+2")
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
    assert not commands.queue(out)


@needs_slurm
def test_the_environment_overrides_no_flag_and_hides_no_job(cli, gated, out, monkeypatch):
    for name, value in MEDDLING.items():
        monkeypatch.setenv(name, value)
    flags = "--account", "right", "--partition", "other", "--time", "9", "--memory", "900M"
    held = "submit", gated.file, "--out", out, "--shards", 1, "--sbatch-option=--hold"
    cli(*held, *flags, "--sbatch-option=--comment 'two words'")
    array, summary = map(job_fields, sorted(commands.queue(out), key=int))
    wanted = {"Account": "right", "Partition": "other", "TimeLimit": "00:09:00", "Requeue": "1"}
    for job in (array, summary):
        assert (wanted | {"MinMemoryNode": "900M"}).items() <= job.items()
        assert "/dev/null" not in (job["StdOut"], job["StdErr"])
    assert "ArrayTaskId" not in summary
    assert "already in the queue" in cli(*held)
    commands.cancel(out)
    assert not commands.queue(out)
    cli(*held, "--partition", "other")  # without a flag, the variables are the site's defaults
    defaults = {"Account": "wrong", "TimeLimit": "00:07:00", "MinMemoryNode": "77M"}
    assert defaults.items() <= job_fields(min(commands.queue(out))).items()


@needs_slurm
def test_a_limit_on_queued_jobs(cli, gated, out, limit_jobs):
    limit_jobs(1)
    submit = "submit", gated.file, "--out", out, "--shards", 2
    said = " ".join(cli(*submit, status=1).split())
    for words in ("QOSMaxSubmitJob", "Submitted 1 of 2 shard(s)", "same command again"):
        assert words in said
    drained(out)
    assert "Submitted 1 of 1 shard(s)" in " ".join(cli(*submit, status=1).split())
    drained(out)
    assert "Nothing to submit" in cli(*submit)
    assert xr.open_zarr(out / "coverage.zarr").attrs["finished"]
    same(limits(out), gated.expected)


@needs_slurm
def test_dask_with_a_meddling_environment_a_refused_job_and_a_killed_worker(
    gated, out, limit_jobs, monkeypatch
):
    for name, value in MEDDLING.items():
        monkeypatch.setenv(name, value)
    limit_jobs(1)
    flags = "--shards=2", "--account=right", "--partition=other", "--time=9"
    with dask_run(gated, out, *flags, "--sbatch-option=--mem-per-cpu=50M") as said:
        (job,) = map(job_fields, commands.queue(out))
        wanted = {"Account": "right", "TimeLimit": "00:09:00", "MinMemoryCPU": "50M"}
        assert wanted.items() <= job.items()
        worker = gated.waiters()[0]
        assert job_variable(worker, "SLURM_MEM_PER_NODE") is None
        os.kill(worker, signal.SIGKILL)
    assert "QOSMaxSubmitJobPerUserLimit\nGoing on with 1 of 2" in said.read_text()


@needs_slurm
def test_dask_replaces_its_only_job_when_it_retires(gated, out):
    # The worker lives 20 seconds, and from the start holds more than its nominal memory.
    with dask_run(gated, out, "--shards=1", "--time=0:40", "--memory=50M"):
        first = min(commands.queue(out), key=int)
        wait_until(lambda: "lifetime-reached" in (out / "jobs/workers.log").read_text())
    assert int(max(commands.call("squeue", "-h", "-tall", "-o%A").split(), key=int)) > int(first)


@needs_slurm
def test_a_node_lost_in_the_middle_of_an_array(cli, gated, out, lose_node):
    options = "--sbatch-option=--hold", "--sbatch-option=--exclusive"
    cli("submit", gated.file, "--out", out, "--shards", 2, *options)
    gated.close()
    commands.call("scontrol", "release", ",".join(commands.queue(out)))
    shards = gated.waiters(2)
    assert len({job_variable(pid, "SLURMD_NODENAME") for pid in shards}) == 2
    number = job_variable(shards[0], "SLURM_JOB_ID")
    node = lose_node(shards[0])
    gated.open()
    logs = drained(out)
    assert xr.open_zarr(out / "coverage.zarr").attrs["finished"], logs
    same(limits(out), gated.expected)
    assert "Restarts=1" in commands.call("scontrol", "show", "job", number)
    assert "down" in commands.call("sinfo", "--noheader", "--format=%T", f"--nodes={node}")


@needs_slurm
def test_a_node_lost_in_the_middle_of_a_dask_run(gated, out, lose_node):
    with dask_run(gated, out, "--shards=2", "--sbatch-option=--exclusive"):
        workers = gated.waiters(2)
        assert len({job_variable(pid, "SLURMD_NODENAME") for pid in workers}) == 2
        number = job_variable(workers[0], "SLURM_JOB_ID")
        node = lose_node(workers[0])
        # The controller would do this itself, as in the test above, but only after a wait.
        commands.call(
            "scontrol", "update", f"NodeName={node}", "State=DOWN", "Reason=Not responding"
        )
    assert job_fields(number)["JobState"] == "NODE_FAIL"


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
        f"--job-name={commands.job_name(out)}",
        write(tmp_path / "a.sbatch", text),
        gated.file,
        out,
    ]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    drained(out)
    same(limits(out), gated.expected)


def test_a_flag_overrides_the_sites_sbatch_options(tmp_path):
    text = 'memory = "2G"\nsbatch_options = ["-A site", "--mem-per-cpu=1G", "--time-min=5"]'
    config = write(tmp_path / "site.toml", text)
    assert "--mem=2G" not in site.load(config).request("name", 1, [])
    flagged = site.load(config, account="mine", memory="4G", time="9")
    assert flagged.sbatch_options == ("--time-min=5",)
    assert {"--account=mine", "--mem=4G"} <= set(flagged.request("name", 1, []))


def test_only_an_enclosing_jobs_own_variables_are_dropped(monkeypatch):
    given = {"SLURM_CONF": "a", "SBATCH_CLUSTERS": "b", "SLURM_CPUS_PER_TASK": "8"}
    monkeypatch.setattr(os, "environ", given)
    assert environment.for_commands() == given | {"SLURM_CLUSTERS": "b"}
    given["SLURM_JOB_ID"] = "1"
    assert set(environment.for_commands()) == {
        "SLURM_CONF",
        "SBATCH_CLUSTERS",
        "SLURM_CLUSTERS",
    }


def test_the_queue_includes_hidden_partitions_and_other_clusters(replace_command, tmp_path):
    replace_command("squeue", 'echo "CLUSTER: far"; [[ $* == *--all* ]] && echo "7 RUNNING"')
    assert commands.queue(tmp_path) == {"7": {"RUNNING": 1}}


def test_a_full_queue_is_a_refusal_and_silence_is_not(replace_command, tmp_path):
    replace_command("sbatch", 'echo "job queue full, sleeping and retrying" >&2; exec sleep 600')
    with pytest.raises(commands.Refused, match="queue full"):
        commands.submit(tmp_path / "job", [])
    replace_command("sbatch", 'echo "Socket timed out on send/recv operation" >&2; exit 1')
    with pytest.raises(RunError, match="no answer") as caught:
        commands.submit(tmp_path / "job", [])
    assert not isinstance(caught.value, commands.Refused)


@pytest.mark.parametrize(
    ("accepted", "words"), [(99, "end before they connect"), (1, "no worker job is left, and no")]
)
def test_a_fleet_that_cannot_work_says_why(monkeypatch, tmp_path, accepted, words):
    class NoWorkers:
        jobs = dict

    numbers = list(map(str, range(accepted)))

    def submit():
        if not numbers:
            raise commands.Refused("no")
        return numbers.pop()

    monkeypatch.setattr(commands, "queue", lambda folder, timeout: {})
    monkeypatch.setattr(fleet, "_LOOK_SECONDS", 0)
    jobs = fleet.Fleet(tmp_path, 1, submit, NoWorkers(), tmp_path / "workers.log")
    jobs.launch()
    with pytest.raises(RunError, match=words):
        for _ in range(10):
            jobs.tend()


@pytest.mark.parametrize(("before", "seen"), [(signal.SIG_DFL, "SIGHUP"), (signal.SIG_IGN, None)])
def test_a_hang_up_is_an_orderly_stop_except_under_nohup(before, seen):
    original = signal.signal(signal.SIGHUP, before)
    try:
        with signals.watching(in_process=False) as watched:
            signal.raise_signal(signal.SIGHUP)
    finally:
        signal.signal(signal.SIGHUP, original)
    assert watched.received == seen


def test_a_slow_method_is_not_blamed_for_dasks_random_numbers(tmp_path):
    def slow(y, query, rng):
        time.sleep(1.2)  # several of the worker's heartbeats
        return mc.Bootstrap(lags=1, draws=40)(y, query, rng)

    design = mc.Design(
        name="slow", dgp=mc.AR(ar=[0.5]), grid={"T": [50]}, methods={"slow": slow},
        horizons=range(3), replications=2, seed=3,
    )  # fmt: skip
    assert mc.run(design, tmp_path / "slow", workers=2, progress=False).finished
