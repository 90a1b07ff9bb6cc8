"""The files that the user's code reads as it runs, which its fingerprint cannot see.

Every replication is watched, and its rows record each file's checksum. Code may keep what it has
read, so a file counts from then on, and for every part that holds the code which read it.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import shlex
import sys
import threading
import time
import traceback
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from mcstudy import stopwatch
from mcstudy.design.ownership import is_users
from mcstudy.keys.fingerprint import code_name

# The names of functions that read a file, for code whose past runs were not watched.
READERS = re.compile(r"read(lines?|_\w+)?|load(txt|mat)?|genfromtxt|fromfile|memmap|open_dataset")
_MISSING = "missing"
_OF_THE_SYSTEM = (
    "/proc",
    "/sys",
    "/dev",
    "/etc",
    "/usr",
    "/bin",
    "/lib",
    "/run",
    sys.prefix,
    sys.base_prefix,
)
_OF_PYTHON = ".nbi", ".nbc", ".egg-info", ".dist-info"  # read by imports, not by the user's code
_SEARCHERS = "importlib", "zipimport", "numba"  # which try many files that are not there
_CLOCK_SLACK = 20_000_000  # nanoseconds: files' clocks are coarse
_watched = threading.local()


class _Opening(NamedTuple):
    path: Path
    is_relative: bool
    codes: tuple[str, ...]  # of the functions that were running
    writes: bool
    is_in_vain: bool  # an attempt to read a file that is not there


def _running() -> tuple[tuple[str, ...], set[str]]:
    """The functions on this thread's stack, and their packages."""
    frames = [frame for frame, _ in traceback.walk_stack(sys._getframe())]
    packages = {str(frame.f_globals.get("__name__")).partition(".")[0] for frame in frames}
    return tuple(code_name(frame.f_code) for frame in frames), packages


def _words(command: object) -> list[str]:
    """A command's words, which may name files, as in "cat a.txt|head" and "--input=a.txt"."""
    parts = command if isinstance(command, list | tuple) else [command]
    words = [os.fsdecode(one) for one in parts if isinstance(one, str | bytes | os.PathLike)]
    for text in list(words):
        with contextlib.suppress(ValueError):
            words += shlex.split(text)
    return list(
        {piece for word in words for piece in (word, *re.split(r"[=|;<>&]", word)) if piece}
    )


def _hear(event: str, arguments: tuple[object, ...]) -> None:
    if event not in ("open", "os.system", "subprocess.Popen", "sqlite3.connect"):
        return
    if (heard := getattr(_watched, "heard", None)) is None:
        return
    writes = is_plain_read = False
    if event == "open":
        name, mode, flags = arguments
        names = [os.fsdecode(name)] if isinstance(name, str | bytes | os.PathLike) else []
        writes = isinstance(flags, int) and bool(flags & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC))
        is_plain_read = mode is not None and not writes
    elif event != "subprocess.Popen":
        names = _words(arguments[0])
    elif stopwatch.of_this_thread().paused:  # mc.Script is starting an interpreter
        return
    else:
        names = [os.path.join(str(arguments[2] or ""), word) for word in _words(arguments[1])]
    codes, packages = _running()
    if "linecache" in packages:  # a line of source, for a message
        return
    is_plain_read &= packages.isdisjoint(_SEARCHERS)
    for name in names:
        with contextlib.suppress(ValueError, OSError):
            if name.endswith(".pyc"):
                name, is_plain_read = importlib.util.source_from_cache(name), False
            path = Path(os.path.abspath(name))
            is_in_vain = is_plain_read and not path.exists()
            heard.append(_Opening(path, not os.path.isabs(name), codes, writes, is_in_vain))


@functools.cache
def _listen() -> None:
    sys.addaudithook(_hear)


def _checksum(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return _MISSING


class Reading(NamedTuple):
    name: str  # as "design:widths.csv", "cwd:widths.csv" or "at:/data/widths.csv"
    checksum: str | None  # None if it has changed since it was first read
    readers: frozenset[str]  # the names of parts and of their code


@dataclass
class FilesRead:
    """What one process has seen a job read. It travels with the job, as the code's caches do."""

    root: Path  # the design's folder
    cwd: Path
    began: int = field(default_factory=time.time_ns)
    readings: dict[str, Reading] = field(default_factory=dict)
    spelt: set[str] = field(default_factory=set)  # the absolute paths in the user's code
    is_anchored: bool = False  # whether that code finds files from its own `__file__`
    on_news: Callable[[list[Reading]], None] | None = None  # told of each change to `readings`
    _scratch: set[Path] = field(default_factory=set)  # what the code itself writes
    _signatures: dict[Path, tuple[int, ...]] = field(default_factory=dict)

    def checksum_now(self, name: str) -> str:
        base, _, path = name.partition(":")
        return _checksum((self.root if base == "design" else self.cwd) / path)

    def read_by(self, readers: Collection[str]) -> dict[str, str | None]:
        found = list(self.readings.values())
        return {one.name: one.checksum for one in found if not one.readers.isdisjoint(readers)}

    def learn(self, readings: Iterable[Reading]) -> None:
        for new in readings:
            if old := self.readings.get(new.name):
                checksum = new.checksum if new.checksum == old.checksum else None
                new = Reading(new.name, checksum, old.readers | new.readers)
            self.readings[new.name] = new
            if new != old and self.on_news:
                self.on_news([new])

    @contextlib.contextmanager
    def watching(self, reader: str) -> Iterator[None]:
        """Note what this thread reads, or names to another program, while it runs that part."""
        _listen()
        heard: list[_Opening] = []
        outer, _watched.heard, began = getattr(_watched, "heard", None), heard, time.time_ns()
        try:
            yield
        finally:
            _watched.heard = None
            try:
                if heard:
                    with stopwatch.uncharged():
                        self._note(heard, reader, max(began - _CLOCK_SLACK, self.began))
            finally:
                _watched.heard = outer

    def _note(self, heard: list[_Opening], reader: str, since: int) -> None:
        written = {one.path for one in heard if one.writes}
        self._scratch |= set(filter(os.path.exists, written))
        for one in heard:
            if (name := self._name(one)) is None:
                continue
            if one.path in written or one.path in self._scratch:
                self.readings.pop(name, None)
            elif checksum := self._version(one, name, since):
                self.learn([Reading(name, checksum, frozenset((reader, *one.codes)))])

    def _version(self, opening: _Opening, name: str, since: int) -> str | None:
        """None for what is no input: a folder, a mere word, or a file that was made just now."""
        path = opening.path
        if not os.path.isfile(path):
            return _MISSING if opening.is_in_vain else None
        status, known = path.stat(), self.readings.get(name)
        if known is None and since < status.st_mtime_ns < time.time_ns() + _CLOCK_SLACK:
            self._scratch.add(path)
            return None
        signature = status.st_mtime_ns, status.st_size, status.st_ino
        if known and known.checksum and self._signatures.get(path) == signature:
            return known.checksum
        self._signatures[path] = signature
        return _checksum(path)

    def _name(self, opening: _Opening) -> str | None:
        """None for a file of the system, of a library or of a tool's hidden folder."""
        path = opening.path
        is_spelt = any(path.is_relative_to(one) for one in self.spelt if one != os.sep)
        near = self.root.parent.parent if self.is_anchored else self.root
        if opening.is_relative and os.getcwd() == str(self.cwd):
            base, inside = "cwd", Path(os.path.relpath(path, self.cwd))
        elif any(map(path.is_relative_to, _OF_THE_SYSTEM)) and not path.is_relative_to(self.root):
            return None
        elif path.is_relative_to(near) and not is_spelt:  # so it moves with the design
            base, inside = "design", Path(os.path.relpath(path, self.root))
        else:
            base, inside = "at", path
        own = path.relative_to(self.root) if path.is_relative_to(self.root) else inside
        is_a_tools = any(part.startswith(".") and part != ".." for part in own.parts[:-1])
        if (
            is_a_tools
            or any(p.endswith(_OF_PYTHON) for p in inside.parts)
            or not is_users(str(path))
        ):
            return None
        return f"{base}:{inside.as_posix()}"
