"""What SLURM and control groups grant."""

import os
from types import SimpleNamespace

import pytest
from conftest import small_design, write

import mcstudy as mc
from mcstudy.engine.machine import cgroups, resources
from mcstudy.job.preparation import prepare

GIB = 2**30


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    """64 CPUs and 256 GiB, with no limit until a test sets one."""
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(cgroups, "PROCESS", tmp_path / "proc")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    memory = SimpleNamespace(total=256 * GIB)
    monkeypatch.setattr(resources.psutil, "virtual_memory", lambda: memory)


@pytest.mark.parametrize(
    ("variables", "gib"),
    [
        ({}, 256),
        ({"MEM_PER_NODE": "4096", "CPUS_ON_NODE": "8"}, 4),
        ({"MEM_PER_CPU": "1024", "CPUS_ON_NODE": "8", "CPUS_PER_TASK": "2"}, 8),
        ({"MEM_PER_CPU": "1024", "CPUS_PER_TASK": "2"}, 2),
        ({"MEM_PER_CPU": "1024"}, 1),
        ({"MEM_PER_NODE": "0"}, 256),
        ({"MEM_PER_NODE": "lots"}, 256),
        ({"MEM_PER_NODE": "999999"}, 256),
    ],
)
def test_the_memory_that_slurm_grants(monkeypatch, variables, gib):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert resources.granted_memory() == gib * GIB


V1 = [("/", "memory", "cgroup", "rw,memory"), ("/", "cpu", "cgroup", "rw,cpu,cpuacct")]
V2 = [("/", "all groups", "cgroup2", "rw")]
LAYOUTS = {
    "version 2, limited above the process's own group": (
        "0::/slurm/job/step",
        V2,
        {
            "all groups/slurm/job/step/memory.max": "max",
            "all groups/slurm/job/step/cpu.max": "max 100000",
            "all groups/slurm/job/memory.max": 2 * GIB,
            "all groups/slurm/job/cpu.max": "250000 100000",
            "all groups/slurm/memory.max": 9 * GIB,
            "all groups/slurm/cpu.max": "900000 100000",
            "all groups/slurm/other/memory.max": GIB,
        },
    ),
    "version 2, in a container": (
        "0::/",
        V2,
        {"all groups/memory.max": 2 * GIB, "all groups/cpu.max": "150000 50000"},
    ),
    "version 1 beside an idle version 2": (
        "4:memory:/job/step\n3:cpuset:/other\n2:cpu,cpuacct:/user/step\n0::/",
        V1 + V2,
        {
            "memory/job/step/memory.limit_in_bytes": 9223372036854771712,
            "memory/job/memory.limit_in_bytes": 2 * GIB,
            "cpu/user/step/cpu.cfs_quota_us": -1,
            "cpu/user/step/cpu.cfs_period_us": 100000,
            "cpu/user/cpu.cfs_quota_us": 300000,
            "cpu/user/cpu.cfs_period_us": 100000,
        },
    ),
    "version 1, in a container that mounts its own group": (
        "4:memory:/docker/a\n2:cpu,cpuacct:/docker/a",
        [("/docker/a", *mount[1:]) for mount in V1],
        {
            "memory/memory.limit_in_bytes": 2 * GIB,
            "cpu/cpu.cfs_quota_us": 300000,
            "cpu/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_limits_of_control_groups(tmp_path, layout):
    groups, mounts, files = LAYOUTS[layout]
    lines = ["22 1 8:1 / / rw - ext4 /dev/sda1 rw"]
    for top, name, kind, options in mounts:
        point = str(tmp_path / name).replace(" ", r"\040")
        lines.append(f"33 22 0:30 {top} {point} rw shared:9 - {kind} {kind} {options}")
    files = files | {"proc/cgroup": groups, "proc/mountinfo": "\n".join(lines)}
    for name, text in files.items():
        write(tmp_path / name, f"{text}\n")
    assert (resources.granted_memory(), resources.granted_cpus()) == (2 * GIB, 3)


def test_a_system_without_affinity_or_control_groups(monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    assert resources.granted_cpus() == os.cpu_count()


def test_a_grant_that_is_too_small_is_named(monkeypatch):
    job = prepare(small_design(replications=100_000))
    resources.check_memory(job)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")
    with pytest.raises(mc.InputError, match="this job is granted .*--mem"):
        resources.check_memory(job)
