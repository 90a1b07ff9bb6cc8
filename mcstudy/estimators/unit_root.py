"""Dickey-Fuller regressions, tabulated critical values, and models in differences."""

import functools
import json
from importlib import resources
from typing import Any

import numpy as np

from mcstudy.estimators import regression
from mcstudy.estimators.controls import Controls, count_of, net_of
from mcstudy.kernels.jit import Array


@functools.cache
def critical_values() -> dict[str, Any]:
    """The tables that scripts/critical_values.py simulates."""
    text = resources.files("mcstudy.estimators").joinpath("critical_values.json").read_text()
    return dict(json.loads(text))


def dickey_fuller(
    series: Array, lags: int, terms: int, controls: Controls | None = None
) -> tuple[Array, Array]:
    """rho and its standard error in y_t = rho y_(t-1) + (lags - 1 differences), for (T, 1, B)."""
    y = regression.detrended(series, terms)
    changes = regression.lagged(np.diff(y, axis=0), lags - 1) if lags > 1 else []
    z = net_of(controls, regression.stack(terms, *changes, y[lags - 1 : -1], y[lags:]), terms)
    lower = regression.factored(z)
    spread = lower[-1, -1] / np.sqrt(z.shape[1] - len(z) + 1 - count_of(controls))
    return lower[-1, -2] / lower[-2, -2], spread / lower[-2, -2]


def adf_statistics(y: Array, lags: int, terms: int, controls: Controls | None = None) -> Array:
    """The t-statistic for a unit root in each column of `y` (T, K)."""
    rho, se = dickey_fuller(y[:, None, :], lags, terms, controls)
    return np.asarray((rho - 1) / se)


def adf_quantile(c: Array, probability: float, terms: int) -> Array:
    """Quantiles of the ADF t-statistic when rho = 1 - c / T, from a start at zero."""
    table = critical_values()["adf"]
    rows = np.array(table["quantiles"][terms])
    by_c = [np.interp(probability, table["probabilities"], row) for row in rows]
    return np.interp(c, table["c"], by_c)


@functools.lru_cache(maxsize=64)
def _belt(grid: tuple[float, ...], tail: float, terms: int) -> tuple[Array, Array]:
    return adf_quantile(np.array(grid), tail, terms), adf_quantile(np.array(grid), 1 - tail, terms)


def plausible_c(t: float, grid: tuple[float, ...], alpha: float, terms: int) -> tuple[Array, bool]:
    """The 1 - alpha confidence set for c (Stock 1991), as a mask, and whether it was empty.

    An empty set falls back on the grid point nearest to being accepted.
    """
    low, high = _belt(grid, alpha / 2, terms)
    distance = np.maximum(low - t, t - high)
    empty = bool(distance.min() > 0)
    return distance <= max(distance.min(), 0), empty


def not_rejected(
    y: Array, lags: int, terms: int, size: float, controls: Controls | None = None
) -> tuple[int, ...]:
    """The variables whose unit root an ADF test of this `size` does not reject."""
    limit = _belt((0.0,), size, terms)[0][0]
    return tuple(int(i) for i in np.flatnonzero(adf_statistics(y, lags, terms, controls) > limit))


def differenced(y: Array, variables: tuple[int, ...]) -> Array:
    if not variables:
        return y
    out = y[1:].copy()
    out[:, variables] -= y[:-1, variables]
    return out
