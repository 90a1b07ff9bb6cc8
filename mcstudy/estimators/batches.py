"""Three ways to hold many resampled VAR regressions, each with its own quickest fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mcstudy.estimators import regression
from mcstudy.estimators.controls import Controls, net_of
from mcstudy.kernels import var
from mcstudy.kernels.algebra import cholesky, inner_products
from mcstudy.kernels.jit import Array
from mcstudy.targets.responses import diagonal


def batch_ranges(count: int, row: int) -> list[range]:
    """Batches of under a megabyte. An odd multiple of 32 spreads rows over cache sets."""
    size = 32 * (min(112_000 // (32 * row), 31) | 1)
    padded = -(-count // 8) * 8
    return [range(start, min(start + size, padded)) for start in range(0, count, size)]


@dataclass(frozen=True)
class Series:
    """Whole samples (T, K, B)."""

    y: Array

    def regression(
        self, lags: int, terms: int, draws: slice = slice(None), controls: Controls | None = None
    ) -> Array:
        y = regression.detrended(self.y[..., draws], terms)
        z = regression.stack(terms, *regression.lagged(y, lags), y[lags:])
        return net_of(controls, z, terms)

    def fit(self, lags: int, terms: int, divisor: float) -> tuple[Array, Array]:
        """Parameters (P, B), and the draws whose normal equations cannot be trusted."""
        return var.fit(self.y, lags, terms, divisor)[:2]


@dataclass(frozen=True)
class Rows:
    """Rows `index` (n, B) of the regression on the sample `y` (T, K)."""

    y: Array
    index: Array

    def regression(
        self, lags: int, terms: int, draws: slice = slice(None), controls: Controls | None = None
    ) -> Array:
        """The controls are taken out before the rows are drawn, so no draw can miss a dummy."""
        z = Series(self.y[..., None]).regression(lags, terms, controls=controls)
        return z[..., 0].take(self.index[:, draws], axis=1)

    def fit(self, lags: int, terms: int, divisor: float) -> tuple[Array, Array]:
        z = Series(self.y[..., None]).regression(lags, terms)[..., 0]
        (size, rows), draws, k = z.shape, self.index.shape[1], self.y.shape[1]
        places = self.index.astype(np.intp) * draws + np.arange(draws)
        counts = np.bincount(places.ravel(), minlength=rows * draws).reshape(rows, draws)
        gram, weights = np.zeros((size, size, draws)), counts.astype(float)
        for i in range(size):
            gram[i, : i + 1] = (z[: i + 1] * z[i]) @ weights
        lower = cholesky(gram, var.PIVOT_FLOOR)
        slopes, squares = regression.solved(lower, k)
        doubtful = np.asarray(~(diagonal(lower) > 0).all(axis=0))
        return regression.flat(slopes[:, terms:], squares / divisor), doubtful


@dataclass(frozen=True)
class FixedDesign:
    """The sample's regressors x (m, n) = lower @ basis, and y* = slopes x + shocks (n, K, B)."""

    x: Array
    basis: Array
    inverse: Array  # of the transposed `lower`
    slopes: Array
    shocks: Array

    def regression(
        self, lags: int, terms: int, draws: slice = slice(None), controls: Controls | None = None
    ) -> Array:
        y = self.shocks[..., draws].swapaxes(0, 1) + (self.slopes @ self.x[terms:])[..., None]
        z = np.concatenate([np.repeat(self.x[..., None], y.shape[2], axis=2), y])
        return net_of(controls, np.ascontiguousarray(z), terms)

    def fit(self, lags: int, terms: int, divisor: float) -> tuple[Array, Array]:
        rows, k, draws = self.shocks.shape
        projected = self.basis @ self.shocks.reshape(rows, -1)
        change = (self.inverse[terms:] @ projected).reshape(-1, k, draws).swapaxes(0, 1)
        u, part = self.shocks.swapaxes(0, 1), projected.reshape(-1, k, draws).swapaxes(0, 1)
        cov = (inner_products(u, u) - inner_products(part, part)) / divisor
        return regression.flat(self.slopes[..., None] + change, cov), np.zeros(draws, bool)


Batch = Series | Rows | FixedDesign


def pieces(batch: Batch, size: int) -> Iterator[Batch]:
    """The batch, so many draws at a time."""
    match batch:
        case Series(y):
            return (Series(y[..., b : b + size]) for b in range(0, y.shape[-1], size))
        case Rows(y, index):
            return (Rows(y, index[:, b : b + size]) for b in range(0, index.shape[-1], size))
        case FixedDesign(shocks=shocks):
            parts = (shocks[..., b : b + size] for b in range(0, shocks.shape[-1], size))
            return (replace(batch, shocks=np.ascontiguousarray(part)) for part in parts)


def with_roots(parameters: int, by_date: bool = True) -> int:
    """How many draws to take at a time, where each has a root of its parameters' variance.

    A robust root is made `by_date`, from each date's influence, and so takes more room.
    """
    return 8 * max(1, min(20, 50_000 // (parameters * max(parameters, 250 * by_date))))
