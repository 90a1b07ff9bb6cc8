"""Prove a VAR unstable by finding a zero of c(z) = det A(z) inside the unit disc.

The secant method looks for one. A polynomial of degree d has a zero within d |c / c'| of any point,
so a step that is short beside the distance to the circle is a proof. The zero moves little as a
bias correction shrinks, and so serves for many shares. The lanes hold eight starting points, or
eight shares, of one draw.
"""

import numpy as np

from mcstudy.kernels.jit import Array, aligned, inner, kernel
from mcstudy.kernels.lanes import (
    ALL_LANES,
    DOUBLE_BYTES,
    WIDTH,
    Lanes,
    address,
    fma,
    if_less,
    lane,
    less,
    load,
    lowest_bit,
    magnitude,
    splat,
    sqrt,
)
from mcstudy.kernels.views import Matrix, packed, view
from mcstudy.kernels.winding import Complex, times, value, value_space

_LEAST_DEPTH = 1e-9  # a zero nearer than this to the circle proves nothing
_SEARCH_STEPS, _FOLLOWING_STEPS = 30, 10
# Starting points just inside the circle and near one, where persistent series have their zeros.
_POINTS = np.array([0.97, 0.995, 0.995, 0.99, 0.99, 0.985, 0.98, 0.97]) * np.exp(
    1j * np.array([0.001, 0.002, 0.006, 0.012, 0.022, 0.04, 0.07, 0.13])
)
_STARTS = np.stack([_POINTS.real, _POINTS.imag])


@inner
def _fill(matrices: Matrix, slopes: Array, change: Array, share: Lanes) -> None:
    """The coefficients of A(z) for one draw's slopes + share * change, each (K, K p)."""
    k, depth = slopes.shape
    for i in range(k):
        for j in range(k):
            matrices.store(0, i * k + j, splat(1.0 if i == j else 0.0))
            for lag in range(depth // k):
                slope, moved = splat(-slopes[i, lag * k + j]), splat(-change[i, lag * k + j])
                matrices.store(lag + 1, i * k + j, fma(share, moved, slope))


@inner
def _negative_near_one(matrices: Matrix, k: int, lags: int) -> int:
    """The lanes, as bits, where c < 0 just short of 1. Since c(0) = 1, a zero lies between."""
    zero = splat(0.0)
    near_one = splat(1 - _LEAST_DEPTH), zero
    return less(value(matrices, k, lags, near_one, (splat(1.0), zero))[0], zero)


@inner
def _secant(
    matrices: Matrix, k: int, lags: int, z: Complex, proved: int, searching: bool
) -> tuple[int, Complex]:
    """The lanes, as bits, with a zero proved inside the disc, and the points that they reached.

    Lanes in `proved` are not waited for. A search ends as soon as any lane succeeds.
    """
    zero, one, degree = splat(0.0), splat(1.0), splat(k * lags)
    move = splat(-1e-5), splat(1e-5)  # off the real line, which the method could not leave
    before = value(matrices, k, lags, (z[0] - move[0], z[1] - move[1]), (one, zero))
    moving, length, inside = one, splat(1.5e-5), 0
    for _ in range(_SEARCH_STEPS if searching else _FOLLOWING_STEPS):
        now = value(matrices, k, lags, z, (one, zero))
        fall_re, fall_im = before[0] - now[0], before[1] - now[1]
        scale = one / (fall_re * fall_re + fall_im * fall_im)
        move = times(times(move, now), (fall_re * scale, zero - fall_im * scale))
        margin = one - sqrt(z[0] * z[0] + z[1] * z[1])
        new_length = sqrt(move[0] * move[0] + move[1] * move[1])
        # Both points are so close that the secant is the tangent, to within a factor of 2.
        reach = if_less(splat(4.0) * new_length, length, length, splat(4.0) * new_length) * degree
        inside |= less(reach + splat(_LEAST_DEPTH), margin * moving)
        moving = if_less(reach + splat(_LEAST_DEPTH), magnitude(margin), zero, moving)
        z = if_less(zero, moving, z[0] + move[0], z[0]), if_less(zero, moving, z[1] + move[1], z[1])
        before, length = now, new_length
        if (searching and inside) or not less(zero, moving) & ~proved:
            break
    return inside, z


@kernel("void(f8[:,:,:], f8[:,:,:], f8[::1], f8[:,::1], i8[::1], b1[::1], f8[:,::1])")
def _skip(
    slopes: Array,
    change: Array,
    shares: Array,
    starts: Array,
    steps: Array,
    unstable: Array,
    work: Array,
) -> None:
    k, depth, draws = slopes.shape
    lags, matrices, points = depth // k, packed(address(work), k * k), view(starts)
    for draw in range(draws):
        own_slopes, own_change = slopes[:, :, draw], change[:, :, min(draw, change.shape[2] - 1)]
        _fill(matrices, own_slopes, own_change, splat(shares[steps[draw]]))
        inside, z = 0, (points.load(0, 0), points.load(1, 0))
        unstable[draw] = _negative_near_one(matrices, k, lags) != 0
        if not unstable[draw]:
            inside, z = _secant(matrices, k, lags, z, 0, True)
            unstable[draw] = inside != 0
        leader = lowest_bit(inside) if inside else -1  # the lane whose zero is followed
        steps[draw] += 1
        while steps[draw] + WIDTH <= len(shares):
            share = load(address(shares) + steps[draw] * DOUBLE_BYTES)
            _fill(matrices, own_slopes, own_change, share)
            proved = _negative_near_one(matrices, k, lags)
            if proved != ALL_LANES and leader >= 0:
                start = splat(lane(z[0], leader)), splat(lane(z[1], leader))
                inside, z = _secant(matrices, k, lags, start, proved, False)
                proved, leader = proved | inside, WIDTH - 1
            steps[draw] += lowest_bit(~proved)
            if proved != ALL_LANES:
                break


def _run(slopes: Array, change: Array, shares: Array, steps: Array) -> Array:
    k, depth, draws = slopes.shape
    if change.shape not in (slopes.shape, (k, depth, 1)) or steps.shape != (draws,):
        raise ValueError(f"shapes {slopes.shape}, {change.shape} and {steps.shape} do not match")
    unstable, work = np.empty(draws, bool), aligned(value_space(k, depth // k), WIDTH)
    slopes, change = np.require(slopes, float, "W"), np.require(change, float, "W")
    _skip(slopes, change, shares, _STARTS, steps, unstable, work)
    return unstable


def surely_unstable(slopes: Array) -> Array:
    """Whether a zero was found inside the disc for each VAR (K, K p, B). False proves nothing."""
    return _run(slopes, slopes[..., :1], np.zeros(1), np.zeros(slopes.shape[2], np.int64))


def next_candidates(slopes: Array, change: Array, shares: Array, steps: Array) -> Array:
    """For each draw, the next step after `steps` where slopes + shares[step] change may be stable.

    Every step between is proved unstable. `change` is (K, K p, B) or (K, K p, 1). The last WIDTH
    of `shares` only fill the lanes.
    """
    found = steps.astype(np.int64)
    _run(slopes, change, shares, found)
    return found
