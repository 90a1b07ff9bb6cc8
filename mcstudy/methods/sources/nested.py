"""A bootstrap inside each draw, which treats the draw as the sample (KL 12.2.6 and 12.11.1).

It has the same scheme, correction and lag order as the outer one.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcstudy.estimators.fits import check_enough
from mcstudy.estimators.role import Estimator
from mcstudy.kernels.jit import Array
from mcstudy.methods.base import substream
from mcstudy.methods.rules import covariance
from mcstudy.methods.sources.world import World, inner_world

_OF_THE_SAMPLE = 10  # the number of a substream. Draw b's own bootstrap has 11 + b
_FAILURES = ArithmeticError, np.linalg.LinAlgError


@dataclass(frozen=True)
class Nested:
    world: World
    estimator: Estimator
    count: int
    inner: int

    def _draws(self) -> Iterator[tuple[int, Array]]:
        """Each draw (T, K), with its number."""
        batches = self.world.samples(self.count).as_data().series()
        return enumerate(y[..., b].copy() for y in batches for b in range(y.shape[2]))

    def _bootstrap(self, y: Array, stream: int) -> tuple[Estimator, Array]:
        """The estimator in the world of `y`, and its values in that world's draws."""
        world = inner_world(
            self.world.model, self.world.recipe, y, substream(self.world.seed, stream)
        )
        estimator = self.estimator.for_inner_world(world.model)
        found = estimator.estimates(world.samples(self.inner), with_errors=False)
        check_enough(found.good)
        return estimator, found.values

    def errors(self) -> Array:
        """The standard deviation (H, R, S, count) over each draw's own bootstrap. It is infinite
        where that fails, or where the target is infinite in some of its draws."""
        errors = np.full((*self.estimator.estimate.shape, self.count), np.inf)
        for b, y in self._draws():
            with contextlib.suppress(*_FAILURES), np.errstate(invalid="ignore", over="ignore"):
                deviation = self._bootstrap(y, _OF_THE_SAMPLE + 1 + b)[1].std(axis=-1, ddof=1)
                errors[..., b] = np.where(np.isnan(deviation), np.inf, deviation)
        return errors

    def wald_statistics(self, families: list[Array]) -> list[tuple[Array, Array]]:
        """For each family, the factor of its bootstrap covariance and the draws of Inoue & Kilian's
        W*. The sample and every draw get an inner bootstrap of the same size (KL eq. 12.11.2-3)."""

        def centre_and_root(y: Array, stream: int) -> tuple[Array, Array]:
            estimator, values = self._bootstrap(y, stream)
            return estimator.estimate, (values - estimator.estimate[..., None]) / self.inner**0.5

        root = centre_and_root(self.world.model.data, _OF_THE_SAMPLE)[1]
        factors = [covariance.path_factor(root[family], 1e-12) for family in families]
        found = np.full((len(families), self.count), np.inf)
        for b, y in self._draws():
            # A singular draw is infinitely far, which can only widen the set.
            with contextlib.suppress(*_FAILURES):
                centre, root = centre_and_root(y, _OF_THE_SAMPLE + 1 + b)
                for n, family in enumerate(families):
                    errors = (centre - self.estimator.estimate)[family]
                    found[n, b] = covariance.distance(covariance.triangle(root[family]), errors)
        return list(zip(factors, found, strict=True))
