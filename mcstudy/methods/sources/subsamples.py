"""Uncertainty from every run of consecutive dates (KL 12.4)."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mcstudy.estimators.batches import Series, batch_ranges
from mcstudy.estimators.fits import check_enough
from mcstudy.estimators.fitted import Fitted
from mcstudy.estimators.role import Estimator
from mcstudy.kernels.jit import Array
from mcstudy.methods.assembly import Assembly, Case
from mcstudy.methods.base import Sample
from mcstudy.methods.estimators.role import notes_of
from mcstudy.methods.rules.spread import Spread
from mcstudy.methods.sources.delta import by_formula
from mcstudy.methods.sources.role import Source, Spreads, memory_of_draws
from mcstudy.methods.sources.world import Shared
from mcstudy.targets.request import Request


class Subsamples(Source):
    gives_limits = has_draws = True
    allows_gmm = False

    length: int

    def spreads(self, parts: Assembly, sample: Sample, request: Request, seed: int) -> Spreads:
        bound = parts.estimator.bind(parts, sample, request, seed, with_errors=True)
        (y, rows), notes = bound[0].regression_rows(), notes_of(bound)
        share = (self.length - (len(y) - rows)) / rows
        runs = Shared(len(y) - self.length + 1, partial(self._windows, y), sample=sample, key=self)

        def spread(estimator: Estimator) -> Spread:
            """The runs' deviations and errors, shrunk to the size that they have in the sample."""
            estimate, (values, errors, good, mishaps) = (
                estimator.estimate,
                estimator.estimates(runs, True),
            )
            check_enough(good)
            assert errors is not None
            notes.update(mishaps, singular_draws=float(np.count_nonzero(~good)))
            with np.errstate(invalid="ignore"):
                deviations = (values - estimate[..., None]) * np.sqrt(share / (1 - share))
            evidence = replace(
                by_formula(estimator),
                draws=lambda: estimate[..., None] + deviations,
                draw_se=lambda: errors * np.sqrt(share),
                linearised=estimator.loadings,
            )
            return Spread(estimate, evidence)

        return list(map(spread, bound)), notes

    def fit(self, parts: Assembly, sample: Sample, seed: int) -> Fitted:
        return super().fit(parts, sample, seed).for_runs(self.length)

    def _windows(self, y: Array) -> Iterator[Series]:
        """Every run of y (T, K), in batches. The last is repeated as padding."""
        last, dates = len(y) - self.length, np.arange(self.length)[:, None]
        for starts in batch_ranges(last + 1, self.length * y.shape[1]):
            yield Series(np.ascontiguousarray(y[dates + np.minimum(starts, last)].swapaxes(1, 2)))

    def check(self, case: Case) -> None:
        lags, k, periods, spec = case.most_lags, case.k, case.periods, case.parts.spec
        if self.length < (least := lags + spec.terms + k * lags + k + 1):
            why = f"is too short for {lags} lags of {k} variables. Use at least {least} dates."
            raise case.refuse("length", why + " Or lower `max_lags`." * spec.lags.reads_data)
        if 2 * self.length > periods:
            why = f"must be at most half of the sample's {periods} dates, and is better far less."
            raise case.refuse("length", why)
        if 6 * self.length > periods:
            warnings.warn(
                f"length={self.length} leaves fewer than six separate runs in {periods} dates, so "
                "the intervals will cover less often than their level. Use a shorter length.",
                stacklevel=2,
            )

    def memory(self, case: Case) -> float:
        return memory_of_draws(case)
