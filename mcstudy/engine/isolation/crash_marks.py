"""A run in the caller's own process cannot survive a crash. So it leaves a mark while it lasts,
by which the next run knows to do the work in a child process."""

import contextlib
import hashlib
import json
import os
import socket
from collections.abc import Iterator
from pathlib import Path

import psutil

from mcstudy.store import files


def path_for(folder: Path, share: object) -> Path:
    """Runs of other shares of the study, which may be on other machines, have marks of their own."""
    return (
        folder / f"{files.TEMPORARY}running-{hashlib.sha256(repr(share).encode()).hexdigest()[:16]}"
    )


def _process(pid: int) -> list[object]:
    return [socket.gethostname(), pid, round(psutil.Process(pid).create_time())]


def is_left_by_a_crash(mark: Path) -> bool:
    try:
        owner = json.loads(mark.read_bytes())
    except (OSError, ValueError):
        return False
    with contextlib.suppress(psutil.Error, TypeError, IndexError, KeyError):
        return bool(owner != _process(owner[1]))
    return True


@contextlib.contextmanager
def marking(mark: Path) -> Iterator[None]:
    """A run that stores nothing leaves no folder behind."""
    made = [folder for folder in mark.parents if not folder.exists()]
    with contextlib.suppress(OSError):  # the run itself says so, if it cannot write there
        mark.parent.mkdir(parents=True, exist_ok=True)
        mark.write_text(json.dumps(_process(os.getpid())))
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            mark.unlink()
            for folder in made:
                folder.rmdir()
