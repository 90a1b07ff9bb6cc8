"""A method's estimates in each of a user's samples."""

import contextlib
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.errors import EstimationError
from mcstudy.estimators.controls import controls_for
from mcstudy.estimators.role import Estimator
from mcstudy.estimators.samples import from_array
from mcstudy.kernels.jit import Array
from mcstudy.methods.assembly import Case
from mcstudy.methods.base import Query, Sample, request_for
from mcstudy.methods.driver import Assembled
from mcstudy.methods.estimators.estimates import (
    Estimates,
    EstimatorQuery,
    checked_batch,
    is_the_sample,
)
from mcstudy.methods.estimators.lazy_estimates import LazyEstimates, Piece
from mcstudy.methods.estimators.lent import Lent, order_of


class Estimating(Assembled):
    """A method whose estimator can serve by itself."""

    def estimates(self, y: ArrayLike, query: Query) -> Estimates:
        """This method's estimate of `query.target` in each of the samples `y`, on the kernels.

        `y` is (B, T, K), or (T, K) for a batch of one. Each sample gets the estimate and standard
        errors that it would get alone, whatever the method's `interval` and `band`.
        """
        batch = checked_batch(y)
        calls = query if isinstance(query, EstimatorQuery) else EstimatorQuery(**vars(query))
        asked = self, batch.shape[1:], id(query.target), np.asarray(query.horizons).tobytes()
        if not isinstance(sorter := calls.prepared.get(asked), _Sorter):
            sorter = calls.prepared[asked] = _Sorter(self.lent, query, *batch.shape[1:])
        pieces = sorter.pieces(batch, calls, must_fit=is_the_sample(y, query))
        return LazyEstimates(
            list(pieces), len(batch), sorter.request, sorter.back, self.lent.has_errors
        )

    @cached_property
    def lent(self) -> Lent:
        return Lent(method=self)


class _Sorter:
    """Sorts batches of one shape into pieces, within which the estimator is the same."""

    def __init__(self, lent: Lent, query: Query, periods: int, k: int) -> None:
        self._lent, self._asked = lent, query.target  # which is held, so that its id stays its own
        self.request, self.back = request_for(query, k)
        lent.check(Case(lent.method, lent.parts, periods, k, self.request))
        self._spec, (target,) = (
            lent.parts.spec.settled(periods, k, self.request),
            self.request.targets,
        )
        is_tuned = self._spec.model.reads_data or lent.parts.estimator.stands_alone
        self._is_each_its_own = bool(is_tuned or target.is_future or target.surplus_zeros)
        self._shared: dict[int | None, Estimator] = {}  # by the order that a lag rule chose

    def pieces(self, batch: Array, calls: EstimatorQuery, must_fit: bool) -> Iterator[Piece]:
        """Samples that cannot be fitted may be left out."""
        method = self._lent.method, batch.shape[2]
        has_gaps = bool(self.request.instruments) and np.isnan(batch).any()
        kept = calls.orders.get(method) if calls.stage == "long sample" else None
        for order, places in self._by_order(batch, kept):
            is_settled = order is not None or not self._spec.lags.reads_data
            can_share = is_settled and not (self._is_each_its_own or has_gaps)
            alone = self._bound_alone(batch, places, order, must_fit)
            if can_share and len(places) > 1:
                if first := self._shared.get(order) or next((one for _, one in alone), None):
                    self._shared[order], own = (
                        first,
                        batch if len(places) == len(batch) else batch[places],
                    )
                    yield Piece(places, first, first.of_data(from_array(own)))
                continue
            for b, estimator in alone:
                if can_share:
                    self._shared.setdefault(order, estimator)
                if calls.stage == "sample" and (chosen := order_of(estimator)):
                    calls.orders.setdefault(method, chosen)
                yield Piece(np.array([b]), estimator, None)

    def _by_order(self, batch: Array, kept: int | None) -> list[tuple[int | None, Array]]:
        """The samples' places, by the lag order if a rule can choose those for a batch at once."""
        spec = self._spec
        may_choose = spec.lags.reads_data and spec.model.is_var_in_levels and kept is None
        if not may_choose or len(batch) == 1 or not np.isfinite(batch).all():
            return [(kept, np.arange(len(batch)))]
        controls = controls_for(batch.shape[1], spec.seasons, None)
        orders = [
            x
            for y in from_array(batch).series()
            for x in spec.lags.for_each(y, spec.terms, controls)
        ]
        return [(x, np.flatnonzero([one == x for one in orders])) for x in dict.fromkeys(orders)]

    def _bound_alone(
        self, batch: Array, places: Array, order: int | None, must_fit: bool
    ) -> Iterator[tuple[int, Estimator]]:
        for b in places.tolist():
            with contextlib.suppress(*() if must_fit else (EstimationError,)):
                sample = Sample(batch[b].copy(), self.request.instruments)
                (estimator,) = self._lent.bound(sample, self.request, True, order)
                _ = estimator.estimate  # which raises if there is none
                yield b, estimator
