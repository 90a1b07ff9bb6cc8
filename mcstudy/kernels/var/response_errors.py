"""Asymptotic standard errors of each draw's impulse responses (Lutkepohl 1990), without Jacobians.

Let P P' be the covariance and L L' = X'X. The slopes' error is P Z L^-1, for a matrix Z of
independent standard normals. It moves variable i's response at h to the impact vector b by

    sum_(m < h) g[h - 1 - m]' Z w[m],    g[m] = P' Phi_m' e_i,    w[m] = L^-1 x[m],

where x[m] stacks Phi_m b, ..., Phi_(m - p + 1) b. The variance of that sum is a double convolution
of the inner products of the g's with those of the w's, which takes h^2 steps at horizon h. At long
horizons it is quicker to pass each element of Z through the VAR, at the same cost for every h.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.kernels.algebra import copy_lower, factor
from mcstudy.kernels.jit import Array, aligned, inlined, inner, kernel
from mcstudy.kernels.lanes import (
    LANES_BYTES,
    WIDTH,
    Lanes,
    address,
    fma,
    if_less,
    splat,
    sqrt,
    widen,
)
from mcstudy.kernels.products import SET, SUBTRACT, product
from mcstudy.kernels.sums import cumulate, dot_of_lines, lower_gram
from mcstudy.kernels.views import Line, Matrix, copy, packed, view

REDUCED_FORM, CHOLESKY, GENERALIZED = range(3)
_SINGULAR = 1e-13  # the tolerance of `algebra.cholesky`, which gives the responses themselves


class Wanted(NamedTuple):
    """Which responses to differentiate. Horizons increase."""

    horizons: Sequence[int]
    responses: Sequence[int]
    cumulations: Sequence[int]  # how many times each of `responses` is summed over horizons
    shocks: Sequence[int]
    identification: int
    unit: bool


@inlined
def _triangle(side: int) -> int:
    return side * (side + 1) // 2


@inner
def _impact(
    impact: Line, along: Line, root: Matrix, k: int, j: int, identification: int, unit: bool
) -> Lanes:
    """Write shock j's `impact` = size * P `along`, with `along` of length 1, and return the size."""
    zero, one = splat(0.0), splat(1.0)
    variance = zero
    for a in range(k):
        variance = fma(root.load(j, a), root.load(j, a), variance)
        along.store(a, one if a == j else zero)
        impact.store(a, one if a == j else zero)
    if identification == REDUCED_FORM:
        return zero
    own_impact = root.load(j, j)
    if identification == GENERALIZED:
        own_impact = sqrt(variance)
        for a in range(k):
            along.store(a, root.load(j, a) / own_impact)
    size = one / own_impact if unit else one
    for i in range(k):
        total = zero
        for a in range(i + 1):
            total = fma(root.load(i, a), along.load(a), total)
        impact.store(i, total * size)
    return size


@inlined
def _from_covariance(g: Line, along: Line, first: int, k: int, unit: bool) -> Lanes:
    """n times the variance that a Gaussian covariance estimate gives the response g' `along`.

    It is the squared length of g across `along`, from element `first` on, and unless the shock is
    scaled to a unit, half the squared response.
    """
    response = splat(0.0)
    for a in range(first, k):
        response = fma(g.load(a), along.load(a), response)
    total = splat(0.0 if unit else 0.5) * response * response
    for a in range(first, k):
        across = g.load(a) - response * along.load(a)
        total = fma(across, across, total)
    return total


@inner
def _whiten(x: Matrix, lower: Matrix, count: int, size: int) -> None:
    """Overwrite each of `count` rows x[m] with L^-1 x[m], four elements at a time."""
    for start in range(0, size, 4):
        stop = min(start + 4, size)
        unknown = x.sub(0, start).transposed()
        product(unknown, lower.sub(start, 0), x, stop - start, count, start, SUBTRACT)
        for c in range(start, stop):
            scale = splat(1.0) / lower.load(c, c)
            for m in range(count):
                value = x.load(m, c)
                for earlier in range(start, c):
                    value = value - x.load(m, earlier) * lower.load(c, earlier)
                x.store(m, c, value * scale)


@inner
def _through_the_var(
    moved: Matrix, slopes: Matrix, push: Line, w: Matrix, k: int, depth: int, size: int, last: int
) -> None:
    """D_h = sum_l A_l D_(h-l) + push w[h - 1]', for h = 1..last. D_h is (K, size).

    `moved` stacks [D_last; ...; D_1], so that the rows below D_h line up with [A_1, ..., A_p].
    """
    for h in range(1, last + 1):
        now = moved.sub((last - h) * k, 0)
        product(now, slopes, now.sub(k, 0).transposed(), k, size, min((h - 1) * k, depth), SET)
        for i in range(k):
            weight = push.load(i)
            for c in range(size):
                now.store(i, c, fma(weight, w.load(h - 1, c), now.load(i, c)))


@kernel(
    "void(f8[:,:,:], f8[:,:,:], f8[:,:,:], i8[::1], i8[::1], i8[::1], i8[::1], i8, b1, f8, f8, i8,"
    " f8[:,:,:,::1], f8[:,::1])"
)
def _response_errors(
    slopes: Array,
    cov: Array,
    lower: Array,
    horizons: Array,
    responses: Array,
    cumulations: Array,
    shocks: Array,
    identification: int,
    unit: bool,
    slope_weight: float,
    cov_weight: float,
    near: int,
    out: Array,
    work: Array,
) -> None:
    """Horizons up to `near` come from the convolution, and later ones through the VAR."""
    k, depth, draws = slopes.shape
    size, last, rows, columns = len(lower), horizons[-1], len(responses), len(shocks)
    zero, cells, pairs = splat(0.0), len(horizons) * rows, _triangle(near)
    all_out = Matrix(address(out), out.strides[1], out.strides[2])  # as (H R, S)

    own_slopes = packed(address(work), depth)
    own_lower = packed(own_slopes.at(k, 0), size)
    root = packed(own_lower.at(size, 0), k)
    floors, impact, along = root.row(k), root.row(k + 1), root.row(k + 2)
    stack = packed(root.at(k + 3, 0), k)  # [Phi_last; ...; Phi_0]
    g = packed(stack.at((last + 1) * k, 0), k)  # each response's g[0..last]
    path = Line(g.at(rows * (last + 1), 0), LANES_BYTES)  # [Phi_last b; ...; Phi_0 b]
    w = packed(path.at((last + 1) * k), size)
    g_grams = packed(w.at(last, 0), near)  # one for each response, and then one to spare
    w_gram = g_grams.sub(rows * near, 0)
    w_pairs = packed(w_gram.at(near, 0), pairs)  # each shock's triangle, row after row
    g_pairs = w_pairs.sub(columns, 0)  # each response's, turned round to match at one horizon
    of_slopes = packed(g_pairs.at(rows, 0), columns)  # variances, as (H R, S)
    of_cov = of_slopes.sub(cells, 0)
    moved = packed(of_cov.at(cells, 0), size)

    for start in range(0, draws, WIDTH):
        draw = min(start, draws - WIDTH)
        for i in range(k):
            copy(own_slopes.row(i), view(slopes).from_draw(draw).row(i), depth)
            copy(root.row(i), view(cov).from_draw(draw).row(i), k)
            floors.store(i, root.load(i, i) * splat(_SINGULAR))
            for j in range(k):
                stack.store(last * k + i, j, splat(1.0 if i == j else 0.0))
        for c in range(size):
            copy(own_lower.row(c), view(lower).from_draw(draw).row(c), c + 1)
        factor(root, k, floors)
        copy_lower(root, root, k)
        for h in range(1, last + 1):
            phi = stack.sub((last - h) * k, 0)
            product(phi, own_slopes, phi.sub(k, 0).transposed(), k, k, min(h * k, depth), SET)

        for r in range(rows):
            own = g.sub(r * (last + 1), 0)
            by_horizon = Matrix(
                stack.at(last * k + responses[r], 0), -k * stack.row_step, LANES_BYTES
            )
            product(own, by_horizon, root.transposed(), last + 1, k, k, SET)
            cumulate(own, last + 1, k, cumulations[r])
            lower_gram(g_grams.sub(r * near, 0), own, near, k, SET)

        for s in range(columns):
            shock = shocks[s]
            scale = _impact(impact, along, root, k, shock, identification, unit)
            weight = scale * scale * splat(cov_weight)
            first = shock if identification == CHOLESKY else 0
            for n in range(len(horizons)):
                for r in range(rows):
                    h, part = horizons[n], zero
                    is_one = unit and h == 0 and responses[r] == shock
                    if identification != REDUCED_FORM and not is_one:
                        part = _from_covariance(g.row(r * (last + 1) + h), along, first, k, unit)
                    of_cov.store(n * rows + r, s, part * weight)
                    of_slopes.store(n * rows + r, s, zero)

            as_column, as_row = packed(path.start, 1), packed(impact.start, k)
            product(as_column, stack, as_row, (last + 1) * k, 1, k, SET)
            for m in range(last):
                known = min((m + 1) * k, depth)
                copy(w.row(m), Line(path.at((last - m) * k), LANES_BYTES), known)
                for c in range(known, size):
                    w.store(m, c, zero)
            _whiten(w, own_lower, last, size)
            lower_gram(w_gram, w, near, size, SET)
            for m in range(near):
                triangle_row = w_pairs.sub(s, _triangle(m)).row(0)
                for other in range(m):  # which stands for its mirror image too
                    triangle_row.store(other, w_gram.load(m, other) * splat(2.0))
                triangle_row.store(m, w_gram.load(m, m))

            for a in range(k if last > near else 0):
                _through_the_var(moved, own_slopes, root.column(a), w, k, depth, size, last)
                for r in range(rows):
                    oldest = moved.at((last - 1) * k + responses[r], 0)
                    from_first = Matrix(oldest, -k * moved.row_step, LANES_BYTES)
                    cumulate(from_first, last, size, cumulations[r])
                    for n in range(len(horizons)):
                        if horizons[n] > near:
                            line = from_first.row(horizons[n] - 1)
                            more = dot_of_lines(line, line, size)
                            of_slopes.store(n * rows + r, s, of_slopes.load(n * rows + r, s) + more)

        for n in range(len(horizons)):
            h = horizons[n]
            if 0 < h <= near:
                for r in range(rows):
                    for m in range(h):
                        upwards = Line(g_grams.at(r * near + h - 1, h - 1 - m), -g_grams.row_step)
                        copy(g_pairs.sub(r, _triangle(m)).row(0), upwards, m + 1)
                variances = of_slopes.sub(n * rows, 0)
                product(variances, g_pairs, w_pairs, rows, columns, _triangle(h), SET)
        for cell in range(cells):
            for s in range(columns):
                total = fma(of_slopes.load(cell, s), splat(slope_weight), of_cov.load(cell, s))
                all_out.from_draw(draw).store(cell, s, sqrt(if_less(total, zero, zero, total)))


def last_convolved(k: int, depth: int) -> int:
    """The horizon up to which the convolution is the quicker way.

    It depends on the model's shape alone, so that no result depends on what else is wanted.
    """
    return max(24, int(depth * (3 * k) ** 0.5))


def response_errors(
    slopes: Array, cov: Array, lower: Array, wanted: Wanted, rows: int, slope_weight: float = 1.0
) -> Array:
    """Standard errors (H, R, S, B) of the responses of VARs fitted to so many `rows`.

    `slopes` (K, K p, B) have the variance slope_weight * `cov` (x) (L L')^-1, and `cov` (K, K, B) a
    Gaussian estimate's. L is the lower triangle of `lower` (M, M, B). If M exceeds K p, the last
    regressors were fitted and then left out of the responses.
    """
    (k, depth, draws), size = slopes.shape, len(lower)
    if cov.shape != (k, k, draws) or lower.shape != (size, size, draws) or size < depth:
        raise ValueError(f"shapes {slopes.shape}, {cov.shape} and {lower.shape} do not match")
    horizons, responses, cumulations, shocks = (np.array(x, np.int64) for x in wanted[:4])
    variables = *wanted.responses, *wanted.shocks
    if min(variables) < 0 or max(variables) >= k or len(cumulations) != len(responses):
        raise ValueError(f"{wanted} does not suit {k} variables")
    last, limit = wanted.horizons[-1], last_convolved(k, depth)
    near = max((h for h in wanted.horizons if h <= limit), default=0)
    height, width = len(responses), len(shocks)
    out = aligned(len(horizons), height, width, max(draws, WIDTH))
    model = k * depth + size * size + (k + 3) * k
    paths = (last + 1) * k * (k + height + 1) + last * size * (1 + k * (last > near))
    grams = (height + 1) * near * near + (height + width) * near * (near + 1) // 2
    work = aligned(model + paths + grams + 2 * len(horizons) * height * width, WIDTH)
    given = widen(slopes), widen(cov), widen(lower), horizons, responses, cumulations, shocks
    options = wanted.identification, wanted.unit, slope_weight, 1 / rows, near
    _response_errors(*given, *options, out, work)
    return out[..., :draws]
