"""What a robust variance needs of large matrices: a root from many dates, and a rotation."""

import numpy as np

from mcstudy.kernels.algebra import copy_lower, factor
from mcstudy.kernels.jit import Array, aligned, kernel
from mcstudy.kernels.lanes import (
    ALL_LANES,
    DOUBLE_BYTES,
    WIDTH,
    address,
    fma,
    if_less,
    less,
    splat,
    sqrt,
    store,
    widen,
)
from mcstudy.kernels.products import ADD, SET, product
from mcstudy.kernels.sums import lower_gram
from mcstudy.kernels.views import copy, padded, view

_DATES = 63  # summed at a time, so that they stay in the cache
_SINGULAR = 1e-13  # the tolerance of `algebra.cholesky`
_EXPECTED_LEAST = 1e-3  # singular value, over the Frobenius norm. A smaller one takes more steps
_MOST_STEPS = 40
_SETTLED = 1e-14  # |X'X - I|^2, from which one more step leaves only rounding


@kernel("void(f8[:,:,:], i8, f8[:,:,::1], f8[:,::1])")
def _bartlett_factor(scores: Array, width: int, out: Array, work: Array) -> None:
    size, dates, draws = scores.shape
    gram, zero, scale = padded(address(work), size), splat(0.0), splat(width**-0.5)
    sums, floors = gram.row(size), gram.row(size + 1)
    block = padded(gram.at(size + 2, 0), _DATES)
    for start in range(0, draws, WIDTH):
        draw = min(start, draws - WIDTH)
        given = view(scores).from_draw(draw)
        for first in range(0, dates + width - 1, _DATES):
            count = min(_DATES, dates + width - 1 - first)
            for i in range(size):
                total = sums.load(i) if first else zero
                for t in range(first, first + count):
                    if width == 1:
                        total = zero
                    elif t >= width:
                        total = total - given.load(i, t - width)
                    if t < dates:
                        total = total + given.load(i, t)
                    block.store(i, t - first, total * scale)
                sums.store(i, total)
            lower_gram(gram, block, size, count, ADD if first else SET)
        for i in range(size):
            floors.store(i, gram.load(i, i) * splat(_SINGULAR))
        factor(gram, size, floors)
        copy_lower(view(out).from_draw(draw), gram, size)


def bartlett_factor(scores: Array, width: int) -> Array:
    """The Cholesky factor (M, M, B) of Newey and West's variance of `scores` (M, n, B), over
    `width` - 1 lags. A series that earlier ones explain gets a column of zeros."""
    size, _, draws = scores.shape
    out = aligned(size, size, max(draws, WIDTH))
    work = aligned((size + 2) * (size | 1) + size * (_DATES | 1), WIDTH)
    _bartlett_factor(widen(scores), width, out, work)
    return out[..., :draws]


@kernel("void(f8[:,:,:], f8[:,:,::1], f8[::1], f8[:,::1])")
def _nearest_orthogonal(a: Array, out: Array, unsettled: Array, work: Array) -> None:
    size, _, draws = a.shape
    zero, one = splat(0.0), splat(1.0)
    for start in range(0, draws, WIDTH):
        draw = min(start, draws - WIDTH)
        x = padded(address(work), size)
        spare, gram, given = x.sub(size, 0), x.sub(2 * size, 0), view(a).from_draw(draw)
        squares = zero
        for i in range(size):
            copy(x.row(i), given.row(i), size)
            for j in range(size):
                squares = fma(x.load(i, j), x.load(i, j), squares)
        shrink, least, moving = one / sqrt(squares), _EXPECTED_LEAST, one
        for _ in range(_MOST_STEPS):
            # X becomes (3 c X - c^3 X X' X) / 2, for the c that most raises the least value.
            stretch = (3 / (1 + least + least * least)) ** 0.5
            least = stretch * least * (3 - (stretch * least) ** 2) / 2
            c = splat(stretch) * shrink
            linear = if_less(zero, moving, splat(1.5) * c, one)
            cubic, gap = moving * splat(-0.5) * c * c * c, zero
            lower_gram(gram, x, size, size, SET)
            for i in range(size):
                for j in range(i):
                    gap = fma(gram.load(i, j), gram.load(i, j), gap)
                    gram.store(i, j, cubic * gram.load(i, j))
                    gram.store(j, i, gram.load(i, j))
                gap = fma(gram.load(i, i) - one, gram.load(i, i) - one, gap)
                gram.store(i, i, fma(cubic, gram.load(i, i), linear))
            product(spare, gram, x.transposed(), size, size, size, SET)
            x, spare, shrink = spare, x, one
            if least > 1 - 1e-9:
                moving = if_less(gap, splat(_SETTLED), zero, moving)
            if less(moving, one) == ALL_LANES:
                break
        store(address(unsettled) + draw * DOUBLE_BYTES, moving)
        for i in range(size):
            copy(view(out).from_draw(draw).row(i), x.row(i), size)


def nearest_orthogonal(a: Array) -> tuple[Array, Array]:
    """U V' for each a = U S V' (M, M, B), by a scaled Newton-Schulz iteration; and the
    draws that are too nearly singular for it."""
    size, columns, draws = a.shape
    if size != columns:
        raise ValueError(f"matrices of shape {a.shape} are not square")
    out, unsettled = aligned(size, size, max(draws, WIDTH)), np.empty(max(draws, WIDTH))
    _nearest_orthogonal(widen(a), out, unsettled, aligned(3 * size * (size | 1), WIDTH))
    return out[..., :draws], unsettled[:draws] != 0
