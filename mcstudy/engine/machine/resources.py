"""What the machine grants, and whether a study fits."""

import os
import shutil
from pathlib import Path

import psutil

from mcstudy.engine.machine import cgroups
from mcstudy.engine.plan import Span
from mcstudy.errors import InputError
from mcstudy.job.compiled import Job
from mcstudy.store import retrying
from mcstudy.units import size

_SUMMARY_ARRAYS = 20


def _slurm(name: str) -> int:
    """A number from the job's environment, or 0 if there is none."""
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def granted_cpus() -> int:
    """The fewest CPUs that the affinity mask, SLURM or a control group allows."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    slurm = _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE")
    return min(filter(None, [usable or 1, slurm, *cgroups.cpu_limits()]))


def granted_memory() -> int:
    """The fewest bytes that the machine, SLURM or a control group allows.

    SLURM counts in MiB, for all of the job's CPUs on the node, and `--mem=0` asks for everything.
    """
    cpus = _slurm("CPUS_ON_NODE") or _slurm("CPUS_PER_TASK") or 1
    slurm = 2**20 * (_slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * cpus)
    return int(min(filter(None, [psutil.virtual_memory().total, slurm, *cgroups.memory_limits()])))


def _available(memory: int) -> str:
    if memory < psutil.virtual_memory().total:
        return (
            f"this job is granted {size(memory)} (ask for more, as with --memory or sbatch --mem)"
        )
    return f"this machine has {size(memory)}"


def disk_bytes(job: Job, work: list[Span]) -> int:
    return sum(len(s) * len(s.methods) * job.record_bytes(job.cells[s.cell]) for s in work)


def task_bytes(job: Job) -> tuple[float, str]:
    """The largest memory that one replication needs, and where."""
    shapes = {
        (cell.periods, cell.k, *map(id, cell.methods.values())): cell for cell in job.cells
    }.values()
    return max(
        (job.memory_bytes(cell, name), f"cell {cell}: methods[{name!r}]")
        for cell in shapes
        for name in job.methods
    )


def worker_bytes(job: Job) -> float:
    """With Python and the libraries."""
    return task_bytes(job)[0] + 4e8


def check_size(job: Job, folder: Path, held: int) -> None:
    """Refuse a study that the disk cannot hold. `held` bytes of it are stored already."""
    each = sum(job.record_bytes(job.cells[c]) for c in job.owners.values())
    needed = each * job.replications - held
    nearest = next(filter(retrying.exists, (folder, *folder.parents)), None)
    if nearest is None:  # a drive that Windows lacks
        raise InputError(f"cannot use {folder}: there is no such disk. Choose another --out.")
    free = retrying.patiently(nearest, lambda: shutil.disk_usage(nearest)).free
    if needed > free:
        raise InputError(
            f"the study needs about {size(needed)} of disk, and {folder} has {size(free)} free. "
            "Use fewer replications, horizons or cells, or another disk with --out."
        )


def check_memory(job: Job) -> None:
    (needed, where), memory = task_bytes(job), granted_memory()
    if needed > memory:
        raise InputError(
            f"{where} needs about {size(needed)} of memory for one replication, and "
            f"{_available(memory)}. Use fewer draws, lags or horizons, or a smaller T."
        )
    grid = len(job.cells) * len(job.methods) * len(job.request.levels)
    largest = max(job.cells, key=job.record_bytes)
    summary = 8 * _SUMMARY_ARRAYS * grid * largest.truth.size
    if (needed := summary + 4 * job.replications * job.record_bytes(largest)) > memory:
        raise InputError(
            f"the summary needs about {size(needed)} of memory, and {_available(memory)}. "
            "It holds every cell's statistics and one cell's replications at a time: use fewer "
            "cells or replications, or split the study."
        )
