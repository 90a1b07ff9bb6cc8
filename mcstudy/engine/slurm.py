"""SLURM's commands. `sacct` is not used, since many sites lack it."""

import getpass
import hashlib
import re
import shutil
import subprocess
from collections import Counter
from pathlib import Path

from mcstudy.errors import InputError, RunError


def job_name(folder: Path) -> str:
    """A study's jobs are known by a name made from its folder, so no record of them can go stale."""
    return f"mcstudy-{hashlib.sha256(bytes(folder.resolve())).hexdigest()[:10]}"


def require() -> None:
    if not shutil.which("sbatch"):
        raise InputError(
            "sbatch is not on the PATH. Submit from the cluster's login node (perhaps after `module "
            "load slurm`), use `mcstudy run` on this machine, or add --dry-run to see the script."
        )


def call(*command: str, timeout: float = 120) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunError(f"{command[0]} could not be run: {error}") from None
    if done.returncode:
        raise RunError(f"{command[0]} refused, saying:\n{(done.stderr or done.stdout).strip()}")
    return done.stdout


def queue(folder: Path, timeout: float = 120) -> dict[str, Counter[str]]:
    """For each of the study's jobs in the queue, how many of its tasks are in each state."""
    own = f"--name={job_name(folder)}", f"--user={getpass.getuser()}"
    jobs: dict[str, Counter[str]] = {}
    for line in call(
        "squeue", "--noheader", "--array", "--format=%F %T", *own, timeout=timeout
    ).splitlines():
        number, state = line.split()
        jobs.setdefault(number, Counter())[state] += 1
    return jobs


def queue_text(jobs: dict[str, Counter[str]]) -> str:
    parts = (
        f"job {n}: {', '.join(f'{c} {s.lower()}' for s, c in states.items())}"
        for n, states in jobs.items()
    )
    return "; ".join(parts) or "no jobs"


def max_array_size() -> int:
    """The most tasks in one array; SLURM's default if it cannot be asked."""
    try:
        config = call("scontrol", "show", "config") if shutil.which("scontrol") else ""
    except RunError:
        config = ""
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config)
    return max(1, min(map(int, limits), default=1001))
