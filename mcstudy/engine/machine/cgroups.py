"""The limits that Linux control groups, of version 1 or 2, put on this process."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:  # not Linux, or a group without this controller
        return ""


def _unescaped(field: str) -> str:
    """The table of mounts writes a space as \\040."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def _folders(controller: str) -> Iterator[Path]:
    """The process's own group and all that enclose it, since the limit of each applies."""
    groups = {}
    for line in _text(PROCESS / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _text(PROCESS / "mountinfo").splitlines():
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        kind, options = system[0], system[-1].split(",")
        if kind not in groups or (kind == "cgroup" and controller not in options):
            continue
        # A container mounts only its own part of the tree, whose top is the group `top`.
        top, point = map(_unescaped, mount[3:5])
        if groups[kind].is_relative_to(top):
            below = groups[kind].relative_to(top)
            if ".." not in below.parts:
                yield from (Path(point, part) for part in (below, *below.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """The positive numbers in these files. No limit is written as "max" or -1."""
    words = [word for name in names for word in _text(folder / name).split()]
    return [int(word) for word in words if word.isdecimal() and int(word) > 0]


def memory_limits() -> list[int]:
    """In bytes."""
    names = "memory.max", "memory.limit_in_bytes"
    return [limit for folder in _folders("memory") for limit in _numbers(folder, *names)]


def cpu_limits() -> list[int]:
    """Each quota of CPU time, in whole CPUs."""
    names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    shares = (_numbers(folder, *names) for folder in _folders("cpu"))
    return [math.ceil(share[0] / share[1]) for share in shares if len(share) == 2]
