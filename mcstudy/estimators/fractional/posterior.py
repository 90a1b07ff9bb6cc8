"""The posterior of a fractional VAR: d on a grid, a shape of the slopes' prior, and given both a
normal-inverse-Wishart VAR.

This is our own construction; docs/long-memory.md gives the reasons for it and the evidence.
"""

import functools
import math

import numpy as np

from mcstudy.dgp.linear import fractional_weights
from mcstudy.errors import EstimationError
from mcstudy.estimators import regression
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.fractional.slope_shapes import slope_priors
from mcstudy.estimators.fractional.tempering import grid_draws
from mcstudy.estimators.fractional.var import FractionalForm, filtered, notes_of_d
from mcstudy.estimators.laws import Law
from mcstudy.estimators.regression import SINGULAR
from mcstudy.estimators.var.least_squares import fit_one
from mcstudy.kernels.algebra import cholesky, inner_products, matmul, solve_lower, solve_upper
from mcstudy.kernels.jit import Array
from mcstudy.targets.responses import diagonal

D_MEAN, D_DEVIATION = 0.45, 0.45  # of the normal prior on each d
# The power of det(C'C)^(-1/2) in the density. A flat prior on the level would give 1 if the
# differenced series were white noise; that much pushes d up when they are not.
_LEVEL_POWER = 0.7
_NUMBERS_AT_ONCE = 150_000


def penalty_power(k: int) -> float:
    """The share of the marginal likelihood's penalty on a wider shape that is kept.

    All of it would put nearly all weight on a shape that is too narrow, whenever what that shape
    leaves out is small but matters at long horizons. The penalty grows as K^2, and so does that
    risk.
    """
    return max(0.67 - 0.3 * math.log(k), 0.3)


def grid_of_d(d_range: tuple[float, float], periods: int, lags: int) -> Array:
    """The midpoints of equal cells, each narrower than the posterior's deviation, about
    sqrt(p / T)."""
    (low, high), widest = d_range, min(0.08, 0.5 * math.sqrt(lags / periods))
    count = min(max(math.ceil((high - low) / widest), 8), 200)
    return low + (np.arange(count) + 0.5) * (high - low) / count


@functools.lru_cache(maxsize=4)
def _filters(
    d_range: tuple[float, float], periods: int, lags: int, terms: int
) -> tuple[Array, Array, Array, Array]:
    """The grid (G,); the weights of (1 - L)^d (G, T); an orthonormal basis (G, T, terms) of the
    differenced deterministic terms C; and ln of the prior on d times the factor for C."""
    grid = grid_of_d(d_range, periods, lags)
    weights = fractional_weights(-grid, periods).T
    constant = weights.cumsum(axis=1)
    basis, upper = np.linalg.qr(np.stack([constant, constant.cumsum(axis=1)], axis=2))
    volume = np.log(np.abs(np.einsum("gii->gi", upper)[:, :terms])).sum(axis=1)
    log_prior = -_LEVEL_POWER * volume - ((grid - D_MEAN) / D_DEVIATION) ** 2 / 2
    return grid, weights, basis[..., :terms], log_prior


class FractionalPosterior(Law):
    """For a sample `y` (T, K). Without `shrinks`, the prior on the slopes is flat.

    Each variable is differenced by each d of the grid, and cleared of its differenced deterministic
    terms. One table of these series' lagged cross-products then serves every combination of d's.
    """

    def __init__(
        self, y: Array, lags: int, terms: int, d_range: tuple[float, float], shrinks: bool
    ) -> None:
        (periods, k), self.lags = y.shape, lags
        self.grid, weights, basis, self._log_prior = _filters(d_range, periods, lags, terms)
        y = regression.detrended(y, terms)
        fit_one(y, lags, terms, "df")  # refuses a singular sample, which the prior would hide
        own = [fit_one(y[:, [i]], min(lags, 4), terms, "df")[1][0, 0] for i in range(k)]
        self.k, self.scale = k, np.sqrt(own)
        series = filtered(weights, (y / self.scale).T[:, None])
        series -= (basis @ (basis.swapaxes(1, 2) @ series[..., None]))[..., 0]
        series = series.reshape(-1, periods)
        now = series[:, lags:]
        self._table = np.stack([series[:, lags - j : periods - j] @ now.T for j in range(lags + 1)])
        self._first, self._last = series.T[lags - 1 :: -1], series.T[: -lags - 1 : -1]
        self._precisions, self._half_log_dets = slope_priors(k, lags, shrinks)
        self._form = FractionalForm(k, periods - lags, terms)
        self.df = periods - lags - terms - (0 if shrinks else k * lags)

    def cross_products(self, points: Array) -> Array:
        """The lower triangle of Z Z' (M, M, B) at grid points (K, B).

        Z holds lags 1 to p of the differenced series, and then those series. One more lag on both
        sides of a cross-product gains a date at the start and loses one at the end.
        """
        k, count = points.shape
        series, size = points + len(self.grid) * np.arange(k)[:, None], k * (self.lags + 1)
        column = self._table[:, series[:, None], series].reshape(size, k, count)
        first, last = (x[:, series].reshape(-1, count) for x in (self._first, self._last))
        gram = np.zeros((size, size, count))
        gram[-k:, -k:], gram[-k:, :-k] = column[:k], column[k:].swapaxes(0, 1)
        for top in range(0, size - k, k):
            own = slice(top, top + k)
            column = column[:-k] + first[top:, None] * first[own] - last[top:, None] * last[own]
            gram[top:-k, own] = column
        return gram

    def _factor(self, gram: Array, precision: Array) -> Array:
        """L with L L' = Z Z' plus a prior's precision, for one precision or one for each point."""
        total = gram.copy()
        total[: -self.k, : -self.k] += precision
        return cholesky(total)

    def marginal_terms(self, points: Array) -> tuple[Array, Array]:
        """The two terms (C, B) of the ln marginal likelihood, for each shape and grid point.

        The fit is -(df / 2) ln det(S), for the residuals' cross-product S. The penalty is
        -(K / 2) ln det(I + V X'X), for the covariance V of one equation's prior.
        """
        k = self.k
        fit, penalty = np.empty((2, len(self._precisions), points.shape[1]))
        for part in self._parts(points.shape[1]):
            gram = self.cross_products(points[:, part])
            for shape, precision in enumerate(self._precisions):
                pivots = diagonal(self._factor(gram, precision[..., None]))
                usable = (pivots > 0).all(axis=0)
                logs = np.log(np.where(usable, pivots, 1))
                fit[shape, part] = np.where(usable, -self.df * logs[-k:].sum(axis=0), -np.inf)
                penalty[shape, part] = k * (self._half_log_dets[shape] - logs[:-k].sum(axis=0))
        if fit.size and not np.isfinite(fit).any():
            raise EstimationError(SINGULAR)
        return fit, penalty

    def log_weights(self, points: Array) -> Array:
        """ln of the posterior weight (C, B) of each shape at each grid point, up to a constant.

        The penalty favours the d that leaves the least for the VAR to do. So it is measured from
        the first shape's at the same d, and a flat prior has none, as under Jeffreys's prior.
        """
        fit, penalty = self.marginal_terms(points)
        relative = penalty_power(self.k) * (penalty - penalty[0])
        return np.asarray(self._log_prior[points].sum(axis=0) + fit + relative)

    def log_density(self, points: Array) -> Array:
        """ln of the posterior weight (B,) of each grid point, over all shapes."""
        return np.asarray(np.logaddexp.reduce(self.log_weights(points), axis=0))

    def _shapes_at(self, points: Array, rng: np.random.Generator) -> Array:
        """A shape (B,) for each point, drawn from its posterior given d."""
        distinct, place = np.unique(points, axis=1, return_inverse=True)
        log_weights = self.log_weights(distinct)[:, place.ravel()]
        return np.asarray((log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=0))

    def draws(self, count: int, seed: int) -> tuple[Fits, dict[str, float]]:
        params = self.draw(count, seed)
        at_edge = np.isin(params[: self.k], self.grid[[0, -1]]).mean(axis=1).max()
        notes = {"d_at_limit": float(at_edge)} | notes_of_d(params[: self.k].mean(axis=1))
        return Fits(params, self._form), notes

    def draw(self, count: int, seed: int) -> Array:
        """Parameters (P, count): d, the slopes and the covariance."""
        k, depth, rng = self.k, self.k * self.lags, np.random.default_rng(seed)
        points = grid_draws(self.log_density, len(self.grid), k, count, rng)
        kinds = np.vstack([self._shapes_at(points, rng), points])
        normals = rng.standard_normal((k, depth + k, count))
        bartlett = normals[:, depth:] * np.tri(k, k, -1)[..., None]
        diagonal(bartlett)[:] = np.sqrt(rng.chisquare(self.df - np.arange(k)[:, None], (k, count)))
        slopes, cov = np.empty((k, depth, count)), np.empty((k, k, count))
        order = np.lexsort(kinds)  # so that draws of one shape at one point share a factor
        for part in self._parts(count):
            these = order[part]
            is_new = np.diff(kinds[:, these], prepend=-1).any(axis=0)
            new = kinds[:, these[is_new]]
            precisions = self._precisions.transpose(1, 2, 0)[..., new[0]]
            lower = self._factor(self.cross_products(new[1:]), precisions)
            lower = lower.take(is_new.cumsum() - 1, axis=2)
            impact = solve_lower(bartlett[..., these], lower[-k:, -k:].swapaxes(0, 1)).swapaxes(
                0, 1
            )
            moved = lower[-k:, :-k] + matmul(impact, normals[:, :depth, these])
            slopes[..., these] = solve_upper(lower[:-k, :-k], moved.swapaxes(0, 1)).swapaxes(0, 1)
            cov[..., these] = inner_products(impact, impact)
        slopes *= (self.scale[:, None] / np.tile(self.scale, self.lags))[..., None]
        cov *= np.outer(self.scale, self.scale)[..., None]
        return regression.flat(self.grid[points], slopes, cov)

    def _parts(self, count: int) -> list[slice]:
        at_once = max(64, _NUMBERS_AT_ONCE // (self.k * (self.lags + 1)) ** 2)
        return [slice(start, start + at_once) for start in range(0, count, at_once)]
