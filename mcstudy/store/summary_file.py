"""coverage.zarr, in Zarr format 2 with consolidated metadata: every xarray opens that quietly."""

import hashlib
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mcstudy.store import files

if TYPE_CHECKING:
    import xarray as xr

NAME = "coverage.zarr"


def state(folder: Path) -> str | None:
    """The digest of the progress that the stored summary describes."""
    try:
        return str(json.loads((folder / NAME / ".zattrs").read_bytes())["state"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def write(folder: Path, summary: "xr.Dataset") -> None:
    # One chunk to a variable, up to 256 MB, spares the quota on files.
    encoding = {}
    for name, variable in summary.data_vars.items():
        chunks = list(variable.shape)
        while variable.dtype.itemsize * math.prod(chunks) > 2**28:
            longest = chunks.index(max(chunks))
            chunks[longest] = -(-chunks[longest] // 2)
        encoding[name] = {"chunks": tuple(chunks)}
    with files.scratch(folder) as path:
        summary.to_zarr(path, zarr_format=2, consolidated=True, encoding=encoding)
        files.replace_folder(path, folder / NAME)


def read(folder: Path, wanted: str) -> "xr.Dataset | None":
    """The stored summary, if it is whole and describes the progress `wanted`."""
    import xarray as xr

    try:
        if state(folder) != wanted or not _is_inert(folder / NAME):
            return None
        summary: xr.Dataset = xr.open_zarr(
            folder / NAME, chunks=None, zarr_format=2, consolidated=True
        ).load()
    except Exception:  # damaged or being replaced: the blocks are the record
        return None
    whole = summary.attrs.get("checksum") == checksum(summary)
    return summary.drop_encoding() if whole and summary.attrs["state"] == wanted else None


def _is_inert(path: Path) -> bool:
    """Zarr metadata can name a codec that unpickles. Ours names only a compressor."""
    arrays = json.loads((path / ".zmetadata").read_bytes())["metadata"]
    return all(
        not meta.get("filters")
        and (meta.get("compressor") or {}).get("id") in (None, "blosc", "zstd")
        for name, meta in arrays.items()
        if name.endswith(".zarray")
    )


def checksum(summary: "xr.Dataset") -> str:
    """Zarr reads a lost chunk as NaN, so the numbers carry a checksum of their own."""
    digest = hashlib.sha256()
    for name in sorted(map(str, summary.data_vars)):
        digest.update(np.nan_to_num(summary[name].values, nan=-1.0).tobytes())
    return digest.hexdigest()[:32]
