"""A design's cells as far as they are known before any is built."""

from dataclasses import dataclass
from typing import Any

from mcstudy.design import grid
from mcstudy.design.design import Design
from mcstudy.keys.identity import Identities
from mcstudy.keys.manifest import Manifest

MANY_STREAMS = 500  # from here on, a shard builds only its own cells


@dataclass(frozen=True)
class Layout:
    identities: Identities
    axes: dict[str, list[Any]]
    values: list[grid.Cell]  # as the design's functions get them
    labels: list[grid.Cell]  # as the results show them
    streams: list[str]

    @property
    def is_large(self) -> bool:
        return len(set(self.streams)) > MANY_STREAMS


def lay_out(design: Design, earlier: Manifest | None) -> Layout:
    identities = Identities(earlier)
    values = identities.respelt(grid.cells_of(design.grid))
    axes, labels = grid.labelled(values)
    streams = [
        identities.stream(*({axis: cell[axis] for axis in design.data_axes} for cell in spellings))
        for spellings in zip(values, labels, grid.without_false_zeros(values), strict=True)
    ]
    return Layout(identities, axes, values, labels, streams)
