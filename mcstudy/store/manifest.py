"""study.json: what the folder's study is, as data."""

import fnmatch
import hashlib
import json
import os
import stat
from pathlib import Path
from typing import Any, cast

from mcstudy.errors import InputError
from mcstudy.keys.manifest import Manifest
from mcstudy.store import files, retrying, shares, summary_metadata

FORMAT_VERSION = 3
NAME = "study.json"
_MADE_BY_RUNS = "blocks", "cautions", "damaged", shares.FOLDER
_REQUIRED = ("name", "replications", "axes", "coordinates", "methods", "cells", "provenance")
_INCIDENTAL = {
    "provenance", "format_version", "methods", "targets", "parts", "streams", "made_of", "fixed",
    "files", "earlier", "checks", "shared", "conditions", "released", "stages", "settled",
    "outline", "is_sound_release", "numbers", "unbuilt",
}  # fmt: skip


class DamagedManifest(InputError):
    """study.json cannot be read. Running the design again rewrites it."""


def check_version(version: Any, path: Path) -> None:
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has results format version {version}, newer than this mcstudy reads "
            f"({FORMAT_VERSION}). Upgrade mcstudy. The folder was left untouched."
        )


def read(folder: Path) -> Manifest:
    try:
        manifest = json.loads(retrying.content(folder / NAME))
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{folder} holds no study: it has no {NAME}. Give the folder that `mcstudy run` wrote."
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {folder / NAME}: {error.strerror}.") from None
    except ValueError:
        manifest = None
    if isinstance(manifest, dict):
        check_version(manifest.get("format_version"), folder)
        if manifest.get("format_version") in (1, 2, 3) and all(
            name in manifest for name in _REQUIRED
        ):
            return shares.pooled(cast(Manifest, manifest), shares.stored(folder))
    raise DamagedManifest(
        f"{folder / NAME} is damaged, or not mcstudy's. If the folder is a study's, run its design "
        "again: that rewrites the file, and keeps the results that say how they were made."
    )


def _visible(folder: Path) -> list[str]:
    return [x for x in retrying.names(folder) if not x.startswith((files.TEMPORARY, ".DS_Store"))]


def existing(folder: Path, name: str) -> Manifest | None:
    """The manifest of study `name` in `folder`, if any. Refuses a folder with anything else."""
    if (status := retrying.status(folder)) is None:
        return None
    if not stat.S_ISDIR(status.st_mode):
        raise InputError(f"{folder} is a file. Choose a new or empty folder for the results.")
    names, blocks = (_visible(one) for one in (folder, folder / "blocks"))
    names = [one for one in names if one not in _MADE_BY_RUNS] + ["blocks"] * bool(blocks)
    summary = summary_metadata.attributes(folder)
    ours = any(fnmatch.filter(blocks, "?" * 32 + ".zip"))
    ours |= summary.get("name") == name and "state" in summary
    if not names or (ours and not retrying.exists(folder / NAME)):
        return None
    if not retrying.exists(folder / NAME):
        raise InputError(
            f"{folder} holds something else ({', '.join(names[:3])}) and was left untouched. "
            "Choose a new or empty folder with --out."
        )
    try:
        manifest = read(folder)
    except DamagedManifest:
        if ours:
            return None
        raise
    if manifest["name"] != name:
        raise InputError(
            f"{folder} holds the study {manifest['name']!r}, not {name!r}, and was left untouched. "
            "Choose another folder with --out."
        )
    return manifest


def keys_of(manifest: Manifest) -> set[str]:
    return {key for cell in manifest["cells"] for key in cell["keys"].values()}


def stages(manifest: Manifest) -> list[list[int]]:
    """Each cell's replications at each stage so far. Only a study with a precision has several."""
    return manifest.get("stages") or [[manifest["replications"]]] * len(manifest["cells"])


def sizes(manifest: Manifest) -> list[int]:
    return [own[-1] for own in stages(manifest)]


def size_flags(manifest: Manifest) -> list[str]:
    """The command-line flags that give a design the size and the seed of this study."""
    size = ["--replications", str(manifest["replications"])]
    if "precision" in manifest:
        size = ["--precision", str(manifest["precision"])]
    return [*size, "--seed", str(manifest["seed"])]


def digest(manifest: Manifest) -> str:
    """For telling whether two manifests are one study, whoever wrote them and wherever.

    The words that describe methods and targets are left out, since computed options may differ in
    their last digit. So is what only serves to name results, and what follows from the rest.
    """
    definition = {k: v for k, v in manifest.items() if k not in _INCIDENTAL}
    definition["cells"] = [
        {k: v for k, v in cell.items() if k not in _INCIDENTAL} for cell in manifest["cells"]
    ]
    return hashlib.sha256(json.dumps(definition).encode()).hexdigest()[:32]


def is_same_study(stored: Manifest | None, study: Manifest) -> bool:
    return stored is not None and digest(stored) == digest(study)


def encoded(manifest: Manifest) -> bytes:
    return json.dumps(manifest, allow_nan=False).encode()


def write(folder: Path, manifest: Manifest) -> None:
    files.write(folder / NAME, encoded(manifest))
    if "numbers" not in manifest:
        files.remove(folder / shares.FOLDER)


def create(folder: Path, manifest: Manifest) -> bool:
    """Write the manifest unless the folder has one. Of jobs that start together, one succeeds."""
    with files.scratch(folder) as path:
        path.write_bytes(encoded(manifest))
        try:
            os.link(path, folder / NAME)
        except OSError:  # it exists, or this file system has no links
            if retrying.exists(folder / NAME):
                return False
            files.publish(path, folder / NAME)
    return True
