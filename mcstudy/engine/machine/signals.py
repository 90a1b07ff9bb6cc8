"""Turn Ctrl-C, SIGTERM, a hang-up and SLURM's warning into an orderly stop."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from mcstudy.engine import activity, task


@dataclass
class Signals:
    received: str | None = None
    nothing_to_save: bool = True
    interrupted: list[activity.Activity] = field(default_factory=list)  # in this process


_handled: list[int] = []


def _hold() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, _handled)


def _release() -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _handled)


def _restore_in_a_fork() -> None:
    for number in _handled:
        signal.signal(number, signal.SIG_DFL)
    _release()
    _handled.clear()


# A pool of the user's ends its processes with SIGTERM, so they must not inherit our handlers. The
# signals are held during the fork, since Python drops one that comes just after it.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_hold, after_in_parent=_release, after_in_child=_restore_in_a_fork)


@contextlib.contextmanager
def watching(in_process: bool) -> Iterator[Signals]:
    """Note the first signal. A second Ctrl-C, or any before work has begun, interrupts at once."""
    seen = Signals()

    def handle(number: int, frame: Any) -> None:
        again, seen.received = seen.received is not None, signal.Signals(number).name
        if again and number == signal.SIGINT:
            raise KeyboardInterrupt
        seen.interrupted = seen.interrupted or activity.snapshot()
        if not again and (seen.nothing_to_save or (in_process and task.running)):
            for running in task.running if in_process else ():
                running.stopped = True
            raise task.Stop

    names = (
        ("SIGINT", "SIGTERM", "SIGUSR1")
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    if names and hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        numbers.append(signal.SIGHUP)  # under nohup it stays ignored
    before = {number: signal.signal(number, handle) for number in numbers}
    _handled.extend(numbers)
    try:
        yield seen
    except task.Stop:
        pass
    finally:
        del _handled[len(_handled) - len(numbers) :]
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
