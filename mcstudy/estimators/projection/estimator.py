"""A local projection in the estimator role."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcstudy.errors import EstimationError
from mcstudy.estimators.batches import Batch, Series, pieces
from mcstudy.estimators.projection.by_kernel import Projector
from mcstudy.estimators.projection.design import Once, ProjectionDesign, Question
from mcstudy.estimators.regression import SINGULAR
from mcstudy.estimators.role import BatchEstimates, Drawn, Estimator, Measure, gathered
from mcstudy.estimators.samples import Samples
from mcstudy.kernels.jit import Array
from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import Horizons


@dataclass(frozen=True, eq=False)
class ProjectionEstimator(Estimator):
    design: ProjectionDesign
    target: Target
    horizons: Horizons
    variance: str | None
    y: Array  # (T, K), the sample
    once: Once  # shares the sample's regressions among its targets
    chosen: int  # the lag order, without augmentation

    @cached_property
    def _question(self) -> Question:
        return Question(self.target, self.horizons, self.variance)

    @cached_property
    def _sample(self) -> Series:
        return Series(self.y[..., None])

    @cached_property
    def _of_sample(self) -> BatchEstimates:
        found = Projector(self.design, self._question)(self._sample, self.once)
        if not found.good[0]:
            raise EstimationError(SINGULAR)
        return found

    @property
    def estimate(self) -> Array:
        return self._of_sample.values[..., 0]

    @property
    def notes(self) -> Mapping[str, float]:
        return {"lag_chosen": float(self.chosen)}

    def estimates(self, samples: Samples, with_errors: bool) -> Drawn:
        question = self._question if with_errors else self._question._replace(variance=None)
        projector = Projector(self.design.for_draws(), question)
        with np.errstate(invalid="ignore", divide="ignore"):
            parts = [projector(batch) for batch in samples.batches()]
        return gathered(parts, samples.count)

    @property
    def has_errors(self) -> bool:
        return self.variance is not None

    def se(self) -> Array:
        assert self._of_sample.errors is not None
        return self._of_sample.errors[..., 0]

    def loadings(self) -> Array:
        return self.design.joint_loadings(self._sample, self._question, self.once)[..., 0]

    def measured(self, samples: Samples, measure: Measure) -> Drawn:
        design, question = self.design.for_draws(), self._question

        def of(batch: Batch) -> BatchEstimates:
            values, _, good = design.estimates(batch, question._replace(variance=None))
            return BatchEstimates(
                measure(values, design.joint_loadings(batch, question)), None, good
            )

        with np.errstate(invalid="ignore"):  # loadings take room, so a few draws at a time
            parts = [of(piece) for batch in samples.batches() for piece in pieces(batch, 8)]
        return gathered(parts, samples.count)

    @property
    def dof(self) -> Array | None:
        if self.variance != "ewc":
            return None
        return np.array(self.design.degrees_of_freedom(self._question), float)[:, None, None]

    def denominator(self) -> tuple[Array, Array]:
        return self.design.denominator(self._sample, self._question)

    def regression_rows(self) -> tuple[Array, int]:
        return self.y, self.design.rows(1)

    def in_long_sample(self, y: Array, level: Array) -> Array | None:
        """The series has no drift, so it needs no seasonal dummies."""
        design = replace(self.design.for_draws(), periods=len(y), controls=None)
        found = Projector(design, self._question._replace(variance=None))(Series(y[..., None]))
        return found.values[..., 0] if found.good[0] else None

    @property
    def most_lags(self) -> int:
        return self.design.lags
