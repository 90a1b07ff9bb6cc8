"""The global minimum of an ARFIMA sum of squares, for many series.

For given d the ARMA part is solved for, which leaves a profile in d alone. The profile is
scanned on a grid, and every local minimum is refined by Brent's method.

The fractional difference u(d) is supplied at nodes 1/8 apart over one unit of d. Other nodes
follow by differencing or summing, and u(d) between nodes by a 12-point interpolation, which is
good to about 1e-8 because u is an entire function of d.
"""

import math
from typing import Any

import numpy as np

from mcstudy.kernels.jit import Array, aligned, inner, kernel

NODES = 8  # per unit of d
_REACH = 6  # nodes on each side of an interpolated point
_FAST = {"contract", "reassoc"}
_GOLDEN = (3 - math.sqrt(5)) / 2
_LIMIT = 0.999  # of the MA part's partial autocorrelations
BOUNDARY, UNCONVERGED = 1, 2


def _fast(function: Any) -> Any:
    return inner(function, fastmath=_FAST)


@_fast
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for t in range(len(a)):
        total += a[t] * b[t]
    return total


@_fast
def _interpolate(nodes: Array, position: float, out: Array) -> None:
    first = min(max(math.floor(position) - _REACH + 1, 0), len(nodes) - 2 * _REACH)
    for t in range(len(out)):
        out[t] = 0.0
    for a in range(first, first + 2 * _REACH, 4):
        w0 = w1 = w2 = w3 = 1.0
        for i in range(4):
            above = below = 1.0
            for b in range(first, first + 2 * _REACH):
                if b != a + i:
                    above, below = above * (position - b), below * (a + i - b)
            w0, w1, w2, w3 = w1, w2, w3, above / below
        n0, n1, n2, n3 = nodes[a], nodes[a + 1], nodes[a + 2], nodes[a + 3]
        for t in range(len(out)):
            out[t] += w0 * n0[t] + w1 * n1[t] + w2 * n2[t] + w3 * n3[t]


@inner
def _eliminate(g: Array, size: int, solution: Array) -> float:
    """Regress variable `size` on those before it, from their cross-products (destroyed)."""
    for j in range(size):
        for i in range(j + 1, size + 1):
            ratio = g[i, j] / g[j, j]
            for m in range(j + 1, i + 1):
                g[i, m] -= ratio * g[m, j]
    for j in range(size - 1, -1, -1):
        value = g[size, j]
        for i in range(j + 1, size):
            value -= g[i, j] * solution[i]
        solution[j] = value / g[j, j]
    return float(g[size, size])


@inner
def _moving_average(partial: Array, theta: Array) -> None:
    """An invertible 1 + theta_1 L + ... from its partial autocorrelations."""
    for n in range(len(partial)):
        for j in range((n + 1) // 2):
            a, b = theta[j], theta[n - 1 - j]
            theta[j], theta[n - 1 - j] = a + partial[n] * b, b + partial[n] * a
        theta[n] = partial[n]


@_fast
def _squares(u: Array, waves: Array, partial: Array, arma: Array, v: Array, g: Array) -> float:
    """The sum of squares for a given MA part, minimised over the AR part; both go to `arma`.

    With `waves` (cosines, then sines, of each lag times each frequency), `u` is an amplitude
    spectrum. Otherwise it is a series that is zero before its first date.
    """
    q, n = len(partial), len(u)
    p, theta = len(arma) - q, arma[len(arma) - q :]
    _moving_average(partial, theta)
    if waves.shape[2]:
        for t in range(n):
            re, im = 1.0, 0.0
            for j in range(q):
                re, im = re + theta[j] * waves[0, j + 1, t], im + theta[j] * waves[1, j + 1, t]
            v[t] = u[t] * u[t] / (re * re + im * im)
    elif q:
        for t in range(n):
            v[t] = u[t]
            for j in range(min(q, t)):
                v[t] -= theta[j] * v[t - 1 - j]
        u = v
    for gap in range(p + 1):
        total = _dot(v, waves[0, gap]) if waves.shape[2] else _dot(u[gap:], u[: n - gap])
        for lag in range(p + 1 - gap):  # lag 0, the dependent variable, is stored last
            if lag == 0:
                g[p, gap - 1 if gap else p] = total
            else:
                total -= 0.0 if waves.shape[2] else u[n - lag] * u[n - lag - gap]
                g[lag + gap - 1, lag - 1] = total
    return _eliminate(g, p, arma)


@inner
def _brent(state: Array, value: float, tolerance: float) -> bool:
    """One step of Brent's minimiser: take the value at state[8], and put the next point there."""
    a, b, x, w, v, fx, fw, fv = (
        state[0], state[1], state[2], state[3], state[4], state[5], state[6], state[7],
    )  # fmt: skip
    u, step, before = state[8], state[9], state[10]
    if value <= fx:
        if u != x:
            a, b = (x, b) if u > x else (a, x)
            v, fv, w, fw = w, fw, x, fx
        x, fx = u, value
    else:
        a, b = (u, b) if u < x else (a, u)
        if value <= fw or w == x:
            v, fv, w, fw = w, fw, u, value
        elif value <= fv or v in (x, w):
            v, fv = u, value
    middle = (a + b) / 2
    r, s = (x - w) * (fx - fv), (x - v) * (fx - fw)
    parabolic = -((x - v) * s - (x - w) * r) / (2 * (s - r))
    if abs(parabolic) < abs(before) / 2 and a < x + parabolic < b:
        before, step = step, parabolic
        if min(x + step - a, b - x - step) < 2 * tolerance:
            step = math.copysign(tolerance, middle - x)
    else:
        before = (b if x < middle else a) - x
        step = _GOLDEN * before
    u = x + math.copysign(max(abs(step), tolerance), step)
    for i, kept in enumerate((a, b, x, w, v, fx, fw, fv, u, step, before)):
        state[i] = kept
    return bool(abs(x - middle) + (b - a) / 2 <= 2 * tolerance)


@inner
def _begin(state: Array, points: Array, values: Array, at: int) -> None:
    """Start Brent's method from a grid point and its neighbours."""
    left, right = max(at - 1, 0), min(at + 1, len(points) - 1)
    a, b, x = points[left], points[right], points[at]
    for i, kept in enumerate((a, b, x, a, b, values[at], values[left], values[right], x)):
        state[i] = kept
    state[9] = state[10] = 2 * (b - a)


@inner
def _is_dip(values: Array, at: int) -> bool:
    left, right = values[max(at - 1, 0)], values[min(at + 1, len(values) - 1)]
    return bool(values[at] <= left and values[at] <= right)


@inner
def _profile(
    u: Array, waves: Array, q: int, arma: Array, work: Array, g: Array
) -> tuple[float, int]:
    """The sum of squares minimised over the ARMA part, and a flag.

    Each MA partial autocorrelation in turn is searched over its whole range, until none moves.
    """
    v, partial, trial = work[0, : len(u)], work[1, :q], work[2, :q]
    points, values, state, earlier = work[3, :13], work[4, :13], work[5], work[6, :q]
    partial[:] = 0.0
    best, flag = _squares(u, waves, partial, arma, v, g), UNCONVERGED if q else 0
    for sweep in range(200 if q else 0):
        start = best
        for j in range(q):
            earlier[j] = trial[j] = partial[j]
        for j in range(q):
            for i in range(13):
                trial[j] = points[i] = -_LIMIT * math.cos(math.pi * i / 12)
                values[i] = _squares(u, waves, trial, arma, v, g)
            for i in range(13):
                if _is_dip(values, i):
                    _begin(state, points, values, i)
                    value, steps = values[i], 0
                    while not _brent(state, value, 1e-7) and steps < 80:
                        trial[j], steps = state[8], steps + 1
                        value = _squares(u, waves, trial, arma, v, g)
                    if state[5] < best:
                        best, partial[j] = state[5], state[2]
            trial[j] = partial[j]
        while sweep:  # follow a narrow valley in the direction that the sweep took
            for j in range(q):
                trial[j] = min(max(2 * partial[j] - earlier[j], -_LIMIT), _LIMIT)
            value = _squares(u, waves, trial, arma, v, g)
            if not value < best:
                break
            best = value
            for j in range(q):
                partial[j] = trial[j]
        if q == 1 or start - best <= 1e-12 * best:
            flag = 0
            break
    for j in range(q):
        flag |= BOUNDARY if abs(partial[j]) > _LIMIT - 1e-5 else 0
    return (_squares(u, waves, partial, arma, v, g) if q else best), flag


@_fast
def _fill(nodes: Array, given: Array, first: int, gains: Array) -> None:
    """u(d) at d = (first + i) / NODES, from `given` at d = 0, 1/8, ..., 7/8 or a spectrum."""
    n = nodes.shape[1]
    if len(gains):
        for i in range(len(nodes)):
            for t in range(n):
                nodes[i, t] = given[0, t] * gains[i, t]
        return
    for i in range(-first, len(nodes)):
        to = nodes[i]
        source = given[i + first] if i + first < NODES else nodes[i - NODES]
        if i + first < NODES:
            for t in range(n):
                to[t] = source[t]
        else:
            to[0], now, before, later = source[0], source[1:], source[:-1], to[1:]
            for t in range(n - 1):
                later[t] = now[t] - before[t]
    for stop in range(-first, 0, -NODES):  # running sums, a unit of d at a time
        start = max(stop - NODES, 0)
        for i in range(start, stop):
            nodes[i, 0] = nodes[i + NODES, 0]
        for i in range(start, stop, 2):  # two at once hide the additions' latency
            other = min(i + 1, stop - 1)
            a, b, x, z = nodes[i, 0], nodes[other, 0], nodes[i + NODES], nodes[other + NODES]
            for t in range(1, n):
                a, b = a + x[t], b + z[t]
                nodes[i, t], nodes[other, t] = a, b


@kernel(
    "void(f8[:,:,::1], f8[:,::1], f8[:,:,::1], i8, f8[:,::1], i8, f8[:,::1], i8[::1], f8[:,::1],"
    " f8[:,::1], f8[:,::1])"
)
def _search(
    given: Array,
    gains: Array,
    waves: Array,
    first: int,
    grids: Array,
    q: int,
    out: Array,
    flags: Array,
    nodes: Array,
    work: Array,
    g: Array,
) -> None:
    u, values, state = work[7, : nodes.shape[1]], work[8, : grids.shape[1]], work[9]
    for b in range(len(given)):
        grid, arma = grids[min(b, len(grids) - 1)], out[b, 1:-1]
        _fill(nodes, given[b], first, gains)
        for i in range(len(grid)):
            position = grid[i] * NODES - first
            series = nodes[int(position)]
            if position != int(position):
                _interpolate(nodes, position, u)
                series = u
            values[i] = _profile(series, waves, q, arma, work, g)[0]
        best, d, flag = math.inf, math.nan, 0
        for i in range(len(grid)):
            if _is_dip(values, i):
                _begin(state, grid, values, i)
                value, steps = values[i], 0
                if len(grid) > 1 and i in (0, len(grid) - 1):  # does it fall away from the edge?
                    state[8] += 1e-5 if i == 0 else -1e-5
                    _interpolate(nodes, state[8] * NODES - first, u)
                    value = _profile(u, waves, q, arma, work, g)[0]
                while not _brent(state, value, 1e-5) and steps < 80:
                    _interpolate(nodes, state[8] * NODES - first, u)
                    value, steps = _profile(u, waves, q, arma, work, g)[0], steps + 1
                if state[5] < best:
                    best, d, flag = state[5], state[2], UNCONVERGED if steps == 80 else 0
        if math.isnan(d):
            out[b], flags[b] = math.nan, UNCONVERGED
            continue
        _interpolate(nodes, d * NODES - first, u)
        out[b, -1], inner_flag = _profile(u, waves, q, arma, work, g)
        at_edge = len(grid) > 1 and min(d - grid[0], grid[-1] - d) < 3e-5
        out[b, 0], flags[b] = d, flag | inner_flag | (BOUNDARY if at_edge else 0)


def search(
    given: Array, grids: Array, p: int, q: int, frequencies: Array | None = None
) -> tuple[Array, Array]:
    """Rows of [d, ar, theta, sum of squares], and flags, for B series.

    `given` is (B, NODES, T), the series differenced by 0, 1/8, ..., 7/8; or, with `frequencies`,
    (B, 1, m), their amplitude spectra. `grids` holds the values of d to scan, in one row or in
    one for each series. A row of one value fixes d.
    """
    n = given.shape[2]
    first = min(math.floor(grids.min() * NODES), 0) - _REACH
    count = max(math.ceil(grids.max() * NODES) + _REACH, NODES) - first + 1
    gains, waves = np.empty((0, n)), np.empty((2, 0, 0))
    if frequencies is not None:
        gains = (2 * np.sin(frequencies / 2)) ** ((first + np.arange(count)) / NODES)[:, None]
        angle = np.outer(np.arange(max(p, q) + 1), frequencies)
        waves = np.stack([np.cos(angle), np.sin(angle)])
    out, flags = np.empty((len(given), p + q + 2)), np.empty(len(given), np.int64)
    work = aligned(10, -(-max(n, grids.shape[1], 16) // 8) * 8)
    space = aligned(count, n), work, np.empty((p + 1, p + 1))
    _search(given, gains, waves, first, np.ascontiguousarray(grids), q, out, flags, *space)
    return out, flags
