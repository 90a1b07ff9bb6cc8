"""Processes that could have produced a data set."""

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.api.data import as_data, check_rank
from mcstudy.api.fitting import fit_var
from mcstudy.api.seasons import check_seasons
from mcstudy.dgp.linear import fractional_weights
from mcstudy.dgp.processes import VAR, VARFIMA
from mcstudy.estimators.controls import controls_for
from mcstudy.estimators.var_fit import as_lanes, as_matrices
from mcstudy.kernels import stability
from mcstudy.kernels.jit import Array
from mcstudy.methods.base import Sample
from mcstudy.methods.intervals.delta import PointEstimate
from mcstudy.methods.models.arfima import LocalWhittle
from mcstudy.methods.models.criteria import AIC
from mcstudy.methods.models.orders import Order

_NEARLY_ONE = 0.999


def longer(lags: int, periods: int, k: int, seasons: int | None = None) -> int:
    """Twice the lags, or as many more as leave two rows for each regressor."""
    return max(lags, min(max(2 * lags, lags + 2), (periods - 2 * (seasons or 1)) // (2 * k + 1)))


def _scaled(ar: Array, factor: float) -> Array:
    """Every root times `factor`."""
    return ar * factor ** np.arange(1, len(ar) + 1)[:, None, None]


def _corrected(y: Array, lags: int, seasons: int | None) -> tuple[Array, Array]:
    """Slopes after Pope's correction, kept stationary, and the residual covariance."""
    parts = PointEstimate(lags=lags, bias="pope", seasons=seasons).parts
    fits = parts.source.fit(parts, Sample(y), 0).fits.public()
    return _scaled(fits.ar[0], min(1, _NEARLY_ONE / fits.roots[0, 0])), fits.cov[0]


def _with_unit_root(ar: Array, cov: Array) -> Array:
    """Move the largest root to the unit circle: alone if it is real, and otherwise with the rest."""
    slopes, k = as_lanes(ar[None])[..., 0], len(cov)
    roots, left = np.linalg.eig(stability.companion(slopes[..., None])[0].T)
    largest = np.abs(roots).argmax()
    if roots[largest].imag:
        return _scaled(ar, 1 / abs(roots[largest]))
    root, u = (
        roots[largest].real,
        left[:, largest].real,
    )  # u is orthogonal to the other eigenvectors
    direction = cov @ u[:k] / (u[:k] @ cov @ u[:k])
    moved = slopes + (np.sign(root) - root) * np.outer(direction, u)
    return np.asarray(as_matrices(moved[..., None])[0])


def _memory(y: Array) -> Array:
    """Each column's d by local Whittle, on its differences if it looks nonstationary."""
    estimator = LocalWhittle(p=0, bandwidth=0.6)
    d = estimator.estimate(np.ascontiguousarray(y.T))[0][:, 0]
    from_changes = 1 + estimator.estimate(np.ascontiguousarray(np.diff(y, axis=0).T))[0][:, 0]
    return np.asarray(np.clip(np.where(d > 0.75, from_changes, d), 0, 0.95).round(2))


def _adjusted(y: Array, dummies: Array) -> Array:
    """`y` less its seasonal pattern, which is fitted to its changes so that no trend distorts it."""
    changes = np.column_stack([np.diff(dummies, axis=0), np.ones(len(y) - 1)])
    return np.asarray(y - dummies @ np.linalg.lstsq(changes, np.diff(y, axis=0))[0][:-1])


def plausible_processes(
    y: ArrayLike, *, lags: int | Order = AIC(), seasons: int | None = None
) -> dict[str, VAR | VARFIMA]:
    """Four Gaussian processes fitted to `y`, by name.

    "corrected" is the VAR after Pope's correction, "longer" the same with about twice the lags,
    "fractional" a VAR of the fractional differences, and "unit_root" the first with its largest
    root moved to modulus 1.

    With `seasons`, the fits have seasonal dummies, and the processes leave the pattern out. The
    dummies of a method with those `seasons` would take it out again.
    """
    data, names = as_data(y)
    check_rank(data, names)
    order = len(fit_var(data, lags=lags, seasons=seasons).ar)
    check_seasons(y, seasons)
    if (controls := controls_for(len(data), seasons, None)) is not None:
        data = _adjusted(data, controls.columns)
    ar, cov = _corrected(data, order, seasons)
    more = _corrected(data, longer(order, len(data), len(names), seasons), seasons)
    d = _memory(data)
    centred = data - np.where(d < 0.5, data.mean(axis=0), data[0])
    weights = fractional_weights(-d, len(data))
    filtered = np.column_stack(
        [np.convolve(w, x)[: len(data)] for w, x in zip(weights.T, centred.T, strict=True)]
    )
    short = _corrected(filtered, order, seasons)
    return {
        "corrected": VAR(ar=ar, cov=cov),
        "longer": VAR(ar=more[0], cov=more[1]),
        "fractional": VARFIMA(
            ar=short[0], cov=short[1], d=d, start="stationary" if d.max() < 0.5 else "zero"
        ),
        "unit_root": VAR(ar=_with_unit_root(ar, cov), cov=cov, start="zero"),
    }
