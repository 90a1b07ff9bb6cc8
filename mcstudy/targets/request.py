"""The targets, horizons and levels that a method is asked for."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mcstudy.errors import InputError
from mcstudy.kernels.jit import Array
from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import Horizons
from mcstudy.targets.frame import Frame, around


@dataclass(frozen=True)
class Request:
    """What every method of a study is asked for. Horizons and levels are sorted.

    Results have the axes (target, ..., horizon, response, shock). Each target has its own frame on
    the last three, and is NaN in the rest of the `frame` that they share.
    """

    targets: tuple[Target, ...]
    horizons: Horizons
    levels: tuple[float, ...]
    names: tuple[str, ...] = ()  # of the targets
    frames: tuple[Frame, ...] = ()  # known once the number of variables is
    exog: int = 0  # how many exogenous variables come with the sample
    cell: Mapping[str, object] = field(
        default_factory=dict, compare=False
    )  # for a user's estimator

    def for_variables(self, k: int) -> "Request":
        return replace(self, frames=tuple(target.frame(k) for target in self.targets))

    @property
    def instruments(self) -> tuple[int, ...]:
        return instruments_of(self.targets)

    @property
    def has_forecast(self) -> bool:
        return any(target.is_future for target in self.targets)

    @property
    def periods_ahead(self) -> int:
        """How far beyond its sample a study must simulate."""
        return self.horizons[-1] if self.has_forecast else 0

    @property
    def uses_covariance(self) -> bool:
        return any(target.uses_covariance for target in self.targets)

    @property
    def last_needed(self) -> int:
        """The last horizon of `ma` that any target reads."""
        return max((target.last_needed(self.horizons) for target in self.targets), default=0)

    @functools.cached_property
    def frame(self) -> Frame:
        return around(self.frames)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.frame.shape(len(self.horizons))

    def stack(self, parts: Sequence[Array]) -> Array:
        """One array from each target's own (..., H, R, S)."""
        if all(part.shape[-3:] == self.shape for part in parts) and len(set(self.frames)) == 1:
            return np.array(parts, dtype=float)
        out = np.full((len(parts), *parts[0].shape[:-3], *self.shape), np.nan)
        for g, (own, part) in enumerate(zip(self.frames, parts, strict=True)):
            length = part.shape[-3]
            if own.has_horizons is not None and length != own.shape(len(self.horizons))[0]:
                kinds = ["one number", "one for each horizon"]
                raise InputError(
                    f"a Parameter's truth is {kinds[own.has_horizons]}, and its `estimate` gives "
                    f"{kinds[not own.has_horizons]}. Give them the same shape."
                )
            out[g][self.frame.elements(own, range(length))] = part
        return out

    def stack_paths(self, parts: Sequence[Array]) -> Array:
        """One array from each target's own (..., R, S)."""
        out = np.full((len(parts), *parts[0].shape[:-2], *self.shape[1:]), np.nan)
        for g, (own, part) in enumerate(zip(self.frames, parts, strict=True)):
            out[g][self.frame.paths(own)] = part
        return out

    def own(self, g: int, array: Array) -> Array:
        """Target number `g`'s own part of an array (..., H, R, S) on the shared frame."""
        length = self.frames[g].shape(len(self.horizons))[0]
        return array[self.frame.elements(self.frames[g], range(length))]


def instruments_of(targets: Iterable[Target]) -> tuple[int, ...]:
    """The columns that are instruments."""
    return tuple(sorted({t.instrumentation.instrument for t in targets if t.instrumentation}))
