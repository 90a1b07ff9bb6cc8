"""Hansen's (2016) average of autoregressions and VARs of many orders."""

from typing import NamedTuple, cast

import numpy as np
import scipy.linalg

from mcstudy.errors import InputError
from mcstudy.estimators import regression
from mcstudy.kernels.averaging import best_mean
from mcstudy.kernels.jit import Array
from mcstudy.kernels.var.responses import moving_average
from mcstudy.methods.estimators.of_paths import PathEstimator, Paths
from mcstudy.methods.models.orders import feasible_order
from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import Dynamics
from mcstudy.targets.responses import IRF

_IDENTIFICATIONS = "reduced-form", "cholesky", "generalized"


class VARAverage(PathEstimator):
    """An average of the responses of separate autoregressions, and of VARs, with 1 to `max_lags` lags.

    All are fitted with an intercept to the last T - max_lags rows, and share the impact of the VAR
    with `lags` lags. Each response at each horizon has weights of its own, which minimise an estimate
    of its mean squared error that takes the longest VAR to be unbiased. This is the form of Li,
    Plagborg-Moller & Wolf (2024). It has no standard errors.
    """

    lags: int = 4
    max_lags: int = 20

    def __post_init__(self) -> None:
        self._whole("lags", 1)
        self._whole("max_lags", 1)
        if self.lags > self.max_lags:
            raise self._refuse("lags", f"must be at most max_lags={self.max_lags}.")

    @property
    def has_errors(self) -> bool:
        return False

    def phrases(self) -> list[str]:
        return [
            f"an average of autoregressions and VARs with up to {self.max_lags} lags (Hansen, 2016)"
        ]

    def check_shape(self, periods: int, k: int, target: Target, last: int) -> None:
        if not target.formula or target.formula.identification not in _IDENTIFICATIONS:
            raise InputError(
                f"VARAverage cannot serve {target!r}: it averages responses to one impact. Give an "
                "mc.IRF with reduced-form, Cholesky or generalized shocks."
            )
        if self.max_lags > (most := feasible_order(periods, k, 1)):
            fewer = f"Use at most {most}, or" if most > 0 else "Use"
            why = f"is more than T={periods} can fit with {k} variable(s). {fewer} a longer sample."
            raise self._refuse("max_lags", why)

    def paths(self, y: Array, target: Target, last: int, with_errors: bool) -> Paths:
        frame, form = target.frame(y.shape[2]), target.formula
        assert form is not None
        out = np.full((len(y), last + 1, *frame.shape(1)[1:]), np.nan)
        shocks = IRF(form.identification, unit=form.unit, size=form.size, shocks=frame.shocks)  # type: ignore[arg-type]
        for b, sample in enumerate(y - y.mean(axis=1, keepdims=True)):
            if (fits := _nested_fits(sample, self.max_lags)) is not None:
                out[b] = _averaged(fits, _impact(fits[0], self.lags, shocks), frame.responses, last)
        summed = [target.is_summed(i) for i in frame.responses]
        out[:, :, summed] = out[:, :, summed].cumsum(axis=1)
        return out, None


class _Nested(NamedTuple):
    """A regression on an intercept and lags, whose first columns are those of each shorter order."""

    basis: Array  # Z (n, m), orthonormal, with X = Z R
    inverse: Array  # R^-1
    loadings: Array  # (m, K), Z'Y
    residuals: Array  # (n, K), of the longest

    def slopes(self) -> Array:
        """(K, K p, p): for each order, padded with zeros to the longest."""
        k = self.loadings.shape[1]
        sums = (self.inverse[None, 1:] * self.loadings.T[:, None]).cumsum(axis=2)
        return sums[..., k::k]


def _nested(y: Array, lags: int) -> _Nested | None:
    x = np.hstack([np.ones((len(y) - lags, 1)), *regression.lagged(y, lags)])
    basis, upper = scipy.linalg.qr(x, mode="economic", check_finite=False)
    residuals = y[lags:] - basis @ (loadings := basis.T @ y[lags:])
    left, whole = np.append(upper.diagonal() ** 2, (residuals**2).sum(0)), np.hstack([x, y[lags:]])
    if not (left > 1e-22 * (whole**2).sum(axis=0)).all():
        return None
    return _Nested(basis, scipy.linalg.lapack.dtrtri(upper)[0], loadings, residuals)


def _nested_fits(y: Array, lags: int) -> list[_Nested] | None:
    """The VAR's and then each variable's own, or None if one is singular."""
    fits = [_nested(one, lags) for one in (y, *y.T[..., None])]
    return None if any(one is None for one in fits) else cast(list[_Nested], fits)


def _impact(var: _Nested, lags: int, shocks: Target) -> Array:
    """(K, S), from the VAR with so many `lags`."""
    rows, k = var.residuals.shape
    omitted = var.loadings[1 + k * lags :]
    cov = (var.residuals.T @ var.residuals + omitted.T @ omitted) / (rows - 1 - k * lags)
    return shocks.values(Dynamics(lambda _: np.eye(k)[None, ..., None], cov[..., None]), (0,))[
        0, ..., 0
    ]


def _averaged(fits: list[_Nested], impact: Array, responses: tuple[int, ...], last: int) -> Array:
    """(last + 1, R, S)."""
    (var, *own), horizons = fits, range(last + 1)
    of_vars = moving_average(np.ascontiguousarray(var.slopes()), horizons)  # (H, K, K, orders)
    of_own = moving_average(np.concatenate([one.slopes() for one in own], axis=2), horizons)
    of_own = of_own.reshape(last + 1, len(own), -1)
    out = np.empty((last + 1, len(responses), impact.shape[1]))
    for r, i in enumerate(responses):
        for s, shock in enumerate(impact.T):
            models = np.hstack([of_own[:, i] * shock[i], shock @ of_vars[:, i]])
            gains = _gains(fits, _gradient(of_vars[..., -1], i, shock, of_vars.shape[-1]))
            out[:, r, s] = models[:, -1] + best_mean(models - models[:, -1:], gains)
    return out


def _gradient(ma: Array, response: int, shock: Array, lags: int) -> Array:
    """(H, K, 1 + K p): of the response at each horizon, in each equation's coefficients."""
    count, k = ma.shape[:2]
    later = np.subtract.outer(np.arange(count), np.arange(count))[..., None]
    moved = np.where(later >= 0, (ma @ shock)[later[..., 0]], 0)
    sums = np.tensordot(moved, ma[:, response], (1, 0)).swapaxes(
        1, 2
    )  # by h - lag, equation, variable
    since = np.subtract.outer(np.arange(count), np.arange(1, lags + 1))
    blocks = np.where(since[..., None, None] >= 0, sums[np.maximum(since, 0)], 0)
    return np.concatenate(
        [np.zeros((count, k, 1)), blocks.swapaxes(1, 2).reshape(count, k, -1)], axis=2
    )


def _gains(fits: list[_Nested], gradient: Array) -> Array:
    """(H, models): each one's covariance with the longest VAR's estimate, less than its variance.

    That is Hansen's C over n. With Z the regressors' basis, a model's covariance sums the products
    of R'^-1 g and Z'(e a) over its own columns, where a is each date's influence on the estimate.
    """
    var, *own = fits
    (rows, size), k = var.basis.shape, len(own)
    white = gradient @ var.inverse
    influence = np.einsum("hit,ti->ht", white @ var.basis.T, var.residuals)
    scores = influence[:, None] * var.residuals.T * (rows / (rows - size))
    of_vars = (white * (scores @ var.basis)).sum(axis=1).cumsum(axis=1)[:, k::k]
    of_own = sum(
        ((gradient[:, i, [0, *range(1 + i, size, k)]] @ one.inverse) * (scores[:, i] @ one.basis))
        for i, one in enumerate(own)
    )
    return np.asarray(of_vars[:, -1:] - np.hstack([np.cumsum(of_own, axis=1)[:, 1:], of_vars]))
