"""A bootstrap inside each draw, which treats the draw as the sample (KL 12.2.6 and 12.11.1).

It has the same scheme, correction and lag order as the outer one.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mcstudy.estimators.fits import check_enough
from mcstudy.estimators.fitted import Fitted
from mcstudy.estimators.role import Estimator
from mcstudy.estimators.samples import Samples
from mcstudy.kernels.jit import Array
from mcstudy.methods.base import Sample, substream
from mcstudy.methods.rules import covariance
from mcstudy.methods.sources.world import World, inner_world

_OF_THE_SAMPLE = 10  # the number of a substream. Draw b's own bootstrap has 11 + b
_FAILURES = ArithmeticError, np.linalg.LinAlgError


@dataclass(frozen=True)
class Nested:
    world: World
    count: int
    inner: int

    def _draws(self) -> Iterator[tuple[int, Array]]:
        """Each draw (T, K), with its number."""
        batches = self.world.samples(self.count).as_data().series()
        return enumerate(y[..., b].copy() for y in batches for b in range(y.shape[2]))

    def _inner(self, y: Array, stream: int) -> tuple[Fitted, Samples]:
        """The model that is fitted to `y`, and the draws of its world."""
        outer = self.world
        world = inner_world(outer.model, outer.recipe, y, substream(outer.seed, stream))
        return world.model, world.samples(self.inner, Sample(y))

    def errors(self, estimators: Sequence[Estimator]) -> list[Array]:
        """For each, the standard deviation (H, R, S, count) over each draw's own bootstrap. It is
        infinite where that fails, or where the target is infinite in some of its draws."""
        errors = [np.full((*one.estimate.shape, self.count), np.inf) for one in estimators]
        for b, y in self._draws():
            with contextlib.suppress(*_FAILURES), np.errstate(invalid="ignore", over="ignore"):
                model, samples = self._inner(y, _OF_THE_SAMPLE + 1 + b)
                for estimator, own in zip(estimators, errors, strict=True):
                    deviation = _values(estimator.for_inner_world(model), samples).std(
                        axis=-1, ddof=1
                    )
                    own[..., b] = np.where(np.isnan(deviation), np.inf, deviation)
        return errors

    def wald_statistics(self, outer: Estimator, families: list[Array]) -> list[tuple[Array, Array]]:
        """For each family, the factor of its bootstrap covariance and the draws of Inoue & Kilian's
        W*. The sample and every draw get an inner bootstrap of the same size (KL eq. 12.11.2-3)."""

        def centre_and_root(y: Array, stream: int) -> tuple[Array, Array]:
            model, samples = self._inner(y, stream)
            values = _values(estimator := outer.for_inner_world(model), samples)
            return estimator.estimate, (values - estimator.estimate[..., None]) / self.inner**0.5

        root = centre_and_root(self.world.model.data, _OF_THE_SAMPLE)[1]
        factors = [covariance.path_factor(root[family], 1e-12) for family in families]
        found = np.full((len(families), self.count), np.inf)
        for b, y in self._draws():
            # A singular draw is infinitely far, which can only widen the set.
            with contextlib.suppress(*_FAILURES):
                centre, root = centre_and_root(y, _OF_THE_SAMPLE + 1 + b)
                for n, family in enumerate(families):
                    errors = (centre - outer.estimate)[family]
                    found[n, b] = covariance.distance(covariance.triangle(root[family]), errors)
        return list(zip(factors, found, strict=True))


def _values(estimator: Estimator, samples: Samples) -> Array:
    found = estimator.estimates(samples, with_errors=False)
    check_enough(found.good)
    return found.values
