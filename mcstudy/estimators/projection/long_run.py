"""Local projections whose shocks are identified by long-run restrictions (Jorda 2007, 4.5.2).

The responses are Phi_h Pi Q, where Pi = I - A_1 - ... - A_p comes from the one-step projection and
Q Q' = Pi^-1 S Pi^-1' is a Cholesky decomposition (equations 15 and 16). The paper's equation 17
takes the errors of Pi and of Phi_h to be uncorrelated. They are not, as Phi_1 is A_1, and here
their covariance is included.
"""

from dataclasses import dataclass, replace

import numpy as np

from mcstudy.estimators import regression
from mcstudy.estimators.batches import Batch
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.path import PathForm
from mcstudy.estimators.projection.reduced_form import Projections
from mcstudy.kernels.algebra import cholesky, solve_lower
from mcstudy.kernels.jit import Array
from mcstudy.targets.dynamics import Dynamics
from mcstudy.targets.responses import solve_each


@dataclass(frozen=True)
class LongRunForm:
    """Dynamics from [A_1 + ... + A_p, the parameters of `path`]."""

    path: PathForm

    def __call__(self, params: Array) -> Dynamics:
        k = self.path.k
        total = params[: k * k].reshape(k, k, -1)
        identity = np.broadcast_to(np.eye(k)[..., None], total.shape)
        dynamics = self.path(params[k * k :])
        return replace(dynamics, long_run=lambda: solve_each(identity - total, identity))


@dataclass(frozen=True)
class LongRunProjections(Projections):
    """For variance="system", so the horizons have no gaps and share their dates."""

    def fit(self, batch: Batch, variance: str | None) -> Fits:
        fits, k = super().fit(batch, variance), self.k
        z = self.regression(batch, self.series(batch), 1)
        lower, lags = regression.factored(z), slice(-k - k * self.lags, -k)
        slopes = regression.solved(lower[lags.start :, lags.start :], k)[0]
        total = slopes.reshape(k, self.lags, k, -1).sum(axis=1)
        params, form = regression.flat(total, fits.params), LongRunForm(PathForm(k, self.horizons))
        if fits.root is None:
            return Fits(params, form)
        white = solve_lower(lower[:-k, :-k], z[:-k])[lags.start + k :]
        weights = regression.inverse(lower[lags, lags]).reshape(k * self.lags, self.lags, k, -1)
        shared, own = _loadings(white, weights.sum(axis=1), len(self.horizons))
        factor, (size, columns, draws) = cholesky(fits.dynamics.cov), fits.root.shape
        root = np.zeros((k * k + size, columns + k * k, draws))
        root[k * k :, :columns] = fits.root
        with_path = np.einsum("iab,dcjb->ijdacb", factor, shared).reshape(k * k, -1, draws)
        root[: k * k, : with_path.shape[1]] = with_path
        root[: k * k, columns:] = np.einsum("iab,cjb->ijacb", factor, own).reshape(k * k, -1, draws)
        return Fits(params, form, root)


def _loadings(white: Array, weights: Array, last: int) -> tuple[Array, Array]:
    """Split the error of the summed slopes, sum_t u_(t+1) x_t', where x_t = weights' white_t.

    `white` (K p, n, B) holds the orthonormal regressors, of which the last K are the innovation
    w_t. The columns of `path_root` stand for sum_t u_(t+1) w_(t-d)', for d below `last`. Returned
    are x's coefficients on those w (last, K, K, B), and a root (K, K, B) of what they leave.
    """
    k, (_, rows, draws) = weights.shape[1], white.shape
    white, weights = np.nan_to_num(white), np.nan_to_num(weights)  # such a draw is NaN anyway
    x = np.einsum("mnb,mjb->bnj", white, weights)
    past = np.zeros((draws, max(rows, last * k), last, k))
    for delay in range(min(last, rows)):
        past[:, delay:rows, delay] = white[-k:, : rows - delay].T
    basis, upper = np.linalg.qr(past.reshape(draws, -1, last * k))
    basis = basis[:, :rows] * np.sign(np.einsum("bii->bi", upper))[:, None]
    shared = basis.swapaxes(1, 2) @ x
    own = np.linalg.qr(x - basis @ shared, mode="r")
    return np.moveaxis(shared, 0, -1).reshape(last, k, k, draws), np.moveaxis(
        np.asarray(own), 0, -1
    )
