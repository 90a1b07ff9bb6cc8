"""jobs/last.json: how a study was last submitted, so that its folder is enough to do so again."""

import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcstudy.store import files, retrying


@dataclass(frozen=True)
class LastSubmission:
    study: str  # the manifest's digest
    stages: list[list[int]] | None
    design: str  # the frozen file, within the folder
    cwd: str
    where: list[str]
    shards: int
    site: dict[str, Any]
    jobs: list[str]

    def write(self, folder: Path) -> None:
        files.write(folder / "jobs" / "last.json", json.dumps(dataclasses.asdict(self)).encode())


def read(folder: Path) -> LastSubmission | None:
    try:
        return LastSubmission(**json.loads(retrying.content(folder / "jobs" / "last.json")))
    except (OSError, ValueError, TypeError):
        return None
