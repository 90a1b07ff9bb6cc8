"""An estimator that is a function of whole samples, as a user's is."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.errors import InputError
from mcstudy.estimators.role import BatchEstimates, Drawn, Estimator, Measure, gathered
from mcstudy.estimators.samples import Samples, by_sample
from mcstudy.kernels.jit import Array, read_only
from mcstudy.methods.assembly import Assembly
from mcstudy.methods.base import Query, Sample
from mcstudy.methods.estimators.estimates import Estimates, EstimatorQuery
from mcstudy.methods.estimators.role import EstimatorPart
from mcstudy.methods.functions import (
    BadValues,
    ContractError,
    Function,
    labelled,
    ours,
    returned_array,
)
from mcstudy.options import Options, refusal
from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import Horizons
from mcstudy.targets.frame import whole as whole_frame
from mcstudy.targets.labels import Axes, path_axes
from mcstudy.targets.request import Request
from mcstudy.targets.users import for_plugins

_DIMS = "sample", "horizon", "response", "shock"
_ALIKE = 0.01  # of the draws' standard deviation: the gap that rounding or a search may leave


class SampleEstimator(EstimatorPart):
    """A built-in `estimator=`. A new one needs only `estimates`."""

    stands_alone = True

    def estimates(self, y: Array, query: Query) -> ArrayLike | Estimates:
        """For samples `y` (B, T, K). It is called on the sample, as a batch of one, and on draws."""
        raise NotImplementedError

    def tuned(self, y: Array, query: Query) -> tuple["SampleEstimator", dict[str, float]]:
        """The estimator with what the sample (1, T, K) decides for all draws, and diagnostics."""
        return self, {}

    def bind(
        self, parts: Assembly, sample: Sample, request: Request, seed: int, with_errors: bool
    ) -> list[Estimator]:
        memo, found = dict[object, object](), list[Estimator]()
        for g, target in enumerate(request.targets):
            query = EstimatorQuery(
                target=for_plugins(target),
                horizons=read_only(np.array(request.horizons)),
                level=math.nan,
                target_name=request.names[g] if request.names else "",
                cell=MappingProxyType(request.cell),
                memo=memo,
            )
            own, notes = self.tuned(sample.given[None].copy(), query)
            found.append(
                _Called(own, query, target, request.horizons, sample.given, with_errors, notes)
            )
            if parts.rule.needs_errors and with_errors and not found[-1].has_errors:
                nested = ', or use variance="bootstrap"' * parts.source.has_draws
                raise ContractError(
                    f"{self.label} gives no standard errors, and this interval needs them. Return "
                    f"mc.Estimates(estimate=, se=){nested or ', or use mc.Bootstrap'}."
                )
        return found

    @property
    def label(self) -> str:
        return f"estimator={self!r}"

    @property
    def has_errors(self) -> bool:
        return True

    @property
    def has_covariance(self) -> bool:
        return False

    def fits_by_gmm(self, parts: Assembly) -> bool:
        return not parts.source.has_draws  # whose world would not obey the zeros

    def check_exog(self, method: Options) -> None:
        why = "is a function of `y` alone, and cannot be given `exog`. Drop one."
        raise refusal(method, "estimator", why)


class UsersEstimator(SampleEstimator):
    function: Function

    @property
    def reads_query(self) -> bool:
        return True

    def estimates(self, y: Array, query: Query) -> ArrayLike | Estimates:
        return cast(ArrayLike | Estimates, self.function(y, query))

    @property
    def label(self) -> str:
        return labelled("estimator", self.function)

    def phrases(self) -> list[str]:
        return [ours("estimator", self.function)]


@dataclass(frozen=True, eq=False)
class _Called(Estimator):
    part: SampleEstimator
    query: EstimatorQuery
    target: Target
    horizons: Horizons
    y: Array  # (T, K), with any gaps
    with_errors: bool
    diagnostics: dict[str, float]
    checked: list[bool] = field(default_factory=list)  # marks that `_check_apart` has run

    @cached_property
    def _of_sample(self) -> tuple[Array, Array | None]:
        values, errors = self._call(self.y[None].copy(), self.query, self.with_errors)
        return values.copy(), None if errors is None else errors.copy()  # it may reuse its arrays

    @property
    def estimate(self) -> Array:
        values = self._of_sample[0][..., 0]
        if np.isnan(values).all():
            raise BadValues(f"{self.part.label} returned only NaN for the sample")
        return values

    @property
    def notes(self) -> Mapping[str, float]:
        return self.diagnostics

    @property
    def has_errors(self) -> bool:
        return self._of_sample[1] is not None

    def se(self) -> Array:
        assert self._of_sample[1] is not None
        if (np.isnan(errors := self._of_sample[1][..., 0]) & ~np.isnan(self.estimate)).any():
            raise BadValues(f"{self.part.label} returned a standard error that is NaN")
        return errors

    def loadings(self) -> Array:
        raise InputError(
            f"{self.part.label} gives standard errors, and no covariance across horizons. Use "
            "mc.Bootstrap(estimator=), whose draws give one."
        )

    def measured(self, samples: Samples, measure: Measure) -> Drawn:
        return Drawn(self.loadings(), None, np.zeros(0, bool))

    def estimates(self, samples: Samples, with_errors: bool) -> Drawn:
        query, shape, done = replace(self.query, stage="draws"), self.estimate.shape, 0
        values, errors = (
            np.empty((*shape, count)) for count in (samples.count, samples.count * with_errors)
        )
        for lanes in samples.as_data().series():
            y, own = by_sample(lanes), slice(done, done + lanes.shape[2])
            last_two = None if self.checked or len(y) < 3 else y[-2:].copy()
            found, se = self._call(y, query, with_errors)
            if found.shape[:-1] != shape or (with_errors and se is None):
                raise ContractError(
                    f"{self.part.label} must return for draws what it does for the sample."
                )
            values[..., own], done = found, own.stop
            if se is not None:
                errors[..., own] = se
            if last_two is not None:
                self._check_apart(last_two, values[..., own], query)
        good, is_wanted = np.ones(samples.count, bool), ~np.isnan(self.estimate)
        for array in (values, errors)[: 1 + with_errors]:
            if (is_blank := np.isnan(array)).any():
                good &= ~is_blank[is_wanted].any(axis=0)
        if np.count_nonzero(good) < 2:
            raise BadValues(f"{self.part.label} returned NaN for nearly every draw")
        return gathered(
            [BatchEstimates(values, errors if with_errors else None, good)], samples.count
        )

    def _check_apart(self, last_two: Array, values: Array, query: Query) -> None:
        """Refuse a function whose answer for one draw depends on the others in its batch."""
        self.checked.append(True)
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
            f"{self.part.label} gave different output for a draw alone and in its batch. `y` is "
            "(B, T, K), and each sample must be estimated by itself: time is axis 1, so a mean "
            "over time is y.mean(axis=1, keepdims=True). It may not draw random numbers."
        )

    def in_long_sample(self, y: Array, level: Array) -> Array | None:
        query = replace(self.query, stage="long sample")
        values = self._call((y + level)[None], query, with_errors=False)[0][..., 0].copy()
        return None if (np.isnan(values) & ~np.isnan(self.estimate)).any() else values

    def _call(self, y: Array, query: Query, with_errors: bool) -> tuple[Array, Array | None]:
        """The estimates and perhaps their errors, checked, and with the samples last."""
        found = self.part.estimates(y, query)
        if not isinstance(found, Estimates):
            if isinstance(found, tuple):
                raise ContractError(
                    f"{self.part.label} returned a tuple. Return one array of estimates, or "
                    "mc.Estimates(estimate=, se=)."
                )
            return self._checked(found, len(y), self.part.label), None
        se = found.se if with_errors else None  # first, since a built-in finds both at once
        values = self._checked(found.estimate, len(y), self.part.label)
        if se is None:
            return values, None
        errors = self._checked(se, len(y), f"{self.part.label}, in its `se`,")
        if errors.shape != values.shape:
            raise ContractError(f"{self.part.label} must give `se` the shape of `estimate`.")
        if (errors < 0).any():
            raise BadValues(f"{self.part.label} returned a negative standard error")
        return values, errors

    def _checked(self, found: object, count: int, label: str) -> Array:
        k, horizons = self.y.shape[1], len(self.horizons)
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
        array = returned_array(found, label, axes, shape, dims)
        array = array[whole_frame(k).paths(frame)] if is_every_element else array
        return array.reshape(count, -1, *frame.shape(1)[1:]).transpose(1, 2, 3, 0)
