"""Small-sample bias of VAR slopes."""

import numpy as np

from mcstudy.kernels.algebra import inner_products, matmul
from mcstudy.kernels.jit import Array
from mcstudy.kernels.stability import companion
from mcstudy.kernels.var.pope import first_order_bias


def pope(slopes: Array, cov: Array, intercept: bool) -> Array:
    """Pope's (1990) b for stable slopes (K, K p, B): the bias of least squares is -b / n.

    b = G [(I - A')^-1 + A'(I - A'^2)^-1 + sum_i l_i (I - l_i A')^-1] Gamma^-1, for the companion
    matrix A with eigenvalues l_i and state variance Gamma. The first term is the intercept's.
    """
    b, doubtful = first_order_bias(slopes, cov, intercept)
    if doubtful.any():
        b[..., doubtful] = from_eigenvalues(slopes[..., doubtful], cov[..., doubtful], intercept)
    return b


def from_eigenvalues(slopes: Array, cov: Array, intercept: bool) -> Array:
    """`pope` by LAPACK, for the draws that are too ill-conditioned for the kernel."""
    k, depth, draws = slopes.shape
    batch = max(8, 500_000 // depth**2)
    if draws > batch:
        parts = [slice(start, start + batch) for start in range(0, draws, batch)]
        found = [from_eigenvalues(slopes[..., s], cov[..., s], intercept) for s in parts]
        return np.concatenate(found, axis=-1)
    slopes, cov, units = _standardised(slopes, cov)
    a = companion(slopes)
    # Each term is a weighted resolvent, and the first K columns of (I - z A)^-1 are
    # [I; z I; z^2 I; ...] A(z)^-1, which needs only K x K inverses.
    roots = _eigenvalues(a)
    points = np.concatenate([np.tile([1.0, -1.0], (draws, 1)), roots], axis=1)
    weights = np.concatenate([np.tile([0.5 + intercept, -0.5], (draws, 1)), roots], axis=1)
    powers = np.ones((*points.shape, depth // k + 1), complex)
    for lag in range(depth // k):
        powers[..., lag + 1] = powers[..., lag] * points
    by_lag = slopes.reshape(k, -1, k, draws).transpose(3, 1, 0, 2).reshape(draws, -1, k * k)
    polynomial = np.eye(k) - (powers[..., 1:] @ by_lag).reshape(draws, -1, k, k)
    inverse = 1 / polynomial if k == 1 else np.linalg.inv(polynomial)
    weighted = (powers[..., :-1] * weights[..., None]).swapaxes(1, 2)
    total = (weighted @ inverse.reshape(draws, -1, k * k)).real.reshape(draws, depth, k)
    b = np.linalg.solve(_state_variance(a, cov), total @ np.moveaxis(cov, -1, 0))
    return np.asarray(b.transpose(2, 1, 0) / units)


def _standardised(slopes: Array, cov: Array) -> tuple[Array, Array, Array]:
    """The VAR with shocks of unit variance, and what its slopes were multiplied by."""
    scale = np.sqrt(np.einsum("iib->ib", cov))
    units = np.tile(scale, (slopes.shape[1] // len(cov), 1)) / scale[:, None]
    return slopes * units, cov / scale / scale[:, None], units


def _eigenvalues(a: Array) -> Array:
    if a.shape[1] > 2:
        return np.linalg.eigvals(a)
    if a.shape[1] == 1:
        return a[:, 0]
    half = (a[:, 0, 0] + a[:, 1, 1]) / 2
    gap = np.sqrt(((a[:, 0, 0] - a[:, 1, 1]) / 2) ** 2 + a[:, 0, 1] * a[:, 1, 0] + 0j)
    return np.stack([half + gap, half - gap], axis=1)


def _state_variance(a: Array, cov: Array) -> Array:
    """Gamma = A Gamma A' + G by doubling: each step sums twice as many terms of the series."""
    power, k = np.ascontiguousarray(np.moveaxis(a, 0, -1)), len(cov)
    gamma = np.zeros(power.shape)
    gamma[:k, :k] = cov
    for _ in range(60):
        gamma += inner_products(matmul(power, gamma), power)
        power = matmul(power, power)
        power *= np.abs(power).max(axis=(0, 1)) >= 1e-9  # each draw stops by itself
        if not power.any():
            break
    return np.moveaxis(gamma, -1, 0)


def pope_seasonal(slopes: Array, cov: Array, seasons: int) -> Array:
    """What centred seasonal dummies add to `pope`: G [s A'^(s-1) (I - A'^s)^-1 - (I - A')^-1] Gamma^-1.

    Fitting a mean adds G (I + A' + A'^2 + ...) Gamma^-1 to b. Fitting s means, each from one row in
    s, keeps every s-th term of that sum, s times over.
    """
    k, depth, _ = slopes.shape
    slopes, cov, units = _standardised(slopes, cov)
    a, identity = companion(slopes), np.eye(depth)
    first = np.broadcast_to(identity[:, :k], (len(a), depth, k))
    power = np.linalg.matrix_power(a, seasons - 1)
    by_season = np.linalg.solve(identity - power @ a, power[..., :k])
    total = seasons * by_season - np.linalg.solve(identity - a, first)
    b = np.linalg.solve(_state_variance(a, cov), total @ np.moveaxis(cov, -1, 0))
    return np.asarray(b.transpose(2, 1, 0) / units)
