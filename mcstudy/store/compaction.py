"""Merge small blocks into few. The merged block is on disk before any source is deleted, and
readers count a replication once, so a kill at any moment loses and doubles nothing."""

import contextlib
from collections.abc import Collection
from pathlib import Path

from mcstudy.keys.manifest import Manifest
from mcstudy.store import blocks, files, inventory, retrying
from mcstudy.store.selection import select

_TIDY = 8  # a folder with no more blocks than this is left alone
_PACKS = 40
_SMALLEST_PACK = 16 * 2**20


def merge(folder: Path, sources: list[Path], keep: Collection[str] | None = None) -> Path | None:
    """Replace `sources` by one block, which holds all their results or only those in `keep`."""
    found = inventory.scan(folder, only=sources)
    keys = sorted(key for key in found.entries if keep is None or key in keep)
    with contextlib.closing(blocks.Reader(found)) as reader:
        try:
            merged = blocks.save(folder, map(reader.record, keys)) if keys else None
        except inventory.Vanished:
            return None  # another job is doing the same
    for path in found.sizes:
        files.remove(path)
    return merged


def _merge_if_readable(folder: Path, sources: list[Path]) -> Path | None:
    """Tidying can wait for the next run, so a block that cannot be read does not stop this one."""
    try:
        return merge(folder, sources)
    except retrying.Unreadable:
        return None


def compact(folder: Path) -> bool:
    """Leave at most about 2 * _PACKS blocks, with each result's replications mostly together.

    Returns whether that changed any, so that an earlier scan is out of date.
    """
    files.sweep(folder)
    files.sweep(folder / "blocks")
    if len(inventory.block_files(folder)) <= _TIDY:
        return False
    found = inventory.scan(folder, verify=False)
    target = max(sum(found.sizes.values()) // _PACKS, _SMALLEST_PACK)
    ordered = dict.fromkeys(e.file for key in sorted(found.entries) for e in found.entries[key])
    groups: list[list[Path]] = [[]]
    size = 0
    for path in ordered:
        if found.sizes[path] < target // 2:
            if size >= target:
                groups.append([])
                size = 0
            groups[-1].append(path)
            size += found.sizes[path]
    for group in groups:
        if len(group) > 1:
            _merge_if_readable(folder, group)
    return any(len(group) > 1 for group in groups)


def prune(folder: Path, study: Manifest) -> None:
    """Delete all rows but the study's."""
    found = select(inventory.scan(folder, verify=False), study)
    keep = {entry.name for entry in found.everything}
    for path in sorted({entry.file for entries in found.others.values() for entry in entries}):
        merge(folder, [path], keep)


class Writer:
    """Saves one run's blocks, merging each 16 of a size, so that a long run keeps few files."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._tiers: list[list[Path]] = [[], [], []]

    def save(self, content: bytes) -> None:
        self._tiers[0].append(blocks.save(self.folder, content))
        for tier, above in zip(self._tiers, self._tiers[1:], strict=False):
            if len(tier) >= 16:
                above.extend(filter(None, [_merge_if_readable(self.folder, tier)]))
                tier.clear()

    def close(self) -> None:
        """Merge the smallest tiers, as a shard does before it ends."""
        if len(small := self._tiers[0] + self._tiers[1]) > 1:
            _merge_if_readable(self.folder, small)
