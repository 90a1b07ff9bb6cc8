"""Pope's (1990) bias of a VAR's slopes, without eigenvalues.

For the companion matrix A with eigenvalues l_i, and c(z) = det(I - z A),

    sum_i l_i (I - l_i A)^-1 = -c(A)^-1 c'(A).

c(A) is nearly singular when many roots are near one. So the kernel also finds how far a rounding
error in c would move the result, and marks the draws where that is too far.
"""

import numpy as np

from mcstudy.kernels.algebra import factor
from mcstudy.kernels.householder import solve, triangulate
from mcstudy.kernels.jit import Array, aligned, inner, kernel
from mcstudy.kernels.lanes import (
    DOUBLE_BYTES,
    LANES_BYTES,
    WIDTH,
    Address,
    Lanes,
    address,
    fma,
    splat,
    sqrt,
    store,
    widen,
)
from mcstudy.kernels.products import SET, SUBTRACT, product
from mcstudy.kernels.schur_cohn import characteristic, judge_size, transforms
from mcstudy.kernels.var.companion import (
    assign,
    by_horizon,
    polynomial,
    responses,
    set_diagonal,
    state_variance,
    variance_space,
)
from mcstudy.kernels.views import Line, Matrix, look_ahead, packed, padded, view

_ROUNDING = 1e-15  # of c's coefficients, relative to their norm
_TOLERANCE = 1e-8  # of b, relative to its norm. The slopes move by only b / n.
_PIVOT_FLOOR = 3e-5  # of the state's variance. Solving with it loses about 1e-13 / pivot.


@inner
def _add_resolvent(
    total: Matrix, slopes: Matrix, k: int, depth: int, z: float, weight: float, work: Address
) -> None:
    """total += weight (I - z A)^-1 [I; 0], which is weight [I; z I; z^2 I; ...] A(z)^-1."""
    at_z = packed(work, k)
    inverse, diagonal, spare = at_z.sub(k, 0), at_z.row(2 * k), at_z.sub(2 * k + 1, 0).transposed()
    set_diagonal(at_z, k, k, splat(1.0))
    set_diagonal(inverse, k, k, splat(weight))
    power = -1.0
    for first in range(0, depth, k):
        power *= z
        _add_multiple(at_z, slopes.sub(0, first), power, k)
    triangulate(at_z, k, diagonal, spare)
    solve(at_z, diagonal, inverse, k, k, spare)
    power = 1.0
    for first in range(0, depth, k):
        _add_multiple(total.sub(first, 0), inverse, power, k)
        power *= z


@inner
def _add_multiple(to: Matrix, source: Matrix, weight: float, k: int) -> None:
    for i in range(k):
        for j in range(k):
            to.store(i, j, fma(source.load(i, j), splat(weight), to.load(i, j)))


@inner
def _eigenvalue_sum(
    total: Matrix, c: Line, slopes: Matrix, stack: Matrix, k: int, depth: int, work: Address
) -> None:
    """total = [S, c(A)^-1 S], for the first K columns S of -c(A)^-1 c'(A).

    The second half is the change in S for a unit change in c's constant, but for its sign.
    `stack` holds the responses from horizon K p - 1 down.
    """
    at_companion = padded(work, depth).transposed()
    diagonal, derivative = at_companion.column(depth), at_companion.sub(0, depth + 1)
    spare = at_companion.sub(0, depth + 2)
    for power in range(1, depth + 1):
        derivative.store(depth - power, 0, c.load(power) * splat(-power))
    for e in range(k):
        terms = by_horizon(stack, e, k)
        product(total.sub(0, e), terms, derivative.transposed(), depth, 1, depth, SET)
    polynomial(at_companion, c, slopes, k, depth, spare.start)
    triangulate(at_companion, depth, diagonal, spare)
    solve(at_companion, diagonal, total, depth, k, spare)
    assign(total.sub(0, k), total, depth, k)
    solve(at_companion, diagonal, total.sub(0, k), depth, k, spare)


@inner
def _substitute(lower: Matrix, rhs: Matrix, size: int, columns: int) -> None:
    """Overwrite `rhs` with lower^-1 rhs."""
    by_column = rhs.transposed()
    for i in range(size):
        product(by_column.sub(0, i), by_column, lower.sub(i, 0), columns, 1, i, SUBTRACT)
        scale = splat(1.0) / lower.load(i, i)
        for j in range(columns):
            rhs.store(i, j, rhs.load(i, j) * scale)


@inner
def _norm(matrix: Matrix, rows: int, columns: int) -> Lanes:
    squares = splat(0.0)
    for i in range(rows):
        for j in range(columns):
            squares = fma(matrix.load(i, j), matrix.load(i, j), squares)
    return sqrt(squares)


@kernel("void(f8[:,:,:], f8[:,:,:], f8, i8, f8[:,::1], f8[:,::1], f8[:,:,::1], f8[::1], f8[:,::1])")
def _pope(
    slopes: Array,
    cov: Array,
    intercept: float,
    last: int,
    evaluate: Array,
    interpolate: Array,
    out: Array,
    error: Array,
    work: Array,
) -> None:
    k, depth, draws = slopes.shape
    lags, height = depth // k, (last + 1) * k + depth
    all_slopes, all_cov, all_out = view(slopes), view(cov), view(out)
    own_slopes = padded(address(work), depth)
    own_cov = packed(own_slopes.at(k, 0), k)
    units = own_cov.sub(k, 0)
    stack = padded(units.at(k, 0), height).transposed()
    total = padded(stack.at(0, k), depth).transposed()  # (K p, 2 K)
    b = total.sub(0, 2 * k)  # b', and beside it its change with c's constant
    gamma = padded(b.at(0, 2 * k), depth)
    floors = gamma.row(depth)
    by_lag = packed(floors.at(depth), k * k)  # and the rest of the work space
    # With their rows and columns reversed, L' and b make another lower triangular system.
    upper = Matrix(gamma.at(depth - 1, depth - 1), -LANES_BYTES, -gamma.row_step)
    b_reversed = Matrix(b.at(depth - 1, 0), -b.row_step, b.column_step)
    for start in range(0, draws, WIDTH):
        draw = min(start, draws - WIDTH)
        given, given_cov = all_slopes.from_draw(draw), all_cov.from_draw(draw)
        for i in range(k):  # give every innovation a variance of 1
            look_ahead(given.row(i), depth)
            for j in range(k):
                own, other = sqrt(given_cov.load(i, i)), sqrt(given_cov.load(j, j))
                units.store(i, j, other / own)
                own_cov.store(i, j, given_cov.load(i, j) / (own * other))
                for lag in range(lags):
                    slope = given.load(i, lag * k + j) * units.load(i, j)
                    own_slopes.store(i, lag * k + j, slope)
                    by_lag.store(lag + 1, i * k + j, splat(0.0) - slope)
        c = characteristic(by_lag.start, k, lags, evaluate, interpolate)
        rounding = _norm(Matrix(c.start, 0, c.step), 1, depth + 1) * splat(_ROUNDING)
        responses(stack, own_slopes, k, depth, last)
        early = stack.sub((last + 1 - depth) * k, 0)
        _eigenvalue_sum(total, c, own_slopes, early, k, depth, c.at(depth + 1))
        _add_resolvent(total, own_slopes, k, depth, 1.0, 0.5 + intercept, by_lag.start)
        _add_resolvent(total, own_slopes, k, depth, -1.0, -0.5, by_lag.start)
        for first in range(0, 2 * k, k):
            product(b.sub(0, first), total.sub(0, first), own_cov, depth, k, k, SET)
        failed = state_variance(gamma, own_slopes, own_cov, stack, k, depth, last, by_lag.start)
        for i in range(depth):
            floors.store(i, gamma.load(i, i) * splat(_PIVOT_FLOOR))
        failed = failed + factor(gamma, depth, floors)
        _substitute(gamma, b, depth, 2 * k)
        _substitute(upper, b_reversed, depth, 2 * k)
        moved = rounding * _norm(b.sub(0, k), depth, k) / (_norm(b, depth, k) + splat(1.0))
        store(address(error) + draw * DOUBLE_BYTES, moved + failed)
        result = all_out.from_draw(draw)
        for i in range(k):
            for j in range(k):
                for column in range(j, depth, k):
                    result.store(i, column, b.load(column, i) * units.load(j, i))


def first_order_bias(slopes: Array, cov: Array, intercept: bool) -> tuple[Array, Array]:
    """Pope's b (K, K p, B) for stable slopes (K, K p, B), and the draws not to trust (B,).

    `cov` is (K, K, B). `mcstudy.estimators.var.bias.pope` gives the formula.
    """
    k, depth, draws = slopes.shape
    if cov.shape != (k, k, draws) or depth % k or not depth:
        raise ValueError(f"shapes {slopes.shape} and {cov.shape} do not match")
    last = 2 * depth  # up to here, adding terms to the state's variance is cheaper than doubling
    evaluate, interpolate = transforms(k, depth // k)
    row = depth | 1  # as `padded` lays it out
    kept = row * (depth + 1 + 6 * k) + k * ((last + 3) * k + 1)
    for_sum = judge_size(k, depth // k, len(evaluate)) + row * (depth + 2 + 2 * k)
    work = aligned(kept + max(for_sum, variance_space(k, depth, last)), WIDTH)
    out, error = aligned(k, depth, max(draws, WIDTH)), np.empty(max(draws, WIDTH))
    model = widen(slopes), widen(cov), float(intercept)
    _pope(*model, last, evaluate, interpolate, out, error, work)
    return out[..., :draws], ~(error[:draws] < _TOLERANCE)
