"""Small sums that several kernels need."""

from mcstudy.kernels.jit import Array, inlined, inner, reordered
from mcstudy.kernels.lanes import Lanes, fma, splat
from mcstudy.kernels.products import product
from mcstudy.kernels.views import Line, Matrix


@reordered
def dot(a: Array, b: Array) -> float:
    """Of two plain arrays, for the kernels that take one series at a time."""
    total = 0.0
    for t in range(len(a)):
        total += a[t] * b[t]
    return total


@inlined
def dot_of_lines(first: Line, second: Line, count: int) -> Lanes:
    total = splat(0.0)
    for m in range(count):
        total = fma(first.load(m), second.load(m), total)
    return total


@inlined
def cumulate(rows: Matrix, count: int, width: int, times: int) -> None:
    """rows = rows.cumsum(axis=0), so many times over."""
    for _ in range(times):
        for h in range(1, count):
            for c in range(width):
                rows.store(h, c, rows.load(h, c) + rows.load(h - 1, c))


@inner
def lower_gram(gram: Matrix, rows: Matrix, count: int, depth: int, mode: float) -> None:
    """The lower triangle of rows rows', in bands of four. `mode` is that of `product`."""
    for top in range(0, count, 4):
        height = min(4, count - top)
        product(gram.sub(top, 0), rows.sub(top, 0), rows, height, top + height, depth, mode)
