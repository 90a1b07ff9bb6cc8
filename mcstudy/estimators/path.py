"""Models whose parameters are the moving-average coefficients themselves."""

from dataclasses import dataclass

import numpy as np

from mcstudy.estimators import regression
from mcstudy.estimators.fits import Fits
from mcstudy.kernels.algebra import cholesky
from mcstudy.kernels.jit import Array
from mcstudy.targets.dynamics import Dynamics, Horizons


@dataclass(frozen=True)
class PathForm:
    """Dynamics from [Phi_h at each of the positive `horizons`, covariance]."""

    k: int
    horizons: Horizons
    cumulated: tuple[int, ...] = ()

    def __call__(self, params: Array) -> Dynamics:
        blocks = params.reshape(-1, self.k, self.k, params.shape[1])
        identity = np.broadcast_to(np.eye(self.k)[..., None], blocks.shape[1:])
        known = np.concatenate([identity[None], blocks[:-1]])
        for row in self.cumulated:
            known[:, row] = known[:, row].cumsum(axis=0)
        place = {h: i for i, h in enumerate((0, *self.horizons))}
        return Dynamics(lambda horizons: known[[place[h] for h in horizons]], blocks[-1])


def path_root(ma: Array, cov: Array, lower: Array, rows: int) -> Array:
    """The root for [Phi_1..Phi_H, covariance], whose first block has variance S_v (x) (L L')^-1.

    S_v is the covariance of the forecast errors sum_(j<h) Phi_j u_(t+h-j) across horizons
    (Jorda 2007, equation 10). `ma` is (H + 1, K, K, B).
    """
    last, k, draws = len(ma) - 1, len(cov), cov.shape[-1]
    moved = np.einsum("himb,mjrb->hijrb", ma, regression.kronecker_root(cov, lower))
    root = np.zeros((last, k, k, last, k * k, draws))
    for date in range(last):
        root[date:, :, :, date] = moved[: last - date]
    size = last * k * k
    return regression.block_diagonal(
        root.reshape(size, size, draws), regression.gaussian_cov_root(cov, rows)
    )


def as_sieve(dynamics: Dynamics, last: int, rows: int, cumulated: tuple[int, ...]) -> Fits:
    """A VAR's responses with the variance of an infinite-order VAR (KL 12.1.2)."""
    ma, cov = dynamics.ma(tuple(range(last + 1))).copy(), dynamics.cov
    ma[1:, cumulated] = np.diff(ma[:, cumulated], axis=0)
    root = path_root(ma, cov, cholesky(cov) * np.sqrt(rows), rows)
    form = PathForm(len(cov), tuple(range(1, last + 1)), cumulated)
    return Fits(regression.flat(ma[1:], cov), form, root)
