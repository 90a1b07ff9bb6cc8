"""The VAR by least squares: y_t = deterministic terms + A_1 y_(t-1) + ... + A_p y_(t-p) + u_t."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.linalg

from mcstudy.errors import EstimationError
from mcstudy.estimators import regression
from mcstudy.estimators.batches import Batch, Series
from mcstudy.estimators.bias import pope
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.lags import Criterion, chosen_orders
from mcstudy.kernels import stability
from mcstudy.kernels.jit import Array, aligned
from mcstudy.kernels.var import moving_average
from mcstudy.targets.dynamics import Dynamics, Horizons, pick, up_to
from mcstudy.targets.responses import solve_each

SINGULAR = (
    "the regression is singular: a variable is constant, explosive or a combination of the "
    "others and their lags. Drop or transform it."
)


@dataclass(frozen=True, eq=False)
class VARFit:
    """One fitted VAR. `ar` is (p, K, K), `cov` (K, K) and `residuals` (T - p, K)."""

    ar: Array
    cov: Array
    residuals: Array = field(repr=False)

    def ma(self, horizon: int) -> Array:
        """The moving-average coefficients, of shape (horizon + 1, K, K)."""
        return moving_average(as_slopes(self.ar)[..., None], range(horizon + 1))[..., 0].copy()


def as_slopes(ar: Array) -> Array:
    """(p, K, K) to (K, K p)."""
    return ar.transpose(1, 0, 2).reshape(ar.shape[1], -1)


def as_matrices(slopes: Array) -> Array:
    """(K, K p) to (p, K, K)."""
    return slopes.reshape(len(slopes), -1, len(slopes)).transpose(1, 0, 2)


def fit_one(y: Array, lags: int, terms: int, cov_divisor: str) -> VARFit:
    """Least squares on one sample (T, K), by QR."""
    k = y.shape[1]
    z = Series(y[..., None]).regression(lags, terms)[..., 0]
    lower = regression.qr_factor(z)
    if lower is None:
        raise EstimationError(SINGULAR)
    coefficients = scipy.linalg.lapack.dtrtrs(lower[:-k, :-k].T, lower[-k:, :-k].T)[0].T
    residuals = z[-k:] - coefficients @ z[:-k]
    divisor = regression.divisor(cov_divisor, len(y), z.shape[1], len(z) - k)
    ar = as_matrices(coefficients[:, terms:])
    return VARFit(ar, lower[-k:, -k:] @ lower[-k:, -k:].T / divisor, residuals.T)


def split(params: Array, k: int) -> tuple[Array, Array]:
    """Slopes (K, K p, B) and covariances (K, K, B), as views."""
    draws = params.shape[1]
    return params[: -k * k].reshape(k, -1, draws), params[-k * k :].reshape(k, k, draws)


@dataclass(frozen=True)
class VARForm:
    """Dynamics from [slopes, covariance], less `augment` lags, cumulating the given variables."""

    k: int
    augment: int = 0
    cumulated: tuple[int, ...] = ()

    def __call__(self, params: Array) -> Dynamics:
        k = self.k
        slopes, cov = split(params, k)
        slopes = slopes[:, : slopes.shape[1] - k * self.augment]
        known: dict[Horizons, Array] = {}

        def ma(horizons: Horizons) -> Array:
            if horizons not in known:
                wanted = up_to(horizons) if self.cumulated else horizons
                found = moving_average(slopes, wanted)
                for row in self.cumulated:
                    found[:, row] = found[:, row].cumsum(axis=0)
                known[horizons] = pick(found, horizons) if self.cumulated else found
            return known[horizons]

        def long_run() -> Array:
            identity = np.broadcast_to(np.eye(k)[..., None], cov.shape)
            total = slopes.reshape(k, -1, k, cov.shape[2]).sum(axis=1)
            return solve_each(identity - total, identity)

        return Dynamics(ma, cov, long_run)


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Fits a VAR to every draw of a batch. `lags` includes the augmenting lags.

    `bias` is None, "pope", or the change (K, K p, 1) that a first bootstrap estimated.
    With `rule`, each draw chooses its own order, and its slopes are padded to `lags`.
    """

    form: VARForm
    periods: int
    lags: int
    terms: int
    cov_divisor: str
    scale: Array
    bias: Any = None
    rule: Criterion | None = None
    cov_factor: float = 1.0  # rescales the covariance of resampled rows

    def fit(self, batch: Batch, variance: str | None = None) -> Fits:
        if self.rule is not None:
            assert isinstance(batch, Series)
            return self._choose_and_fit(batch.y, self.rule)
        k, divisor = self.form.k, self.divisor
        params, doubtful = batch.fit(self.lags, self.terms, divisor)
        for b in np.flatnonzero(doubtful) if doubtful.any() else ():
            z = batch.regression(self.lags, self.terms, slice(b, b + 1))
            lower = regression.qr_factor(z[..., 0])
            params[:, b] = np.nan
            if lower is not None:
                slopes, squares = regression.solved(lower[..., None], k)
                params[:, [b]] = regression.flat(slopes[:, self.terms :], squares / divisor)
        if variance is None:
            return Fits(params, self.form)
        z, cov = batch.regression(self.lags, self.terms), split(params, k)[1]
        root = regression.parameter_root(z, cov, self.terms, variance, divisor)
        return Fits(params, self.form, root)

    def finish(self, fits: Fits) -> Fits:
        """Note the unstable draws and correct the bias of the others (Kilian 1998)."""
        fits = fits.with_cov_times(self.cov_factor)
        slopes, cov = split(fits.params, self.form.k)
        stable = stability.is_stable(slopes, self.scale)
        notes = fits.notes | {"unstable_draws": ~stable & np.isfinite(cov[0, 0])}
        if self.bias is None:
            return Fits(fits.params, fits.form, fits.root, notes)
        change = self._pope(fits, stable) if isinstance(self.bias, str) else self.bias
        params = aligned(*fits.params.shape)
        corrected, same_cov = split(params, self.form.k)
        same_cov[:] = cov
        share = stability.correct(slopes, change, stable, self.scale, corrected)
        notes |= {"shrunk_corrections": stable & (share < 1), "correction_share": share}
        return Fits(params, fits.form, fits.root, notes)

    @property
    def divisor(self) -> float:
        rows, regressors = self.periods - self.lags, self.terms + self.form.k * self.lags
        return regression.divisor(self.cov_divisor, self.periods, rows, regressors)

    def _pope(self, fits: Fits, stable: Array) -> Array:
        slopes, cov = split(fits.params, self.form.k)
        orders = fits.notes.get("lag_in_draws", self.lags - self.form.augment) + self.form.augment
        change, orders = np.zeros(slopes.shape), np.broadcast_to(orders, stable.shape)
        for lags in np.unique(orders[stable]):
            these, depth = stable & (orders == lags), self.form.k * lags
            b = pope(slopes[:, :depth, these], cov[..., these], self.terms == 1)
            change[:, :depth, these] = b / (self.periods - lags)
        return change

    def _choose_and_fit(self, series: Array, rule: Criterion) -> Fits:
        k, draws = series.shape[1:]
        orders = chosen_orders(rule, series, self.lags, self.terms)
        params = np.zeros((k * k * (self.lags + 1), draws))
        slopes, cov = split(params, k)
        for lags in np.unique(orders):
            these = orders == lags
            fits = replace(self, lags=int(lags), rule=None).fit(Series(series[..., these]))
            slopes[:, : k * lags, these], cov[..., these] = split(fits.params, k)
        return Fits(params, self.form, notes={"lag_in_draws": orders})
