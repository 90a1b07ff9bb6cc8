"""The `Estimates` of a built-in method, each computed when it is first read."""

from typing import NamedTuple

import numpy as np

from mcstudy.estimators.role import Drawn, Estimator, Measure
from mcstudy.estimators.samples import Samples, by_sample
from mcstudy.kernels.jit import Array
from mcstudy.methods.estimators.estimates import Estimates
from mcstudy.targets.request import Request


class Piece(NamedTuple):
    """Some of a batch's samples, with their estimator."""

    places: Array
    estimator: Estimator
    samples: Samples | None  # None for the one that the estimator is bound to

    def drawn(self, with_errors: bool) -> Drawn:
        if self.samples is not None:
            return self.estimator.estimates(self.samples, with_errors)
        errors = self.estimator.se()[..., None] if with_errors else None
        return Drawn(self.estimator.estimate[..., None], errors, np.ones(1, bool))

    def measured(self, measure: Measure) -> Drawn:
        if self.samples is not None:
            return self.estimator.measured(self.samples, measure)
        own = self.estimator.estimate[..., None], self.estimator.loadings()[..., None]
        return Drawn(measure(*own), None, np.ones(1, bool))


class LazyEstimates(Estimates):
    def __init__(
        self, pieces: list[Piece], count: int, request: Request, back: Array, has_errors: bool
    ) -> None:
        self._pieces, self._count, self._back, self._has_errors = pieces, count, back, has_errors
        self._shape = pieces[0].estimator.estimate.shape if pieces else request.shape
        self._found: dict[str, Array] = {}

    @property
    def estimate(self) -> Array:
        if "estimate" not in self._found:
            self._find(with_errors=False)
        return self._found["estimate"]

    @property
    def se(self) -> Array | None:
        if self._has_errors and "se" not in self._found:
            self._find(with_errors=True)
        return self._found.get("se")

    @property
    def cov(self) -> Array | None:
        if self._has_errors and "cov" not in self._found:
            found = [piece.measured(_covariances) for piece in self._pieces]
            horizons, *paths = self._shape
            cov = self._whole(found, [one.values for one in found], (*paths, horizons, horizons))
            self._found["cov"] = self._as_asked(self._as_asked(cov, 3), 4)
        return self._found.get("cov")

    def _find(self, with_errors: bool) -> None:
        found = [piece.drawn(with_errors) for piece in self._pieces]
        arrays = {"estimate": [one.values for one in found]}
        if with_errors:
            arrays["se"] = [one.errors for one in found if one.errors is not None]
        for name, parts in arrays.items():
            self._found.setdefault(name, self._as_asked(self._whole(found, parts, self._shape), 1))

    def _whole(self, found: list[Drawn], arrays: list[Array], shape: tuple[int, ...]) -> Array:
        """The pieces' arrays as one, with the samples first and NaN for those that failed."""
        if len(arrays) == 1 and arrays[0].shape[-1] == self._count > 1:
            return by_sample(arrays[0])
        out = np.full((self._count, *shape), np.nan)
        for piece, one, array in zip(self._pieces, found, arrays, strict=True):
            out[piece.places[one.good]] = by_sample(array)
        return out

    def _as_asked(self, array: Array, axis: int) -> Array:
        """With the horizons in the query's order. A parameter may be one number."""
        places = self._back.tolist()
        is_in_order = places == list(range(array.shape[axis]))
        is_one_number = array.shape[axis] <= max(places)
        return array if is_in_order or is_one_number else array.take(self._back, axis=axis)


def _covariances(values: Array, loadings: Array) -> Array:
    return np.asarray(np.einsum("hijcb,gijcb->ijhgb", loadings, loadings))
