"""What the blocks of a folder hold. The files are the only record of progress."""

import contextlib
import hashlib
import json
import os
import zipfile
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcstudy.errors import InputError
from mcstudy.store import manifest, spans

INDEX = "index.json"


@dataclass(frozen=True)
class Entry:
    """One block's replications of one result."""

    file: Path
    key: str
    done: int  # a set of replications: see `spans`
    errors: dict[int, str]
    seconds: float
    fields: list[str]
    cpus: list[str]


@dataclass
class Inventory:
    entries: dict[str, list[Entry]] = field(default_factory=lambda: defaultdict(list))
    sizes: dict[Path, int] = field(default_factory=dict)
    damaged: list[Path] = field(default_factory=list)

    def done(self, key: str) -> int:
        bits = 0
        for entry in self.entries.get(key, ()):
            bits |= entry.done
        return bits

    def errors(self, key: str) -> dict[int, str]:
        """The failed replications. Of two copies of a replication, the first listed counts."""
        found: dict[int, str] = {}
        seen = 0
        for entry in self.entries.get(key, ()):
            found |= {n: text for n, text in entry.errors.items() if not seen >> n & 1}
            seen |= entry.done
        return found


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def block_files(folder: Path) -> list[Path]:
    with contextlib.suppress(FileNotFoundError):
        names = os.listdir(folder / "blocks")
        return [folder / "blocks" / n for n in sorted(names) if n.endswith(".zip") and n[0] != "."]
    return []


def stored_bytes(folder: Path) -> int:
    total = 0
    for path in block_files(folder):
        with contextlib.suppress(FileNotFoundError):
            total += path.stat().st_size
    return total


def _entries(path: Path, verify: bool | Mapping[str, int]) -> list[Entry] | None:
    try:
        with zipfile.ZipFile(path) as archive:
            index: Any = json.loads(archive.read(INDEX))
        manifest.check_version(index["format_version"], path)
        entries = [
            Entry(
                path,
                key,
                spans.mask(one["replications"]),
                {int(n): text for n, text in one["errors"].items()},
                one["seconds"],
                one["fields"],
                one["cpus"],
            )
            for key, one in index["results"].items()
        ]
        check = (
            verify
            if isinstance(verify, bool)
            else any(e.done & verify.get(e.key, 0) for e in entries)
        )
        return None if check and checksum(path) != path.stem else entries
    except (FileNotFoundError, InputError):
        raise
    except PermissionError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}. Ask its owner for access."
        ) from None
    except Exception:  # damage shows as almost any error
        return None


def scan(
    folder: Path, verify: bool | Mapping[str, int] = True, only: list[Path] | None = None
) -> Inventory:
    """Read every block's index, and checksum all blocks, none, or those with given replications.

    A block that vanishes meanwhile was compacted into a new one, so the listing is read again.
    """
    read: dict[Path, tuple[list[Entry] | None, int]] = {}
    listed = only or block_files(folder)
    for _ in range(50):
        for path in listed:
            if path not in read:
                with contextlib.suppress(FileNotFoundError):
                    read[path] = _entries(path, verify), path.stat().st_size
        before, listed = listed, only or block_files(folder)
        if set(before) <= set(listed):
            listed = before
            break
    found = Inventory()
    for path in filter(read.__contains__, listed):
        entries, size = read[path]
        if entries is None:
            found.damaged.append(path)
            continue
        found.sizes[path] = size
        for entry in entries:
            found.entries[entry.key].append(entry)
    return found


def set_aside(folder: Path, damaged: list[Path]) -> None:
    """Move damaged blocks out of the way, keeping them."""
    for path in damaged:
        with contextlib.suppress(OSError):
            (folder / "damaged").mkdir(exist_ok=True)
            path.rename(folder / "damaged" / path.name)
