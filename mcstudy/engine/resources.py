"""What the machine grants, and whether a study fits."""

import contextlib
import math
import os
import shutil
from pathlib import Path

import psutil

from mcstudy.design.job import Job
from mcstudy.engine.plan import Span
from mcstudy.errors import InputError
from mcstudy.units import size

_SUMMARY_ARRAYS = 20


def _cgroup(name: str) -> list[str]:
    with contextlib.suppress(OSError):
        return Path("/sys/fs/cgroup", name).read_text().split()
    return []


def granted_cpus() -> int:
    """The fewest CPUs that the affinity mask, SLURM or a container allows."""
    limits = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    slurm = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    if slurm.isdigit():
        limits.append(int(slurm))
    if (quota := _cgroup("cpu.max")) and quota[0].isdigit():
        limits.append(math.ceil(int(quota[0]) / int(quota[1])))
    return max(1, min(limits))


def granted_memory() -> int:
    limits = [
        psutil.virtual_memory().total,
        *(int(x) for x in _cgroup("memory.max") if x.isdigit()),
    ]
    return int(min(limits))


def disk_bytes(job: Job, work: list[Span]) -> int:
    return sum(len(s) * len(s.methods) * job.record_bytes(job.cells[s.cell]) for s in work)


def task_bytes(job: Job) -> tuple[float, str]:
    """The largest memory that one replication needs, and where."""
    shapes = {(cell.periods, cell.k): cell for cell in job.cells}.values()
    return max(
        (job.memory_bytes(cell, name), f"cell {cell}: methods[{name!r}]")
        for cell in shapes
        for name in job.methods
    )


def check_size(job: Job, cells: list[int], folder: Path, held: int) -> None:
    """Refuse a study that the disk cannot hold. `held` bytes of it are stored already."""
    each = sum(job.record_bytes(job.cells[c]) * len(set(job.cells[c].keys.values())) for c in cells)
    needed = each * job.replications - held
    free = shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free
    if needed > free:
        raise InputError(
            f"the study needs about {size(needed)} of disk, and {folder} has {size(free)} free. "
            "Use fewer replications, horizons or cells, or another disk with --out."
        )


def check_memory(job: Job) -> None:
    (needed, where), memory = task_bytes(job), granted_memory()
    if needed > memory:
        raise InputError(
            f"{where} needs about {size(needed)} of memory for one replication, and this machine "
            f"has {size(memory)}. Use fewer draws, lags or horizons, or a smaller T."
        )
    grid = math.prod(map(len, job.axes.values())) * len(job.methods) * len(job.request.levels)
    largest = max(job.cells, key=job.record_bytes)
    summary = 8 * _SUMMARY_ARRAYS * grid * largest.truth.size
    if (needed := summary + 4 * job.replications * job.record_bytes(largest)) > memory:
        raise InputError(
            f"the summary needs about {size(needed)} of memory, and this machine has "
            f"{size(memory)}. It spans every combination of the grid's axes and pools one cell's "
            "replications at a time: use fewer of either, or split the study."
        )
