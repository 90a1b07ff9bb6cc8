"""A VECM's fit to the sample, and what its restrictions change in the forecasts of its VAR."""

from dataclasses import dataclass, replace

import numpy as np

from mcstudy.estimators import regression
from mcstudy.estimators.batches import batch_ranges
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.fitted import Fitted
from mcstudy.estimators.var import forecasts
from mcstudy.estimators.var_fit import as_lanes
from mcstudy.estimators.vecm.johansen import CASES, ErrorCorrection
from mcstudy.kernels.algebra import matmul
from mcstudy.kernels.jit import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedVECM(Fitted):
    has_unit_roots = True

    fitter: ErrorCorrection

    def with_cov_times(self, factor: float) -> Fits:
        k, params = len(self.slopes), self.fits.params.copy()
        stop = len(params) - k * self.fitter.rank  # the vectors come last
        params[stop - k * k : stop] *= factor
        return replace(self.fits, params=params)

    def ahead(self, fits: Fits, shocks: Array) -> Array:
        assert fits.series is not None
        slopes = as_lanes(fits.dynamics.fits().ar)
        drift = _drift_ahead(self.fitter, fits.series(), slopes, len(shocks))
        return forecasts.iterate(self.y, slopes, drift + shocks)

    def forecast_loadings(self, ahead: Array, responses: Array) -> Array:
        return _error_loadings(self.fitter, self.y, ahead, responses)


def _drift_ahead(vecm: ErrorCorrection, series: Array, slopes: Array, steps: int) -> Array:
    """The future drift (steps, K, B) of the VECMs that were fitted to samples (T, K, B).

    A term that is confined to the relations is not orthogonal to the residuals. Least squares
    would count their mean or trend as drift, so that is taken off again.
    """
    (periods, k, draws), (free, restricted) = series.shape, CASES[vecm.deterministic]
    drift = forecasts.drift_ahead(series, slopes, free + restricted, steps)
    if restricted:
        rows = periods - vecm.lags
        known, ahead = np.split(forecasts.dates(free + 1, rows, steps), [rows])
        extended = ahead @ np.linalg.solve(known.T @ known, known.T)
        for batch in batch_ranges(draws, periods * k * vecm.lags):
            own = slice(batch.start, batch.stop)
            z = vecm.regression_for(np.ascontiguousarray(series[..., own]))[0]
            coefficients = regression.solved(regression.factored(z), k)[0]
            residuals = z[-k:] - matmul(coefficients, z[:-k])
            drift[..., own] -= np.tensordot(extended, residuals, (1, 1))
    return drift


def _error_loadings(vecm: ErrorCorrection, y: Array, ahead: Array, responses: Array) -> Array:
    """As `forecasts.error_loadings`, where `responses` start with a factor of the covariance.

    The coefficients on the short-run regressors and the relations err as in any regression. The
    vectors err along the combinations of levels that the relations leave out, and that error
    reaches y only through the columns of alpha.
    """
    k, (z, found) = y.shape[1], vecm.regression_for(y[..., None])
    unused = found.vectors[:, vecm.rank :, 0].T @ found.z[found.short : -k, :, 0]
    basis = np.linalg.qr(np.vstack([z[:-k, :, 0], unused]).T)[0]
    of_levels, leverage = forecasts.leverage(y, ahead, vecm.lags, sum(CASES[vecm.deterministic]))
    on_fitted, on_unused = np.split(leverage @ of_levels.T @ basis, [len(z) - k], axis=1)
    alpha = regression.solved(regression.factored(z), k)[0][:, found.short :, 0]
    reached = np.linalg.qr(np.linalg.solve(responses[0], alpha))[0]
    usual = forecasts.propagated(responses, np.hstack([np.eye(len(ahead)), on_fitted]))
    return np.concatenate([usual, forecasts.propagated(responses @ reached, on_unused)], axis=2)
