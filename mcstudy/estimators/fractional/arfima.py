"""Estimators of (1 - ar L - ...) (1 - L)^d y_t = (1 + theta L + ...) e_t, for one variable."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.fft

from mcstudy.dgp.linear import fractional_weights
from mcstudy.estimators import regression
from mcstudy.estimators.batches import Batch, Series
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.var_fit import FractionalFits
from mcstudy.kernels import arfima, fractional
from mcstudy.kernels.algebra import cholesky, inner_products
from mcstudy.kernels.jit import Array
from mcstudy.kernels.stability import is_stable
from mcstudy.kernels.var import moving_average
from mcstudy.targets.dynamics import Dynamics, from_path


class Criterion(Protocol):
    """What `FractionalFit` needs of an ARFIMA(p, d, q) estimator."""

    @property
    def p(self) -> int: ...

    @property
    def q(self) -> int: ...

    @property
    def has_level(self) -> bool: ...

    def estimate(self, y: Array) -> tuple[Array, Array]:
        """Rows of [d, ar, theta, variance] and flags, for series (B, T)."""


def periodogram(y: Array, count: int) -> tuple[Array, Array]:
    power = np.abs(scipy.fft.rfft(y)[:, 1 : count + 1]) ** 2 / y.shape[1]
    return 2 * np.pi * np.arange(1, count + 1) / y.shape[1], power


def newton(log_power: Array, x: Array) -> tuple[Array, Array]:
    """Minimise log mean_j exp(log_power_j + x_j' b) for each row, from the least-squares fit."""
    finite = np.where(np.isfinite(log_power), log_power, 0)
    b, size = -finite @ np.linalg.pinv(x).T, np.ones(len(finite))
    for _ in range(100):
        exponent = finite + b @ x.T
        weights = np.exp(exponent - exponent.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        slope = weights @ x
        curve = np.einsum("bj,jk,jl->bkl", weights, x, x) - slope[:, :, None] * slope[:, None]
        step = np.linalg.solve(curve + 1e-12 * np.eye(x.shape[1]), slope[..., None])[..., 0]
        size = np.abs(step @ x.T).max(axis=1)
        b -= step / np.maximum(size, 1)[:, None]
        if size.max() < 1e-10:
            break
    return b, size < 1e-8


def least_squares(y: Array, grids: Array, p: int, q: int) -> tuple[Array, Array]:
    (draws, periods), parts = y.shape, []
    for start in range(0, draws, 32):
        given = fractional.differences(y[start : start + 32])
        parts.append(
            arfima.search(given, grids[start : start + 32] if len(grids) > 1 else grids, p, q)
        )
    out = np.concatenate([part[0] for part in parts])
    out[:, -1] /= periods
    return out, np.concatenate([part[1] for part in parts])


def _filtered(numerator: Array, x: Array, denominator: Array) -> Array:
    """(1 + numerator L + ...) / (1 - denominator L - ...) applied to x (n, B)."""
    out = x.copy()
    for lag, coefficient in enumerate(numerator, 1):
        out[lag:] += coefficient * x[:-lag]
    for t in range(1, len(x)) if len(denominator) else ():
        for lag, coefficient in enumerate(denominator[:t], 1):
            out[t] += coefficient * out[t - lag]
    return out


def autoregression(params: Array, p: int, periods: int) -> Array:
    """The first coefficients (periods, B) of the AR(infinity) form of [d, ar, theta, variance]."""
    d, ar, theta = params[0], params[1 : 1 + p], params[1 + p : -1]
    return _filtered(-ar, fractional_weights(-d, periods), -theta)


@dataclass(frozen=True)
class FractionalFit:
    """Fits an ARFIMA model to every draw. Parameters are [d, ar, theta, variance]."""

    model: Criterion
    terms: int
    cov_divisor: str
    periods: int = 0  # of the samples, for a user's function to read

    def _parts(self, params: Array) -> tuple[Array, Array, Array]:
        return params[0], params[1 : 1 + self.model.p], params[1 + self.model.p : -1]

    def __call__(self, params: Array) -> Dynamics:
        d, ar, theta = self._parts(params)

        def path(horizon: int) -> Array:
            return _filtered(theta, fractional_weights(d, horizon + 1), ar)[:, None, None]

        def fits() -> FractionalFits:
            slopes, moving = (part.T[..., None, None] for part in (ar, theta))
            known = slopes, params[-1][:, None, None], self.periods, self.terms
            return FractionalFits(*known, d=d[:, None], theta=moving, responses=path)

        return Dynamics(from_path(path), params[-1][None, None], fits=fits)

    def fit(self, batch: Batch, variance: str | None = None) -> Fits:
        assert isinstance(batch, Series)
        y = np.ascontiguousarray(regression.detrended(batch.y[:, 0], self.terms).T)
        periods = y.shape[1]
        found, flags = self.model.estimate(y)
        params = found.T.copy()
        params[-1] *= periods / regression.divisor(self.cov_divisor, periods, periods, self.count)
        params[:, ~(params[-1] > 0)] = np.nan
        explosive = ~is_stable(self._parts(params)[1][None], np.ones(1))
        notes = {
            "boundary_fits": (flags & arfima.BOUNDARY > 0) | explosive,
            "unconverged_fits": flags & arfima.UNCONVERGED > 0,
        }
        return Fits(params, self, self._root(params, periods) if variance else None, notes)

    def finish(self, fits: Fits) -> Fits:
        return fits

    @property
    def count(self) -> int:
        return max(self.terms, int(self.model.has_level)) + 1 + self.model.p + self.model.q

    def _root(self, params: Array, periods: int) -> Array:
        """The inverse of the information in T periods, sum_k (T - k) g_k g_k'.

        g_k holds the coefficients on e_(t-k) of the residual's derivatives: 1 / k for d, and
        those of 1 / ar(L) and 1 / theta(L). Over T, this tends to the limit of BK's Appendix A.
        """
        (_, ar, theta), k = self._parts(params), np.arange(1, periods)
        g = np.zeros((len(params) - 1, periods - 1, params.shape[1]))
        g[0], row = 1 / k[:, None], 1
        for part in (ar, -theta):
            inverse = moving_average(part[None], range(periods - 1))[:, 0, 0]
            for lag in range(len(part)):
                g[row + lag, lag:] = inverse[: periods - 1 - lag]
            row += len(part)
        g *= np.sqrt(periods - k)[:, None]
        root = regression.inverse(cholesky(inner_products(g, g))).swapaxes(0, 1)
        return regression.block_diagonal(root, params[-1][None, None] * np.sqrt(2 / periods))

    def autoregression(self, params: Array, periods: int) -> Array:
        """The first `periods` coefficients of the AR(infinity) form, from lag 0."""
        return autoregression(params, self.model.p, periods)[:, 0]
