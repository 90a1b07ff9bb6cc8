"""The child of engine/isolation/supervisor.py: a fork, or python -m mcstudy.engine.isolation.supervised.

In the latter, requests arrive on its standard input and messages leave by its standard output, both moved out of
the reach of a method's own input() and print(). Once it has the job, it forks a server to do the work,
and another whenever that crashes, so that a crash costs no new start.
"""

import contextlib
import copy
import functools
import os
import pickle
import signal
import sys
import types
from collections.abc import Callable, Iterator
from importlib import machinery
from multiprocessing.reduction import ForkingPickler
from typing import IO, Any

from mcstudy import forks, stopwatch
from mcstudy.design.ownership import is_local
from mcstudy.engine import activity, packing, replication
from mcstudy.engine.isolation.losses import Lost
from mcstudy.errors import InputError, RunError
from mcstudy.job.compiled import Job
from mcstudy.job.listening import listening
from mcstudy.kernels.jit import clock


def _uncharged(load: Callable[..., object]) -> Callable[..., object]:
    @functools.wraps(load)
    def loading(*args: object) -> object:
        with stopwatch.uncharged():
            return load(*args)

    return loading


def _do_not_charge_imports() -> None:
    for loader in (machinery.SourceFileLoader, machinery.ExtensionFileLoader):
        for name in ("create_module", "exec_module"):
            setattr(loader, name, _uncharged(getattr(loader, name)))


def _portable(error: Exception) -> Exception:
    """As a class that the parent is sure to unpickle."""
    if isinstance(error, Lost):
        return error
    for known in (InputError, RunError, MemoryError, ModuleNotFoundError):
        if isinstance(error, known):
            return known(str(error))
    return RunError(f"{type(error).__name__}: {error}")


def _by_value(pickler: object, value: object) -> object:
    """The user's functions came here without their files, so their own pools cannot name them."""
    if isinstance(value, types.FunctionType | type) and is_local(value.__module__):
        return pickle.loads, (packing.dumps(value),)
    return NotImplemented


class _Server:
    def __init__(self, requests: IO[bytes], messages: IO[bytes]) -> None:
        self._requests, self._messages, self._owner = requests, messages, os.getpid()

    def _send(self, kind: str, content: object = None) -> None:
        if os.getpid() != self._owner:  # a process that the user's code has forked
            return
        try:
            self._messages.write(pickle.dumps((kind, content)))
            self._messages.flush()
        except OSError:
            os._exit(0)

    def run(self, job: Job | None) -> None:
        request = []
        if job is None:
            packed, *request = pickle.load(self._requests)
            try:
                job = packing.unpack(packed)
            except Exception as error:
                return self._send("raised", _portable(error))
        # Without forks, a crash ends this process, and the parent starts another.
        while forks.ARE_SAFE:
            server = forks.start(functools.partial(self._serve_all, job, request))
            self._send("crashed", forks.wait(server))
            request = []
        self._serve_all(job, request)

    def _serve_all(self, job: Job, request: list[Any]) -> None:
        self._owner = os.getpid()
        self._report_steps(job)
        while True:
            self._serve(job, *(request or pickle.load(self._requests)[1:]))
            request = []

    def _report_steps(self, job: Job) -> None:
        numbers = {cell: number for number, cell in enumerate(job.cells)}

        def report(event: stopwatch.Event) -> None:
            if event != "restart":
                self._send(event)
            elif step := activity.current():
                self._send(event, (step.method, numbers[step.cell], step.replication))

        stopwatch.of_this_thread().listener = report
        job.files.on_news = lambda readings: self._send("read", readings)

    def _serve(
        self, job: Job, function: Callable[..., Iterator[object]], args: tuple[object, ...]
    ) -> None:
        self._send("ready")
        try:
            before = copy.copy(clock)
            with replication.one_thread(), listening():
                for found in function(job, *args):
                    spent = clock.seconds - before.seconds, clock.loading - before.loading
                    self._send("result", (found, *spent))
                    before = copy.copy(clock)
        except Exception as error:
            self._send("raised", _portable(error))
        else:
            forks.flush_output()
            self._send("finished")


def serve(requests: IO[bytes], messages: IO[bytes], job: Job | None = None) -> None:
    """Without a `job`, the first request brings it."""
    # The user's own processes would inherit a handler, or a worker's indifference, and never end.
    for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_DFL)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    _do_not_charge_imports()
    setattr(ForkingPickler, "reducer_override", _by_value)  # noqa: B010
    with contextlib.suppress(EOFError):
        _Server(requests, messages).run(job)


if __name__ == "__main__":
    _pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    sys.stdout, sys.dont_write_bytecode = sys.stderr, True
    serve(*_pipes)
