"""Simulate, fit and invert vector autoregressions across draws.

Slopes have shape (K, K p, B): row i is equation i, columns are lag 1's variables, then lag 2's.
"""

from collections.abc import Sequence

import numpy as np

from mcstudy.kernels.algebra import ADD, SET, SUBTRACT, Strided, factor, product, product_shared
from mcstudy.kernels.jit import Array, aligned, inner, kernel
from mcstudy.kernels.lanes import (
    WIDTH,
    Lanes,
    V,
    address,
    copy,
    fma,
    if_less,
    load,
    load_pairs,
    look_ahead,
    splat,
    store,
    widen,
)
from mcstudy.kernels.randomness import fill_integers

# Normal equations lose about eps / PIVOT_FLOOR of relative accuracy. Below it, use QR.
PIVOT_FLOOR = 1e-7


@inner
def _recurse_all(series: Array, oldest_first: Array) -> None:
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


@kernel("void(f8[:,:,::1], f8[:,::1])")
def _recurse(series: Array, oldest_first: Array) -> None:
    _recurse_all(series, oldest_first)


def _oldest_first(slopes: Array) -> Array:
    k = len(slopes)
    return slopes.reshape(k, -1, k)[:, ::-1].copy().reshape(k, -1)


def recurse(series: Array, slopes: Array) -> None:
    """y_t += sum_l A_l y_(t-l), in place, for one VAR (K, K p) and many series (T, K, B).

    The first p rows hold the initial values and the others the shocks. WIDTH must divide B.
    """
    k = len(slopes)
    if series.shape[2] % WIDTH or series.shape[1] != k:
        raise ValueError(f"cannot simulate series of shape {series.shape}")
    if slopes.size:
        _recurse(series, _oldest_first(slopes))


@inner
def _take(r: int, source: Strided, periods: int, k: int, terms: int) -> None:
    """Copy a series to `r`, newest first.

    With an intercept its first value is removed, and with a trend the line through its ends.
    That changes no slope, and spares precision.
    """
    for i in range(k):
        at, step, to = source[0] + i * source[2], source[1], r + ((periods - 1) * k + i) * V
        first = load(at) if terms else splat(0.0)
        slope = (load(at + (periods - 1) * step) - first) / splat(periods - 1.0)
        for t in range(periods):
            line = fma(slope, splat(t), first) if terms == 2 else first
            store(to - t * k * V, load(at + t * step) - line)


@inner
def _total(at: int, step: int, count: int) -> Lanes:
    """A sum in four parts, since each addition would otherwise wait for the last."""
    a = b = c = d = splat(0.0)
    for s in range(0, count - 3, 4):
        now = at + s * step
        a, b = a + load(now), b + load(now + step)
        c, d = c + load(now + 2 * step), d + load(now + 3 * step)
    for s in range(count - count % 4, count):
        a = a + load(at + s * step)
    return (a + b) + (c + d)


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
        level, trend = _total(r + i * V, k * V, n), splat(0.0)
        for s in range(n if terms == 2 else 0):
            trend = fma(load(r + (s * k + i) * V), splat(s - middle), trend)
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


@inner
def _back_substitute(g: int, size: int, k: int, first: int) -> None:
    """Turn the factor's last K rows into coefficients, from column `first` on, four at a time."""
    row, y = size * V, size - k
    for stop in range(y, first, -4):
        start = max(stop - 4, first)
        unknown, known = (g + y * row + start * V, V, row), (g + y * row + stop * V, row, V)
        product(
            unknown,
            (g + stop * row + start * V, V, row),
            known,
            stop - start,
            k,
            y - stop,
            SUBTRACT,
        )
        for m in range(stop - 1, start - 1, -1):
            scale = splat(1.0) / load(g + m * (row + V))
            for i in range(k):
                mine = g + (y + i) * row
                value = load(mine + m * V)
                for j in range(m + 1, stop):
                    value = value - load(mine + j * V) * load(g + j * row + m * V)
                store(mine + m * V, value * scale)


@inner
def _fit_all(
    series: Array,
    lags: int,
    terms: int,
    divisor: float,
    out: Array,
    dropped: Array,
    explained: Array,
    work: Array,
    first: int,
) -> None:
    periods, k, draws = series.shape
    depth = k * lags
    size, y = terms + depth + k, terms + depth
    row, step = size * V, out.strides[0]
    r = address(work)
    g = r + periods * k * V
    floor = g + size * row
    e = floor + row
    for start in range(0, draws, WIDTH):
        d = 8 * min(start, draws - WIDTH)
        _take(r, (address(series) + d, series.strides[0], series.strides[1]), periods, k, terms)
        _moments(g, e, r, periods - lags, k, lags, terms)
        d += 8 * first  # the series' draws go to the outputs from this one on
        for j in range(size):
            own = load(g + j * (row + V))
            latest = load(g + (y + (j - terms) % k) * (row + V)) if j >= terms else own
            store(floor + j * V, if_less(own, latest, latest, own) * splat(PIVOT_FLOOR))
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
        _back_substitute(g, size, k, terms)
        for i in range(k):
            copy(address(out) + d + i * depth * step, step, g + (y + i) * row + terms * V, V, depth)
        look_ahead(address(out) + d, step, len(out))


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
    _fit_all(series, lags, terms, divisor, out, dropped, explained, work, 0)


def _fit_space(periods: int, k: int, lags: int, terms: int) -> Array:
    size = terms + k * (lags + 1)
    if periods - lags < size:
        raise ValueError(f"{periods} periods cannot fit {lags} lags")
    return aligned(periods * k + size * (size + 1 + k), WIDTH)


def fit(
    series: Array, lags: int, terms: int, divisor: float, nested: bool = False
) -> tuple[Array, Array, Array]:
    """Least squares for each series (T, K, B), with `terms` of an intercept and a trend.

    Returns the parameters (K K p slopes, then K K covariances; B), the draws too ill-conditioned
    to trust (B,), and, if `nested`, the part of y that each regressor adds to those before it
    (K, K p, B), from which every smaller order's residual covariance follows.
    """
    periods, k, draws = series.shape
    wide, work = max(draws, WIDTH), _fit_space(periods, k, lags, terms)
    out, dropped = aligned(k * k * (lags + 1), wide), np.empty(wide)
    explained = np.empty((k if nested else 0, k * lags, wide))
    _fit(widen(series), lags, terms, divisor, out, dropped, explained, work)
    return out[:, :draws], dropped[:draws] != 0, explained[..., :draws]


_BATCH = 4 * WIDTH


@kernel(
    "void(f8[:,::1], f8[:,::1], f8[:,::1], f8[:,::1], u4[::1], i8, i8, f8, f8[:,::1], f8[::1],"
    " f8[:,:,::1], f8[:,:,::1], u4[:,:,::1], f8[:,::1])"
)
def _bootstrap(
    oldest_first: Array,
    residuals: Array,
    shift: Array,
    starts: Array,
    first_rows: Array,
    seed: int,
    terms: int,
    divisor: float,
    out: Array,
    dropped: Array,
    nothing: Array,
    series: Array,
    words: Array,
    work: Array,
) -> None:
    periods, k, _ = series.shape
    n, depth, row = len(residuals), oldest_first.shape[1], 8 * _BATCH
    lags, slopes = periods - n, (address(oldest_first), 8 * depth, 8)
    for first in range(0, len(dropped), _BATCH):
        fill_integers(seed, first, n, words)
        for t in range(lags):
            for i in range(k):
                for b in range(_BATCH):
                    series[t, i, b] = starts[i, first_rows[first + b] + t] + shift[t, i]
        for t in range(lags, periods):
            now, picked = address(series) + t * k * row, address(words) + 4 * _BATCH * (t - lags)
            for i in range(0, k, 2):
                for b in range(0, _BATCH, WIDTH):
                    to, table = now + i * row + 8 * b, address(residuals) + 8 * i
                    one, two = load_pairs(table, residuals.strides[0], picked + 4 * b)
                    store(to, one + splat(shift[t, i]))
                    if i + 1 < k:
                        store(to + row, two + splat(shift[t, i + 1]))
            past = (now - depth * row, V, row)
            product_shared((now, V, row), past, slopes, _BATCH // WIDTH, k, depth, ADD)
        _fit_all(series, lags, terms, divisor, out, dropped, nothing, work, first)


def bootstrap(
    slopes: Array,
    residuals: Array,
    shift: Array,
    starts: Array,
    first_rows: Array,
    seed: int,
    terms: int,
    divisor: float,
) -> tuple[Array, Array]:
    """The iid residual bootstrap in one call: `integers`, `gather`, `recurse` and `fit`, bit for bit.

    Draw b starts from the p columns of `starts` (K, *) at first_rows[b], and goes on with columns
    of `residuals` (K, n); `shift` (T, K) is added to both.
    """
    (periods, k), n, draws = shift.shape, residuals.shape[1], len(first_rows)
    wide = -(-draws // _BATCH) * _BATCH
    rows = np.zeros(wide, np.uint32)
    rows[:draws] = first_rows
    table = np.zeros((n, k + k % 2))  # read two columns at a time
    table[:, :k] = residuals.T
    out, dropped = aligned(slopes.size + k * k, wide), np.empty(wide)
    words = np.empty(((n + 1) // 2, 2, _BATCH), np.uint32)
    space = (
        np.empty((0, 0, 0)),
        aligned(periods, k, _BATCH),
        words,
        _fit_space(periods, k, periods - n, terms),
    )
    _bootstrap(
        _oldest_first(slopes),
        table,
        shift,
        starts,
        rows,
        seed,
        terms,
        divisor,
        out,
        dropped,
        *space,
    )
    return out[:, :draws], dropped[:draws] != 0


@kernel("void(f8[:,:,:], i8[::1], f8[:,:,:,::1], f8[:,::1])")
def _moving_average(slopes: Array, horizons: Array, out: Array, work: Array) -> None:
    k, depth, draws = slopes.shape
    last, step = horizons[-1], 8 * draws
    a = address(work)
    w, column = a + k * depth * V, (last + 1) * k * V  # each shock's responses, newest first
    for start in range(0, draws, WIDTH):
        d = 8 * min(start, draws - WIDTH)
        for i in range(k):
            source = address(slopes) + d + i * slopes.strides[0]
            copy(a + i * depth * V, V, source, slopes.strides[1], depth)
            look_ahead(source, slopes.strides[1], depth)
            for j in range(k):
                store(w + j * column + (last * k + i) * V, splat(1.0 if i == j else 0.0))
        for h in range(1, last + 1):
            now = w + (last - h) * k * V
            past = (now + k * V, column, V)
            product((now, V, column), (a, depth * V, V), past, k, k, min(h * k, depth), SET)
        for n in range(len(horizons)):
            now = w + (last - horizons[n]) * k * V
            for i in range(k):
                to = address(out) + d + (n * k + i) * k * step
                copy(to, step, now + i * V, column, k)
                look_ahead(to, step, k)


def moving_average(slopes: Array, horizons: Sequence[int]) -> Array:
    """Phi_h = sum_l A_l Phi_(h-l) with Phi_0 = I, at increasing horizons, as (H, K, K, B)."""
    k, depth, draws = slopes.shape
    out = aligned(len(horizons), k, k, max(draws, WIDTH))
    work = aligned(k * (depth + (horizons[-1] + 1) * k), WIDTH)
    _moving_average(widen(slopes), np.array(horizons, np.int64), out, work)
    return out[..., :draws]
