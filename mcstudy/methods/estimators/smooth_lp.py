"""Barnichon and Brownlees's (2019) smooth local projection."""

import functools
import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from mcstudy.errors import EstimationError, InputError
from mcstudy.kernels.jit import Array
from mcstudy.kernels.smooth_projection import Moments, moments
from mcstudy.methods.assembly import Assembly
from mcstudy.methods.base import Query
from mcstudy.methods.estimators.of_paths import PathEstimator, Paths
from mcstudy.options import is_number
from mcstudy.targets.base import Target
from mcstudy.targets.frame import Frame
from mcstudy.targets.users import as_target

_FOLDS = 5
_STEPS = (0.001, 0.021, 5), (0.05, 1.05, 11), (2, 19, 18), (20, 100, 5), (200, 2000, 10)
_PER_DATE = np.concatenate([np.linspace(*step) for step in _STEPS])
_MOSTLY = 0.75
_FIRST_SMOOTHED = 3  # a path that ends before this horizon is a quadratic already


class SmoothLP(PathEstimator):
    """A local projection whose path is shrunk towards a quadratic in the horizon.

    Each response is regressed on the shock's variable, given an intercept, `lags` lags of everything
    and today's values of the variables before the shock. With X_h and Y_h those two net of the
    controls, the path b minimises sum_h |Y_h - b_h X_h|^2 + penalty |D c|^2, where c are its
    coefficients on cubic B-splines with a knot at each horizon, and D takes third differences. The
    path runs to the last horizon that is asked for, so every estimate depends on that one.

    This is the form of Li, Plagborg-Moller & Wolf (2024). It estimates `IRF("cholesky", unit=True)`.
    The standard errors are Newey and West's over as many lags as horizons, and ignore the bias.

    penalty
        "cv" chooses among 51 values, for each path, by five-fold cross-validation. A number is in
        units of the shock's variable, squared. A bootstrap's draws keep the sample's penalty.
    undersmooth
        The penalty that is used is this times that one, which is the diagnostic `penalty`.
    """

    lags: int = 4
    penalty: float | Literal["cv"] = "cv"
    undersmooth: float = 1.0

    def __post_init__(self) -> None:
        self._whole("lags", 0)
        self._real("undersmooth", above=0)
        if isinstance(self.penalty, str):
            self._choice("penalty", ["cv"], "Or give a number.")
        elif not is_number(self.penalty) or not 0 <= self.penalty < math.inf:
            raise self._refuse("penalty", 'must be "cv" or a finite number, 0 or more.')

    def phrases(self) -> list[str]:
        chosen = (
            "a cross-validated penalty"
            if self.penalty == "cv"
            else f"a penalty of {self.penalty:g}"
        )
        times = f" times {self.undersmooth:g}" * (self.undersmooth != 1)
        return [
            f"smooth local projections (Barnichon and Brownlees, 2019; {self.lags} lags; {chosen}{times})"
        ]

    def check_shape(self, periods: int, k: int, target: Target, last: int) -> None:
        if not (form := target.formula) or (form.identification, form.unit) != ("cholesky", True):
            raise InputError(
                f"SmoothLP cannot serve {target!r}: it estimates the coefficient on the shock's "
                'variable. Make the target IRF("cholesky", unit=True), in `targets` or --target.'
            )
        rows = 4 + k * self.lags + target.frame(k).shocks[-1] + last
        least = self.lags + (
            math.ceil(rows * _FOLDS / (_FOLDS - 1)) if self.penalty == "cv" else rows
        )
        if periods < least:
            raise InputError(
                f"SmoothLP: lags={self.lags} needs T of at least {least} for {k} variable(s) to "
                f"horizon {last}, not {periods}. Use fewer lags or horizons."
            )

    def tuned(self, y: Array, query: Query) -> tuple["SmoothLP", dict[str, float]]:
        if self.penalty != "cv":
            return self, {"penalty": float(self.penalty)}
        frame, last = as_target(query.target).frame(y.shape[2]), int(query.horizons.max())
        found = [self._moments(y, frame, shock, last, with_errors=False) for shock in frame.shocks]
        chosen = np.array([self._penalties(one, y.shape[1], 0)[0] for one in found])
        if np.isnan(chosen).any():
            raise EstimationError(
                "a regression is singular, in the sample or without one of its five folds: a "
                "variable is a combination of the others, or moves only within a fifth of the dates. "
                "Drop it, or give SmoothLP a number as its `penalty`"
            )
        outermost = candidates(y.shape[1])[
            [0, 1, -2, -1]
        ]  # the first and last stand for 0 and infinity
        at_edge = np.isin(chosen, outermost).mean() * (last >= _FIRST_SMOOTHED)
        notes = {"penalty": float(np.median(chosen)), "penalty_at_edge": float(at_edge)}
        return _Tuned(lags=self.lags, penalty=0, undersmooth=self.undersmooth, chosen=chosen), notes

    def cautions(self, parts: Assembly, diagnostics: Mapping[str, float]) -> list[str]:
        return [
            "cross-validation mostly ends at its least or greatest penalties (see penalty_at_edge), "
            "which give the plain projection and a quadratic. The candidates suit a shock whose "
            "variance is near 1, so rescale its variable if it is far from that."
        ] * (diagnostics.get("penalty_at_edge", 0) > _MOSTLY)

    def paths(self, y: Array, target: Target, last: int, with_errors: bool) -> Paths:
        frame, values, errors = target.frame(y.shape[2]), [], []
        responses = np.array(frame.responses)
        is_summed = np.array([target.is_summed(i) for i in frame.responses])
        for column, shock in enumerate(frame.shocks):
            found = self._moments(y, frame, shock, last, with_errors)
            penalties = self._penalties(found, y.shape[1], column) * self.undersmooth
            matrix = _Smoother.of(found.squares[:, 0]).matrix(penalties)
            path = (matrix @ found.products[:, 0, ..., None])[..., 0]
            # Where nothing is smoothed, the impact on variables up to the shock's is exactly 0 or 1.
            is_exact = ((penalties == 0) | (last < _FIRST_SMOOTHED)) & (responses <= shock)
            is_exact &= np.isfinite(path[..., 0])
            path[..., 0] = np.where(is_exact, responses == shock, path[..., 0])
            values.append(np.where(is_summed[:, None], path.cumsum(axis=-1), path))
            if with_errors:
                matrix[is_exact, 0] = 0
                matrix[:, is_summed] = matrix[:, is_summed].cumsum(axis=2)
                errors.append(_errors(matrix, path, found.residuals))
        size = target.shock_size
        se = np.array(errors).transpose(1, 3, 2, 0) * abs(size) if with_errors else None
        return np.array(values).transpose(1, 3, 2, 0) * size, se

    def _moments(self, y: Array, frame: Frame, shock: int, last: int, with_errors: bool) -> Moments:
        series, lags = (y - y.mean(axis=1, keepdims=True)).swapaxes(1, 2), self.lags
        now, past = (
            series[..., lags:],
            [series[..., lags - lag : -lag] for lag in range(1, lags + 1)],
        )
        blocks = [np.ones(now[:, :1].shape), *past, now[:, : shock + 1], now[:, frame.responses]]
        columns, folds = (
            np.ascontiguousarray(np.concatenate(blocks, axis=1)),
            _FOLDS * (self.penalty == "cv"),
        )
        return moments(columns, 1 + y.shape[2] * lags + shock, last, folds, with_errors)

    def _penalties(self, found: Moments, periods: int, column: int) -> Array:
        """(B, R), for the shock in this `column` of the target."""
        if self.penalty != "cv":
            return np.full(found.products[:, 0, :, 0].shape, float(self.penalty))
        scores = cross_validation(found, grid := candidates(periods))
        return np.where(np.isnan(scores).any(axis=-1), np.nan, grid[scores.argmin(axis=-1)])


class _Tuned(SmoothLP):
    chosen: ArrayLike  # (S, R)

    def _penalties(self, found: Moments, periods: int, column: int) -> Array:
        return np.tile(np.asarray(self.chosen)[column], (len(found.squares), 1))


def candidates(periods: int) -> Array:
    return np.array([1e-4, *(periods * _PER_DATE), 1e10])


def cross_validation(found: Moments, grid: Array) -> Array:
    """The folds' mean squared error (B, R, candidates). One decomposition serves the whole `grid`."""
    smoother, products = _Smoother.of(found.squares[:, 1:]), found.products[:, 1:]
    weights = smoother.weights(grid[:, None])[:, :, None]  # (B, folds, 1, candidates, rank)
    taken = (
        weights * (products @ smoother.directions)[..., None, :]
    ) @ smoother.directions.swapaxes(2, 3)[:, :, None]
    paths = (products / smoother.squares[:, :, None])[..., None, :] - taken
    yy, xy, xx = (found.held_out[:, :, kind, :, None] for kind in range(3))
    return np.asarray((yy - paths * (2 * xy - paths * xx)).sum(axis=-1).mean(axis=1))


@functools.lru_cache(maxsize=8)
def _roughness(last: int) -> Array:
    """R, for which |R b|^2 is the least |D c|^2 among the splines c whose path is b."""
    splines = sum(x * np.eye(last + 1, last + 4, j) for j, x in enumerate([1 / 6, 4 / 6, 1 / 6]))
    differences = np.diff(np.eye(last + 4), 3, axis=0)
    unmoved = scipy.linalg.null_space((differences @ scipy.linalg.null_space(splines)).T)
    return np.asarray(unmoved.T @ differences @ np.linalg.pinv(splines))


class _Smoother(NamedTuple):
    """(S + k R'R)^-1 = S^-1 - U diag(k / (1 + k v)) U', for any k and the diagonal S of `squares`.

    Woodbury's identity keeps the quadratics exactly unpenalised, however large k is.
    """

    squares: Array  # (..., H + 1)
    directions: Array  # U (..., H + 1, rank)
    values: Array  # v (..., rank)

    @classmethod
    def of(cls, squares: Array) -> "_Smoother":
        rough = _roughness(squares.shape[-1] - 1)
        scaled = rough / np.nan_to_num(squares, nan=1.0)[..., None, :]
        values, vectors = np.linalg.eigh(scaled @ rough.T)
        return cls(squares, scaled.swapaxes(-1, -2) @ vectors, values)

    def weights(self, penalties: Array) -> Array:
        return np.asarray(penalties / (1 + penalties * self.values[..., None, :]))

    def matrix(self, penalties: Array) -> Array:
        """(B, R, H + 1, H + 1), for `penalties` (B, R)."""
        u, weights = self.directions[:, None], self.weights(penalties[..., None])[:, :, None]
        plain = np.eye(self.squares.shape[-1]) / self.squares[:, None, None]
        return np.asarray(plain - (u * weights) @ u.swapaxes(2, 3))


def _errors(matrix: Array, path: Array, residuals: Array) -> Array:
    """(B, R, H + 1), from the scores at the dates that every horizon has, less two."""
    width = path.shape[-1]
    shock, outcomes = np.split(residuals[..., : -width - 1], [1], axis=1)
    scores = matrix @ (shock * (outcomes - path[..., None] * shock))
    sums = np.pad(scores, [(0, 0)] * 3 + [(width, width - 1)]).cumsum(axis=-1)
    return np.asarray(np.sqrt(((sums[..., width:] - sums[..., :-width]) ** 2).sum(axis=-1) / width))
