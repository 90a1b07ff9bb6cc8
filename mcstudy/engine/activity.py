"""What each thread of this process is computing, and for how long it has been."""

import threading
from dataclasses import dataclass
from typing import NamedTuple

from numba.core import event

from mcstudy import stopwatch
from mcstudy.job.compiled import Cell


class Step(NamedTuple):
    method: str | None  # None is the DGP
    cell: Cell
    replication: int


@dataclass(frozen=True)
class Activity:
    method: str | None
    cell: str
    replication: int
    seconds: float


_steps: dict[int, tuple[Step, stopwatch.Stopwatch]] = {}


def begin(step: Step) -> stopwatch.Stopwatch:
    watch = stopwatch.of_this_thread()
    _steps[threading.get_ident()] = step, watch
    watch.restart()
    return watch


def end() -> None:
    _steps.pop(threading.get_ident(), None)


def current() -> Step | None:
    return _steps.get(threading.get_ident(), (None,))[0]


def snapshot() -> list[Activity]:
    return [
        Activity(step.method, str(step.cell), step.replication, watch.seconds)
        for step, watch in list(_steps.values())
    ]


class _Compiling(event.Listener):
    """numba holds its lock while it compiles or loads a function, ours or a user's."""

    def on_start(self, event: object) -> None:
        stopwatch.of_this_thread().pause()

    def on_end(self, event: object) -> None:
        stopwatch.of_this_thread().resume()


event.register("numba:compiler_lock", _Compiling())
