"""Historical decompositions of one sample under many draws of a VAR (KL 12.10.1)."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from mcstudy.estimators import regression
from mcstudy.kernels import stability
from mcstudy.kernels.jit import Array

_DATES_AT_ONCE = 32


def residual_weights(
    rows: Array, terms: int, slopes: Array, impact: Array, rng: np.random.Generator
) -> Array:
    """Each draw's [-C, -A, I] (B, K, M), which turns a column of `rows` (M, n) into a residual.

    `rows` is the regression with the prior's dummy observations. Given the slopes A (B, K, K p)
    and S = impact impact', the coefficients C of the deterministic terms D are drawn from their
    posterior: normal around (Y - A X) D' (D D')^-1, with variance (D D')^-1 (x) S.
    """
    count, k, _ = slopes.shape
    weights = np.concatenate([-slopes, np.broadcast_to(np.eye(k), impact.shape)], axis=2)
    if not terms:
        return weights
    basis, upper = np.linalg.qr(rows[:terms].T)
    whitened = weights @ (rows[terms:] @ basis) + impact @ rng.standard_normal((count, k, terms))
    inverse = scipy.linalg.solve_triangular(upper, np.eye(terms))
    return np.concatenate([-whitened @ inverse.T, weights], axis=2)


def regression_of(y: Array, lags: int, terms: int) -> Array:
    """(M, n): the deterministic terms, the lags and then y itself."""
    series = y[..., None]
    return regression.stack(terms, *regression.lagged(series, lags), series[lags:])[..., 0]


def grows(slopes: Array, scale: Array, factor: float, dates: int) -> Array:
    """Which VARs (K, K p, B) have a root that multiplies a shock by over `factor` in so many dates.

    Dividing A_j by r^j divides every root by r. `scale` (K,) holds the variables' units.
    """
    k = len(slopes)
    lags = np.arange(slopes.shape[1]) // k + 1
    return np.asarray(~stability.is_stable(slopes / factor ** (lags[:, None] / dates), scale))


def contributions(rows: Array, weights: Array, slopes: Array, impact: Array) -> Iterator[Array]:
    """Successive dates' parts of y, as (date, variable, K + 1, B).

    Part j is c_t = A_1 c_(t-1) + ... + A_p c_(t-p) + impact[:, j] w_jt from zero, where the shocks
    are w_t = impact^-1 u_t. The last part is what the K shocks leave of y_t.
    """
    count, k, depth = slopes.shape
    to_shocks, past = np.linalg.solve(impact, weights), np.zeros((count, depth, k))
    for start in range(0, rows.shape[1], _DATES_AT_ONCE):
        own = rows[:, start : start + _DATES_AT_ONCE]
        shocks, parts = to_shocks @ own, np.empty((own.shape[1], k, k + 1, count))
        for t in range(own.shape[1]):
            now = slopes @ past + impact * shocks[:, None, :, t]
            past = np.concatenate([now, past[:, :-k]], axis=1)
            parts[t, :, :k] = now.transpose(1, 2, 0)
        parts[:, :, k] = own[-k:].T[..., None] - parts[:, :, :k].sum(axis=2)
        yield parts
