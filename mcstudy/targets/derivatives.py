"""How the usual impact matrices move with a VAR's parameters, along C directions at once."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.kernels.algebra import cholesky, inner_products, matmul, solve_lower
from mcstudy.kernels.jit import Array
from mcstudy.targets.dynamics import Dynamics


class Moves(NamedTuple):
    cov: Array  # (K, K, C, B)
    summed_slopes: Callable[[], Array]  # of A_1 + ... + A_p, in the same shape


class MovedImpact(NamedTuple):
    """Impact vectors, with their derivatives. A target's values are the responses to them.

    If `parts` lists any of the vectors, the values are instead their shares of the forecast error
    variance that those in `whole` explain together.
    """

    value: Array  # (K, N, B)
    change: Array  # (K, N, C, B)
    parts: Sequence[int] = ()
    whole: Sequence[int] = ()

    def columns(self, wanted: Sequence[int]) -> "MovedImpact":
        return MovedImpact(self.value[:, list(wanted)], self.change[:, list(wanted)])

    def times(self, size: float) -> "MovedImpact":
        return MovedImpact(self.value * size, self.change * size)

    def over(self, divisor: Array, change: Array) -> "MovedImpact":
        """Each vector divided by a number (N, B), which moves by `change` (N, C, B)."""
        ratio = self.value / divisor
        return MovedImpact(ratio, (self.change - ratio[:, :, None] * change) / divisor[:, None])

    def diagonal(self) -> tuple[Array, Array]:
        own = range(len(self.value))
        return self.value[own, own], self.change[own, own]


def moved(identification: str, dynamics: Dynamics, moves: Moves) -> MovedImpact:
    """The impact matrix of reduced-form, Cholesky, generalized or long-run shocks."""
    cov = dynamics.cov
    if identification == "reduced-form":
        identity = np.broadcast_to(np.eye(len(cov))[..., None], cov.shape)
        return MovedImpact(identity, np.zeros(moves.cov.shape))
    if identification == "cholesky":
        lower = cholesky(cov)
        white = _left(solve_lower, lower, _left(solve_lower, lower, moves.cov).swapaxes(0, 1))
        return MovedImpact(lower, _left(matmul, lower, _half(white)))
    if identification == "generalized":
        variances, change = (columns := MovedImpact(cov, moves.cov)).diagonal()
        return columns.over(deviations := np.sqrt(variances), change / (2 * deviations[:, None]))
    return _long_run(dynamics, moves)


def long_run_factor(total: Array, cov: Array) -> Array:
    """That of total cov total'. Nearly collinear variables make `total` large where `cov` is small,
    so the two are joined before anything is squared."""
    root = matmul(total, cholesky(cov))
    return cholesky(inner_products(root, root))


def _long_run(dynamics: Dynamics, moves: Moves) -> MovedImpact:
    """B = (I - A) Q, where A sums the slopes and Q Q' is the long-run covariance. With G = B^-1,
    Q^-1 dQ is half of G dS G' + G dA Q + (G dA Q)'."""
    total, cov = dynamics.long_run(), dynamics.cov
    lower = long_run_factor(total, cov)
    inverse = solve_lower(lower, total)
    impact = inner_products(cov, inverse)  # B = S G', since B B' = S
    transposed = _left(matmul, lower.swapaxes(0, 1), moves.summed_slopes().swapaxes(0, 1))
    pushed = transposed.swapaxes(0, 1)  # dA Q
    of_cov = _left(matmul, inverse, _left(matmul, inverse, moves.cov).swapaxes(0, 1))
    of_slopes = _left(matmul, inverse, pushed)
    turned = _half(of_cov + of_slopes + of_slopes.swapaxes(0, 1))
    return MovedImpact(impact, _left(matmul, impact, turned) - pushed)


def _left(operation: Callable[[Array, Array], Array], matrix: Array, each: Array) -> Array:
    """`operation(matrix, x)` for each direction x of (K, K, C, B)."""
    return operation(matrix, each.reshape(len(each), -1, each.shape[-1])).reshape(each.shape)


def _half(symmetric: Array) -> Array:
    """The lower triangular X with X + X' = `symmetric`."""
    k = len(symmetric)
    return np.asarray(symmetric * (np.tri(k) - np.eye(k) / 2)[..., None, None])
