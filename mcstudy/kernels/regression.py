"""A regression's factor and each row's influence, in one pass that stays in the cache."""

import numpy as np

from mcstudy.kernels.algebra import SET, factor, product
from mcstudy.kernels.jit import Array, aligned, kernel
from mcstudy.kernels.lanes import WIDTH, V, address, copy, fma, load, splat, store, widen
from mcstudy.kernels.var import PIVOT_FLOOR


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
    y, row, column, step, zero = size - k, size * V, n * V, 8 * draws, splat(0.0)
    g = address(work)
    floor = g + size * row
    x = floor + row
    for start in range(0, draws, WIDTH):
        d = 8 * min(start, draws - WIDTH)
        for i in range(size):
            copy(x + i * column, V, address(z) + d + i * z.strides[0], z.strides[1], n)
        for i in range(0, size, 4):
            rows, mine = min(4, size - i), (x + i * column, column, V)
            product((g + i * row, row, V), mine, (x, column, V), rows, i + rows, n, SET)
        for i in range(size):
            store(floor + i * V, load(g + i * (row + V)) * splat(PIVOT_FLOOR))
        store(address(dropped) + d, factor(g, size, floor))
        for i in range(size):
            for j in range(size):
                value = load(g + i * row + j * V) if j <= i else zero
                store(address(lower) + d + (i * size + j) * step, value)
        if len(scores) == 0:
            continue
        for i in range(size):  # orthonormalise the regressors, and take them out of y
            mine_at = x + i * column
            for j in range(min(i, y)):
                weight, other = zero - load(g + i * row + j * V), x + j * column
                for t in range(0, column, V):
                    store(mine_at + t, fma(weight, load(other + t), load(mine_at + t)))
            scale = splat(1.0) / load(g + i * (row + V))
            for t in range(0, column if i < y else 0, V):
                store(mine_at + t, load(mine_at + t) * scale)
        for i in range(y - 1, first - 1, -1):  # the weight of each row in coefficient i
            mine_at, scale = x + i * column, splat(1.0) / load(g + i * (row + V))
            for j in range(i + 1, y):
                weight, other = zero - load(g + j * row + i * V), x + j * column
                for t in range(0, column, V):
                    store(mine_at + t, fma(weight, load(other + t), load(mine_at + t)))
            for t in range(0, column, V):
                store(mine_at + t, load(mine_at + t) * scale)
            for e in range(k):
                to = address(scores) + d + (e * (y - first) + i - first) * n * step
                for t in range(n):
                    store(to + t * step, load(mine_at + t * V) * load(x + (y + e) * column + t * V))
        for e in range(len(residuals)):
            copy(address(residuals) + d + e * n * step, step, x + (y + e) * column, V, n)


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
