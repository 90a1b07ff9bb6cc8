"""The estimator role: bound once to a sample and a target, it then estimates in any others."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from mcstudy.estimators.fitted import Fitted
from mcstudy.estimators.samples import Samples
from mcstudy.kernels.jit import Array
from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import Dynamics, Horizons

# Of values (H, R, S, B) and their loadings (H, R, S, columns, B), with the samples last.
Measure = Callable[[Array, Array], Array]


class Drawn(NamedTuple):
    """An estimator's results in many samples. The arrays hold only those that are `good`."""

    values: Array  # (H, R, S, good samples)
    errors: Array | None  # the same shape
    good: Array  # (B,), the samples that could be fitted
    notes: Mapping[str, float] = MappingProxyType({})  # how many had each mishap


class BatchEstimates(NamedTuple):
    """The same for one batch, with NaN or anything else in the samples that are not `good`."""

    values: Array  # (H, R, S, B)
    errors: Array | None
    good: Array

    def times(self, size: float) -> "BatchEstimates":
        """For a shock of this size, from those for a shock of 1."""
        if size == 1:
            return self
        errors = None if self.errors is None else self.errors * abs(size)
        return BatchEstimates(self.values * size, errors, self.good)


def side_by_side(parts: Sequence[BatchEstimates]) -> BatchEstimates:
    if len(parts) == 1:
        return parts[0]
    errors = [part.errors for part in parts if part.errors is not None]
    return BatchEstimates(
        np.concatenate([part.values for part in parts], axis=-1),
        np.concatenate(errors, axis=-1) if errors else None,
        np.concatenate([part.good for part in parts]),
    )


def gathered(parts: Sequence[BatchEstimates], count: int) -> Drawn:
    """The good ones among the first `count` samples of these batches."""
    values, errors, good = side_by_side(parts)
    if len(kept := np.flatnonzero(good[:count])) < len(good):
        values = values.take(kept, axis=-1)
        errors = None if errors is None else errors.take(kept, axis=-1)
    return Drawn(values, errors, good[:count])


@dataclass(frozen=True, eq=False)
class Ranking:
    """An order on whole draws, nearest first, and where the truth would stand in it."""

    distances: Array  # (B,)
    of_truth: Callable[[Dynamics], float]


class Estimator:
    """Its tuning, such as a lag order, is the sample's. Everything is computed only when read.

    A new one needs `estimate` and `estimates`. Each other member serves some rule or band, which an
    assembly accepts only if the estimator's part says that it is there.
    """

    target: Target
    horizons: Horizons

    @property
    def estimate(self) -> Array:
        """The sample's (H, R, S). Raises EstimationError if there is none."""
        raise NotImplementedError

    def estimates(self, samples: Samples, with_errors: bool) -> Drawn:
        raise NotImplementedError

    @property
    def notes(self) -> Mapping[str, float]:
        """The sample's diagnostics."""
        return {}

    def of_data(self, samples: Samples) -> Samples:
        """What `estimates` takes, for series that are like the data as the user gave them."""
        return samples

    # Standard errors.

    @property
    def has_errors(self) -> bool:
        return False

    def se(self) -> Array:
        return np.asarray(np.sqrt((self.loadings() ** 2).sum(axis=-1)))

    def loadings(self) -> Array:
        """A root (H, R, S, columns) of the covariance of all the sample's estimates."""
        raise NotImplementedError

    def measured(self, samples: Samples, measure: Measure) -> Drawn:
        """A `measure` of each sample's own estimates and loadings."""
        raise NotImplementedError

    @property
    def dof(self) -> Array | None:
        """(H, 1, 1), if the errors call for Student's critical values."""
        return None

    def denominator(self) -> tuple[Array, Array]:
        """Of a ratio: its covariance with the log of its denominator, and that one's variance."""
        raise NotImplementedError

    # What a bootstrap may ask.

    def regression_rows(self) -> tuple[Array, int]:
        """The series whose regression a scheme of rows resamples, and the number of rows."""
        raise NotImplementedError

    def linearised(self, samples: Samples, with_errors: bool) -> Array | None:
        """Loadings at the mean of these draws, if the estimates are a function of few parameters."""
        return None

    def jackknife(self, block: int) -> Array:
        """The estimates without each `block` of consecutive rows in turn (KL 12.2.6)."""
        raise NotImplementedError

    def ranking(self, samples: Samples) -> Ranking:
        """By the Wald statistic of all the parameters."""
        raise NotImplementedError

    def for_inner_world(self, model: Fitted) -> "Estimator":
        """The estimator of a bootstrap inside a draw, whose world is made from this `model`."""
        return self

    def in_long_sample(self, y: Array, level: Array) -> Array | None:
        """The estimate in a series (periods, K) far longer than the sample, or None if that fails.
        The series has mean zero, where the draws, as data, have the mean `level` (K,)."""
        raise NotImplementedError

    @property
    def most_lags(self) -> int | None:
        """Those of its regressions, if it knows them. They decide what a long sample costs."""
        return None
