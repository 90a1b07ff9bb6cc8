"""The priors on a fractional VAR's slopes: several shapes of short-run dynamics, equally likely.

One wide prior leaves every lag free, and a narrow one cannot fit a moving average. So the
posterior averages over shapes, each of which lets the slopes vary in a few directions only.
"""

import functools
from typing import NamedTuple

import numpy as np

from mcstudy.kernels.jit import Array

_RIDGE = 1e-6  # the variance of a slope in the directions that a shape leaves out


class Shape(NamedTuple):
    """A normal prior with mean 0 for one variable's lags, in units of the innovations."""

    own: tuple[float, ...]  # the deviations of independent parts at lags 1, 2, ...
    # (s, r) for a part s r^(l - 1) at every lag l, times one standard normal. A moving average
    # with coefficient theta gives slopes of that form, with r = -theta.
    shared: tuple[tuple[float, float], ...] = ()
    later: float = 0.0  # the deviation of an independent part at each lag beyond `own`

    def covariance(self, lags: int) -> Array:
        own = np.append(self.own, np.full(lags, self.later))[:lags]
        parts = np.array([size * ratio ** np.arange(lags) for size, ratio in self.shared])
        parts = parts.reshape(-1, lags)
        return np.asarray(np.diag(own**2 + _RIDGE) + parts.T @ parts)


SHAPES = (
    Shape((0.6,)),  # one lag; the narrowest comes first
    Shape((1.3, 0.6)),  # two lags
    Shape((), ((0.6, -0.6), (0.6, -0.25))),  # a positive moving average
    Shape((0.5,), ((0.35, 0.65),)),  # one lag and a negative moving average
    Shape((1.2, 0.5), ((0.6, -0.7), (0.35, 0.75))),  # two lags and either moving average
    Shape((1.2, 0.5, 0.25, 0.25, 0.1), ((0.3, 0.8),)),  # five lags and a slow tail
    Shape((1.5, 0.6, 0.3, 0.3), ((0.3, 0.75),), later=0.2),  # every lag, such as a seasonal one
)


@functools.lru_cache(maxsize=8)
def slope_priors(k: int, lags: int, shrinks: bool) -> tuple[Array, Array]:
    """For each of C shapes, one equation's precision (C, K p, K p) and half of its ln det.

    Without `shrinks` there is one shape, which is flat.
    """
    if not shrinks:
        return np.zeros((1, k * lags, k * lags)), np.zeros(1)
    precisions = np.kron(np.linalg.inv([shape.covariance(lags) for shape in SHAPES]), np.eye(k))
    return precisions, np.linalg.slogdet(precisions)[1] / 2
