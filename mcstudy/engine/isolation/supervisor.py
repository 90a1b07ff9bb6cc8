"""Work in a child process, which may crash, and can be killed at any point.

A thread cannot be stopped, and a signal does not reach a loop in C. The child (engine/isolation/supervised.py)
reports each step that it begins and each pause of its stopwatch, and this side keeps the time.
"""

import contextlib
import functools
import math
import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator
from typing import Any, TypeVar

from mcstudy import child_processes, forks, machine, stopwatch
from mcstudy.engine import activity
from mcstudy.engine.isolation import losses, supervised
from mcstudy.engine.packing import passed_on
from mcstudy.job.compiled import Job
from mcstudy.kernels.jit import clock

_T = TypeVar("_T")
_LONGEST_PAUSE = 900.0  # seconds for one import, compilation or start: they too can hang


def python_environment() -> dict[str, str]:
    """For a Python process that must import what this one can."""
    paths = os.pathsep.join(path or os.getcwd() for path in sys.path)
    return os.environ | machine.ONE_THREAD | {"PYTHONPATH": paths}


def can_fork(job: Job) -> bool:
    """Whether the child is a copy of this process, with whatever the design's file has set up in it.

    A worker has no such state, and has threads. So does a run by the time that a step overruns.
    """
    return forks.ARE_SAFE and job.sender is None and job.timeout is None


class _Child(child_processes.Tethered):
    def __init__(self, job: Job) -> None:
        self.job = job if can_fork(job) else None
        if self.job:
            super().__init__(forks.Piped(functools.partial(supervised.serve, job=job)))
        else:
            command = [sys.executable, "-P", "-m", "mcstudy.engine.isolation.supervised"]
            super().__init__(child_processes.program(command, python_environment()))
        self.messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with contextlib.suppress(Exception):
            while True:
                self.messages.put(pickle.load(self.output))
        self.messages.put(("died", None))

    def send(self, request: object) -> None:
        with contextlib.suppress(OSError):  # the listener reports its death
            self.input.write(pickle.dumps(request))
            self.input.flush()


def start_early(job: Job) -> None:
    """Before this process has threads, which a fork would cut off in the middle of their work."""
    with child_processes.borrowed("supervised", functools.partial(_Child, job)):
        pass


def results(job: Job, function: Callable[..., Iterator[_T]], *args: object) -> Generator[_T]:
    """What `function(job, *args)` yields in the child. Raises Lost if a step overruns or dies."""
    for _ in range(3):  # an idle child may be another job's, or have been killed from outside
        with child_processes.borrowed("supervised", functools.partial(_Child, job)) as child:
            if child.job in (None, job):
                child.send((None if child.job else passed_on(job), function, args))
                child.job = job
                ending = yield from _follow(child, job)
                if ending is not False:
                    break
            status = child.close()
    else:
        raise child_processes.CannotStart(
            f"the process that runs your code ended as it started (status {status}). Look above "
            "for its error, or use `mcstudy replay`, which needs no such process."
        )
    if isinstance(ending, Exception):
        raise ending


def _follow(child: _Child, job: Job) -> Generator[Any, None, bool | Exception]:
    """Yields the child's results. Returns what ended its work, or whether it lived to begin."""
    watch, place, asked = stopwatch.of_this_thread(), None, time.perf_counter()
    try:
        while True:
            is_timed = job.timeout is not None and place is not None and not watch.paused
            left = job.timeout - watch.seconds if job.timeout and is_timed else _LONGEST_PAUSE
            try:
                patience = math.inf if job.timeout is None else max(left, 0.01)
                kind, content = child.messages.get(timeout=min(patience, 1e6))
            except queue.Empty:
                if job.timeout is None:
                    continue
                child.close()
                if place is None:
                    return False
                seconds = max(watch.seconds, job.timeout)
                return losses.Lost(losses.overran(job.timeout, place[0]), place, seconds, "timeout")
            if kind == "ready":
                clock.loading += time.perf_counter() - asked
                place = None, 0, -2  # no step's, until one begins
                watch.restart()
            elif kind == "restart":
                place = content
                activity.begin(activity.Step(content[0], job.cells[content[1]], content[2]))
            elif kind == "pause":
                watch.pause()
            elif kind == "resume":
                watch.resume()
            elif kind == "read":
                job.files.learn(content)
            elif kind == "result":
                found, in_kernels, loading = content
                clock.seconds, clock.loading = clock.seconds + in_kernels, clock.loading + loading
                yield found
            elif kind in ("raised", "finished"):
                return content or True
            elif place is None:
                return False
            else:
                status = content if kind == "crashed" else child.close()
                return losses.death(status, place, watch.seconds)
    finally:
        activity.end()
        watch.resume()
