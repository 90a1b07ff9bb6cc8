"""The fractional VAR, A(L) D(L) (y_t - level) = e_t with D(L) = diag((1 - L)^d_i), by conditional
sum of squares: y equals its level before the sample, and ln det of sum_t e_t e_t' is minimised.

Given d and the levels, A(L) is least squares. Newton's method moves those 2 K numbers, from
several starts. Arrays inside the search have the samples first.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from mcstudy.dgp.linear import fractional_weights
from mcstudy.errors import InputError
from mcstudy.estimators import regression
from mcstudy.estimators.batches import Batch, Series
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.var.least_squares import split
from mcstudy.estimators.var_fit import FractionalFits, as_matrices
from mcstudy.kernels.algebra import cholesky
from mcstudy.kernels.convolution import convolve_rows
from mcstudy.kernels.jit import Array, read_only
from mcstudy.kernels.stability import is_stable
from mcstudy.kernels.var import moving_average
from mcstudy.targets.dynamics import Dynamics, from_path

NO_LONG_RUN = (
    "long-run identification needs a finite, invertible sum of responses, and a FractionalVAR has "
    "none unless every d is 0. Use another identification, or leave `model` out."
)
_ROUNDS = 60
_LONGEST_STEP = 0.3  # in any d
_TOUCHING = 1e-9  # a d this near a limit is at it
_SETTLED = 1e-12  # the fall in ln det that a further step promises
_NUMBERS_AT_ONCE = 400_000


def filtered(weights: Array, x: Array) -> Array:
    """sum_l weights[l] x[t - l] along the last axis, with zeros before the first date."""
    periods = x.shape[-1]
    size = scipy.fft.next_fast_len(2 * periods - 1, real=True)
    spectrum = scipy.fft.rfft(weights, size) * scipy.fft.rfft(x, size)
    return np.asarray(scipy.fft.irfft(spectrum, size)[..., :periods])


def _no_long_run() -> Array:
    raise InputError(NO_LONG_RUN)


@dataclass(frozen=True)
class FractionalForm:
    """Dynamics from [d, slopes, covariance]: row i of the VAR's responses, times (1 - L)^-d_i."""

    k: int
    rows: int  # of the regression
    terms: int

    def __call__(self, params: Array) -> Dynamics:
        d, (slopes, cov) = params[: self.k], split(params[self.k :], self.k)

        def path(horizon: int) -> Array:
            short = moving_average(slopes, range(horizon + 1))
            return convolve_rows(fractional_weights(d, horizon + 1), short)

        def fits() -> FractionalFits:
            ar, matrices = read_only(as_matrices(slopes)), read_only(np.moveaxis(cov, -1, 0))
            known = ar, matrices, self.rows, self.terms
            return FractionalFits(*known, d=read_only(d.T), theta=ar[:, :0], responses=path)

        return Dynamics(from_path(path), cov, _no_long_run, fits=fits)


def _with_lags(x: Array, lags: int) -> Array:
    """(B, N, T) to (B, N, lags + 1, T): lags 1 to `lags`, and then lag 0."""
    out = np.zeros((*x.shape[:2], lags + 1, x.shape[2]))
    for lag in range(1, lags + 1):
        out[:, :, lag - 1, lag:] = x[..., :-lag]
    out[:, :, -1] = x
    return out


class Profile:
    """Least squares for samples `y` (B, K, T), at points (B, N) that hold d and perhaps the levels.

    With Z the differenced series' lags and then themselves, and L L' = Z Z', the rows of L^-1 Z are
    orthonormal. The last K of them are the whitened residuals.
    """

    def __init__(self, y: Array, point: Array, lags: int) -> None:
        (count, k, periods), self.lags = y.shape, lags
        self.k, self.has_level = k, point.shape[1] > k
        self.weights = np.moveaxis(fractional_weights(-point[:, :k], periods), 0, -1)
        self.series = filtered(self.weights, y - point[:, k:, None] if self.has_level else y)
        z = _with_lags(self.series, lags).swapaxes(1, 2).reshape(count, -1, periods)
        self.lower = cholesky(np.moveaxis(z @ z.swapaxes(1, 2), 0, -1))
        self.whitener = np.ascontiguousarray(np.moveaxis(regression.inverse(self.lower), -1, 0))
        self.white = self.whitener @ z
        self.log_det = 2 * np.log(np.einsum("iib->bi", self.lower[-k:, -k:])).sum(axis=1)

    @cached_property
    def _logarithm(self) -> Array:
        """The weights of ln(1 - L), which turns (1 - L)^d into its derivative in d."""
        return np.append(0, -1 / np.arange(1, self.series.shape[2]))

    @cached_property
    def _moves(self) -> Array:
        """(B, N, T): the derivative of the one series that each element of the point moves."""
        by_d = filtered(self._logarithm, self.series)
        return np.hstack([by_d, -self.weights.cumsum(axis=2)]) if self.has_level else by_d

    @cached_property
    def _columns(self) -> Array:
        """(B, N, M, lags + 1): the columns of L^-1 that each element's series meets."""
        count, size, _ = self.whitener.shape
        by_variable = self.whitener.reshape(count, size, -1, self.k).transpose(0, 3, 1, 2)
        return np.tile(by_variable, (1, 1 + self.has_level, 1, 1))

    @cached_property
    def _products(self) -> tuple[Array, Array, Array]:
        """With J_a the whitened residuals' derivative in element a at fixed slopes: tr(J_a J_b'),
        J_a against the orthonormal rows (B, N, K, M), and each lagged move against those."""
        lagged, residual_filter = _with_lags(self._moves, self.lags), self._columns[:, :, -self.k :]
        count, size, depth, periods = lagged.shape
        change = (residual_filter @ lagged).reshape(count, size, -1)
        overlap = lagged.reshape(count, -1, periods) @ self.white.swapaxes(1, 2)
        overlap = overlap.reshape(count, size, depth, -1)
        return _traces(change), residual_filter @ overlap, overlap

    @property
    def absorbed(self) -> Array:
        """(B, N, K, K p): the part of each J_a that a change of the slopes takes up."""
        return self._products[1][..., : -self.k]

    @cached_property
    def information(self) -> Array:
        """(B, N, N): the information on the point in one period, with the slopes unknown."""
        return self._products[0] - _traces(self.absorbed)

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient (B, N) and the Hessian (B, N, N) of `log_det`."""
        k, (squares, against, overlap) = self.k, self._products
        with_residuals = against[..., -k:]
        gradient = 2 * np.einsum("baii->ba", with_residuals)
        regressors = (self._columns[:, :, :-k] @ overlap[..., -k:]).swapaxes(2, 3)
        hessian = 2 * (squares - _traces(self.absorbed + regressors))
        hessian -= _traces(with_residuals + with_residuals.swapaxes(2, 3))
        # The residuals against their second derivatives, by running both filters backwards.
        backwards = _with_lags(self.white[:, -k:, ::-1], self.lags)
        residual_filter = self._columns[:, :k, -k:].reshape(len(backwards), k, -1)
        weight = residual_filter @ backwards.reshape(len(backwards), -1, backwards.shape[3])
        weight = filtered(self._logarithm, weight)[..., ::-1]
        own = np.arange(k)
        hessian[:, own, own] += 2 * (weight * self._moves[:, :k]).sum(axis=2)
        if self.has_level:
            mixed = 2 * (weight * self._moves[:, k:]).sum(axis=2)
            hessian[:, own, own + k] += mixed
            hessian[:, own + k, own] += mixed
        return gradient, hessian


def _traces(matrices: Array) -> Array:
    """tr(X_a X_b') as (B, N, N), for X (B, N, ...)."""
    flat = matrices.reshape(*matrices.shape[:2], -1)
    return np.asarray(flat @ flat.swapaxes(1, 2))


def _newton(gradient: Array, hessian: Array, free: Array) -> Array:
    """Newton's step in the `free` elements, with negative curvature taken as positive."""
    curvature, axes = np.linalg.eigh(hessian * free[:, None] * free[..., None])
    along = np.einsum("bij,bi->bj", axes, gradient * free) / np.maximum(np.abs(curvature), 1e-8)
    return np.asarray(-np.einsum("bij,bj->bi", axes, along) * free)


@dataclass(frozen=True)
class FractionalVARFit:
    """Fits a fractional VAR to every draw. Parameters are [d, slopes, covariance]."""

    k: int
    lags: int
    terms: int
    cov_divisor: str
    d_range: tuple[float, float]

    @property
    def regressors(self) -> int:
        """Parameters for each equation."""
        return self.terms + 1 + self.k * self.lags

    def fit(self, batch: Batch, variance: str | None = None) -> Fits:
        assert isinstance(batch, Series)
        y = np.ascontiguousarray(regression.detrended(batch.y, self.terms).T)
        at_once = max(8, _NUMBERS_AT_ONCE // (y[0].size * (self.lags + 1)))
        parts = [y[start : start + at_once] for start in range(0, len(y), at_once)]
        points, settled = (np.concatenate(x) for x in zip(*map(self.search, parts), strict=True))
        return self.at(y, points, settled, variance)

    def finish(self, fits: Fits) -> Fits:
        return fits

    def at(self, y: Array, points: Array, settled: Array, variance: str | None = None) -> Fits:
        """The fits of detrended samples (B, K, T), given what `search` found."""
        k, periods = self.k, y.shape[2]
        divisor = regression.divisor(self.cov_divisor, periods, periods, self.regressors)
        with np.errstate(all="ignore"):
            profile = Profile(y, points, self.lags)
            slopes, squares = regression.solved(profile.lower, k)
            d, cov = points[:, :k].T, squares / divisor
            params = regression.flat(d, slopes, cov)
            good = np.isfinite(profile.log_det) & np.isfinite(params).all(axis=0)
            params[:, ~good] = np.nan
            root = self._root(profile, cov, good, divisor) if variance else None
        stable = is_stable(np.where(good, slopes, 0), y[0].std(axis=1) + 1e-300)
        at_limit = (np.abs(d[..., None] - self.d_range) <= _TOUCHING).any(axis=(0, 2))
        notes = {
            "boundary_fits": good & (at_limit | ~stable),
            "unconverged_fits": good & ~settled,
        }
        return Fits(params, FractionalForm(k, periods, self.terms), root, notes)

    def search(self, y: Array) -> tuple[Array, Array]:
        """The best points (B, N) for detrended samples (B, K, T), and whether each settled.

        A root near 1 can stand in for a unit of d, so each variable may have two optima. The
        search starts from three common values, and then moves each d in turn to its other side.
        With a spare lag, d - 1 and a unit root fit just as well as d, and usually better if the
        level is free. In that case each unit of negative d costs 4 ln(T) / T when optima are compared.
        """
        k, periods, (low, high) = self.k, y.shape[2], self.d_range
        scale = np.diff(y, axis=2).std(axis=2) + 1e-300
        y = y / scale[..., None]
        best = np.full((len(y), k * (1 + bool(self.terms))), (low + high) / 2)
        least, settled = np.full(len(y), np.inf), np.zeros(len(y), bool)
        cost = 4 * np.log(periods) / periods if self.terms and self.lags > 1 else 0.0

        def attempt(these: Array, d: Array) -> Array:
            # The level is near the mean if memory is short, and near the first value if it is long.
            level = y[these, :, 0] * np.clip(d, 0, 1)
            start = np.hstack([d, level]) if self.terms else d
            point, value, done = self._descend(y[these], start)
            value += cost * np.maximum(-point[:, :k], 0).sum(axis=1)
            better = value < least[these] - 1e-9
            won = these[better]
            best[won], least[won], settled[won] = point[better], value[better], done[better]
            return won

        with np.errstate(all="ignore"):
            improved = np.arange(len(y))
            for share in (0.125, 0.5, 0.875):
                attempt(improved, np.full((len(y), k), low + share * (high - low)))
            while k > 1 and improved.size:
                winners = []
                for i in range(k):
                    d = best[improved, :k]
                    d[:, i] += np.where(d[:, i] < (low + high) / 2, 1, -1)
                    winners.append(attempt(improved, np.clip(d, low, high)))
                improved = np.unique(np.concatenate(winners))
        if self.terms:
            best[:, k:] *= scale
        return best, settled

    def _descend(self, y: Array, point: Array) -> tuple[Array, Array, Array]:
        """Newton's method, shortening any step that fails: the points, values and who settled."""
        point, trial, active = point.copy(), point.copy(), np.arange(len(y))
        value, settled = np.full(len(y), np.inf), np.zeros(len(y), bool)
        for _ in range(_ROUNDS):
            profile = Profile(y[active], trial[active], self.lags)
            step, promise = self._step(profile, trial[active])
            fell = (profile.log_det <= value[active] + _SETTLED) & np.isfinite(profile.log_det)
            moved, failed = active[fell], active[~fell]
            point[moved], value[moved] = trial[moved], profile.log_det[fell]
            trial[moved] += step[fell]
            trial[failed] = point[failed] + (trial[failed] - point[failed]) / 3
            trial[:, : self.k] = np.clip(trial[:, : self.k], *self.d_range)
            settled[moved] = promise[fell] < _SETTLED
            active = active[~settled[active] & np.isfinite(value[active])]
            if not active.size:
                break
        return point, value, settled

    def _step(self, profile: Profile, point: Array) -> tuple[Array, Array]:
        """A step downhill that leaves any d pressed against its limit alone, and its promise."""
        k, (low, high) = self.k, self.d_range
        gradient, hessian = (np.nan_to_num(x, posinf=0, neginf=0) for x in profile.derivatives())
        d, free = point[:, :k], np.ones(point.shape, bool)
        outward = np.where(d <= low + _TOUCHING, -1, d >= high - _TOUCHING)
        free[:, :k] = outward * gradient[:, :k] >= 0
        step = _newton(gradient, hessian, free)
        while (blocked := outward * step[:, :k] > 0).any():
            free[:, :k] &= ~blocked
            step = _newton(gradient, hessian, free)
        room = np.where(step[:, :k] > 0, high - d, d - low).clip(_TOUCHING, _LONGEST_STEP)
        excess = np.maximum((np.abs(step[:, :k]) / room).max(axis=1), 1)
        return step / excess[:, None], -(step * gradient).sum(axis=1) / 2

    def _root(self, profile: Profile, cov: Array, good: Array, divisor: float) -> Array:
        """A root of the inverse of the Gaussian information, which is V / T in BKP's equation 1.

        The errors are those of d, which carry the slopes with them; of the slopes given d; and of
        the covariance.
        """
        k, count = self.k, len(good)
        information = np.moveaxis(profile.information * divisor, 0, -1)
        of_point = regression.inverse(cholesky(information)).swapaxes(0, 1)
        impact = np.moveaxis(profile.lower[-k:, -k:], -1, 0)[:, None]
        carried = impact @ profile.absorbed @ profile.whitener[:, None, :-k, :-k]
        carried = np.einsum("bas,arb->srb", carried.reshape(count, len(of_point), -1), of_point)
        given_d = regression.kronecker_root(cov, profile.lower[:-k, :-k])
        given_d = given_d.reshape(len(carried), -1, count)
        root = regression.block_diagonal(of_point[:k], given_d)
        root[k:, : len(of_point)] = carried
        of_cov = regression.gaussian_cov_root(cov, profile.series.shape[2])
        return np.where(good, regression.block_diagonal(root, of_cov), np.nan)


def notes_of_d(d: Array) -> dict[str, float]:
    """One variable's d has the name that the ARFIMA models give it; several are numbered from 1."""
    names = ["d_estimate"] if len(d) == 1 else [f"d_estimate_{i + 1}" for i in range(len(d))]
    return dict(zip(names, d.tolist(), strict=True))
