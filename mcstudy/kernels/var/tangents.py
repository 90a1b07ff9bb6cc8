"""Standard errors of responses and variance shares, along any root of the parameters' variance.

The responses to an impact b follow r_h = sum_l A_l r_(h-l), from r_0 = b. Along one column of the
root, which moves the slopes by dA and the impact by db, they therefore move by

    dr_h = sum_l A_l dr_(h-l) + sum_l dA_l r_(h-l),    from dr_0 = db.

A variance is the sum of the squares of such moves over the columns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.kernels.jit import Array, aligned, inlined, inner, kernel
from mcstudy.kernels.lanes import LANES_BYTES, WIDTH, address, fma, splat, sqrt, widen
from mcstudy.kernels.products import ADD, SET, product
from mcstudy.kernels.sums import cumulate
from mcstudy.kernels.views import Matrix, copy, packed, view

_BLOCK = 12  # columns of the root at a time, so that their moves stay in the cache


class Wanted(NamedTuple):
    """Horizons increase. `shocks` and `whole` list columns of the impact."""

    horizons: Sequence[int]
    responses: Sequence[int]
    cumulations: Sequence[int]  # how many times each of `responses` is summed over horizons
    shocks: Sequence[int]
    whole: Sequence[int]  # if any, a shock's share of these ones' summed squares is wanted


@inlined
def _by_horizon(stack: Matrix, k: int, last: int, variable: int) -> Matrix:
    """One variable's rows of a stack whose last block of K rows is horizon 0."""
    return Matrix(stack.at(last * k + variable, 0), -k * stack.row_step, LANES_BYTES)


@inner
def _propagate(stack: Matrix, slopes: Matrix, k: int, depth: int, last: int, width: int) -> None:
    """Add sum_l A_l (block h - l) to each block h from 1 on."""
    for h in range(1, last + 1):
        now = stack.sub((last - h) * k, 0)
        product(now, slopes, now.sub(k, 0).transposed(), k, width, min(h * k, depth), ADD)


@inner
def _add_shares(
    out: Matrix,
    moves: Matrix,
    values: Matrix,
    stride: int,
    horizons: Array,
    shocks: Array,
    whole: Array,
    width: int,
) -> None:
    """For one variable, whose `moves` for each impact are `stride` bytes apart, and whose `values`
    (impacts, horizons) are the sums of its squared responses. `out` is (H, S)."""
    for n, h in enumerate(horizons):
        total, of_total = splat(0.0), Matrix(moves.at(h, 0), stride, LANES_BYTES)
        for j in whole:
            total = total + values.load(j, h)
        scale = splat(1.0) / total
        for c in range(width):
            moved = splat(0.0)
            for j in whole:
                moved = moved + of_total.load(j, c)
            for s, j in enumerate(shocks):
                change = (of_total.load(j, c) * total - values.load(j, h) * moved) * scale * scale
                out.store(n, s, fma(change, change, out.load(n, s)))


@kernel(
    "void(f8[:,:,:], f8[:,:,:,:], f8[:,:,:], f8[:,:,:,:], i8[::1], i8[::1], i8[::1], i8[::1],"
    " i8[::1], f8[:,:,:,::1], f8[:,::1])"
)
def _errors(
    slopes: Array,
    slope_moves: Array,
    impact: Array,
    impact_moves: Array,
    horizons: Array,
    responses: Array,
    cumulations: Array,
    shocks: Array,
    whole: Array,
    out: Array,
    work: Array,
) -> None:
    k, depth, columns, draws = slope_moves.shape
    impacts, last, rows = impact.shape[1], horizons[-1], len(responses)
    height, cells, zero = (last + 1) * k, len(horizons) * rows, splat(0.0)
    all_out = Matrix(address(out), out.strides[1], out.strides[2])  # as (H R, S)
    own_slopes = packed(address(work), depth)
    block = packed(own_slopes.at(k, 0), _BLOCK)  # of `slope_moves`, as (K K p, _BLOCK)
    paths = packed(block.at(k * depth, 0), height + depth)  # [r_last; ...; r_0; zeros], as rows
    levels = packed(paths.at(impacts, 0), last + 1)  # (R impacts, last + 1), once cumulated
    squares = levels.sub(rows * impacts, 0)  # the running sums of their squares
    variances = packed(squares.at(rows * impacts, 0), len(shocks))
    moves = packed(variances.at(cells, 0), _BLOCK)  # a stack for each impact
    stride = height * moves.row_step

    for start in range(0, draws, WIDTH):
        draw = min(start, draws - WIDTH)
        for i in range(k):
            copy(own_slopes.row(i), view(slopes).from_draw(draw).row(i), depth)
        for cell in range(cells * len(shocks)):
            variances.store(0, cell, zero)
        for j in range(impacts):
            for m in range(height + depth):
                paths.store(j, m, zero)
            copy(paths.sub(j, last * k).row(0), view(impact).from_draw(draw).column(j), k)
            path = packed(paths.at(j, 0), 1)
            _propagate(path, own_slopes, k, depth, last, 1)
            for r in range(rows):
                level, total = levels.sub(r * impacts + j, 0), zero
                copy(level.row(0), _by_horizon(path, k, last, responses[r]).column(0), last + 1)
                cumulate(level.transposed(), last + 1, 1, cumulations[r])
                for h in range(last + 1):
                    total = fma(level.load(0, h), level.load(0, h), total)
                    squares.store(r * impacts + j, h, total)

        for first in range(0, columns, _BLOCK):
            width = min(_BLOCK, columns - first)
            for i in range(k):
                given = view(slope_moves[i]).from_draw(draw).sub(0, first)
                for m in range(depth):
                    copy(block.row(i * depth + m), given.row(m), width)
            for j in range(impacts):
                stack = moves.sub(j * height, 0)
                past = Matrix(paths.at(j, last * k), -k * LANES_BYTES, LANES_BYTES)
                for i in range(k):
                    own, given = _by_horizon(stack, k, last, i), view(impact_moves[i])
                    copy(own.row(0), given.from_draw(draw).sub(j, first).row(0), width)
                    pushes = block.sub(i * depth, 0).transposed()
                    product(own.sub(1, 0), past, pushes, last, width, depth, SET)
                _propagate(stack, own_slopes, k, depth, last, width)
                for r in range(rows):
                    own = _by_horizon(stack, k, last, responses[r])
                    cumulate(own, last + 1, width, cumulations[r])
                    for h in range(last + 1 if len(whole) else 0):
                        twice = levels.load(r * impacts + j, h) * splat(2.0)
                        for c in range(width):
                            own.store(h, c, twice * own.load(h, c))
                    cumulate(own, last + 1, width, 1 if len(whole) else 0)
            for r in range(rows):
                sums = Matrix(variances.at(r, 0), rows * variances.row_step, LANES_BYTES)
                if len(whole):
                    own, values = (
                        _by_horizon(moves, k, last, responses[r]),
                        squares.sub(r * impacts, 0),
                    )
                    _add_shares(sums, own, values, stride, horizons, shocks, whole, width)
                    continue
                for s, j in enumerate(shocks):
                    own = _by_horizon(moves.sub(j * height, 0), k, last, responses[r])
                    for n, h in enumerate(horizons):
                        total = sums.load(n, s)
                        for c in range(width):
                            total = fma(own.load(h, c), own.load(h, c), total)
                        sums.store(n, s, total)

        for cell in range(cells):
            for s in range(len(shocks)):
                all_out.from_draw(draw).store(cell, s, sqrt(variances.load(cell, s)))


def errors_along(
    slopes: Array, slope_moves: Array, impact: Array, impact_moves: Array, wanted: Wanted
) -> Array:
    """Standard errors (H, R, S, B), from `slopes` (K, K p, B), `impact` (K, N, B), and how the C
    columns of a root move each: (K, K p, C, B) and (K, N, C, B)."""
    (k, depth, columns, draws), impacts = slope_moves.shape, impact.shape[1]
    expected = (k, depth, draws), (k, impacts, draws), (k, impacts, columns, draws)
    if (slopes.shape, impact.shape, impact_moves.shape) != expected:
        raise ValueError(f"the slopes or the impact do not match {slope_moves.shape}")
    rows, last = len(wanted.responses), wanted.horizons[-1]
    is_inside = set(wanted.responses) <= {*range(k)} and {*wanted.shocks, *wanted.whole} <= {
        *range(impacts)
    }
    if not is_inside or len(wanted.cumulations) != rows:
        raise ValueError(f"{wanted} does not suit an impact of shape {impact.shape}")
    out = aligned(len(wanted.horizons), rows, len(wanted.shocks), max(draws, WIDTH))
    each_impact = (last + 1) * (k * (1 + _BLOCK) + 2 * rows) + depth
    work = aligned(k * depth * (1 + _BLOCK) + impacts * each_impact + out[..., 0].size, WIDTH)
    given = widen(slopes), widen(slope_moves), widen(impact), widen(impact_moves)
    horizons, responses, sums, shocks, whole = (np.array(one, np.int64) for one in wanted)
    _errors(*given, horizons, responses, sums, shocks, whole, out, work)
    return out[..., :draws]
