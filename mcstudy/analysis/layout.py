"""Labelled arrays with one dimension for the cells, filled one cell and method at a time.

Every summary and comparison has this layout inside mcstudy, so that a ragged grid costs only its
cells. `shapes` makes of it what users see.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mcstudy.analysis import coordinates
from mcstudy.analysis.scores import Array
from mcstudy.store.results import Results

PATH = ("horizon", "response", "shock")
CELL = "<cell>"  # counts `Results.cells`. No axis can have this name


def labelled_dimensions(results: Results) -> dict[str, list[Any]]:
    """The study's coordinates, but for the grid's axes."""
    return {dim: x for dim, x in results.coordinates.items() if dim not in results.axes}


def dimensions(results: Results) -> list[str]:
    """In order, with CELL where the grid's axes would be."""
    return list(dict.fromkeys(CELL if dim in results.axes else dim for dim in results.coordinates))


def places(results: Results) -> Array:
    """(cell, axis): each cell's index on each of the grid's axes."""
    return np.array([list(results.place(cell).values()) for cell in results.cells])


def in_grid_order(results: Results, chosen: Mapping[str, Sequence[object]]) -> list[int]:
    """The cells that are `chosen`, with the last axis varying fastest, each in the order chosen."""
    ranks = {
        axis: {x: n for n, x in enumerate(chosen.get(axis, results.coordinates[axis]))}
        for axis in results.axes
    }
    found = sorted(
        ([rank[cell["values"][axis]] for axis, rank in ranks.items()], number)
        for number, cell in enumerate(results.cells)
        if all(cell["values"][axis] in rank for axis, rank in ranks.items())
    )
    return [number for _, number in found]


def axis_labels(results: Results) -> dict[str, Array]:
    """Each cell's label on each of the grid's axes."""
    known = coordinates.labels({axis: results.coordinates[axis] for axis in results.axes})
    return {axis: known[axis][at] for axis, at in zip(known, places(results).T, strict=True)}


class Filler:
    def __init__(self, results: Results, methods: list[str] | None = None) -> None:
        self.results = results
        self.coordinates = labelled_dimensions(results)
        self.coordinates |= {"method_name": methods} if methods else {}
        self._arrays: dict[str, tuple[list[str], Any]] = {}

    def declare(
        self, name: str, fixed: list[str], free: tuple[str, ...], text: bool = False
    ) -> None:
        dims = [dim for dim in dimensions(self.results) if dim in (*fixed, CELL, *free)]
        shape = [len(self.coordinates.get(dim, self.results.cells)) for dim in dims]
        self._arrays[name] = dims, np.full(shape, "", object) if text else np.full(shape, np.nan)

    def put(self, name: str, place: dict[str, int], free: tuple[str, ...], value: Any) -> None:
        """`value` has the dimensions `free`. Along those it starts at its `place`, by default 0."""
        if name not in self._arrays:
            self.declare(name, list(place), free, isinstance(value, str))
        dims, array = self._arrays[name]
        sizes = dict(zip(free, np.shape(value), strict=True))
        spans = {dim: slice(place.get(dim, 0), place.get(dim, 0) + n) for dim, n in sizes.items()}
        array[tuple(spans[dim] if dim in spans else place[dim] for dim in dims)] = value

    def pair(
        self, name: str, place: dict[str, int], free: tuple[str, ...], both: tuple[Any, Any]
    ) -> None:
        self.put(name, place, free, both[0])
        self.put(f"{name}_se", place, free, both[1])

    def dataset(self, **attrs: Any) -> xr.Dataset:
        labels = coordinates.labels(self.coordinates)
        data = xr.Dataset(self._arrays, labels, study_attributes(self.results) | attrs)
        return coordinates.selectable(data, self.coordinates)


def study_attributes(results: Results) -> dict[str, Any]:
    study, progress = results.manifest, results.progress
    entries = dict(study)
    facts = {name: entries[name] for name in ("name", "format_version", "seed", "replications")}
    facts |= {"precision": study["precision"]} if study.get("precision") else {}
    return facts | {"finished": int(not progress.caution), "status": progress.caution or "finished"}


def without_lacking(data: xr.Dataset, results: Results, *targets: str) -> xr.Dataset:
    """`data` without the dimensions that none of these targets has; by default, of all."""
    return data.isel({dim: 0 for dim in results.lacking(*targets) if dim in data.dims}, drop=True)
