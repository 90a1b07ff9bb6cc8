"""The kernels' algebra, handed to BLAS for a single large matrix, which would fill one lane in eight.

Arrays keep the kernels' shapes, with the draws last.
"""

import numpy as np

from mcstudy.kernels import algebra
from mcstudy.kernels.jit import Array
from mcstudy.kernels.roots import nearest_orthogonal

_LARGE_PRODUCT, _LARGE_FACTOR = 24, 160  # rows, from which BLAS is the quicker


def _is_one(matrices: Array, rows: int) -> bool:
    return matrices.shape[2] == 1 and len(matrices) >= rows


def inner_products(a: Array, b: Array) -> Array:
    """a b' for each draw: (I, N, B) and (J, N, B) give (I, J, B)."""
    if not _is_one(a, _LARGE_PRODUCT):
        return algebra.inner_products(a, b)
    with np.errstate(invalid="ignore", over="ignore"):
        product = np.ascontiguousarray(a[..., 0]) @ np.ascontiguousarray(b[..., 0]).T
    return np.asarray(product[..., None])


def matmul(a: Array, b: Array) -> Array:
    """a b for each draw: (I, N, B) and (N, J, B) give (I, J, B)."""
    return inner_products(a, b.swapaxes(0, 1))


def cholesky(a: Array, tolerance: float = 1e-13) -> Array:
    """As `algebra.cholesky`. LAPACK's own would stop at a variable that earlier ones explain."""
    if not _is_one(a, _LARGE_FACTOR) or not np.isfinite(a).all():
        return algebra.cholesky(a, tolerance)
    matrix, lower = a[..., 0], np.zeros(a.shape[:2])
    for j in range(len(matrix)):
        column = matrix[j:, j] - lower[j:, :j] @ lower[j, :j]
        if column[0] > tolerance * matrix[j, j]:
            lower[j:, j] = column / np.sqrt(column[0])
    return lower[..., None]


def nearest_rotation(a: Array) -> Array:
    """U V' for each a = U S V' (I, J, B), where what is not finite counts as 0."""
    out, left = np.empty(a.shape), np.ones(a.shape[2], bool)
    if a.shape[2] > 1 and len(a) == a.shape[1]:
        out, left = nearest_orthogonal(a)
    if left.any():
        matrices = np.moveaxis(a[..., left], -1, 0)
        u, _, v = np.linalg.svd(np.where(np.isfinite(matrices), matrices, 0), full_matrices=False)
        out[..., left] = np.moveaxis(u @ v, 0, -1)
    return out
