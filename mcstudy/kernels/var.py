"""Simulate, fit and invert vector autoregressions across draws.

Slopes have shape (K, K p, B): row i is equation i, columns are lag 1's variables, then lag 2's.
"""

import numpy as np

from mcstudy.kernels.algebra import ADD, SET, factor, product, product_shared
from mcstudy.kernels.jit import Array, aligned, inner, kernel
from mcstudy.kernels.lanes import (
    WIDTH,
    V,
    address,
    copy,
    fma,
    if_less,
    load,
    splat,
    store,
    widen,
)

# Normal equations lose about eps / PIVOT_FLOOR of relative accuracy. Below it, use QR.
PIVOT_FLOOR = 1e-7


@kernel("void(f8[:,:,::1], f8[:,::1])")
def _recurse(series: Array, oldest_first: Array) -> None:
    periods, k, draws = series.shape
    depth = oldest_first.shape[1]
    row, slopes = 8 * draws, (address(oldest_first), 8 * depth, 8)
    span = 4 * WIDTH * max(1, 96 // depth)  # draws whose lags fit in the first-level cache
    for start in range(0, draws, span):
        groups = min(span, draws - start) // WIDTH
        for t in range(depth // k, periods):
            now = address(series) + 8 * start + t * k * row
            past = (now - depth * row, V, row)
            product_shared((now, V, row), past, slopes, groups, k, depth, ADD)


def recurse(series: Array, slopes: Array) -> None:
    """y_t += sum_l A_l y_(t-l), in place, for one VAR (K, K p) and many series (T, K, B).

    The first p rows hold the initial values and the others the shocks. WIDTH must divide B.
    """
    k = len(slopes)
    if series.shape[2] % WIDTH or series.shape[1] != k:
        raise ValueError(f"cannot simulate series of shape {series.shape}")
    if slopes.size:
        _recurse(series, slopes.reshape(k, -1, k)[:, ::-1].copy().reshape(k, -1))


@inner
def _detrend(r: int, periods: int, k: int, terms: int) -> None:
    """Remove each variable's mean (terms >= 1) and trend (terms = 2), which spares precision."""
    middle = (periods - 1) / 2
    for i in range(k if terms else 0):
        mean = slope = splat(0.0)
        for s in range(periods):
            mean = mean + load(r + (s * k + i) * V)
        for s in range(periods if terms == 2 else 0):
            slope = fma(load(r + (s * k + i) * V), splat(s - middle), slope)
        mean = mean / splat(periods)
        slope = slope / splat(periods * (periods * periods - 1.0) / 12)
        for s in range(periods):
            at = r + (s * k + i) * V
            store(at, load(at) - fma(slope, splat(s - middle), mean))


@inner
def _moments(g: int, e: int, r: int, n: int, k: int, lags: int, terms: int) -> None:
    """The lower triangle of Z'Z for Z = [deterministic terms, lags, y], in O(n p K^2).

    `r` holds the series newest first, so row s of [y, lags] starts at element s K. Moving
    both columns one lag back drops one product from their sum and adds one.
    """
    wide = k * (lags + 1)
    row, y, end = (terms + wide) * V, terms + k * lags, r + n * k * V
    product((e, k * V, V), (r, V, k * V), (r, V, k * V), wide, k, n, SET)
    for m in range(wide - k):
        at = g + (terms + m) * row + terms * V
        gone, come = splat(0.0) - load(r + m * V), load(end + m * V)
        for j in range(m + 1):
            before = load(e + (m * k + j) * V) if j < k else load(at - k * row + (j - k) * V)
            store(at + j * V, fma(come, load(end + j * V), fma(gone, load(r + j * V), before)))
    for i in range(k):
        copy(g + (y + i) * row + terms * V, V, e + (k * k + i) * V, k * V, wide - k)
        copy(g + (y + i) * row + y * V, V, e + i * k * V, V, k)
    if terms == 0:
        return
    middle = (n - 1) / 2
    store(g, splat(n))
    if terms == 2:
        store(g + row, splat(0.0))
        store(g + row + V, splat(n * (n * n - 1.0) / 12))
    for i in range(k):
        level = trend = splat(0.0)
        for s in range(n):
            value = load(r + (s * k + i) * V)
            level, trend = level + value, fma(value, splat(s - middle), trend)
        for lag in range(lags + 1):
            m = (lag - 1) * k + i
            if lag:
                gone, come = load(r + m * V), load(end + m * V)
                level = level - gone + come
                trend = trend + splat(middle) * gone + splat(n - middle) * come - level
            at = g + (terms + m if lag else y + i) * row
            store(at, level)
            if terms == 2:
                store(at + V, trend)


@kernel("void(f8[:,:,:], i8, i8, f8, f8[:,::1], f8[::1], f8[:,:,::1], f8[:,::1])")
def _fit(
    series: Array,
    lags: int,
    terms: int,
    divisor: float,
    out: Array,
    dropped: Array,
    explained: Array,
    work: Array,
) -> None:
    periods, k, draws = series.shape
    depth = k * lags
    size, y = terms + depth + k, terms + depth
    row, step = size * V, 8 * draws
    r = address(work)
    g = r + periods * k * V
    floor = g + size * row
    e = floor + row
    for start in range(0, draws, WIDTH):
        d = 8 * min(start, draws - WIDTH)
        for t in range(periods):
            source = address(series) + d + t * series.strides[0]
            copy(r + (periods - 1 - t) * k * V, V, source, series.strides[1], k)
        _detrend(r, periods, k, terms)
        _moments(g, e, r, periods - lags, k, lags, terms)
        for j in range(size):
            own = load(g + j * (row + V))
            first = load(g + (y + (j - terms) % k) * (row + V)) if j >= terms else own
            store(floor + j * V, if_less(own, first, first, own) * splat(PIVOT_FLOOR))
        store(address(dropped) + d, factor(g, size, floor))
        for i in range(len(explained)):
            to = address(explained) + d + i * depth * step
            copy(to, step, g + (y + i) * row + terms * V, V, depth)
        corner, cov = (g + y * (row + V), row, V), address(out) + d + k * depth * step
        for i in range(k):
            for j in range(k):
                total = splat(0.0)
                for m in range(min(i, j) + 1):
                    left, right = corner[0] + i * row + m * V, corner[0] + j * row + m * V
                    total = fma(load(left), load(right), total)
                store(cov + (i * k + j) * step, total / splat(divisor))
        for m in range(y - 1, terms - 1, -1):
            scale = splat(1.0) / load(g + m * (row + V))
            for i in range(k):
                mine = g + (y + i) * row
                slope = load(mine + m * V) * scale
                store(address(out) + d + (i * depth + m - terms) * step, slope)
                slope = splat(0.0) - slope
                for j in range(terms, m):
                    store(mine + j * V, fma(slope, load(g + m * row + j * V), load(mine + j * V)))


def fit(
    series: Array, lags: int, terms: int, divisor: float, nested: bool = False
) -> tuple[Array, Array, Array]:
    """Least squares for each series (T, K, B), with `terms` of an intercept and a trend.

    Returns the parameters (K K p slopes, then K K covariances; B), the draws too ill-conditioned
    to trust (B,), and, if `nested`, the part of y that each regressor adds to those before it
    (K, K p, B), from which every smaller order's residual covariance follows.
    """
    periods, k, draws = series.shape
    size, wide = terms + k * (lags + 1), max(draws, WIDTH)
    if periods - lags < size:
        raise ValueError(f"{periods} periods cannot fit {lags} lags")
    out, dropped = aligned(k * k * (lags + 1), wide), np.empty(wide)
    explained = np.empty((k if nested else 0, k * lags, wide))
    work = aligned(periods * k + size * (size + 1 + k), WIDTH)
    _fit(widen(series), lags, terms, divisor, out, dropped, explained, work)
    return out[:, :draws], dropped[:draws] != 0, explained[..., :draws]


@kernel("void(f8[:,:,:], f8[:,:,:,::1], f8[:,::1])")
def _moving_average(slopes: Array, out: Array, work: Array) -> None:
    k, depth, draws = slopes.shape
    last, step = len(out) - 1, 8 * draws
    a = address(work)
    w, column = a + k * depth * V, len(out) * k * V  # each shock's responses, newest first
    for start in range(0, draws, WIDTH):
        d = 8 * min(start, draws - WIDTH)
        for i in range(k):
            source = address(slopes) + d + i * slopes.strides[0]
            copy(a + i * depth * V, V, source, slopes.strides[1], depth)
            for j in range(k):
                store(w + j * column + (last * k + i) * V, splat(1.0 if i == j else 0.0))
        for h in range(last + 1):
            now = w + (last - h) * k * V
            if h:
                past = (now + k * V, column, V)
                product((now, V, column), (a, depth * V, V), past, k, k, min(h * k, depth), SET)
            for i in range(k):
                copy(address(out) + d + (h * k + i) * k * step, step, now + i * V, column, k)


def moving_average(slopes: Array, horizon: int) -> Array:
    """Phi_h = sum_l A_l Phi_(h-l) with Phi_0 = I, as (horizon + 1, K, K, B)."""
    k, depth, draws = slopes.shape
    out = aligned(horizon + 1, k, k, max(draws, WIDTH))
    _moving_average(widen(slopes), out, aligned(k * (depth + (horizon + 1) * k), WIDTH))
    return out[..., :draws]
