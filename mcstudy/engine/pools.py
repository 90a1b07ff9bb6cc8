"""Where tasks run: in this process, or on any Dask cluster."""

import concurrent.futures
import contextlib
import logging
import queue
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

from mcstudy import child_processes
from mcstudy.engine import activity, packing, task
from mcstudy.engine.isolation import supervisor
from mcstudy.errors import InputError, RunError
from mcstudy.job.compiled import Job

LONGEST_TASK = 60.0  # seconds: the most work that a killed worker loses


class WorkerKilled(RunError):
    """Every worker that took this task died."""


class InProcess:
    """Runs each task when it is asked for, where a debugger can see it."""

    longest_task = LONGEST_TASK

    def __init__(self, job: Job) -> None:
        self.job = job
        self._waiting: list[tuple[Any, Callable[[], Any]]] = []

    def slots(self) -> int:
        return 1

    def submit(self, ticket: Any, function: Callable[..., Any], *args: Any) -> None:
        self._waiting.append((ticket, lambda: function(self.job, *args)))

    def collect(self) -> tuple[Any, Any] | None:
        """A ticket and its task's result; None if none is ready soon."""
        ticket, call = self._waiting.pop()
        return ticket, call()

    def harvest(self, run_id: str) -> list[bytes]:
        return []

    def activities(self) -> list[activity.Activity]:
        return activity.snapshot()


class OnDask:
    def __init__(
        self,
        job: Job,
        client: Any,
        tend: Callable[[], None] = lambda: None,
        longest_task: float = LONGEST_TASK,
    ) -> None:
        self.client, self._tend, self.longest_task = client, tend, longest_task
        self._job = client.submit(bytes, packing.pack(job), pure=False)
        self._ready: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._tickets: dict[Any, Any] = {}
        self._slots, self._counted = 0, 0.0

    def slots(self) -> int:
        if time.monotonic() - self._counted > 0.5:
            self._tend()
            with self._connected():
                self._slots, self._counted = sum(self.client.nthreads().values()), time.monotonic()
        return self._slots

    def submit(self, ticket: Any, function: Callable[..., Any], *args: Any) -> None:
        with self._connected():
            future = self.client.submit(_call, function, self._job, _Opaque(args), pure=False)
        self._tickets[future] = ticket
        future.add_done_callback(self._ready.put)

    def collect(self) -> tuple[Any, Any] | None:
        from distributed import KilledWorker

        try:
            future = self._ready.get(timeout=0.1)
            with self._connected():
                result = future.result(timeout=5)
        except queue.Empty:
            return None
        except TimeoutError:  # its worker died holding the result, and it is being run again
            future.add_done_callback(self._ready.put)
            return None
        except KilledWorker:
            result = WorkerKilled()
        except ModuleNotFoundError as error:
            raise RunError(f"a worker lacks a package ({error}). Install it there too.") from None
        return self._tickets.pop(future), result

    def harvest(self, run_id: str) -> list[bytes]:
        found = []
        with contextlib.suppress(Exception):  # whatever can still be saved
            for blocks in self.client.run(task.harvest, run_id, on_error="ignore").values():
                found += blocks
            for future in self._tickets:
                if future.status == "finished" and isinstance(done := future.result(2), task.Done):
                    found += filter(None, [done.block])
            self.client.cancel(list(self._tickets))
        return found

    def activities(self) -> list[activity.Activity]:
        with contextlib.suppress(Exception):  # only a message depends on it
            answers = self.client.run(activity.snapshot, on_error="ignore")
            return [one for answer in answers.values() for one in answer]
        return []

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except TimeoutError:
            raise
        except Exception as error:
            if self.client.status == "running" and not isinstance(
                error, OSError | concurrent.futures.CancelledError
            ):
                raise
            raise RunError(
                f"the Dask scheduler went away ({error}). Finished work is saved: run the same "
                "command again."
            ) from None


class _Opaque:
    """Keeps Dask from looking inside a task's arguments."""

    def __init__(self, args: tuple[Any, ...]) -> None:
        self.args = args


def _give_dask_its_own_generator() -> None:
    """A worker draws from `random` as it sends messages, and a method would be blamed for it."""
    for name in ("dask.sizeof", "distributed.comm.core", "distributed.utils_comm"):
        if getattr(module := sys.modules.get(name), "random", None) is random:
            vars(module)["random"] = random.Random()


def _call(function: Callable[..., Any], job: bytes, rest: _Opaque) -> Any:
    _give_dask_its_own_generator()
    return function(job, *rest.args)


Pool = InProcess | OnDask


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Dask logs each lost worker at length; the engine reports what matters itself."""
    import dask.config
    import distributed  # noqa: F401  (sets its log levels when first imported)

    loggers = [logging.getLogger(name) for name in ("distributed", "tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    settings = {
        "worker.profile.enabled": False,
        "scheduler.allowed-failures": 2,
        "scheduler.worker-ttl": None,
    }
    try:
        with dask.config.set({f"distributed.{name}": value for name, value in settings.items()}):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextlib.contextmanager
def in_process(job: Job, apart: bool) -> Iterator[InProcess]:
    if apart and supervisor.can_fork(job):
        supervisor.start_early(job)
    yield InProcess(job)


@contextlib.contextmanager
def local(job: Job, workers: int) -> Iterator[OnDask]:
    """A scheduler in this process and `workers` processes, all on loopback."""
    from distributed import Client, LocalCluster

    processes: list[subprocess.Popen[bytes]] = []
    with contextlib.ExitStack() as stack:
        stack.enter_context(quiet_dask())
        scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
        cluster = stack.enter_context(
            LocalCluster(
                n_workers=0,
                protocol="tcp",
                scheduler_kwargs={"dashboard": False},
                silence_logs=False,
                **loopback,
            )
        )
        environment = supervisor.python_environment() | {
            "DASK_TEMPORARY_DIRECTORY": scratch,
            "DASK_LOGGING__DISTRIBUTED": "critical",
        }  # fmt: skip
        command = [sys.executable, "-P", "-m", "mcstudy.engine.worker", cluster.scheduler_address]
        stillborn = 0

        def tend() -> None:
            nonlocal stillborn
            alive = [process for process in processes if process.poll() is None]
            stillborn = 0 if cluster.scheduler.workers else stillborn + len(processes) - len(alive)
            if stillborn > 4 * workers + 8:
                raise RunError("the workers keep dying as they start. Try --workers 1 to see why.")
            for process in set(processes) - set(alive):
                process.communicate()
            while len(alive) < workers:
                alive.append(subprocess.Popen(command, stdin=subprocess.PIPE, env=environment))
            processes[:] = alive

        def end() -> None:
            with child_processes.outlasting([process.pid for process in processes]):
                for process in processes:
                    process.kill()
                    process.communicate()

        stack.callback(end)
        tend()
        yield OnDask(job, stack.enter_context(Client(cluster, set_as_default=False)), tend)


@contextlib.contextmanager
def _on_lasting_workers(job: Job, client: Any) -> Iterator[OnDask]:
    """These workers outlive the run, so they are told to end its interpreters."""
    try:
        yield OnDask(job, client)
    finally:
        with contextlib.suppress(Exception):
            client.run(child_processes.close_idle, on_error="ignore")


@contextlib.contextmanager
def connected(job: Job, client: Any) -> Iterator[OnDask]:
    """A Dask client, or the address of a scheduler."""
    if not isinstance(client, str):
        if not hasattr(client, "nthreads"):
            raise InputError(f"client={client!r} must be a dask.distributed.Client or an address.")
        with _on_lasting_workers(job, client) as pool:
            yield pool
        return
    from distributed import Client

    try:
        own = Client(client, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {client} ({error}). Check that it is running and "
            "that the address looks like tcp://host:8786."
        ) from None
    with own, _on_lasting_workers(job, own) as pool:
        yield pool
