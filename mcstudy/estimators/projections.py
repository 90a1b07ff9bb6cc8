"""Local projections: Phi_h is the coefficient on y_t when y_(t+h) is regressed on y_t and lags."""

import functools
from dataclasses import dataclass

import numpy as np

from mcstudy.estimators import regression
from mcstudy.estimators.batches import Batch, Rows, Series
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.path import PathForm, path_root
from mcstudy.kernels.jit import Array
from mcstudy.targets.dynamics import Horizons


@functools.lru_cache(maxsize=256)
def _cosines(count: int, rows: int) -> Array:
    angle = np.pi * np.outer(np.arange(1, count + 1), np.arange(rows) + 0.5) / rows
    return np.asarray(np.sqrt(2 / count) * np.cos(angle))


@dataclass(frozen=True)
class Projections:
    """Projections at positive `horizons` on `lags` dates, y_t included.

    With `common`, all horizons use the same dates. With `joint`, the root also gives the
    covariance across horizons, which needs one bandwidth for all of them.
    """

    periods: int
    k: int
    lags: int
    terms: int
    cov_divisor: str
    horizons: Horizons
    bandwidth: int | None
    common: bool
    joint: bool
    by_rows: bool

    def rows(self, horizon: int) -> int:
        return self.periods - self.lags + 1 - (self.horizons[-1] if self.common else horizon)

    def cosine_count(self, horizon: int) -> int:
        rows = self.rows(self.horizons[-1] if self.joint else horizon)
        return self.bandwidth or max(1, round(0.4 * (rows - 1) ** (2 / 3)))

    def fit(self, batch: Batch, variance: str | None = None) -> Fits:
        k = self.k
        y = batch.y[..., None] if isinstance(batch, Rows) else self._series(batch)
        y = regression.detrended(y, self.terms)
        blocks, scores, scored = [], [], k * (variance not in (None, "system"))
        first = self.terms + k * (self.lags - 1)  # the column of y_t
        one_step = regression.influence(self._regression(batch, y, 1), scored, first, True)
        for h in self.horizons:
            found = one_step
            if h > 1:
                found = regression.influence(self._regression(batch, y, h), scored, first)
            blocks.append(regression.solved(found[0][first:, first:], k)[0])
            if scored:
                scores.append(
                    self._smoothed(found[1].reshape(k * k, self.rows(h), -1), h, variance)
                )
        lower, _, residuals = one_step
        cov = regression.solved(lower[-2 * k :, -2 * k :], k)[1] / self._divisor(1)
        fits = Fits(regression.flat(*blocks, cov), PathForm(k, self.horizons))
        if variance is None:
            return fits
        if variance == "system":
            ma = fits.dynamics.ma((0, *self.horizons))
            root = path_root(ma, cov, lower[-2 * k : -k, -2 * k : -k], self.rows(1))
        else:
            root = regression.block_diagonal(
                regression.compressed(np.concatenate(scores)),
                regression.compressed(regression.cov_influence(residuals)),
            )
        return Fits(fits.params, fits.form, root)

    def finish(self, fits: Fits) -> Fits:
        """Resampled rows carry the residuals as they are, so their covariance is rescaled."""
        n, regressors = self.rows(1), self.terms + self.k * self.lags
        return fits.with_cov_times(n / (n - regressors) if self.by_rows else 1)

    @staticmethod
    def _series(batch: Batch) -> Array:
        assert isinstance(batch, Series)
        return batch.y

    def _divisor(self, horizon: int) -> float:
        regressors = self.terms + self.k * self.lags
        return regression.divisor(self.cov_divisor, self.periods, self.rows(horizon), regressors)

    def _regression(self, batch: Batch, y: Array, horizon: int) -> Array:
        rows = self.rows(horizon)
        dates = [*range(self.lags), self.lags - 1 + horizon]
        z = regression.stack(self.terms, *(y[date : date + rows] for date in dates))
        return z[..., 0].take(batch.index, axis=1) if isinstance(batch, Rows) else z

    def _smoothed(self, scores: Array, horizon: int, variance: str | None) -> Array:
        """A root of the long-run variance of `scores` (K K, n, B)."""
        scale = np.sqrt(scores.shape[1] / self._divisor(horizon))
        if self.joint:
            scores = np.pad(scores, ((0, 0), (0, self.rows(1) - scores.shape[1]), (0, 0)))
        if variance == "ewc":
            scores = _cosines(self.cosine_count(horizon), scores.shape[1]) @ scores
        elif variance == "newey-west":  # Bartlett weights are the overlaps of moving sums
            reach = (self.bandwidth or (self.horizons[-1] if self.joint else horizon)) + 1
            sums = np.pad(scores, ((0, 0), (reach, reach - 1), (0, 0))).cumsum(axis=1)
            scores, scale = sums[:, reach:] - sums[:, :-reach], scale / np.sqrt(reach)
        if self.joint:
            return np.asarray(scores * scale)
        root = regression.compressed(scores) * scale
        missing = len(root) - root.shape[1]
        return np.pad(root, ((0, 0), (0, missing), (0, 0))) if missing else np.asarray(root)
