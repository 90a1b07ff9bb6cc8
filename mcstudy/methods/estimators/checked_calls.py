"""A function of whole samples, bound to the data: every call of it is made and checked here."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.errors import InputError
from mcstudy.estimators.role import BatchEstimates, Drawn, Estimator, gathered
from mcstudy.estimators.samples import Samples, by_sample
from mcstudy.kernels.jit import Array
from mcstudy.methods.base import Query
from mcstudy.methods.estimators.estimates import Estimates, EstimatorQuery
from mcstudy.methods.functions import (
    BadValues,
    ContractError,
    returned_array,
)
from mcstudy.targets.base import Target
from mcstudy.targets.frame import whole as whole_frame
from mcstudy.targets.labels import Axes, path_axes

_DIMS = "sample", "horizon", "response", "shock"
_ALIKE = 0.01  # of the draws' standard deviation: the gap that rounding or a search may leave


class CheckedCalls(Estimator):
    def __init__(
        self,
        function: Callable[[Array, Query], ArrayLike | Estimates],
        label: str,
        query: EstimatorQuery,
        target: Target,
        y: Array,
        with_errors: bool,
        notes: dict[str, float],
    ) -> None:
        """It is called on the sample `y` (T, K) at once."""
        self._function, self.label, self.query, self.k = function, label, query, y.shape[1]
        self.target, self.horizons = target, tuple(query.horizons.tolist())
        self._notes, self._is_each_alone = notes, False
        values, errors = self._call(y[None].copy(), query, with_errors)
        self._estimate = values[..., 0].copy()  # it may reuse its arrays
        self._se = None if errors is None else errors[..., 0].copy()
        if (is_blank := np.isnan(self._estimate)).all():
            raise BadValues(f"{label} returned only NaN for the sample")
        if target.is_complete and is_blank.any():
            first = self.horizons[is_blank.any(axis=(1, 2)).argmax()]
            raise BadValues(f"{label} returned NaN for the sample at horizon {first}")

    @property
    def estimate(self) -> Array:
        return self._estimate

    @property
    def notes(self) -> Mapping[str, float]:
        return self._notes

    @property
    def has_errors(self) -> bool:
        return self._se is not None

    def se(self) -> Array:
        assert self._se is not None
        if (np.isnan(self._se) & ~np.isnan(self.estimate)).any():
            raise BadValues(f"{self.label} returned a standard error that is NaN")
        return self._se

    def loadings(self) -> Array:
        raise InputError(
            f"{self.label} gives standard errors, and no covariance across horizons. Use "
            "mc.Bootstrap(estimator=), whose draws give one."
        )

    def estimates(self, samples: Samples, with_errors: bool) -> Drawn:
        query, shape, done = replace(self.query, stage="draws"), self.estimate.shape, 0
        values, errors = (
            np.empty((*shape, count)) for count in (samples.count, samples.count * with_errors)
        )
        for lanes in samples.as_data().series():
            y, own = by_sample(lanes), slice(done, done + lanes.shape[2])
            last_two = None if self._is_each_alone or len(y) < 3 else y[-2:].copy()
            found, se = self._call(y, query, with_errors)
            if found.shape[:-1] != shape or (with_errors and se is None):
                raise ContractError(
                    f"{self.label} must return for draws what it does for the sample."
                )
            values[..., own], done = found, own.stop
            if se is not None:
                errors[..., own] = se
            if last_two is not None:
                self._check_each_alone(last_two, values[..., own], query)
        good, is_wanted = np.ones(samples.count, bool), ~np.isnan(self.estimate)
        for array in (values, errors)[: 1 + with_errors]:
            if (is_blank := np.isnan(array)).any():
                good &= ~is_blank[is_wanted].any(axis=0)
        if np.count_nonzero(good) < 2:
            raise BadValues(f"{self.label} returned NaN for nearly every draw")
        return gathered(
            [BatchEstimates(values, errors if with_errors else None, good)], samples.count
        )

    def _check_each_alone(self, last_two: Array, values: Array, query: Query) -> None:
        """Refuse a function whose answer for one draw depends on the others in its batch."""
        self._is_each_alone = True
        with np.errstate(invalid="ignore", over="ignore"):
            some = values[..., -32:]
            allowed = _ALIKE * some.std(axis=-1) + 1e-9 * np.abs(some).max(
                where=np.isfinite(some), initial=0
            )
            for b in (-1, -2):
                alone = self._call(last_two[[b]], query, with_errors=False)[0][..., 0]
                if not (np.abs(alone - values[..., b]) > allowed).any():
                    return
        raise ContractError(
            f"{self.label} gave different output for a draw alone and in its batch. Either it "
            "draws random numbers, which it may not, or it mixes the samples. `y` is (B, T, K), so "
            "a mean over time is y.mean(axis=1, keepdims=True)."
        )

    def in_long_sample(self, y: Array, level: Array) -> Array | None:
        query = replace(self.query, stage="long sample")
        values = self._call((y + level)[None], query, with_errors=False)[0][..., 0].copy()
        return None if (np.isnan(values) & ~np.isnan(self.estimate)).any() else values

    def _invoke(self, y: Array, query: Query) -> ArrayLike | Estimates:
        try:
            return self._function(y, query)
        except (ValueError, IndexError) as error:
            if not isinstance(error, InputError):
                error.add_note(
                    f"{self.label} was given a batch of samples: y is (B, T, K) = {y.shape}."
                )
            raise

    def _call(self, y: Array, query: Query, with_errors: bool) -> tuple[Array, Array | None]:
        """The estimates and perhaps their errors, checked, and with the samples last."""
        found = self._invoke(y, query)
        if not isinstance(found, Estimates):
            if isinstance(found, tuple):
                raise ContractError(
                    f"{self.label} returned a tuple. Return one array of estimates, or "
                    "mc.Estimates(estimate=, se=)."
                )
            return self._checked(found, len(y), self.label), None
        se = found.se if with_errors else None  # first, since a built-in finds both at once
        values = self._checked(found.estimate, len(y), self.label)
        if se is None:
            return values, None
        errors = self._checked(se, len(y), f"{self.label}, in its `se`,")
        if errors.shape != values.shape:
            raise ContractError(f"{self.label} must give `se` the shape of `estimate`.")
        if (errors < 0).any():
            raise BadValues(f"{self.label} returned a negative standard error")
        return values, errors

    def _checked(self, found: object, count: int, label: str) -> Array:
        k, horizons = self.k, len(self.horizons)
        frame, given = self.target.frame(k), getattr(found, "shape", None)
        shape: tuple[int, ...] = count, *frame.shape(horizons)
        axes = "B, horizons, responses, shocks"
        dims: Axes = dict(
            zip(_DIMS, (None, self.horizons, frame.responses, frame.shocks), strict=True)
        )
        if is_every_element := bool(frame.shocks) and given == (count, horizons, k, k) != shape:
            shape, dims = (count, horizons, k, k), {"sample": None, **path_axes(self.horizons, k)}
        elif not frame.responses:  # a parameter is one number, or one for each horizon
            forms = (count,), (count, 1), (count, horizons), (count, 1, 1, 1), shape
            shape = next((form for form in forms if form == given), (count,))
            axes, dims = "B,", dict.fromkeys(_DIMS[: len(shape)])
        try:
            array = returned_array(found, label, axes, shape, dims)
        except ContractError as error:
            hint = " It needs an entry for each sample of `y` and for each of query.horizons."
            raise ContractError(f"{error}{hint * (given not in (None, shape))}") from None
        array = array[whole_frame(k).paths(frame)] if is_every_element else array
        return array.reshape(count, -1, *frame.shape(1)[1:]).transpose(1, 2, 3, 0)
