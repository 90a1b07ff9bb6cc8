"""LP-IV: two-stage least squares at each horizon (Stock & Watson 2018).

Regress y_(i,t+h) on the scale's variable at t, with the instrument at t for it, and on the lags of
every column. The estimate is the ratio of two coefficients on the instrument, from the same dates.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from mcstudy.estimators import regression
from mcstudy.estimators.batches import Batch, Rows, Series
from mcstudy.estimators.controls import span, without
from mcstudy.estimators.projection.design import Question, default_cosines
from mcstudy.estimators.projection.direct import DirectProjections
from mcstudy.kernels.algebra import matmul, solve_lower
from mcstudy.kernels.jit import Array
from mcstudy.kernels.projection.horizon import INSTRUMENT
from mcstudy.targets.base import Instrumentation, Target


class _TwoStages(NamedTuple):
    values: Array  # (R, B)
    influences: Array  # (R + 1, n, B): on the values, and last on the log of the first stage
    roots: Array  # (R + 1, columns, B), of their covariance


@dataclass(frozen=True)
class InstrumentedProjections(DirectProjections):
    """Dates at which the instrument is not `observed` (T,) are left out of the regressions on the
    sample and on its resampled rows. Simulated series have no gaps.

    Cosines span the observed dates alone, and their number follows from the number of those dates.
    Draws keep that number, and so the degrees of freedom.
    """

    target: Target
    columns: Instrumentation
    observed: Array = field(compare=False)
    skips_gaps: bool = True  # whether it fits the sample itself, and not draws

    def for_draws(self) -> Self:
        return replace(self, skips_gaps=False)

    def kernel_form(self, target: Target) -> int | None:
        return None if self.skips_gaps and not self.observed.all() else INSTRUMENT

    def omitted(self, shock: int) -> int:
        return self.k - 1

    def shortage(self, horizon: int, variance: str | None) -> str | None:
        dates, regressors = self._dates(horizon), self.regressors(horizon, self.k - 1)
        cosines = self.cosine_count(horizon) * (variance == "ewc")
        if dates > max(regressors, cosines) or dates == self.rows(horizon):
            return None
        needed = f"{regressors} coefficients" if dates <= regressors else f"{cosines} cosines"
        return (
            f"at horizon {horizon} the instrument is observed at only {dates} of the regression's "
            f"dates, which is too few for its {needed}. Use fewer lags or horizons, or a VAR with "
            "model=mc.Proxy()"
        )

    def cosine_count(self, horizon: int) -> int:
        return self.bandwidth or default_cosines(max(self._dates(horizon), 1))

    def smoothed(self, scores: Array, horizon: int, variance: str) -> Array:
        if variance == "ewc" and self.skips_gaps:
            known = self._known(scores.shape[1])
            scores = scores if known.all() else scores.compress(known, axis=1)
        return super().smoothed(scores, horizon, variance)

    def without_bias(self, path: Array, y: Array) -> Array:
        """The bias comes from taking out a mean, and so follows from the stretch that is used."""
        if not self.skips_gaps:
            return super().without_bias(path, y)
        dates = np.flatnonzero(self._known(self.rows(0)))
        used = y[dates[0] : dates[-1] + self.lags + self.horizons[-1]]
        return replace(self, periods=len(used), skips_gaps=False).without_bias(path, used)

    def _known(self, rows: int) -> Array:
        """Whether the instrument is observed, in each of a regression's first rows."""
        return self.observed[self.lags - 1 : self.lags - 1 + rows]

    def _dates(self, horizon: int) -> int:
        return int(self._known(self.rows(horizon)).sum())

    def regression(self, batch: Batch, y: Array, horizon: int) -> Array:
        """[deterministic terms, lags, instrument, responses at t + h, scale], as (M, n, B)."""
        assert isinstance(batch, Series | Rows)
        rows, now, target = self.rows(horizon), self.lags - 1, self.target
        responses = list(target.frame(self.k).responses)
        later = y[now + horizon : now + horizon + rows, responses]
        for place in (place for place, i in enumerate(responses) if target.is_summed(i)):
            for date in range(now, now + horizon):
                later[:, place] += y[date : date + rows, responses[place]]
        past = (y[date : date + rows] for date in range(now))
        today = y[now : now + rows]
        z = regression.stack(
            self.terms,
            *past,
            today[:, [self.columns.instrument]],
            later,
            today[:, [self.columns.scale]],
        )
        if self.skips_gaps or isinstance(batch, Rows):
            z *= self._known(rows)[:, None]
        if self.controls is not None:
            kept = np.asarray(z.any(axis=(0, 2)))[:, None]
            columns = self.controls.window(*self.control_dates(horizon)) * kept
            z = without(span(columns, z[: self.terms, :, 0].T) * kept, z)
        return z[..., 0].take(batch.index, axis=1) if isinstance(batch, Rows) else z

    def at_horizon(
        self, batch: Batch, y: Array, horizon: int, question: Question
    ) -> tuple[Array, Array, Array]:
        values, influences, roots = self._two_stages(batch, y, horizon, question.variance)
        errors = np.sqrt((roots[:-1] ** 2).sum(axis=1))
        return values[:, None], errors[:, None], influences[:-1, None]

    def denominator(self, batch: Batch, question: Question) -> tuple[Array, Array]:
        y = self.series(batch)
        roots = [self._two_stages(batch, y, h, question.variance).roots for h in question.horizons]
        products = np.array([(root * root[-1]).sum(axis=1) for root in roots])
        return products[:, :-1] * self.target.shock_size, products[:, -1:]

    def _rows_used(self, batch: Batch, horizon: int) -> Array | int:
        """By each draw: those at which the instrument is observed."""
        if isinstance(batch, Rows):
            return np.asarray(self._known(self.rows(horizon))[batch.index].sum(axis=0))
        return self._dates(horizon) if self.skips_gaps else self.rows(horizon)

    def _two_stages(self, batch: Batch, y: Array, horizon: int, variance: str | None) -> _TwoStages:
        z = self.regression(batch, y, horizon)
        own = self.terms + self.k * (self.lags - 1)  # the instrument's row, behind the controls
        lower = regression.factored(np.ascontiguousarray(z[: own + 1]))
        basis, dependent = solve_lower(lower, z[: own + 1]), z[own + 1 :]
        loadings = np.einsum("inb,mnb->imb", dependent, basis)
        first = loadings[-1, own]  # the first stage, for an instrument of unit length
        values = loadings[:-1, own] / first
        if variance is None:
            nothing = np.zeros((len(dependent), 0, z.shape[2]))
            return _TwoStages(values, nothing, nothing)
        errors = dependent - matmul(loadings, basis)
        errors[:-1] -= values[:, None] * errors[-1]
        if not horizon:  # the scale's own response is 1, and rounding is not to give it an error
            errors[:-1][np.array(self.target.frame(self.k).responses) == self.columns.scale] = 0
        count = self._rows_used(batch, horizon)
        divisor = self.divisor(horizon, self.k - 1) - (z.shape[1] - count)
        influences = errors * basis[own] / first * np.sqrt(count / divisor)
        if variance == "homoskedastic":
            return _TwoStages(values, influences, errors / first / np.sqrt(divisor))
        return _TwoStages(values, influences, self.smoothed(influences, horizon, variance))
