"""(1 - L)^d y for d = 0, 1/8, ..., 7/8 at once, one d to a lane, in O(T log T).

The first lags of the filter are used as they are. Its tail is a mixture of geometric decays, so it
is fitted by a few dozen of them, each of which is a one-term recursion.
"""

import functools
import math

import numpy as np

from mcstudy.kernels.jit import Array, aligned, kernel
from mcstudy.kernels.lanes import WIDTH, V, address, fma, lane, load, load_scalar, splat, store

_NEAR = 16


@functools.lru_cache(maxsize=16)
def _filters(periods: int) -> tuple[Array, Array]:
    """The decay rates (M,), and each d's weights (_NEAR + M, WIDTH) on the lags and recursions."""
    reach = max(periods, 256)
    j, d = np.arange(1, reach)[:, None], np.arange(WIDTH) / WIDTH
    exact = np.vstack([np.ones(WIDTH), np.cumprod((j - 1 - d) / j, axis=0)])
    count = WIDTH * math.ceil(math.log(15 * reach) / 0.31 / WIDTH)
    rates = np.exp(-np.geomspace(0.1 / reach, 1.5, count))
    lags = np.unique(np.geomspace(_NEAR, reach - 1, 600).round().astype(int))
    weight = lags[:, None] ** 1.5  # the tail falls like lag^-(1 + d)
    basis = rates ** (lags[:, None] - _NEAR) * weight
    size = np.linalg.norm(basis, axis=0)
    tail = np.linalg.lstsq(basis / size, exact[lags] * weight, rcond=1e-14)[0] / size[:, None]
    weights = aligned(_NEAR + count, WIDTH)
    weights[:_NEAR], weights[_NEAR:] = exact[:_NEAR], tail
    return rates, weights


@kernel("void(f8[:,::1], f8[::1], f8[:,::1], f8[:,:,::1], f8[::1], f8[:,::1])")
def _differences(
    y: Array, rates: Array, weights: Array, out: Array, padded: Array, states: Array
) -> None:
    periods, count, w = y.shape[1], len(rates), address(weights)
    z, row = address(states), states.strides[0]
    for b in range(len(y)):
        for t in range(periods):
            padded[_NEAR + t] = y[b, t]
        for m in range(0, 8 * count, V):
            store(z + 3 * row + m, splat(0.0))
        for t in range(0, periods, 4):  # four dates share each load of the weights
            old = address(padded) + 8 * t
            for m in range(0, 8 * count, V):
                state, rate = load(z + 3 * row + m), load(address(rates) + m)
                for i in range(4):
                    state = fma(state, rate, load_scalar(old + 8 * i))
                    store(z + i * row + m, state)
            s0 = s1 = s2 = s3 = r0 = r1 = r2 = r3 = splat(0.0)
            for lag in range(_NEAR):
                c, at = load(w + lag * V), old + 8 * (_NEAR - lag)
                s0, s1 = fma(c, load_scalar(at), s0), fma(c, load_scalar(at + 8), s1)
                s2, s3 = fma(c, load_scalar(at + 16), s2), fma(c, load_scalar(at + 24), s3)
            for m in range(count):
                c, at = load(w + (_NEAR + m) * V), z + 8 * m
                r0, r1 = fma(c, load_scalar(at), r0), fma(c, load_scalar(at + row), r1)
                r2 = fma(c, load_scalar(at + 2 * row), r2)
                r3 = fma(c, load_scalar(at + 3 * row), r3)
            s0, s1, s2, s3 = s0 + r0, s1 + r1, s2 + r2, s3 + r3
            for n in range(WIDTH):
                out[b, n, t], out[b, n, t + 1] = lane(s0, n), lane(s1, n)
                out[b, n, t + 2], out[b, n, t + 3] = lane(s2, n), lane(s3, n)


def differences(y: Array) -> Array:
    """For series (B, T) that are zero before their first date: (B, WIDTH, T)."""
    draws, periods = y.shape
    (rates, weights), padded = _filters(periods), -(-periods // 4) * 4
    out = aligned(draws, WIDTH, padded)
    work = np.zeros(_NEAR + padded), aligned(4, len(rates))
    _differences(np.ascontiguousarray(y), rates, weights, out, *work)
    return np.ascontiguousarray(out[..., :periods])
