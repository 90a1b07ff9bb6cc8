"""What an estimator returns, as users see it: arrays with the samples first."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.errors import InputError
from mcstudy.kernels.jit import Array
from mcstudy.methods.base import Query


class Estimates:
    """An estimator's results for B samples. Make one as `mc.Estimates(estimate=, se=)`.

    `estimate` and its standard errors `se` are (B, horizon, response, shock), and `se` is None if
    there are none. The `estimates` of a built-in method also have `cov`, the covariance across
    horizons of each path, as (B, response, shock, horizon, horizon). Those compute each array only
    if it is read, and have NaN for a sample that cannot be fitted.
    """

    def __init__(self, *, estimate: ArrayLike, se: ArrayLike | None = None) -> None:
        self._estimate, self._se = estimate, se

    @property
    def estimate(self) -> Array:
        return cast(Array, self._estimate)  # as it was given, so that its labels can be checked

    @property
    def se(self) -> Array | None:
        return cast(Array | None, self._se)

    @property
    def cov(self) -> Array | None:
        return None

    def __repr__(self) -> str:
        return f"Estimates of shape {np.shape(self.estimate)}"

    def __array__(self, *others: object, **options: object) -> Array:
        raise TypeError("an mc.Estimates is no array. Take its `.estimate`, or its `.se`.")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __array__


@dataclass(frozen=True, kw_only=True, eq=False)
class EstimatorQuery(Query):
    """The `query` of a user's estimator, which is the same in the sample and in all its draws.

    So the built-ins that the function calls need be prepared only once, and in the long sample that
    centres the draws they can keep the order that they chose for the sample.
    """

    stage: Literal["sample", "draws", "long sample"] = "sample"
    prepared: dict[Hashable, object] = field(default_factory=dict, repr=False)
    orders: dict[Hashable, int] = field(default_factory=dict, repr=False)


def checked_batch(y: ArrayLike) -> Array:
    given = np.ma.filled(y, np.nan) if np.ma.isMaskedArray(y) else np.asarray(y)
    batch = given[None] if given.ndim == 2 else given
    if (
        batch.ndim != 3
        or batch.dtype.kind not in "iuf"
        or not len(batch)
        or not 0 < batch.shape[2] < batch.shape[1]
    ):
        raise InputError(
            f"y has shape {given.shape} and type {given.dtype}. Give real numbers, as one sample "
            "(T, K) or as a batch (B, T, K) with the samples first."
        )
    return batch.astype(float, copy=False)


def is_the_sample(y: ArrayLike, query: Query) -> bool:
    """Whether `y` is one data set, whose failure is an error, and not a batch, where it is NaN."""
    is_first_call = isinstance(query, EstimatorQuery) and query.stage == "sample"
    return np.ndim(y) == 2 or (is_first_call and np.shape(y)[0] == 1)
