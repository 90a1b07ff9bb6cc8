"""A VAR's future given its last observations, for many draws at once (the last axis)."""

import numpy as np
import scipy.linalg

from mcstudy.estimators import regression
from mcstudy.kernels.jit import Array


def dates(terms: int, rows: int, steps: int = 0) -> Array:
    """The deterministic terms (rows + steps, terms) of `regression.stack`, carried on."""
    time = np.arange(rows + steps) - (rows - 1) / 2
    return np.column_stack([np.ones(len(time)), time])[:, :terms]


def drift_ahead(series: Array, slopes: Array, terms: int, steps: int) -> Array:
    """The future drift (steps, K, B) that fits samples (T, K, B) best, given slopes (K, K p, B)."""
    lags = slopes.shape[1] // len(slopes)
    rows = len(series) - lags
    known, ahead = np.split(dates(terms, rows, steps), [rows])
    weights = np.linalg.solve(known.T @ known, known.T)
    now, *past = (
        np.tensordot(weights, block, 1)
        for block in (series[lags:], *regression.lagged(series, lags))
    )
    coefficients = now - np.einsum("imb,dmb->dib", slopes, np.concatenate(past, axis=1))
    return np.tensordot(ahead, coefficients, 1)


def iterate(y: Array, slopes: Array, moves: Array) -> Array:
    """y_(T+h) = A_1 y_(T+h-1) + ... + A_p y_(T+h-p) + moves_h, from the end of `y` (T, K).

    `moves` (steps, K, B) holds the drift and any shocks, and the result has its shape.
    """
    (steps, k, draws), lags = moves.shape, slopes.shape[1] // len(slopes)
    path = np.concatenate([np.broadcast_to(y[-lags:, :, None], (lags, k, draws)), moves])
    by_lag = slopes.reshape(k, lags, k, draws)
    for step in range(steps):
        path[lags + step] += np.einsum("iljb,ljb->ib", by_lag, path[step : step + lags][::-1])
    return path[lags:]


def error_loadings(y: Array, ahead: Array, responses: Array, lags: int, terms: int) -> Array:
    """A root (steps, K, R) of the covariance of the errors of the forecasts `ahead` (steps, K).

    With `responses` Theta_h (steps, K, K) to unit shocks e, and regressors x, the error is

        sum_(j=1..h) Theta_(h-j) (e_(T+j) + Z L^-1 x_(T+j)),    L L' = X'X,

    to first order, where the standard normal matrix Z is the error of the coefficients.
    """
    sources = np.hstack([np.eye(len(ahead)), leverage(y, ahead, lags, terms)[1]])
    return propagated(responses, sources)


def leverage(y: Array, ahead: Array, lags: int, terms: int) -> tuple[Array, Array]:
    """An orthonormal basis (n, M) of the regressors, and its rows (steps, M) at the future dates."""
    rows, past = len(y) - lags, regression.lagged(np.concatenate([y, ahead]), lags)
    regressors = np.hstack([dates(terms, rows, len(ahead)), *past])
    basis, upper = np.linalg.qr(regressors[:rows])
    return basis, scipy.linalg.solve_triangular(upper, regressors[rows:].T, trans="T").T


def propagated(responses: Array, sources: Array) -> Array:
    """Loadings (steps, K, S M) for `responses` (steps, K, S) to shocks that are each a sum of M
    independent normal variables, with the weights `sources` (steps, M)."""
    steps, k, _ = responses.shape
    sums = (np.tensordot(responses[h::-1], sources[: h + 1], (0, 0)) for h in range(steps))
    return np.array([one.reshape(k, -1) for one in sums])
