"""What a summary, a report or a paper's material was made of, so that a stale one is known."""

import contextlib
import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from mcstudy.keys.manifest import Manifest
from mcstudy.store import (
    conditions,
    files,
    inventory,
    manifest,
    progress,
    released,
    summary_metadata,
)
from mcstudy.store.selection import Selection

_FILE = "stamp.json"
_IN_A_PAGE = re.compile(rb'<meta name="mcstudy-results" content="(\w+)">')
_COMMANDS = {"report.html": "report", "paper": "report", "figures": "reproduce"}


@dataclass(frozen=True)
class Stamp:
    """A summary's attributes of these names."""

    study: str  # a digest of the design, and of the conditions that it was run under
    state: str  # a digest that changes whenever the summary's numbers would
    listing: str  # a digest of the blocks' sizes and names, which are their checksums
    done: int
    status: str

    @property
    def caution(self) -> str:
        """The words that mark an unfinished study wherever it is shown; empty if it is finished."""
        return "" if self.status == "finished" else self.status

    def is_of_blocks_in(self, folder: Path, study: Manifest) -> bool:
        return self.listing == _listing(inventory.block_sizes(folder), study)


def _listing(sizes: dict[Path, int], study: Manifest) -> str:
    names = [
        progress.SUMMARY_REVISION,
        study.get("stages"),
        *sorted((path.name, size) for path, size in sizes.items()),
    ]
    return hashlib.sha256(repr(names).encode()).hexdigest()[:32]


def of_study(study: Manifest) -> str:
    return manifest.digest(study) + conditions.digest(study.get("conditions", {}))


def of_rows(study: Manifest, found: Selection, made: progress.Progress) -> Stamp:
    listing = _listing(found.sizes, study)
    return Stamp(of_study(study), made.state, listing, made.done, made.caution or "finished")


def of_summary(folder: Path, study: Manifest) -> Stamp | None:
    """The stored summary's stamp, if it is of this study or of the same rows."""
    with contextlib.suppress(KeyError, TypeError, ValueError):
        known = summary_metadata.attributes(folder)
        if known.get("study") == of_study(study):
            state, listing, status = (str(known[name]) for name in ("state", "listing", "status"))
            return Stamp(known["study"], state, listing, int(known["done"]), status)
        is_released = study["format_version"] <= 2 or released.is_sound(study)
        if is_released and known["state"] in released.finished_states(study):
            done = len(manifest.keys_of(study)) * study["replications"]
            return Stamp(of_study(study), known["state"], "", done, "finished")
    return None


def mark(folder: Path, state: str, names: Iterable[str]) -> None:
    """Note that these files were made of results in this `state`.

    Those of the last stamp that were not made again are deleted, unless the user has edited them.
    """
    checksums = {name: inventory.checksum(folder / name) for name in names}
    for name, checksum in _read(folder).get("files", {}).items():
        path = folder / name
        with contextlib.suppress(OSError):
            is_inside = path.resolve().is_relative_to(folder.resolve())
            if name not in checksums and is_inside and inventory.checksum(path) == checksum:
                path.unlink()
    files.write(folder / _FILE, json.dumps({"results": state, "files": checksums}).encode())


def _read(folder: Path) -> dict[str, dict[str, str]]:
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
        known = json.loads((folder / _FILE).read_bytes())
        return {"results": known["results"], "files": dict(known["files"])}
    return {}


def _state_of(path: Path) -> object:
    if path.is_dir():
        return _read(path).get("results")
    with contextlib.suppress(OSError), path.open("rb") as file:
        if found := _IN_A_PAGE.search(file.read(4096)):
            return found[1].decode()
    return None


def stale(folder: Path, state: str) -> list[str]:
    """What the folder holds that was not made of the results in this `state`."""

    def is_stale(path: Path) -> bool:
        if (known := _state_of(path)) is not None:
            return known != state
        written = path.stat().st_mtime  # an earlier release left no stamp
        return any(block.stat().st_mtime > written for block in inventory.block_files(folder))

    with contextlib.suppress(OSError):
        return [name for name in _COMMANDS if (folder / name).exists() and is_stale(folder / name)]
    return []


def stale_words(names: list[str]) -> str:
    shown = ", ".join(name if "." in name else f"{name}/" for name in names)
    commands = " and ".join(dict.fromkeys(f"`mcstudy {_COMMANDS[name]}`" for name in names))
    return f"Stale, and not made of today's results: {shown}. Write again with {commands}."
