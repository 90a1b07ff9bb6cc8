"""Bring the results of one study together from several folders."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import cast

from mcstudy.errors import InputError
from mcstudy.keys.identity import keys_in
from mcstudy.keys.manifest import Manifest
from mcstudy.store import blocks, conditions, inventory, manifest, released, shares
from mcstudy.store.conditions import DOUBT
from mcstudy.store.selection import Selection, select

_SIZE = "replications", "precision"


def merge_folders(sources: list[Path], out: Path) -> list[Path]:
    """Copy the sources' results to `out`, and return the blocks left out as damaged."""
    if not sources:
        raise InputError("name at least one folder to merge.")
    studies = [manifest.read(source) for source in sources]
    present = manifest.existing(out, studies[0]["name"])
    folders = dict(zip(sources, studies, strict=True))
    folders = {out: present} | folders if present else folders
    widest = max(folders.values(), key=lambda study: len(manifest.keys_of(study)))
    widest = shares.pooled(widest, folders.values())
    largest = max(folders.values(), key=lambda study: study["replications"])
    renamings = {folder: _renaming(widest, study, folder) for folder, study in folders.items()}
    scans = {folder: inventory.scan(folder) for folder in folders}
    reading = {
        entry.key for scan in scans.values() for entry in scan.everything if entry.reads_files
    }
    folders = {folder: _in_todays_format(study, reading) for folder, study in folders.items()}
    found = {folder: select(scans[folder], study) for folder, study in folders.items()}
    merged = _with_size_of(widest, largest)
    merged |= {
        "format_version": manifest.FORMAT_VERSION,
        "conditions": _common_conditions(widest, folders, found),
        "released": folders[out]["released"] if present else {},
        "checks": min(study.get("checks", 0) for study in folders.values()),
    }
    if present is None:
        manifest.write(out, merged)
    for folder, study in folders.items():
        while True:
            try:
                _copy(found[folder], renamings[folder], select(inventory.scan(out), merged), out)
                break
            except inventory.Vanished:  # it was compacted meanwhile
                found[folder] = select(inventory.scan(folder), study)
    if present is not None:  # only now, so that an interruption leaves no result without its name
        manifest.write(out, merged)
    return [path for source in sources for path in found[source].damaged]


def _in_todays_format(study: Manifest, reading: set[str]) -> Manifest:
    """Rows of an earlier release are in doubt if today's rows of their key are `reading` files."""
    known = released.conditions_by_key(study)
    known |= {key: known[key] | {DOUBT: released.READS_FILES} for key in reading & known.keys()}
    return study | {"format_version": manifest.FORMAT_VERSION, "released": known}


def _renaming(widest: Manifest, study: Manifest, folder: Path) -> dict[str, str]:
    """Another CPU type may have named the same results otherwise."""
    renaming = keys_in(widest, study) if study["name"] == widest["name"] else None
    if renaming is None:
        raise InputError(
            f"{folder} was run from a different design, so its results cannot be pooled with "
            "the others. Use one design file everywhere (and one Python version, for plug-ins), "
            "dividing the work with --where or --shard. Nothing was changed."
        )
    return renaming


def _common_conditions(
    widest: Manifest, folders: dict[Path, Manifest], found: dict[Path, Selection]
) -> dict[str, str]:
    common = dict(widest.get("conditions", {}))
    for folder, study in folders.items():
        own = released.files_of(study) | found[folder].made_under
        own.pop(DOUBT, None)
        if differing := conditions.conflicts(own, common):
            raise InputError(
                f"{folder} cannot be pooled with the others: between their runs, "
                f"{conditions.why_unmet(differing[0], own)}. Make that the same everywhere, and run "
                "the design again where it differed. Nothing was changed."
            )
        common |= own | {DOUBT: ""} if DOUBT in study.get("conditions", ()) else own
    return common


def _copy(source: Selection, renaming: dict[str, str], held: Selection, out: Path) -> None:
    """As one block, the results that add to those `held`."""
    if lacking := [key for key in source.entries if source.done(key) & ~held.done(renaming[key])]:
        with contextlib.closing(blocks.Reader(source)) as reader:
            blocks.save(out, (replace(reader.record(key), key=renaming[key]) for key in lacking))


def _with_size_of(study: Manifest, other: Manifest) -> Manifest:
    entries = {
        name: x for name, x in study.items() if name not in ("precision", "stages", "settled")
    }
    return cast(Manifest, entries | {name: x for name, x in other.items() if name in _SIZE})
