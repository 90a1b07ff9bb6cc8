"""Dask workers as SLURM jobs.

dask-jobqueue starts the scheduler and writes the jobs' script. It does not submit them, since its
own scaling hides sbatch's refusals and does not replace a job whose name it has used before.
"""

import contextlib
import functools
import shlex
import tempfile
from collections.abc import Iterator
from pathlib import Path

from dask_jobqueue import SLURMCluster
from dask_jobqueue.slurm import SLURMJob
from distributed import Client, Security

from mcstudy import machine
from mcstudy.engine import pools
from mcstudy.engine.slurm import commands, credentials
from mcstudy.engine.slurm.fleet import Fleet
from mcstudy.engine.slurm.site import Site
from mcstudy.job.compiled import Job


class _WorkerJob(SLURMJob):
    # No limit. Dask pauses a worker near one until it has spilled results, and ours hold none.
    worker_process_memory = "0"


class _Workers:
    """The workers that a scheduler knows. Each is named job-NUMBER or job-NUMBER-PROCESS."""

    def __init__(self, cluster: SLURMCluster) -> None:
        self._cluster = cluster

    def jobs(self) -> dict[str, str]:
        async def read() -> dict[str, str]:  # in the scheduler's own thread
            workers = self._cluster.scheduler.workers
            return {address: worker.name.split("-")[1] for address, worker in workers.items()}

        return dict(self._cluster.sync(read))

    def drop(self, address: str) -> None:
        self._cluster.sync(self._cluster.scheduler.remove_worker, address, stimulus_id="job-ended")


def _log(folder: Path) -> Path:
    return folder / "jobs" / "workers.log"


def _margin(site: Site) -> int:
    """How long before its time limit a worker leaves, so that SLURM need not kill it."""
    return min(max(site.seconds // 10, 20), 300, site.seconds // 2)


def _options(site: Site, folder: Path) -> list[str]:
    log = commands.log_option(_log(folder).parent, _log(folder).name)
    return site.request(commands.job_name(folder), site.cpus, [log, "--no-requeue"])


def settings(site: Site, folder: Path) -> dict[str, object]:
    margin = _margin(site)
    retire = ["--lifetime", f"{site.seconds - margin}s", "--lifetime-stagger", f"{margin // 4}s"]
    return {
        "cores": site.cpus,
        "processes": site.cpus,
        "memory": "1GiB",  # required, but neither requested nor enforced
        "python": shlex.quote(site.python),
        "interface": site.interface,
        "worker_extra_args": [
            *(retire if site.seconds else []),
            *(["--host", site.host] if site.host else []),
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ],
        "job_script_prologue": [
            *site.setup,
            *(f"export {k}={v}" for k, v in machine.ONE_THREAD.items()),
        ],
        # Of Dask's own lines, only a default partition and account from its config are kept.
        "job_directives_skip": [f"#SBATCH -{letter}" for letter in "Jnteo-"],
        "job_extra_directives": _options(site, folder),
    }


def script(
    site: Site, folder: Path, scheduler: str = "tls://SCHEDULER", security: Security | None = None
) -> str:
    """A worker's job script."""
    job = _WorkerJob(
        scheduler=scheduler,
        name='"job-$SLURM_JOB_ID"',
        protocol="tls://",
        security=security,
        **settings(site, folder),
    )
    return str(job.job_script())


@contextlib.contextmanager
def on_slurm(job: Job, site: Site, folder: Path, jobs: int) -> Iterator[pools.OnDask]:
    """`jobs` jobs of workers, which talk to this process over TLS with throwaway credentials."""
    _log(folder).parent.mkdir(parents=True, exist_ok=True)
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"} | (
        {"host": site.host} if site.host else {}
    )
    with (
        pools.quiet_dask(),
        credentials.temporary(folder) as security,
        SLURMCluster(
            **settings(site, folder),
            security=security,
            protocol="tls://",
            scheduler_options=scheduler,
            silence_logs="critical",
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
        tempfile.NamedTemporaryFile("w", encoding="utf-8", suffix=".sbatch") as file,
    ):
        address = cluster.scheduler.contact_address or cluster.scheduler.address
        file.write(script(site, folder, address, security))
        file.flush()
        submit = functools.partial(commands.submit, Path(file.name), _options(site, folder))
        fleet = Fleet(folder, jobs, submit, _Workers(cluster), _log(folder))
        # A worker that retires abandons its task, so each must be short beside a worker's life.
        longest = (site.seconds - _margin(site)) / 4 or pools.LONGEST_TASK
        try:
            fleet.launch()
            yield pools.OnDask(job, client, fleet.tend, min(longest, pools.LONGEST_TASK))
        finally:
            fleet.dismiss()
