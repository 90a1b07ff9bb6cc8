"""Long-lived child processes that end with this one, however it ends and whatever they are doing.

Each child has a watchdog: a second, tiny process that waits for a pipe from this one to close, and
then kills the child with its descendants and removes its folder.
"""

import atexit
import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeVar, cast

import psutil

from mcstudy import forks
from mcstudy.errors import InputError

_WATCHDOG = """
import os, shutil, signal, sys
for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGHUP"):
    if hasattr(signal, name):
        signal.signal(getattr(signal, name), signal.SIG_IGN)
os.read(0, 1)
try:
    if os.name == "nt":
        os.system("taskkill /F /T /PID " + sys.argv[1])
    else:
        os.killpg(int(sys.argv[1]), signal.SIGKILL)
finally:
    for folder in sys.argv[2:] * 3:  # a dying process may write once more
        shutil.rmtree(folder, ignore_errors=True)
"""


class CannotStart(InputError):
    """A child would not start. That stops a run, and is never a replication's failure."""


@contextlib.contextmanager
def outlasting(pids: Sequence[int]) -> Iterator[None]:
    """For a block that kills these processes: give their watchdogs a moment to finish."""
    family: list[psutil.Process] = []
    for pid in pids:
        with contextlib.suppress(psutil.Error):
            family += psutil.Process(pid).children(recursive=True)
    yield
    deadline = time.monotonic() + 2
    for member in family:
        with contextlib.suppress(psutil.Error):
            while member.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(0.005)


def program(
    command: Sequence[str],
    environment: Mapping[str, str],
    folder: Path | None = None,
    errors: int | None = None,
) -> subprocess.Popen[bytes]:
    pipe = subprocess.PIPE
    return subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=errors, cwd=folder, env=environment,
        start_new_session=True,
    )  # fmt: skip


class Tethered:
    """A child in a session of its own, with pipes for its input and output. Its `folder` goes when
    it does."""

    def __init__(
        self, process: subprocess.Popen[bytes] | forks.Piped, folder: Path | None = None
    ) -> None:
        assert process.stdin and process.stdout
        self._process, self.input, self.output = process, process.stdin, process.stdout
        owned = [str(process.pid), *([str(folder)] if folder else [])]
        pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
        self._watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WATCHDOG, *owned],
            stdin=pipe, stdout=nowhere, stderr=nowhere, start_new_session=True,
        )  # fmt: skip
        self.closed = False

    def close(self) -> int:
        """End the child, and give its exit status."""
        if not self.closed:
            self.closed = True
            with outlasting([self._process.pid]):
                self._watchdog.communicate()  # first, while no other process can have the number
                self._process.kill()
            for pipe in (self.input, self.output):
                with contextlib.suppress(OSError):
                    pipe.close()
        return self._process.wait()


_T = TypeVar("_T", bound=Tethered)
_idle: dict[tuple[int, int, Hashable], Tethered] = {}


@contextlib.contextmanager
def borrowed(kind: Hashable, start: Callable[[], _T]) -> Iterator[_T]:
    """This thread's child of that kind. One that is interrupted in its work is not used again."""
    key = os.getpid(), threading.get_ident(), kind
    child = cast(_T, _idle.pop(key, None) or start())
    try:
        yield child
    except BaseException:
        child.close()
        raise
    if not child.closed:
        _idle[key] = child


@contextlib.contextmanager
def tidying() -> Iterator[None]:
    """End the idle children after this block."""
    try:
        yield
    finally:
        close_idle()


@atexit.register
def close_idle() -> None:
    for key in list(_idle):
        if key[0] == os.getpid() and (child := _idle.pop(key, None)):
            child.close()
