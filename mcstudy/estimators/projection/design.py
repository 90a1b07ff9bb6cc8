"""What the two forms of a local projection share: rows, bandwidths and the bias correction."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from mcstudy.estimators import regression
from mcstudy.estimators.batches import Batch, Rows, Series
from mcstudy.estimators.controls import Controls, without
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.role import BatchEstimates
from mcstudy.kernels.algebra import solve_lower
from mcstudy.kernels.jit import Array
from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import Horizons

Once = Callable[[Hashable, Callable[[], Fits]], Fits]  # makes a fit, or remembers it by its key


def afresh(key: Hashable, make: Callable[[], Fits]) -> Fits:
    return make()


class Question(NamedTuple):
    target: Target
    horizons: Horizons
    variance: str | None  # None if no standard errors are wanted


def default_cosines(rows: int) -> int:
    return max(1, round(0.4 * float(rows - 1) ** (2 / 3)))


@functools.lru_cache(maxsize=256)
def cosines(count: int, rows: int) -> Array:
    angle = np.pi * np.outer(np.arange(1, count + 1), np.arange(rows) + 0.5) / rows
    return np.asarray(np.sqrt(2 / count) * np.cos(angle))


def draws_in(batch: Batch) -> int:
    assert isinstance(batch, Series | Rows)
    return int((batch.index if isinstance(batch, Rows) else batch.y).shape[-1])


@dataclass(frozen=True)
class ProjectionDesign:
    """Projections at `horizons` on `lags` dates, y_t included.

    With `common`, all horizons use the same dates. With `corrected`, the estimates have Herbst and
    Johannsen's correction, and `horizons` has no gaps. The `controls` hold the exogenous variables
    at every date from t + 1 to t + h, since each of those moves y_(t+h), and with `exog_at_origin`
    at t too.
    """

    periods: int
    k: int
    lags: int
    terms: int
    cov_divisor: str
    horizons: Horizons
    bandwidth: int | None
    common: bool
    corrected: bool
    controls: Controls | None = field(default=None, kw_only=True)
    exog_at_origin: bool = field(default=False, kw_only=True)

    def estimates(self, batch: Batch, question: Question, once: Once = afresh) -> BatchEstimates:
        """One regression at a time, each by QR where it is ill-conditioned."""
        raise NotImplementedError

    def joint_loadings(self, batch: Batch, question: Question, once: Once = afresh) -> Array:
        """A root (H, R, S, columns, B) of the covariance across horizons, whose diagonal holds the
        pointwise errors."""
        raise NotImplementedError

    def degrees_of_freedom(self, question: Question) -> list[float]:
        """Those of each horizon's error, for variance="ewc"."""
        raise NotImplementedError

    def denominator(self, batch: Batch, question: Question) -> tuple[Array, Array]:
        """As `Estimator.denominator`, for a batch of one."""
        raise NotImplementedError

    def kernel_form(self, target: Target) -> int | None:
        """The kernel's number for this design's estimates of the target, if it has one."""
        return None

    def omitted(self, shock: int) -> int:
        """How many of the variables in y_t the regressions for this shock leave out."""
        return 0

    def for_draws(self) -> Self:
        """The estimator of bootstrap samples, with the tuning that it has in the sample."""
        return self

    def shortage(self, horizon: int, variance: str | None) -> str | None:
        """Why this sample's dates are too few for `horizon`, where its length does not show it."""
        return None

    def rows(self, horizon: int) -> int:
        return self.periods - self.lags + 1 - (self.horizons[-1] if self.common else horizon)

    def regressors(self, horizon: int, omitted: int = 0) -> int:
        """How many there are in a regression without `omitted` of the variables in y_t."""
        regressors = self.terms + self.k * self.lags - omitted
        if self.controls is not None:
            regressors += self.controls.basis(self.terms, *self.control_dates(horizon)).shape[1]
        return regressors

    def divisor(self, horizon: int, omitted: int = 0) -> float:
        """Of that regression's residual variance."""
        regressors = self.regressors(horizon, omitted)
        return regression.divisor(self.cov_divisor, self.periods, self.rows(horizon), regressors)

    def control_dates(self, horizon: int) -> tuple[int, int, int]:
        """The arguments of `Controls.window` for this horizon's regression."""
        lead = self.horizons[-1] - horizon if self.common else 0
        return self.rows(horizon), lead, horizon + self.exog_at_origin

    def cosine_count(self, horizon: int) -> int:
        return self.bandwidth or default_cosines(self.rows(horizon))

    def window(self, horizon: int, variance: str | None) -> int:
        """The width of the moving sums that give Bartlett's weights. White's errors have 1."""
        return (self.bandwidth or horizon) + 1 if variance == "newey-west" else 1

    def smoothed(self, scores: Array, horizon: int, variance: str) -> Array:
        """A root of the long-run variance of `scores` (M, n, B), with the horizon's bandwidth."""
        if variance == "ewc":
            return np.asarray(cosines(self.cosine_count(horizon), scores.shape[1]) @ scores)
        width = self.window(horizon, variance)
        return scores if width == 1 else regression.bartlett_root(scores, width)

    def series(self, batch: Batch) -> Array:
        """The data (T, K, B) less their mean or line. Resampled rows have one series."""
        assert isinstance(batch, Series | Rows)
        y = batch.y[..., None] if isinstance(batch, Rows) else batch.y
        return regression.detrended(y, self.terms)

    def regression(self, batch: Batch, y: Array, horizon: int) -> Array:
        """[deterministic terms, y_(t-lags+1), ..., y_t, y_(t+h)], as (M, n, B)."""
        rows = self.rows(horizon)
        dates = [*range(self.lags), self.lags - 1 + horizon]
        z = regression.stack(self.terms, *(y[date : date + rows] for date in dates))
        if self.controls is not None:
            z = without(self.controls.basis(self.terms, *self.control_dates(horizon)), z)
        return z[..., 0].take(batch.index, axis=1) if isinstance(batch, Rows) else z

    def without_bias(self, path: Array, y: Array) -> Array:
        """Herbst and Johannsen's (2024) correction of a `path` b (H + 1, ..., B) from horizon 0.

        c_h = b_h + (a_1 c_(h-1) + ... + a_h c_0) / (N - h), with a_j = 1 + trace(C_0^-1 C_j). C_j is
        the lag-j cross-product of the N demeaned rows of lagged controls, over N - j - 1.
        """
        rows, weights = self.rows(0), np.ones((len(path), y.shape[-1]))
        if self.lags > 1:
            z = regression.stack(1, *regression.lagged(y, self.lags - 1))
            white = solve_lower(regression.factored(z), z)[1:]
            for j in range(1, len(path)):
                overlap = np.einsum("mnb,mnb->b", white[:, j:], white[:, :-j])
                weights[j] += overlap * (rows - 1) / (rows - j - 1)
        out = path.copy()
        for h in range(1, len(path)):
            out[h] += np.einsum("j...b,jb->...b", out[:h], weights[h:0:-1]) / (rows - h)
        return out
