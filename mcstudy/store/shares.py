"""A study that is described a share at a time.

A shard of a large grid builds only its own cells. If it is the first in a folder, study.json has
just those, with their `numbers` in the grid and a count of the `unbuilt` rest. The other shards
describe theirs in shares/, under the same `outline`: a digest of the design without its cells.
"""

import contextlib
import json
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypedDict, cast

from mcstudy.keys.manifest import Likeness, Manifest, StoredCell
from mcstudy.store import files, retrying

FOLDER = "shares"


class Share(TypedDict):
    outline: str
    numbers: list[int]
    cells: list[StoredCell]
    parts: dict[str, Likeness]


def cells_by_number(study: Manifest | Share) -> dict[int, StoredCell]:
    numbers = study.get("numbers", range(len(study["cells"])))
    return dict(zip(numbers, study["cells"], strict=True))


def pooled(study: Manifest, others: Iterable[Manifest | Share]) -> Manifest:
    """`study` with the cells that it lacks, from those `others` that have its outline."""
    if not study.get("unbuilt"):
        return study
    cells, parts = cells_by_number(study), dict(study["parts"])
    total = len(cells) + study["unbuilt"]
    for other in (one for one in others if one.get("outline") == study["outline"]):
        for number, cell in cells_by_number(other).items():
            cells.setdefault(number, cell)
        parts.update(other["parts"])
    numbers = sorted(cells)
    listed = [cells[number] for number in numbers]
    return study | {
        "cells": listed,
        "numbers": numbers,
        "parts": parts,
        "unbuilt": total - len(cells),
    }


def stored(folder: Path) -> Iterator[Share]:
    """A share that is lost or damaged is described again by the next run that has its cells."""
    for name in retrying.names(folder / FOLDER):
        with contextlib.suppress(OSError, ValueError):
            if name.endswith(".json"):
                yield cast(Share, dict(json.loads(retrying.content(folder / FOLDER / name))))


def add(folder: Path, study: Manifest) -> None:
    own = {part for cell in study["cells"] for parts in cell["made_of"].values() for part in parts}
    parts = {name: likeness for name, likeness in study["parts"].items() if name in own}
    share = Share(
        outline=study["outline"], numbers=study["numbers"], cells=study["cells"], parts=parts
    )
    files.write(folder / FOLDER / f"{uuid.uuid4().hex}.json", json.dumps(share).encode())


def whole(study: Manifest) -> Manifest:
    """As one run would have described it, if every cell is built."""
    if study.get("unbuilt"):
        return study
    study = study.copy()
    study.pop("numbers", None)
    study.pop("unbuilt", None)
    return study
