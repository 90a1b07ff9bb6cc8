"""A VAR whose covariance is B B', for an overidentified impact matrix B found by GMM (KL 12.13.3).

    J = n m' W m,   m = vech(S - B B') - c,   W^-1 = the mean of v_t v_t',   v_t = vech(u_t u_t').

In the sample c is 0. In bootstrap draws it is the sample's own m, so that the restrictions hold in
the world that makes the draws (Hall & Horowitz 1996).

The book's text demeans v_t, and its printed W and estimate do not. The two agree to first order,
since the mean of v_t is a direction in which B B' can move freely.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from mcstudy.errors import EstimationError
from mcstudy.estimators import regression
from mcstudy.estimators.batches import Batch
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.fitted import Fitted
from mcstudy.estimators.var.least_squares import LeastSquares, split
from mcstudy.kernels.jit import Array
from mcstudy.targets.impact import Zeros, outer, vech


class Solution(NamedTuple):
    """The draws are first. Those without a minimum are NaN."""

    impact: Array  # (B, K, K)
    weight: Array  # (B, M, M), for M = K (K + 1) / 2 moments
    statistic: Array  # (B,), J


def solution(zeros: Zeros, cov: Array, residuals: Array, shift: Array | float = 0.0) -> Solution:
    """From covariances (K, K, B) and residuals (K, n, B). `shift` (K, K) is c."""
    (i, j), rows = np.tril_indices(len(cov)), residuals.shape[1]
    products = np.ascontiguousarray(np.moveaxis(residuals[i] * residuals[j], -1, 0))
    variance = outer(products) / rows
    matrices = np.moveaxis(cov, -1, 0)
    impact, weight = zeros.solve(matrices, variance, shift), np.full(variance.shape, np.nan)
    found = np.isfinite(impact[:, 0, 0])
    weight[found] = np.linalg.inv(variance[found])
    gap = vech(matrices - shift - outer(impact))
    return Solution(impact, weight, rows * np.einsum("bm,bmn,bn->b", gap, weight, gap))


def restricted(fits: Fits, zeros: Zeros, found: Solution) -> Fits:
    """`fits` with the covariance B B'. Its error is G (G' W G)^-1 G' W times that of S, where G is
    the Jacobian of vech(B B')."""
    k = len(zeros.free)
    cov = np.moveaxis(outer(found.impact), 0, -1)
    params = regression.flat(fits.params[: -k * k], cov)
    if fits.root is None:
        return replace(fits, params=params)
    good, (i, j) = np.isfinite(found.statistic), np.tril_indices(k)
    slope, projection = zeros.jacobian(found.impact[good]), np.full(found.weight.shape, np.nan)
    weighted = slope.swapaxes(1, 2) @ found.weight[good]
    projection[good] = slope @ np.linalg.solve(weighted @ slope, weighted)
    root, lower, upper = fits.root.copy(), i * k + j - k * k, j * k + i - k * k
    root[lower] = root[upper] = np.einsum("bmn,nrb->mrb", projection, root[lower])
    return replace(fits, params=params, root=root)


@dataclass(frozen=True, eq=False)
class RecentredGMM:
    """Fits each draw by least squares, and then its impact matrix with the draw's own weights."""

    inner: LeastSquares
    zeros: Zeros
    shift: Array  # (K, K)

    def solve(self, batch: Batch, fits: Fits) -> Solution:
        k, inner = len(self.shift), self.inner
        z = batch.regression(inner.lags, inner.terms, controls=inner.controls)
        residuals = regression.influence(z, k, len(z) - k - 1, residuals=True)[2]
        shift = self.shift / self.inner.cov_factor  # finishing multiplies by that factor
        return solution(self.zeros, split(fits.params, k)[1], residuals, shift)

    def fit(self, batch: Batch, variance: str | None = None) -> Fits:
        fits = self.inner.fit(batch, variance)
        return restricted(fits, self.zeros, self.solve(batch, fits))

    def finish(self, fits: Fits) -> Fits:
        return self.inner.finish(fits)


@dataclass(frozen=True, eq=False, kw_only=True)
class RestrictedVAR(Fitted):
    draw_fitter: RecentredGMM


def restricted_var(model: Fitted, inner: LeastSquares, zeros: Zeros) -> RestrictedVAR:
    """`model` under the restrictions. Its fitter is recentred, and so gives the sample the same
    estimate again."""
    cov = model.fits.dynamics.cov
    found = solution(zeros, cov, model.residuals.T[..., None])
    if np.isnan(statistic := float(found.statistic[0])):
        raise EstimationError(
            "GMM found no impact matrix: the sample is too short to weight its moments, or is far "
            "from the pattern. Use fewer variables or fewer zeros"
        )
    test = {"j_statistic": statistic, "j_p_value": float(special.chdtrc(zeros.surplus, statistic))}
    fitter = RecentredGMM(inner, zeros, cov[..., 0] - outer(found.impact[0]))
    same = {one.name: getattr(model, one.name) for one in fields(Fitted)}
    fits, notes = restricted(model.fits, zeros, found), model.notes | test
    return replace(
        RestrictedVAR(**same), fitter=fitter, draw_fitter=fitter, fits=fits, notes=notes, roots={}
    )
