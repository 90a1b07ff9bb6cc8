"""Multivariate least squares across draws, and square roots of its variances.

A regression is an array z (M, n, B): deterministic terms first, then the other regressors,
then the K dependent variables. Standard errors come as roots, whose columns are directions of
one standard deviation each (see `Fits`).
"""

import functools

import numpy as np
import scipy.linalg

from mcstudy.estimators import large
from mcstudy.kernels.algebra import cholesky, inner_products, matmul, solve_lower, solve_upper
from mcstudy.kernels.jit import Array, aligned
from mcstudy.kernels.regression import regress
from mcstudy.kernels.roots import bartlett_factor

TERMS = {"n": 0, "c": 1, "ct": 2}
SINGULAR = (
    "the regression is singular: a variable is constant, explosive or a combination of the "
    "others and their lags. Drop or transform it."
)


def divisor(rule: str, periods: int, rows: int, regressors: int) -> float:
    return float({"df": rows - regressors, "n": rows, "T": periods}[rule])


def stack(terms: int, *blocks: Array) -> Array:
    """A regression from deterministic terms and blocks of shape (n, columns, B)."""
    rows, _, draws = blocks[-1].shape
    out = aligned(terms + sum(block.shape[1] for block in blocks), rows, draws)
    out[: min(terms, 1)] = 1
    if terms == 2:
        out[1] = (np.arange(rows) - (rows - 1) / 2)[:, None]
    at = terms
    for block in blocks:
        out[at : at + block.shape[1]] = block.swapaxes(0, 1)
        at += block.shape[1]
    return out


def lagged(series: Array, lags: int, start: int | None = None) -> list[Array]:
    """[y_(t-1), ..., y_(t-lags)] for t from `start` (default: `lags`) to the end."""
    start = lags if start is None else start
    return [series[start - lag : len(series) - lag] for lag in range(1, lags + 1)]


def detrended(y: Array, terms: int) -> Array:
    """`y` less its mean (terms = 1) or its fitted line (terms = 2), along the first axis."""
    if terms:
        y = y - y.sum(axis=0) / len(y)
    if terms == 2:
        time = (np.arange(len(y)) - (len(y) - 1) / 2).reshape(-1, *[1] * (y.ndim - 1))
        y = y - time * ((time * y).sum(axis=0) / (time**2).sum())
    return y


@functools.lru_cache(maxsize=8)
def _below_diagonal(rows: int, columns: int) -> Array:
    """Making this mask takes longer than a small QR."""
    return np.tri(rows, columns, -1, dtype=bool)


def qr_factor(z: Array) -> Array | None:
    """The lower triangular L with L L' = z z' for one regression (M, n); None if singular."""
    if not np.isfinite(z).all():
        return None
    packed = scipy.linalg.lapack.dgeqrf(z.T)[0][: len(z)]
    upper = np.where(_below_diagonal(*packed.shape), 0.0, packed)
    pivots = upper.diagonal()
    if not (np.abs(pivots) > 1e-13 * np.abs(upper).max(axis=0)).all():
        return None
    return np.asarray(upper.T * np.sign(pivots))


def factored(z: Array) -> Array:
    """L (M, M, B) with L L' = z z'. Ill-conditioned draws use QR, and singular ones are NaN."""
    return influence(z, 0, 0)[0]


def influence(z: Array, k: int, first: int, residuals: bool = False) -> tuple[Array, Array, Array]:
    """The factor, each row's influence (K, m, n, B) on the coefficients from `first` on, and if
    asked the residuals (K, n, B)."""
    lower, doubtful, scores, errors = regress(z, k, first, residuals)
    for b in np.flatnonzero(doubtful):
        exact = qr_factor(z[..., b])
        lower[..., b] = np.nan if exact is None else exact
        if k:
            own = lower[..., [b]]
            white = solve_lower(own, z[..., [b]])
            u = matmul(own[-k:, -k:], white[-k:])
            scores[..., [b]] = u[:, None] * solve_upper(own[first:-k, first:-k], white[first:-k])
            errors[..., [b]] = u[: len(errors)]
    return lower, scores, errors


def solved(lower: Array, k: int) -> tuple[Array, Array]:
    """Coefficients (K, M - K, B) and the residuals' cross-product (K, K, B) from the factor."""
    coefficients = solve_upper(lower[:-k, :-k], lower[-k:, :-k].swapaxes(0, 1)).swapaxes(0, 1)
    return coefficients, inner_products(lower[-k:, -k:], lower[-k:, -k:])


def flat(*parts: Array) -> Array:
    """Arrays with draws last, as rows of one parameter array."""
    return np.concatenate([part.reshape(-1, part.shape[-1]) for part in parts])


def inverse(lower: Array) -> Array:
    size, _, draws = lower.shape
    return solve_lower(lower, np.repeat(np.eye(size)[..., None], draws, axis=2))


def block_diagonal(first: Array, second: Array) -> Array:
    rows, columns, draws = first.shape
    out = np.zeros((rows + len(second), columns + second.shape[1], draws))
    out[:rows, :columns], out[rows:, columns:] = first, second
    return out


def gaussian_cov_root(cov: Array, rows: int) -> Array:
    """The root (K K, K (K + 1) / 2, B) of the variance of a Gaussian covariance estimate."""
    factor, (a, b) = cholesky(cov), np.tril_indices(len(cov))
    outer = factor[:, None, a] * factor[None, :, b]
    weight = np.where(a == b, np.sqrt(0.5), 1)[:, None] / np.sqrt(rows)
    return ((outer + outer.swapaxes(0, 1)) * weight).reshape(len(cov) ** 2, len(a), -1)


def kronecker_root(cov: Array, lower: Array) -> Array:
    """The root of cov (x) (L L')^-1, for coefficients (K, m): shape (K, m, K m, B)."""
    k, m, draws = len(cov), len(lower), cov.shape[-1]
    root = np.einsum("iab,cjb->ijacb", cholesky(cov), inverse(lower))
    return root.reshape(k, m, k * m, draws)


def cov_influence(residuals: Array) -> Array:
    """Each row's influence (K K, n, B) on the residual covariance."""
    k, rows, draws = residuals.shape
    outer = (residuals[:, None] * residuals).reshape(k * k, rows, draws)
    return np.asarray(outer - outer.mean(axis=1, keepdims=True)) / rows


def compressed(root: Array, width: int = 1) -> Array:
    """A root like `bartlett_root`'s, with no more columns than rows. At `width` 1 it is equivalent
    to `root` itself."""
    size, columns, draws = root.shape
    if draws > 1 and columns + width - 1 > size:
        return bartlett_factor(root, width)
    root = root if width == 1 else bartlett_root(root, width)
    return root if root.shape[1] <= size else large.cholesky(large.inner_products(root, root))


def bartlett_root(scores: Array, width: int) -> Array:
    """A root of Newey and West's variance of `scores` (M, n, B), over `width` - 1 lags.

    Bartlett weights are the overlaps of moving sums.
    """
    sums = np.pad(scores, ((0, 0), (width, width - 1), (0, 0))).cumsum(axis=1)
    return np.asarray((sums[:, width:] - sums[:, :-width]) / np.sqrt(width))


def clustered_root(scores: Array) -> Array:
    """A root of the long-run variance of `scores` (M, n, B) that allows for volatility clusters.

    Squared residuals have small autocorrelations that die out slowly, so the window is sqrt(n)
    wide. The divisor restores what centring takes from so wide a window.
    """
    width, divisor = _cluster_window(scores.shape[1])
    return np.asarray(bartlett_root(scores, width) / divisor)


def _cluster_window(rows: int) -> tuple[int, float]:
    width = round(rows**0.5)
    return width, (1 - width / rows + (width**2 - 1) / (3 * rows**2)) ** 0.5


def robust_root(slope_root: Array, scores: Array, cov_scores: Array) -> Array:
    """The root for [slopes, covariance] under conditional heteroskedasticity.

    The slopes keep exactly the variance of `slope_root`. The covariance's error, and its
    correlation with the slopes', are long-run ones, from the rows' influences on each. To join
    the two, `slope_root` is rotated as near as it goes to the slopes' long-run root, which has
    the same limit; the result does not depend on the variables' order or units.
    """
    size, own = len(scores), compressed(slope_root)
    width, divisor = _cluster_window(scores.shape[1])
    root = compressed(np.concatenate([scores, cov_scores]), width) / divisor
    if (lacking := own.shape[1] - root.shape[1]) > 0:
        root = np.pad(root, ((0, 0), (0, lacking), (0, 0)))
    variances = (own**2).sum(axis=1, keepdims=True)
    weighted = own / np.where(variances > 0, variances, 1)
    is_triangular = scores.shape[1] + width - 1 > len(root)  # then the slopes have no other columns
    used = size if is_triangular else root.shape[1]
    overlap = large.matmul(weighted.swapaxes(0, 1), root[:size, :used])
    root[:size, :used] = large.matmul(own, large.nearest_rotation(overlap))
    return root


def _in_few_columns(root: Array) -> Array:
    """`compressed`, for a root with repeated rows."""
    return np.asarray(np.linalg.qr(root.T, mode="r")).T


def parameter_root(z: Array, cov: Array, first: int, variance: str, cov_divisor: float) -> Array:
    """The root for [coefficients from column `first` on, covariance]; see `Delta`'s `variance`."""
    k, (_, rows, draws) = len(cov), z.shape
    if variance in ("robust", "white"):
        _, scores, residuals = influence(z, k, first, residuals=True)
        scores = scores.reshape(-1, rows, draws)
        scores *= np.sqrt(rows / cov_divisor)
        cov_scores = cov_influence(residuals) * (rows / cov_divisor)
        if variance == "robust":
            return robust_root(scores, scores, cov_scores)
        return block_diagonal(compressed(scores), _in_few_columns(cov_scores))
    return classical_root(cov, factored(z)[first:-k, first:-k], rows)


def classical_root(cov: Array, lower: Array, rows: int) -> Array:
    """That root for Gaussian errors, from the factor of the regressors' cross-products."""
    k, m, draws = len(cov), len(lower), cov.shape[-1]
    size, of_cov = k * m, gaussian_cov_root(cov, rows)
    root = aligned(size + k * k, size + of_cov.shape[1], draws)
    root[:size, size:], root[size:, :size], root[size:, size:] = 0, 0, of_cov
    kronecker = root[:size, :size].reshape(k, m, k, m, draws)  # a view, as it only splits axes
    np.multiply(
        cholesky(cov)[:, None, :, None], inverse(lower).swapaxes(0, 1)[:, None], out=kronecker
    )
    return root
