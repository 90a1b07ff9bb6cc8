"""The largest or smallest response of an autoregression whose likelihood is near its maximum.

The sum of squares at slopes a is S (1 + |u|^2), for a = estimate + sqrt(S) L'^-1 u and L L' = X'X.
So LR = n log(1 + |u|^2), and the slopes within a given LR form a ball in u. The response is
continuous and the ball connected, so a value's LR statistic is at most the given one just when the
value lies between the response's extremes on the ball. Problems are on the last axis.
"""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcstudy.estimators import regression
from mcstudy.kernels import randomness
from mcstudy.kernels.jit import Array
from mcstudy.kernels.var.responses import moving_average


@dataclass(frozen=True)
class Ellipsoids:
    """The slopes centre + axes u for |u| <= 1."""

    centre: Array  # (p, B)
    axes: Array  # (p, p, B)

    def at(self, u: Array) -> Array:
        return np.asarray(self.centre + np.einsum("ijb,jb->ib", self.axes, u))

    def only(self, which: Array) -> Self:
        return type(self)(self.centre[:, which], self.axes[..., which])


def within_lr(params: Array, factor: Array, divisor: float, rows: int, lr: Array) -> Ellipsoids:
    """From fits [slopes, S / divisor] (p + 1, B) and the lower factors (p, p, B) of their X'X."""
    radius = np.sqrt(params[-1] * divisor * np.expm1(lr / rows))
    return Ellipsoids(params[:-1], regression.inverse(factor).swapaxes(0, 1) * radius)


def unit(vectors: Array) -> Array:
    """Vectors (p, B) at length one. A zero stays zero."""
    length = np.sqrt(np.einsum("ib,ib->b", vectors, vectors))
    return np.asarray(vectors / np.maximum(length, np.finfo(float).tiny))


@functools.cache
def _directions(lags: int, count: int) -> Array:
    """Points (count, p) scattered over the unit sphere, the same for every sample."""
    half = unit(randomness.normals(0, range(count // 2), lags)).T
    return np.vstack([half, -half])


def responses(slopes: Array, horizon: int) -> Array:
    """psi_0..psi_horizon (horizon + 1, B) for slopes (p, B)."""
    return moving_average(np.ascontiguousarray(slopes)[None], range(horizon + 1))[:, 0, 0]


def _value_and_direction(
    sets: Ellipsoids, u: Array, horizon: int, sign: Array
) -> tuple[Array, Array]:
    """sign psi_h and its steepest ascent in u, from d psi_h / d a_j = sum_i psi_i psi_(h-j-i)."""
    psi, gradient = responses(sets.at(u), horizon), np.zeros(u.shape)
    for lag in range(1, min(len(u), horizon) + 1):
        early = psi[: horizon - lag + 1]
        gradient[lag - 1] = np.einsum("hb,hb->b", early, early[::-1])
    return sign * psi[-1], unit(sign * np.einsum("ijb,ib->jb", sets.axes, gradient))


def climb(
    sets: Ellipsoids, horizon: int, sign: Array, starts: int, steps: int
) -> tuple[Array, Array]:
    """The largest sign psi_h (B,) that is found in each ellipsoid, and its slopes (p, B).

    For one lag that is exact. Otherwise the extreme lies on the surface, and the search goes
    uphill along it from the best of `starts` scattered points and the centre's steepest ascent.
    """
    lags, count = sets.centre.shape
    if lags == 1:
        low, high = sets.centre[0] - sets.axes[0, 0], sets.centre[0] + sets.axes[0, 0]
        ends = np.array([low, high, np.clip(0, low, high)])  # an even power turns at zero
        values = sign * responses(ends.reshape(1, -1), horizon)[-1].reshape(ends.shape)
        return values.max(axis=0), ends[values.argmax(axis=0), np.arange(count)][None]
    steepest = _value_and_direction(sets, np.zeros((lags, count)), horizon, sign)[1]
    scattered = _directions(lags, starts)
    slopes = sets.centre[:, None] + scattered @ sets.axes
    slopes = np.concatenate([slopes, sets.at(steepest)[:, None]], axis=1).reshape(lags, -1)
    tried = moving_average(slopes[None], [horizon]).reshape(-1, count)
    best = (sign * tried).argmax(axis=0)
    u = np.where(best == len(scattered), steepest, scattered.T.take(best, axis=1, mode="clip"))
    (value, direction), stride = _value_and_direction(sets, u, horizon, sign), np.ones(count)
    for _ in range(steps):
        trial = unit(u + stride * direction)
        new_value, new_direction = _value_and_direction(sets, trial, horizon, sign)
        better = new_value > value
        u, direction = np.where(better, trial, u), np.where(better, new_direction, direction)
        value, stride = np.where(better, new_value, value), stride * np.where(better, 1.3, 0.3)
    return value, sets.at(u)


def reaches(sets: Ellipsoids, horizon: int, null: Array) -> Array:
    """Whether each ellipsoid holds slopes with the same psi_h as the slopes `null` (p, B).

    A search that falls short makes a bootstrap statistic too large, and so errs towards a wider
    interval.
    """
    lags, offset = len(null), null - sets.centre
    for row in reversed(range(lags)):  # to the ball's coordinates; the axes are upper triangular
        offset[row] /= sets.axes[row, row]
        offset[:row] -= sets.axes[:row, row] * offset[row]
    found = np.asarray((offset**2).sum(axis=0) <= 1)
    if (rest := np.flatnonzero(~found)).size:
        goal, own = (responses(slopes[:, rest], horizon)[-1] for slopes in (null, sets.centre))
        sign = np.where(goal > own, 1.0, -1.0)
        best = climb(sets.only(rest), horizon, sign, starts=32, steps=8)[0]
        found[rest] = best >= sign * goal
    return found
