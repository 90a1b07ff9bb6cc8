"""The common ground of the built-in estimators that give whole paths of responses."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.errors import EstimationError
from mcstudy.estimators.regression import SINGULAR
from mcstudy.kernels.jit import Array
from mcstudy.methods.assembly import Case
from mcstudy.methods.base import Query, request_for
from mcstudy.methods.estimators.estimates import Estimates, checked_batch, is_the_sample
from mcstudy.methods.estimators.of_samples import SampleEstimator
from mcstudy.targets.base import Target

Paths = tuple[Array, Array | None]  # estimates and perhaps their errors, (B, last + 1, R, S)
_AT_ONCE = 16  # samples, which bounds the memory that `paths` takes


class PathEstimator(SampleEstimator):
    """A new one needs `check_shape` and `paths`. It serves as a method too, without draws."""

    def check_shape(self, periods: int, k: int, target: Target, last: int) -> None:
        """Raise InputError if it cannot estimate the target to horizon `last` in such samples."""
        raise NotImplementedError

    def paths(self, y: Array, target: Target, last: int, with_errors: bool) -> Paths:
        """For finite samples (B, T, K), with NaN for one whose regressions are singular."""
        raise NotImplementedError

    def check(self, case: Case) -> None:
        for target in case.request.targets:
            self.check_shape(case.periods, case.k, target, case.request.horizons[-1])

    def estimates(self, y: ArrayLike, query: Query) -> Estimates:
        """Its estimate of `query.target` in each of the samples `y`, (B, T, K) or (T, K)."""
        batch = np.array(checked_batch(y), order="C")
        request, back = request_for(query, batch.shape[2])
        target, last = request.targets[0], request.horizons[-1]
        self.check_shape(batch.shape[1], batch.shape[2], target, last)
        batch[~np.isfinite(batch).all(axis=(1, 2))] = 0  # which is singular
        wanted, must_fit = np.array(request.horizons)[back], is_the_sample(y, query)

        def find(with_errors: bool) -> Paths:
            some = (batch[b : b + _AT_ONCE] for b in range(0, len(batch), _AT_ONCE))
            parts = [self.paths(one, target, last, with_errors) for one in some]
            values = np.concatenate([values for values, _ in parts])[:, wanted]
            if must_fit and np.isnan(values).any():
                raise EstimationError(SINGULAR)
            errors = [one[:, wanted] for _, one in parts if one is not None]
            return values, np.concatenate(errors) if errors else None

        return _Deferred(find, self.has_errors)


class _Deferred(Estimates):
    def __init__(self, find: Callable[[bool], Paths], has_errors: bool) -> None:
        self._find, self._has_errors = functools.cache(find), has_errors
        self._with_errors = False

    @property
    def estimate(self) -> Array:
        return self._find(self._with_errors)[0]

    @property
    def se(self) -> Array | None:
        self._with_errors = self._has_errors
        return self._find(True)[1] if self._has_errors else None
