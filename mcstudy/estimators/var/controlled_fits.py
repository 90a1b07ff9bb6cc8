"""The VAR with seasons or exogenous variables, from the quick kernel's fit without them.

Let X be the lags, with X'X = L L', U the kernel's residuals, and Q an orthonormal basis of the
controls, all net of the deterministic terms. With W = L^-1 X'Q, the controls' coefficients are
G = (I - W'W)^-1 Q'U. Adding them takes L'^-1 W G from the slopes, and U'Q G from U'U.
"""

from typing import NamedTuple

import numpy as np

from mcstudy.estimators import regression
from mcstudy.estimators.controls import Controls
from mcstudy.kernels.algebra import cholesky, inner_products, matmul, solve_lower, solve_upper
from mcstudy.kernels.jit import Array
from mcstudy.kernels.var.least_squares import fit_with_factor
from mcstudy.targets.responses import diagonal

_LEAST_SHARE = 1e-4  # of a sum of squares: where a subtraction leaves less, it is not trusted


class ControlledFits(NamedTuple):
    params: Array  # (P, B)
    doubtful: Array  # (B,), the draws to fit again from their whole regression
    lower: Array  # L, in a lower triangle (K p, K p, B)
    overlap: Array  # W (K p, controls, B)

    def factor(self) -> Array:
        """That of the lags' cross-products net of the controls, which are L (I - W W') L'."""
        size = len(self.lower)
        left = np.eye(size)[..., None] - inner_products(self.overlap, self.overlap)
        return matmul(np.where(np.tri(size, dtype=bool)[..., None], self.lower, 0), cholesky(left))


def fit(series: Array, lags: int, terms: int, divisor: float, controls: Controls) -> ControlledFits:
    """Least squares for each series (T, K, B)."""
    periods, k, draws = series.shape
    params, doubtful, lower = fit_with_factor(series, lags, terms, divisor)
    slopes, cov = params[: -k * k].reshape(k, -1, draws), params[-k * k :].reshape(k, k, draws)
    shifted = controls.shifted_bases(terms, periods - lags, lags)
    count = shifted.shape[1]
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        sums = shifted.reshape(-1, periods) @ series.reshape(periods, -1)
        sums = sums.reshape(lags + 1, count, k, draws).swapaxes(1, 2).reshape(-1, count, draws)
        with_y, with_lags = sums[:k], sums[k:]
        overlap = solve_lower(lower, with_lags)
        turned = overlap.swapaxes(0, 1)
        root = cholesky(np.eye(count)[..., None] - inner_products(turned, turned))
        white = solve_lower(root, (with_y - matmul(slopes, with_lags)).swapaxes(0, 1))
        slopes -= solve_upper(lower, matmul(overlap, solve_upper(root, white))).swapaxes(0, 1)
        floor = _LEAST_SHARE * diagonal(cov)
        cov -= inner_products(white.swapaxes(0, 1), white.swapaxes(0, 1)) / divisor
        trusted = (diagonal(root) ** 2 > _LEAST_SHARE).all(axis=0)
        trusted &= (diagonal(cholesky(cov)) ** 2 > floor).all(axis=0)
    return ControlledFits(regression.flat(slopes, cov), doubtful | ~trusted, lower, overlap)
