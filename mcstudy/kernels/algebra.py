"""Matrix products, Cholesky factors and triangular solves, one matrix to a lane."""

from typing import Any

from mcstudy.kernels.jit import Array, aligned, inner, kernel
from mcstudy.kernels.lanes import (
    WIDTH,
    Lanes,
    V,
    address,
    copy,
    fma,
    if_less,
    load,
    load_scalar,
    look_ahead,
    splat,
    sqrt,
    store,
    widen,
)

Strided = tuple[int, int, int]  # address, bytes between rows, bytes between columns
SET, ADD, SUBTRACT = 0.0, 1.0, -1.0


@inner
def _put(at: int, value: Lanes, mode: float) -> None:
    store(at, value if mode == SET else fma(splat(mode), value, load(at)))


@inner
def _put_column(
    at: int, step: int, rows: int, mode: float, s0: Lanes, s1: Lanes, s2: Lanes, s3: Lanes
) -> None:
    _put(at, s0, mode)
    if rows > 1:
        _put(at + step, s1, mode)
    if rows > 2:
        _put(at + 2 * step, s2, mode)
    if rows > 3:
        _put(at + 3 * step, s3, mode)


def _product(load_b: Any) -> Any:
    """C[i, j] (=, += or -=) sum_k A[i, k] B[j, k], in tiles of 4 x 2 accumulators."""

    def product(
        c: Strided, a: Strided, b: Strided, rows: int, columns: int, depth: int, mode: float
    ) -> None:
        for i in range(0, rows, 4):
            left = rows - i
            a0 = a[0] + i * a[1]
            a1 = a0 + min(1, left - 1) * a[1]
            a2 = a0 + min(2, left - 1) * a[1]
            a3 = a0 + min(3, left - 1) * a[1]
            for j in range(0, columns, 2):
                s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = splat(0.0)
                b0 = b[0] + j * b[1]
                at = c[0] + i * c[1] + j * c[2]
                if j + 1 < columns and left <= 2:
                    for k in range(depth):
                        u, w, o = load_b(b0 + k * b[2]), load_b(b0 + b[1] + k * b[2]), k * a[2]
                        x0, x1 = load(a0 + o), load(a1 + o)
                        s0, s1 = fma(x0, u, s0), fma(x1, u, s1)
                        t0, t1 = fma(x0, w, t0), fma(x1, w, t1)
                    _put_column(at + c[2], c[1], left, mode, t0, t1, t2, t3)
                elif j + 1 < columns:
                    for k in range(depth):
                        u, w, o = load_b(b0 + k * b[2]), load_b(b0 + b[1] + k * b[2]), k * a[2]
                        x0, x1, x2, x3 = load(a0 + o), load(a1 + o), load(a2 + o), load(a3 + o)
                        s0, s1 = fma(x0, u, s0), fma(x1, u, s1)
                        s2, s3 = fma(x2, u, s2), fma(x3, u, s3)
                        t0, t1 = fma(x0, w, t0), fma(x1, w, t1)
                        t2, t3 = fma(x2, w, t2), fma(x3, w, t3)
                    _put_column(at + c[2], c[1], left, mode, t0, t1, t2, t3)
                else:
                    for k in range(depth):
                        u, o = load_b(b0 + k * b[2]), k * a[2]
                        s0, s1 = fma(load(a0 + o), u, s0), fma(load(a1 + o), u, s1)
                        s2, s3 = fma(load(a2 + o), u, s2), fma(load(a3 + o), u, s3)
                _put_column(at, c[1], left, mode, s0, s1, s2, s3)

    return product


def _named(function: Any, name: str) -> Any:
    function.__name__ = function.__qualname__ = name  # numba names its symbols after this
    return inner(function)


product = _named(_product(load), "product")
product_shared = _named(_product(load_scalar), "product_shared")  # B is the same in every lane


@inner
def factor(g: int, size: int, floor: int) -> Lanes:
    """Overwrite the lower triangle of the matrix at `g` with its Cholesky factor.

    A pivot not above its entry of `floor` gives a column of zeros. Returns how many did.
    """
    row, zero, one = size * V, splat(0.0), splat(1.0)
    dropped = zero
    for j in range(size):
        corner, left = g + j * row + j * V, (g + j * row, row, V)
        if j % 2 == 0:
            product((corner, row, V), left, left, size - j, min(2, size - j), j, SUBTRACT)
        else:
            above = load(corner - V)
            for i in range(size - j):
                at = corner + i * row
                store(at, load(at) - load(at - V) * above)
        pivot, least = load(corner), load(floor + j * V)
        scale = if_less(least, pivot, one / sqrt(pivot), zero)
        dropped = dropped + if_less(least, pivot, zero, one)
        for i in range(size - j):
            store(corner + i * row, load(corner + i * row) * scale)
    return dropped


@inner
def _matrix(array: Array, draw: int) -> Strided:
    return address(array) + 8 * draw, array.strides[0], array.strides[1]


@kernel("void(f8[:,:,:], f8[:,:,:], f8[:,:,:])")
def _inner_products(a: Array, b: Array, out: Array) -> None:
    rows, columns, draws = out.shape
    for i in range(0, rows, 4):
        for start in range(0, draws, WIDTH):
            d = min(start, draws - WIDTH)
            c, left = _matrix(out[i:], d), _matrix(a[i:], d)
            product(c, left, _matrix(b, d), min(4, rows - i), columns, a.shape[1], SET)
            for m in range(min(4, rows - i)):
                look_ahead(left[0] + m * left[1], left[2], a.shape[1])
                look_ahead(c[0] + m * c[1], c[2], columns)


def inner_products(a: Array, b: Array) -> Array:
    """a b' for each draw: (I, N, B) and (J, N, B) give (I, J, B)."""
    if a.shape[1:] != b.shape[1:]:
        raise ValueError(f"shapes {a.shape} and {b.shape} do not match")
    draws = a.shape[2]
    out = aligned(len(a), len(b), max(draws, WIDTH))
    _inner_products(widen(a), widen(b), out)
    return out[..., :draws]


def matmul(a: Array, b: Array) -> Array:
    """a b for each draw: (..., N, B) and (N, J, B) give (..., J, B)."""
    rows = a if a.ndim == 3 else a.reshape(-1, *a.shape[-2:])
    return inner_products(rows, b.swapaxes(0, 1)).reshape(*a.shape[:-2], *b.shape[1:])


@kernel("void(f8[:,:,:], f8, f8[:,:,::1], f8[:,::1])")
def _cholesky(a: Array, tolerance: float, out: Array, work: Array) -> None:
    size, _, draws = a.shape
    g = address(work)
    floor = g + size * size * V
    for start in range(0, draws, WIDTH):
        d = min(start, draws - WIDTH)
        source, to = _matrix(a, d), _matrix(out, d)
        for i in range(size):
            copy(g + i * size * V, V, source[0] + i * source[1], source[2], size)
            store(floor + i * V, load(g + (i * size + i) * V) * splat(tolerance))
        factor(g, size, floor)
        for i in range(size):
            for j in range(size):
                value = load(g + (i * size + j) * V) if j <= i else splat(0.0)
                store(to[0] + i * to[1] + j * to[2], value)


def cholesky(a: Array, tolerance: float = 1e-13) -> Array:
    """Lower factors of positive semi-definite matrices (M, M, B).

    A variable that earlier ones explain to within `tolerance` gets a column of zeros.
    """
    size, _, draws = a.shape
    out = aligned(size, size, max(draws, WIDTH))
    _cholesky(widen(a), tolerance, out, aligned(size * (size + 1), WIDTH))
    return out[..., :draws]


@kernel("void(f8[:,:,:], f8[:,:,:], f8[:,:,::1])")
def _solve_lower(lower: Array, rhs: Array, out: Array) -> None:
    size, columns, draws = out.shape
    for start in range(0, draws, WIDTH):
        d = min(start, draws - WIDTH)
        x, b, low = _matrix(out, d), _matrix(rhs, d), _matrix(lower, d)
        for i in range(size):
            at, row = x[0] + i * x[1], low[0] + i * low[1]
            copy(at, x[2], b[0] + i * b[1], b[2], columns)
            product((at, x[2], 0), (x[0], x[2], x[1]), (row, 0, low[2]), columns, 1, i, SUBTRACT)
            scale = splat(1.0) / load(row + i * low[2])
            for j in range(columns):
                store(at + j * x[2], load(at + j * x[2]) * scale)


def solve_lower(lower: Array, rhs: Array) -> Array:
    """x with lower x = rhs for each draw: (M, M, B) and (M, R, B) give (M, R, B)."""
    if lower.shape != (len(rhs), len(rhs), rhs.shape[2]):
        raise ValueError(f"shapes {lower.shape} and {rhs.shape} do not match")
    draws = rhs.shape[2]
    out = aligned(*rhs.shape[:2], max(draws, WIDTH))
    _solve_lower(widen(lower), widen(rhs), out)
    return out[..., :draws]


def solve_upper(lower: Array, rhs: Array) -> Array:
    """x with lower' x = rhs for each draw."""
    return solve_lower(lower.swapaxes(0, 1)[::-1, ::-1], rhs[::-1])[::-1]
