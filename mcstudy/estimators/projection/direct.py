"""Direct projections: the response is the coefficient on the shock's own variable.

For response i and shock j, regress y_(i,t+h) on y_(j,t), on the variables before j at t, and on
the lags of all variables (Jorda 2005; Plagborg-Moller & Wolf 2021).
"""

from dataclasses import dataclass

import numpy as np

from mcstudy.estimators import regression
from mcstudy.estimators.batches import Batch
from mcstudy.estimators.projection.design import Once, ProjectionDesign, Question, afresh, draws_in
from mcstudy.estimators.role import BatchEstimates
from mcstudy.kernels.jit import Array
from mcstudy.kernels.projection import horizon as kernel
from mcstudy.targets.base import Target
from mcstudy.targets.responses import diagonal


@dataclass(frozen=True)
class DirectProjections(ProjectionDesign):
    """The target is a Cholesky response with unit impact, and `horizons` may include 0."""

    def estimates(self, batch: Batch, question: Question, once: Once = afresh) -> BatchEstimates:
        return self._fit(batch, question)[0]

    def joint_loadings(self, batch: Batch, question: Question, once: Once = afresh) -> Array:
        """The correlations are those of the dates' influences, at the last horizon's bandwidth."""
        found, influences = self._fit(batch, question)
        assert question.variance is not None and found.errors is not None
        padded = np.zeros((*found.values.shape[:-1], self.rows(0), draws_in(batch)))
        for at, scores in enumerate(influences):
            padded[at, :, :, : scores.shape[2]] = scores
        flat = padded.reshape(-1, *padded.shape[-2:])
        root = self.smoothed(flat, self.horizons[-1], question.variance)
        root = root.reshape(*padded.shape[:3], *root.shape[1:])
        size = np.sqrt((root**2).sum(axis=-2))
        return np.asarray(root * (found.errors / np.where(size > 0, size, 1))[..., None, :])

    def kernel_form(self, target: Target) -> int | None:
        return kernel.DIRECT

    def omitted(self, shock: int) -> int:
        return self.k - 1 - shock

    def degrees_of_freedom(self, question: Question) -> list[float]:
        return [self.cosine_count(h) for h in question.horizons]

    def _fit(self, batch: Batch, question: Question) -> tuple[BatchEstimates, list[Array]]:
        """The estimates, and for each horizon each date's influence (R, S, n, B) on them."""
        y, variance = self.series(batch), question.variance
        found = [self.at_horizon(batch, y, h, question) for h in self.horizons]
        values = np.array([coefficients for coefficients, _, _ in found])
        good = np.asarray(np.isfinite(values).all(axis=(0, 1, 2)))
        places = [self.horizons.index(h) for h in question.horizons]
        values = (self.without_bias(values, y) if self.corrected else values)[places]
        errors = None if variance is None else np.array([found[at][1] for at in places])
        sized = BatchEstimates(values, errors, good).times(question.target.shock_size)
        return sized, [found[at][2] for at in places]

    def at_horizon(
        self, batch: Batch, y: Array, horizon: int, question: Question
    ) -> tuple[Array, Array, Array]:
        """One horizon's coefficients and errors (R, S, B), and the dates' influences."""
        frame, variance = question.target.frame(self.k), question.variance
        z = self.regression(batch, y, horizon)
        size, rows, draws = z.shape
        responses, shape = np.array(frame.responses), frame.shape(1)[1:]
        values, variances = np.zeros((2, *shape, draws))
        influences = np.zeros((*shape, rows * (variance is not None), draws))
        for column, shock in enumerate(frame.shocks):
            free = (responses > shock) | (horizon > 0)  # the other impact responses are 0 or 1
            values[~free, column] = (responses[~free] == shock)[:, None]
            if not (count := int(free.sum())):
                continue
            own = size - 2 * self.k + shock
            chosen = np.concatenate([z[: own + 1], z[size - self.k + responses[free]]])
            lower, scores, _ = regression.influence(chosen, count * (variance is not None), own)
            coefficients, squares = regression.solved(lower[own:, own:], count)
            values[free, column] = coefficients[:, 0]
            if variance is None:
                continue
            divisor = self.divisor(horizon, self.omitted(shock))
            influences[free, column] = scores = scores[:, 0] * np.sqrt(rows / divisor)
            if variance == "homoskedastic":
                variances[free, column] = diagonal(squares) / divisor / lower[own, own] ** 2
            else:
                variances[free, column] = (self.smoothed(scores, horizon, variance) ** 2).sum(
                    axis=1
                )
        return values, np.sqrt(variances), influences
