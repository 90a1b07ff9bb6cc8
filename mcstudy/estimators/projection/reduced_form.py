"""Local projections: Phi_h is the coefficient on y_t when y_(t+h) is regressed on y_t and lags."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcstudy.estimators import regression
from mcstudy.estimators.batches import Batch, Rows
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.path import PathForm, path_root
from mcstudy.estimators.projection.design import Once, ProjectionDesign, Question, afresh
from mcstudy.estimators.role import BatchEstimates
from mcstudy.kernels.algebra import cholesky, inner_products, matmul, solve_lower
from mcstudy.kernels.jit import Array
from mcstudy.kernels.projection import horizon as kernel
from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import Horizons

_CLASSICAL = "system", "homoskedastic"  # the variances whose fits have an ordinary root
KERNEL_FORMS = {
    ("reduced-form", False): kernel.REDUCED,
    ("cholesky", False): kernel.CHOLESKY,
    ("cholesky", True): kernel.UNIT,
}


def reach(target: Target, horizon: int) -> int:
    """The longest projection behind the target at `horizon`, which sets its default bandwidth."""
    return target.last_needed((horizon,))


def _dot(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("mnb,mnb->mb", first, second))


def _orthonormal(cov_scores: Array, k: int) -> tuple[Array, Array]:
    """Symmetric directions (K K, R, B) and orthonormal series (R, n, B) with this product."""
    rows, columns = np.tril_indices(k)
    distinct, place = cov_scores[rows * k + columns], np.zeros((k, k), int)
    place[rows, columns] = place[columns, rows] = range(len(rows))
    factor = cholesky(inner_products(distinct, distinct))
    regular = np.where(np.eye(len(rows), dtype=bool)[..., None] & (factor == 0), 1.0, factor)
    return factor[place.ravel()], solve_lower(regular, distinct)


@dataclass(frozen=True)
class Projections(ProjectionDesign):
    """Projections on all of y_t at positive `horizons`, and the one-step residuals' covariance.

    For the robust variances, the root of a fit is each date's influence on the parameters. Those
    are serially correlated, so errors come from this class, not from the fit's own methods.
    """

    def estimates(self, batch: Batch, question: Question, once: Once = afresh) -> BatchEstimates:
        target, horizons, variance = question
        fits = once((self, variance), partial(self.fit, batch, variance))
        errors = None if variance is None else self._errors(fits, variance, target, horizons)
        if self.corrected:
            path = self.without_bias(fits.dynamics.ma((0, *self.horizons)), self.series(batch))
            fits = Fits(regression.flat(path[1:], fits.dynamics.cov), fits.form)
        return BatchEstimates(fits.values(target, horizons), errors, fits.good)

    def joint_loadings(self, batch: Batch, question: Question, once: Once = afresh) -> Array:
        """Only one bandwidth for all horizons is sure to give a positive semi-definite matrix, so
        the correlations use the last horizon's."""
        target, horizons, variance = question
        assert variance is not None
        fits = once((self, variance), partial(self.fit, batch, variance))
        if variance in _CLASSICAL:
            return fits.loadings(target, horizons)
        scores, cov_scores = self._scores(fits)
        slope_root = self.smoothed(scores, self.horizons[-1], variance)
        root = regression.robust_root(slope_root, scores, cov_scores)
        loadings = Fits(fits.params, fits.form, root).loadings(target, horizons)
        size = np.sqrt((loadings**2).sum(axis=-2))
        wanted = self._errors(fits, variance, target, horizons)
        return np.asarray(loadings * (wanted / np.where(size > 0, size, 1))[..., None, :])

    def kernel_form(self, target: Target) -> int | None:
        formula = target.formula
        return None if formula is None else KERNEL_FORMS.get((formula.identification, formula.unit))

    def degrees_of_freedom(self, question: Question) -> list[float]:
        reaches = [reach(question.target, h) for h in question.horizons]
        return [self.cosine_count(r) if r else 1e9 for r in reaches]

    def fit(self, batch: Batch, variance: str | None) -> Fits:
        """[Phi_h at each horizon, the covariance]; with a `variance`, their root too."""
        y = self.series(batch)
        fits = (
            self._classical(batch, y)
            if variance == "homoskedastic"
            else self._scored(batch, y, variance)
        )
        if not isinstance(batch, Rows):
            return fits
        n = self.rows(1)  # resampled rows carry the residuals as they are, which are too small
        return fits.with_cov_times(n / (n - self.terms - self.k * self.lags))

    def _classical(self, batch: Batch, y: Array) -> Fits:
        """Phi_h has the variance S_h (x) (X'X)^-1, and the covariance that of Gaussian errors.

        Across horizons, S is the covariance of the projections' residuals at the same date t.
        """
        k, first = self.k, self.terms + self.k * (self.lags - 1)
        found = {
            h: regression.influence(self.regression(batch, y, h), k, first + k, residuals=True)
            for h in {1, *self.horizons}
        }
        count, draws = len(self.horizons), found[1][0].shape[-1]
        residuals = np.zeros((count, k, self.rows(1), draws))
        for at, h in enumerate(self.horizons):
            residuals[at, :, : self.rows(h)] = found[h][2] / np.sqrt(self.divisor(h))
        lowers = [found[h][0][first:, first:] for h in self.horizons]
        inverses = np.array([regression.inverse(lower[:k, :k]) for lower in lowers])
        noise = regression.compressed(residuals.reshape(count * k, -1, draws))
        root = np.einsum("hirb,hmjb->hijrmb", noise.reshape(count, k, -1, draws), inverses)
        cov = regression.solved(found[1][0][first:, first:], k)[1] / self.divisor(1)
        return Fits(
            regression.flat(*(regression.solved(lower, k)[0] for lower in lowers), cov),
            PathForm(k, self.horizons),
            regression.block_diagonal(
                root.reshape(count * k * k, -1, draws),
                regression.gaussian_cov_root(cov, self.rows(1)),
            ),
        )

    def _scored(self, batch: Batch, y: Array, variance: str | None) -> Fits:
        k = self.k
        blocks, scored = [], k * (variance not in (None, "system"))
        first = self.terms + k * (self.lags - 1)  # the column of y_t
        one_step = regression.influence(self.regression(batch, y, 1), scored, first, True)
        shape = len(self.horizons) + 1, scored * k, self.rows(1), one_step[0].shape[-1]
        root: Array = np.zeros(shape)
        for at, h in enumerate(self.horizons):
            found = one_step
            if h > 1:
                found = regression.influence(self.regression(batch, y, h), scored, first)
            blocks.append(regression.solved(found[0][first:, first:], k)[0])
            if scored:
                rows = self.rows(h)
                scale = np.sqrt(rows / self.divisor(h))
                np.multiply(found[1].reshape(k * k, rows, -1), scale, out=root[at, :, :rows])
        lower, _, residuals = one_step
        cov = regression.solved(lower[-2 * k :, -2 * k :], k)[1] / self.divisor(1)
        fits = Fits(regression.flat(*blocks, cov), PathForm(k, self.horizons))
        if variance is None:
            return fits
        if variance == "system":
            ma = fits.dynamics.ma((0, *self.horizons))
            root = path_root(ma, cov, lower[-2 * k : -k, -2 * k : -k], self.rows(1))
        else:
            root[-1] = regression.cov_influence(residuals) * (self.rows(1) / self.divisor(1))
            root = root.reshape(-1, *root.shape[2:])
        return Fits(fits.params, fits.form, root)

    def _errors(self, fits: Fits, variance: str, target: Target, horizons: Horizons) -> Array:
        """Pointwise errors (H, K, K, B). Each is smoothed with its own horizon's bandwidth.

        The part due to the residual covariance, and its correlation with the part due to the
        slopes, are long-run ones whatever the `variance` (see `regression.clustered_root`).
        """
        if variance in _CLASSICAL:
            return fits.standard_errors(target, horizons)
        shape, draws = target.frame(self.k).shape(len(horizons)), fits.params.shape[1]
        variances = np.zeros((len(horizons), shape[1] * shape[2], draws))
        cov_parts = self._through_cov(fits, target, horizons) if target.uses_covariance else None
        for at, scores in enumerate(self._through_slopes(fits, target, horizons)):
            root = self.smoothed(scores, max(reach(target, horizons[at]), 1), variance)
            variances[at] = of_slopes = _dot(root, root)
            if cov_parts is not None:
                padding = (0, 0), (0, self.rows(1) - scores.shape[1]), (0, 0)
                slow, cov = regression.clustered_root(np.pad(scores, padding)), next(cov_parts)
                size = _dot(slow, slow)
                rescaled = np.sqrt(of_slopes / np.where(size > 0, size, 1))
                whole = slow * rescaled[:, None] + cov
                variances[at] = _dot(whole, whole)
        return np.sqrt(variances).reshape(*shape, draws)

    def _scores(self, fits: Fits) -> tuple[Array, Array]:
        """Each date's influence on the slopes, and on the covariance."""
        assert fits.root is not None
        return fits.root[: -(self.k**2)], fits.root[-(self.k**2) :]

    def _through_slopes(self, fits: Fits, target: Target, horizons: Horizons) -> Iterator[Array]:
        """For each horizon, each date's influence (K K, n, B) on the target through the slopes."""
        scores, cells = self._scores(fits)[0], self.k**2
        alone = target.combines(horizons) is None  # then one direction can move every horizon
        size, width = len(scores), cells if alone else len(scores)
        steps = np.sqrt(_dot(scores, scores))
        steps[steps == 0] = 1
        directions = np.zeros((size + cells, width, scores.shape[-1]))
        directions[np.arange(size), np.arange(size) % width] = steps
        moved = Fits(fits.params, fits.form, directions).loadings(target, horizons)
        for h, change in zip(horizons, moved, strict=True):
            start = cells * self.horizons.index(h) if alone and h else 0
            own, rows = slice(start, start + width), self.rows(h if alone and h else 1)
            yield matmul(change.reshape(-1, *change.shape[2:]) / steps[own], scores[own, :rows])

    def _through_cov(self, fits: Fits, target: Target, horizons: Horizons) -> Iterator[Array]:
        """For each horizon, a long-run root of the target's error through the covariance."""
        scores, cov_scores = self._scores(fits)
        directions, series = _orthonormal(cov_scores, self.k)
        directions = np.pad(directions, ((len(scores), 0), (0, 0), (0, 0)))
        root = regression.clustered_root(series)
        for change in Fits(fits.params, fits.form, directions).loadings(target, horizons):
            yield matmul(change.reshape(-1, *change.shape[2:]), root)
