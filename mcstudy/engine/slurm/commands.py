"""SLURM's commands. `sacct` is not used, since many sites lack it."""

import contextlib
import hashlib
import os
import re
import shlex
import shutil
import subprocess
import time
from collections import Counter
from pathlib import Path

from mcstudy.engine.slurm import environment
from mcstudy.errors import InputError, RunError

_QUEUE_FULL = b"sleeping and retrying"  # sbatch would go on so for two minutes
_NO_ANSWER = re.compile("timed out|unable to contact|zero bytes were", re.IGNORECASE)


class Refused(RunError):
    """SLURM answered, and said no. After any other RunError, the command may have taken effect."""


def job_name(folder: Path) -> str:
    """A study's jobs are known by a name made from its folder, so no record of them can go stale."""
    return f"mcstudy-{hashlib.sha256(bytes(folder.resolve())).hexdigest()[:10]}"


def log_option(folder: Path, pattern: str) -> str:
    """SLURM expands each % in a log's whole path, so those of the `folder` are doubled."""
    path = f"{str(folder).replace('%', '%%')}{os.sep}{pattern}"
    return '--output="{}"'.format(path.replace("\\", "\\\\").replace('"', '\\"'))


def require() -> None:
    if not shutil.which("sbatch"):
        raise InputError(
            "sbatch is not on the PATH. Submit from the cluster's login node (perhaps after `module "
            "load slurm`), use `mcstudy run` on this machine, or add --dry-run to see the script."
        )


def _finish(process: subprocess.Popen[bytes], timeout: float) -> tuple[bytes, bytes]:
    deadline = time.monotonic() + timeout
    while True:
        try:
            return process.communicate(timeout=0.2)
        except subprocess.TimeoutExpired as waiting:
            if _QUEUE_FULL in (waiting.stderr or b""):
                process.kill()
            elif time.monotonic() > deadline:
                raise TimeoutError(f"it gave no answer in {timeout:g} seconds") from None


def call(*command: str, timeout: float = 120) -> str:
    try:
        with subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=environment.for_commands(),
        ) as process:
            try:
                out, errors = (part.decode(errors="replace") for part in _finish(process, timeout))
            finally:
                with contextlib.suppress(OSError):
                    process.kill()
    except OSError as error:
        raise RunError(f"{command[0]} could not be run: {error}") from None
    if process.returncode:
        words = (errors or out).strip()
        if _NO_ANSWER.search(words):
            raise RunError(f"{command[0]} got no answer from the controller:\n{words}")
        raise Refused(f"{command[0]} refused, saying:\n{words}")
    return out


def submit(script: Path, options: list[str], *arguments: str) -> str:
    """Queue a script and return its job number. `options` are written as after #SBATCH.

    They go on the command line, because SBATCH_ variables override those in a script.
    """
    words = [word for option in options for word in shlex.split(option, comments=True)]
    out = call("sbatch", "--parsable", *words, str(script), *arguments)
    if not (numbers := re.findall(r"^(\d+)(?:;\S+)?\s*$", out, re.MULTILINE)):
        raise RunError(f"sbatch gave no job number. Check the sbatch options. {out}".strip())
    return str(numbers[-1])


def _own(folder: Path) -> tuple[str, str]:
    return f"--name={job_name(folder)}", f"--user={os.getuid()}"  # $USER may name someone else


def cancel(folder: Path) -> None:
    call("scancel", *_own(folder))


def queue(folder: Path, timeout: float = 120) -> dict[str, Counter[str]]:
    """For each of the study's jobs in the queue, how many of its tasks are in each state."""
    listing = call(
        "squeue", "--all", "--noheader", "--array", "--format=%F %T", *_own(folder), timeout=timeout
    )  # --all includes hidden partitions
    jobs: dict[str, Counter[str]] = {}
    for number, state in re.findall(r"^(\d+) (\w+)\s*$", listing, re.MULTILINE):
        if number != os.environ.get("SLURM_JOB_ID"):  # a summary job may submit the next stage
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
