"""A regression's factor and each row's influence, in one pass that stays in the cache.

For z = [x; y], one variable to a row, let L L' = z z'. The weight of observation t in the
coefficients is column t of (x x')^-1 x, and its influence is that weight times its residual.
"""

import numpy as np

from mcstudy.kernels.algebra import copy_lower, factor
from mcstudy.kernels.jit import Array, aligned, inlined, kernel
from mcstudy.kernels.lanes import (
    DOUBLE_BYTES,
    LANES_BYTES,
    WIDTH,
    Lanes,
    address,
    fma,
    splat,
    store,
    widen,
)
from mcstudy.kernels.products import SET
from mcstudy.kernels.sums import lower_gram
from mcstudy.kernels.var import PIVOT_FLOOR
from mcstudy.kernels.views import Line, Matrix, copy, packed, view


@inlined
def _subtract(line: Line, weight: Lanes, other: Line, count: int) -> None:
    """line -= weight * other."""
    negated = splat(0.0) - weight
    for t in range(count):
        line.store(t, fma(negated, other.load(t), line.load(t)))


@inlined
def _divide(line: Line, divisor: Lanes, count: int) -> None:
    """line /= divisor."""
    scale = splat(1.0) / divisor
    for t in range(count):
        line.store(t, line.load(t) * scale)


@kernel("void(f8[:,:,:], i8, i8, f8[:,:,::1], f8[::1], f8[:,:,:,::1], f8[:,:,::1], f8[:,::1])")
def _regress(
    z: Array,
    k: int,
    first: int,
    lower: Array,
    dropped: Array,
    scores: Array,
    residuals: Array,
    work: Array,
) -> None:
    size, n, draws = z.shape
    regressors = size - k
    wanted = regressors - first
    all_z, all_lower, all_residuals = view(z), view(lower), view(residuals)
    all_scores = Matrix(address(scores), scores.strides[1], scores.strides[2])  # as (K m, n)
    gram = packed(address(work), size)  # z z', and then L
    floors = Line(gram.at(size, 0), LANES_BYTES)
    data = packed(floors.at(size), n)  # z, and then the weights above the residuals
    errors = data.sub(regressors, 0)
    for start in range(0, draws, WIDTH):
        draw = min(start, draws - WIDTH)
        for i in range(size):
            copy(data.row(i), all_z.from_draw(draw).row(i), n)
        lower_gram(gram, data, size, n, SET)
        for i in range(size):
            floors.store(i, gram.load(i, i) * splat(PIVOT_FLOOR))
        store(address(dropped) + draw * DOUBLE_BYTES, factor(gram, size, floors))
        copy_lower(all_lower.from_draw(draw), gram, size)
        if len(scores) == 0:
            continue
        for i in range(size):  # orthonormalise the regressors, and take them out of y
            for j in range(min(i, regressors)):
                _subtract(data.row(i), gram.load(i, j), data.row(j), n)
            if i < regressors:
                _divide(data.row(i), gram.load(i, i), n)
        for i in range(regressors - 1, first - 1, -1):  # each observation's weight in coefficient i
            weights = data.row(i)
            for j in range(i + 1, regressors):
                _subtract(weights, gram.load(j, i), data.row(j), n)
            _divide(weights, gram.load(i, i), n)
            for equation in range(k):
                influence = all_scores.from_draw(draw).row(equation * wanted + i - first)
                for t in range(n):
                    influence.store(t, weights.load(t) * errors.load(equation, t))
        for equation in range(len(residuals)):
            copy(all_residuals.from_draw(draw).row(equation), errors.row(equation), n)


def regress(z: Array, k: int = 0, first: int = 0, residuals: bool = False) -> tuple[Array, ...]:
    """For z (M, n, B): the factor of z z', and the draws too ill-conditioned to trust.

    With `k` dependent variables, also each row's influence (K, m, n, B) on the coefficients from
    column `first` on, and if asked the residuals (K, n, B).
    """
    size, n, draws = z.shape
    wide = max(draws, WIDTH)
    outputs = (
        aligned(size, size, wide),
        np.empty(wide),
        aligned(k, size - k - first, n, wide),
        aligned(k * residuals, n, wide),
    )
    _regress(widen(z), k, first, *outputs, aligned(size * (size + 1 + n), WIDTH))
    lower, dropped, scores, errors = (output[..., :draws] for output in outputs)
    return lower, dropped != 0, scores, errors
