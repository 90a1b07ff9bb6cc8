"""The normal-inverse-Wishart posterior of a VAR (KL 12.10.1)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import scipy.linalg

from mcstudy.errors import EstimationError
from mcstudy.estimators import regression
from mcstudy.estimators.controls import Controls, net_of
from mcstudy.estimators.fits import Fits, true_parameters
from mcstudy.estimators.fitted import from_last
from mcstudy.estimators.laws import Law
from mcstudy.estimators.regression import SINGULAR
from mcstudy.estimators.role import Ranking
from mcstudy.estimators.var import forecasts
from mcstudy.estimators.var.least_squares import Origin, VARForm, split
from mcstudy.kernels import randomness
from mcstudy.kernels.algebra import cholesky, inner_products, matmul, solve_lower
from mcstudy.kernels.jit import Array
from mcstudy.targets.dynamics import Dynamics
from mcstudy.targets.responses import diagonal

# A prior as dummy observations (regressors + K, count), a scale matrix and degrees of freedom.
Dummies = tuple[Array, Array, float]


@dataclass(frozen=True, eq=False)
class VARPosterior(Law):
    """Slopes given S are normal around `mean` with variance (L L')^-1 (x) S; S ~ IW(scale, df)."""

    mean: Array
    lower: Array
    scale: Array
    df: float
    y: Array  # (T, K), the sample
    terms: int
    dummies: Array
    notes: Mapping[str, float] = field(default_factory=dict)  # the prior's diagnostics

    @property
    def _lags(self) -> int:
        return self.mean.shape[1] // len(self.mean)

    def _as_fits(self, params: Array) -> Fits:
        return Fits(params, VARForm(len(self.mean), origin=Origin(len(self.y), self.terms)))

    def draws(self, count: int, seed: int) -> tuple[Fits, dict[str, float]]:
        return self._as_fits(self.draw(count, seed)), dict(self.notes)

    def ranking(self, fits: Fits) -> Ranking:
        def of_truth(dynamics: Dynamics) -> float:
            return float(-self.log_response_density(true_parameters(dynamics, self._lags))[0])

        return Ranking(-self.log_response_density(fits.params), of_truth)

    def modal(self) -> Fits:
        return self._as_fits(self.mode())

    def predictive(self, fits: Fits, steps: int, seeds: tuple[int, int]) -> Array:
        """Given the slopes and the covariance, the deterministic coefficients are normal around
        their least-squares values on the sample and the prior's dummy observations."""
        y, k, lags, terms = self.y, len(self.mean), self._lags, self.terms
        slopes, cov = split(fits.params, k)
        lanes, impact = range(cov.shape[2]), cholesky(cov)

        def shocks(seed: int, count: int) -> Array:
            normals = randomness.normals(seed, lanes, count * k).reshape(count, k, -1)
            return np.asarray(np.einsum("ijb,tjb->tib", impact, normals))

        moves = shocks(seeds[0], steps)
        if terms:
            z = np.hstack([_regression(y, lags, terms)[..., 0], self.dummies])
            variance = np.linalg.inv(z[:terms] @ z[:terms].T)
            on_terms = variance @ z[:terms] @ z[terms:].T
            mean = on_terms[:, -k:, None] - np.einsum("imb,dm->dib", slopes, on_terms[:, :-k])
            error = np.tensordot(np.linalg.cholesky(variance), shocks(seeds[1], terms), 1)
            dates = forecasts.dates(terms, len(y) - lags, steps)[-steps:]
            moves += np.tensordot(dates, mean + error, 1)
        return from_last(y, forecasts.iterate(y, slopes, moves))

    def draw(self, count: int, seed: int) -> Array:
        """Parameters (P, count) in the layout of a VAR's fits."""
        k, depth = self.mean.shape
        normals = randomness.normals(seed, range(count), k * (depth + k)).reshape(k, -1, count)
        bartlett = normals[:, depth:] * np.tri(k, k, -1)[..., None]
        degrees = self.df - np.arange(k)[:, None]
        diagonal(bartlett)[:] = np.sqrt(np.random.default_rng(seed).chisquare(degrees, (k, count)))
        outer = np.repeat(np.linalg.cholesky(self.scale).T[..., None], count, axis=2)
        factor = solve_lower(bartlett, outer).swapaxes(0, 1)
        inverse = scipy.linalg.solve_triangular(self.lower, np.eye(depth), lower=True)
        slopes = self.mean[..., None] + matmul(factor, inverse.T @ normals[:, :depth])
        return regression.flat(slopes, inner_products(factor, factor))

    def log_response_density(self, params: Array) -> Array:
        """Up to a constant, the log density of the first p + 1 Cholesky responses (KL 12.11.2).

        That is the posterior of [slopes, S], times |dS/dP| = 2^K prod P_ii^(K-i+1), over the
        responses' Jacobian |P|^(K p).
        """
        k = len(self.mean)
        slopes, cov = split(params, k)
        impact, count = cholesky(cov), params.shape[1]
        errors = self.lower.T @ (slopes - self.mean[..., None])
        outer = np.repeat(np.linalg.cholesky(self.scale)[..., None], count, axis=2)
        squares = (solve_lower(impact, np.concatenate([errors, outer], axis=1)) ** 2).sum((0, 1))
        return np.asarray(self._powers @ np.log(diagonal(impact)) - squares / 2)

    def mode(self) -> Array:
        """The parameters (P, 1) at which `log_response_density` is highest.

        The slopes are their mean. The Cholesky factor is that of `scale`, with column i, from 0,
        over sqrt(df + 2 K p + i + 1).
        """
        impact = np.linalg.cholesky(self.scale) / np.sqrt(-self._powers)
        return regression.flat(self.mean[..., None], (impact @ impact.T)[..., None])

    @property
    def _powers(self) -> Array:
        """Of the Cholesky factor's diagonal elements, in the density of the responses."""
        k, depth = self.mean.shape
        return k - np.arange(k) - 2 * depth - (self.df + k + 1)


def _regression(y: Array, lags: int, terms: int) -> Array:
    return regression.stack(terms, *regression.lagged(y[..., None], lags), y[lags:, :, None])


def posterior(
    y: Array, lags: int, terms: int, prior: Dummies, controls: Controls | None, detrends: bool
) -> VARPosterior:
    """A prior that is flat on the deterministic terms `detrends` the data, for accuracy."""
    k, (rows, scale, df) = y.shape[1], prior
    z = _regression(regression.detrended(y, terms * detrends), lags, terms)
    if controls is not None:
        controls.check_rank(terms, z.shape[1])
    lower = regression.qr_factor(np.hstack([net_of(controls, z, terms)[..., 0], rows]))
    if lower is None:
        raise EstimationError(SINGULAR)
    mean, squares = regression.solved(lower[terms:, terms:, None], k)
    law = mean[..., 0], lower[terms:-k, terms:-k], scale + squares[..., 0], df + z.shape[1]
    return VARPosterior(*law, y, terms, rows)
