"""Dask workers as SLURM jobs, through dask-jobqueue."""

import contextlib
import math
import shlex
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from dask_jobqueue import SLURMCluster
from dask_jobqueue.slurm import SLURMJob
from distributed import Client

from mcstudy.design.job import Job
from mcstudy.engine import pools, slurm
from mcstudy.engine.site import Site
from mcstudy.errors import InputError, RunError


def settings(site: Site, folder: Path) -> dict[str, object]:
    # A worker leaves before SLURM would kill it, and a new job takes its place.
    margin = min(max(site.seconds // 10, 20), 300, site.seconds // 2)
    retire = ["--lifetime", f"{site.seconds - margin}s", "--lifetime-stagger", f"{margin // 4}s"]
    network = ["--host", site.host] if site.host else []
    memory = (site.memory or f"{2 * site.cpus}G").upper().rstrip("B")
    log = str(folder / "jobs" / "workers.log").replace("%", "%%")
    log = log.replace("\\", "\\\\").replace('"', '\\"')
    return {
        "job_name": slurm.job_name(folder),
        "queue": site.partition,
        "account": site.account,
        "walltime": site.time,
        "cores": site.cpus,
        "processes": site.cpus,
        "memory": f"{memory}MiB" if memory.isdigit() else f"{memory}iB",
        "job_mem": memory,
        "python": shlex.quote(site.python),
        "interface": site.interface,
        "worker_extra_args": [
            *retire,
            *network,
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ],
        "job_script_prologue": [
            *site.setup,
            *(f"export {k}={v}" for k, v in pools.ONE_THREAD.items()),
        ],
        "job_extra_directives": [f'--output="{log}"', "--open-mode=append", *site.sbatch_options],
    }


def script(site: Site, folder: Path) -> str:
    """A worker's job script, less the credentials that a real run adds."""
    return str(
        SLURMJob(scheduler="tls://SCHEDULER", name="worker", **settings(site, folder)).job_script()
    )


def _private_folder(folder: Path) -> str:
    """For the credentials: shared with the nodes, and named plainly, as Dask does not quote it."""
    for place in (Path.home() / ".cache" / "mcstudy" / "tls", folder / "jobs" / "tls"):
        with contextlib.suppress(OSError):
            if shlex.quote(str(place)) == str(place):
                place.mkdir(mode=0o700, parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=place).close()
                return str(place)
    raise InputError("--dask needs a writable home or --out whose path has no spaces or quotes.")


@contextlib.contextmanager
def on_slurm(job: Job, site: Site, folder: Path, jobs: int) -> Iterator[pools.OnDask]:
    """`jobs` jobs of workers, which talk to this process over TLS with throwaway credentials."""
    (folder / "jobs").mkdir(parents=True, exist_ok=True)
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"} | (
        {"host": site.host} if site.host else {}
    )
    with (
        pools.quiet_dask(),
        SLURMCluster(
            **settings(site, folder),
            security=True,
            protocol="tls://",
            shared_temp_directory=_private_folder(folder),
            scheduler_options=scheduler,
            silence_logs="critical",
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        with tempfile.NamedTemporaryFile("w", suffix=".sbatch") as script:  # to hear a refusal
            script.write(cluster.job_script())
            script.flush()
            slurm.call("sbatch", "--test-only", script.name)
        keeper = _Keeper(cluster, folder, jobs)
        keeper.tend()
        yield pools.OnDask(job, client, keeper.tend)


class _Keeper:
    """Replaces jobs that have left the queue, for whatever reason."""

    def __init__(self, cluster: SLURMCluster, folder: Path, jobs: int) -> None:
        self.cluster, self.folder, self.jobs = cluster, folder, jobs
        self.looked, self.barren = -math.inf, 0

    def tend(self) -> None:
        if self.cluster.scheduler_info["workers"]:
            self.barren = 0
        if time.monotonic() - self.looked < 10:
            return
        self.looked = time.monotonic()
        numbers = {
            name: getattr(job, "job_id", None) for name, job in list(self.cluster.workers.items())
        }
        try:
            queued = slurm.queue(self.folder)
        except RunError:
            return  # a busy controller; ask again later
        gone = [name for name, number in numbers.items() if number and number not in queued]
        self.barren += bool(gone)
        if self.barren > 3:
            log = self.folder / "jobs" / "workers.log"
            raise RunError(
                f"the workers' jobs end before they connect. See {log}, and `interface` in the site config."
            )
        for name in gone:
            self.cluster.worker_spec.pop(name, None)
        self.cluster.scale(jobs=self.jobs)
