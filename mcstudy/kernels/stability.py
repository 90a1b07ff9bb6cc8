"""Is a VAR stable? The Schur-Cohn test on det A(z), with eigenvalues only when it is unsure.

The test runs twice, the second time on coefficients disturbed by more than their rounding
error. A lane whose verdict could turn on that difference goes to LAPACK.
"""

import functools

import numpy as np

from mcstudy.kernels.algebra import SET, product_shared
from mcstudy.kernels.jit import Array, aligned, inner, kernel
from mcstudy.kernels.lanes import (
    WIDTH,
    Lanes,
    V,
    address,
    fma,
    if_less,
    lane,
    less,
    load,
    look_ahead,
    magnitude,
    splat,
    store,
    widen,
)

STEPS = 100  # a bias correction shrinks in steps of 1 / STEPS
_UNSTABLE, _STABLE, _UNSURE = 0.0, 1.0, 2.0


@inner
def _determinant(re: int, im: int, k: int) -> tuple[Lanes, Lanes]:
    """The determinant of a complex matrix, which is destroyed. Each lane pivots by itself."""
    zero = splat(0.0)
    det_re, det_im = splat(1.0), zero
    for c in range(k):
        top = c * k * V
        for r in range(c + 1, k):
            low = r * k * V
            have = magnitude(load(re + top + c * V)) + magnitude(load(im + top + c * V))
            rival = magnitude(load(re + low + c * V)) + magnitude(load(im + low + c * V))
            for j in range(c, k if less(have, rival) else c):  # often no lane swaps
                for part in (re + j * V, im + j * V):
                    x, y = load(part + top), load(part + low)
                    store(part + top, if_less(have, rival, y, x))
                    store(part + low, if_less(have, rival, zero - x, y))  # keeps the sign
        a, b = load(re + top + c * V), load(im + top + c * V)
        det_re, det_im = det_re * a - det_im * b, det_re * b + det_im * a
        scale = splat(1.0) / (a * a + b * b)
        for r in range(c + 1, k):
            low = r * k * V
            x, y = load(re + low + c * V), load(im + low + c * V)
            f, g = (x * a + y * b) * scale, (y * a - x * b) * scale
            for j in range(c + 1, k):
                x, y = load(re + top + j * V), load(im + top + j * V)
                store(re + low + j * V, load(re + low + j * V) - (f * x - g * y))
                store(im + low + j * V, load(im + low + j * V) - (f * y + g * x))
    return det_re, det_im


@inner
def _polynomial(c: int, a: int, k: int, lags: int, forward: Array, back: Array, work: int) -> None:
    """The coefficients of det A(z), from the matrices A(z) = sum_l a[l] z^l."""
    cell = k * k * V
    if k == 1:
        for m in range(lags + 1):
            store(c + m * V, load(a + m * V))
    elif k == 2:
        for m in range(2 * lags + 1):
            plus = minus = splat(0.0)
            for i in range(max(0, m - lags), min(m, lags) + 1):
                x, y = a + i * cell, a + (m - i) * cell
                plus = fma(load(x), load(y + 3 * V), plus)
                minus = fma(load(x + V), load(y + 2 * V), minus)
            store(c + m * V, plus - minus)
    else:  # evaluate at roots of unity and transform back
        parts = len(forward)
        values = work + parts * cell
        table = (address(forward), forward.strides[0], 8)
        product_shared((work, V, cell), (a, V, cell), table, k * k, parts, lags + 1, SET)
        for m in range(0, parts, 2):
            re, im = _determinant(work + m * cell, work + (m + 1) * cell, k)
            store(values + m * V, re)
            store(values + (m + 1) * V, im)
        table = (address(back), back.strides[0], 8)
        product_shared((c, 0, V), (values, 0, V), table, 1, len(back), parts, SET)


@inner
def _schur_cohn(c: int, degree: int) -> Lanes:
    twin, size = c + (degree + 1) * V, splat(0.0)
    for m in range(degree + 1):
        size = size + magnitude(load(c + m * V))
        store(twin + m * V, load(c + m * V))
    # A change in the constant alone is equally large all round the circle, so no root escapes it.
    store(twin, fma(size, splat(1e-14), load(c)))
    verdict, one, half = splat(_STABLE), splat(1.0), splat(0.5)
    for n in range(degree, 0, -1):
        mine, other = load(c + n * V) / load(c), load(twin + n * V) / load(twin)
        doubt = fma(magnitude(mine - other), splat(64.0), splat(1e-11))
        outside = if_less(one + doubt, magnitude(mine), splat(_UNSTABLE), splat(_UNSURE))
        found = if_less(magnitude(mine), one - doubt, one, outside)
        verdict = if_less(magnitude(verdict - one), half, found, verdict)
        rounding = size * splat(1e-15) * load(c)  # of this step, which may cancel most digits
        for m in range(n // 2 + 1):
            x, y = load(c + m * V), load(c + (n - m) * V)
            store(c + m * V, x - mine * y)
            store(c + (n - m) * V, y - mine * x)
            x, y = load(twin + m * V), load(twin + (n - m) * V)
            store(twin + m * V, x - other * y)
            store(twin + (n - m) * V, y - other * x)
        store(twin, load(twin) + rounding)
    return verdict


@inner
def _judge(a: int, k: int, lags: int, forward: Array, back: Array) -> Lanes:
    """The verdict on the slopes stored from a[1] on. Work space follows them."""
    for i in range(k * k):
        store(a + i * V, splat(1.0 if i % (k + 1) == 0 else 0.0))
    c = a + (lags + 1) * k * k * V
    _polynomial(c, a, k, lags, forward, back, c + 2 * (k * lags + 1) * V)
    return _schur_cohn(c, k * lags)


@kernel("void(f8[:,:,:], f8[:,::1], f8[:,::1], f8[:,::1], f8[::1], f8[:,::1])")
def _verdicts(
    slopes: Array, units: Array, forward: Array, back: Array, out: Array, work: Array
) -> None:
    k, depth, draws = slopes.shape
    a, lags = address(work), depth // k
    for start in range(0, draws, WIDTH):
        d = 8 * min(start, draws - WIDTH)
        for i in range(k):
            look_ahead(address(slopes) + d + i * slopes.strides[0], slopes.strides[1], depth)
            for j in range(k):
                source, unit = address(slopes) + d + i * slopes.strides[0], splat(-units[i, j])
                for lag in range(lags):
                    value = load(source + (lag * k + j) * slopes.strides[1]) * unit
                    store(a + (((lag + 1) * k + i) * k + j) * V, value)
        store(address(out) + d, _judge(a, k, lags, forward, back))


@kernel(
    "void(f8[:,:,:], f8[:,:,:], i8[::1], f8[:,::1], f8[:,::1], f8[:,::1], f8[::1], i8[::1],"
    " f8[:,::1])"
)
def _first_stable(
    slopes: Array,
    change: Array,
    which: Array,
    units: Array,
    forward: Array,
    back: Array,
    shares: Array,
    out: Array,
    work: Array,
) -> None:
    # Here the lanes hold eight successive shares of one draw's correction.
    k, depth, _ = slopes.shape
    lags, cell = depth // k, k * k * V
    at_one, a = address(work), address(work) + 4 * cell
    for n in range(len(which)):
        b, other = which[n], min(which[n], change.shape[2] - 1)
        for i in range(k):
            for j in range(k):
                fixed, moved = 1.0 if i == j else 0.0, 0.0
                for lag in range(lags):
                    fixed -= slopes[i, lag * k + j, b] * units[i, j]
                    moved -= change[i, lag * k + j, other] * units[i, j]
                store(at_one + 2 * cell + (i * k + j) * V, splat(fixed))
                store(at_one + 3 * cell + (i * k + j) * V, splat(moved))
        out[n], first = 0, 1
        while out[n] == 0 and first <= STEPS:
            share = load(address(shares) + 8 * first)
            for i in range(k * k):
                at = at_one + i * V
                store(at, fma(share, load(at + 3 * cell), load(at + 2 * cell)))
                store(at + cell, splat(0.0))
            # det A(1) < 0 proves a root beyond one, the usual case, at little cost.
            if less(_determinant(at_one, at_one + cell, k)[0], splat(0.0)) != 2**WIDTH - 1:
                for i in range(k):
                    for j in range(k):
                        for lag in range(lags):
                            m = lag * k + j
                            value = fma(share, splat(change[i, m, other]), splat(slopes[i, m, b]))
                            value = value * splat(-units[i, j])
                            store(a + (((lag + 1) * k + i) * k + j) * V, value)
                verdict = _judge(a, k, lags, forward, back)
                for i in range(WIDTH - 1, -1, -1):
                    if lane(verdict, i) != _UNSTABLE:
                        out[n] = first + i if lane(verdict, i) == _STABLE else -1
            first += WIDTH


_SHARES = np.maximum(STEPS - np.arange(STEPS + 1 + WIDTH), 0) / STEPS


@functools.lru_cache(maxsize=64)
def _transforms(k: int, lags: int) -> tuple[Array, Array]:
    """Real matrices that evaluate a polynomial on half the unit circle, and interpolate it."""
    points = (k * lags + 1) | 1
    half = np.arange(points // 2 + 1)
    angle = 2 * np.pi * (np.outer(half, np.arange(k * lags + 1)) % points) / points
    table = np.stack([np.cos(angle), np.sin(angle)], axis=1).reshape(2 * len(half), -1)
    weight = np.repeat(np.where(half == 0, 1, 2) / points, 2)
    return table[:, : lags + 1].copy(), (table.T * weight).copy()


def _setting(slopes: Array, scale: Array) -> tuple[tuple[Array, Array, Array], Array]:
    k, depth, _ = slopes.shape
    forward, back = _transforms(k, depth // k)
    size = (depth // k + 5 + len(forward)) * k * k + 2 * depth + 2 + len(forward)
    return (scale / scale[:, None], forward, back), aligned(size, WIDTH)


def companion(slopes: Array) -> Array:
    """Companion matrices (B, K p, K p) of slopes (K, K p, B)."""
    k, depth, draws = slopes.shape
    out = np.zeros((draws, depth, depth))
    out[:, :k] = np.moveaxis(slopes, -1, 0)
    out[:, k:, :-k] = np.eye(depth - k)
    return out


def largest_root(slopes: Array) -> Array:
    """The largest modulus among each companion matrix's eigenvalues; inf if not finite."""
    finite = np.isfinite(slopes).all(axis=(0, 1))
    out = np.full(slopes.shape[2], np.inf)
    out[finite] = np.abs(np.linalg.eigvals(companion(slopes[..., finite]))).max(axis=1, initial=0)
    return out


def is_stable(slopes: Array, scale: Array) -> Array:
    """Whether every root is inside the unit circle. `scale` (K,) is each variable's rough size."""
    draws = slopes.shape[2]
    if slopes.shape[1] == 0:
        return np.ones(draws, bool)
    setting, work = _setting(slopes, scale)
    verdict = np.empty(max(draws, WIDTH))
    _verdicts(widen(slopes), *setting, verdict, work)
    stable, unsure = verdict[:draws] == _STABLE, (verdict[:draws] == _UNSURE).nonzero()[0]
    if len(unsure):
        units = np.tile(setting[0], slopes.shape[1] // len(slopes))[..., None]
        stable[unsure] = largest_root(slopes[..., unsure] * units) < 1
    return stable


@kernel("void(f8[:,:,:], f8[:,:,:], f8[::1], f8[:,:,::1])")
def _shift(original: Array, change: Array, share: Array, out: Array) -> None:
    k, depth, draws = out.shape
    for i in range(k):
        for m in range(depth):
            source, step, to = original[i, m], change[i, m], out[i, m]
            if len(step) == 1:
                for b in range(draws):
                    to[b] = source[b] + share[b] * step[0]
            else:
                for b in range(draws):
                    to[b] = source[b] + share[b] * step[b]


def correct(original: Array, change: Array, stable: Array, scale: Array, slopes: Array) -> Array:
    """Write original + share * change to `slopes`, and return the shares (Kilian 1998).

    A share is the first of 1, 0.99, ..., 0 that leaves the draw stable, and 0 for draws not marked
    `stable`. `change` is (K, K p, B) or (K, K p, 1).
    """
    share = stable.astype(float)
    _shift(original, change, share, slopes)
    which = (stable & ~is_stable(slopes, scale)).nonzero()[0]
    if len(which):
        setting, work = _setting(slopes, scale)
        steps = np.empty(len(which), np.int64)
        _first_stable(original, change, which, *setting, _SHARES, steps, work)
        share[which] = np.where(steps > 0, _SHARES[steps], 0)
        for b in which[steps < 0]:
            moves = change[..., [min(b, change.shape[2] - 1)]] * _SHARES
            share[b] = (_SHARES * is_stable(original[..., [b]] + moves, scale)).max()
        _shift(original, change, share, slopes)
    return share
