"""Many samples, as an estimator receives them: a cache-sized batch at a time."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from mcstudy.estimators.batches import Batch, Series, batch_ranges
from mcstudy.estimators.fits import Fits, joined
from mcstudy.estimators.fitted import Fitted
from mcstudy.kernels import layout
from mcstudy.kernels.jit import Array, aligned

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Samples:
    """`batches` holds at least `count` samples, and each batch may overwrite the one before."""

    count: int
    batches: Callable[[], Iterator[Batch]]
    are_series: bool = False  # whole ones, which a user's function may be shown

    def series(self) -> Iterator[Array]:
        """The batches (T, K, B) of whole series, without the padding of the last."""
        left = self.count
        for batch in self.batches():
            assert isinstance(batch, Series)
            yield batch.y[..., :left]
            left -= batch.y.shape[2]

    def mapped(self, change: Callable[[Array], Array]) -> "Samples":
        """These series, with each batch (T, K, B) changed."""

        def batches() -> Iterator[Batch]:
            for batch in self.batches():
                assert isinstance(batch, Series)
                yield Series(change(batch.y))

        return Samples(self.count, batches, True)

    def as_data(self) -> "Samples":
        """With whatever a model took out of the data put back: their mean, say."""
        return self

    def once(self, key: Hashable, make: Callable[[], _T]) -> _T:
        """`make()`, shared with every method that has these very samples."""
        return make()

    def fitted(self, model: Fitted) -> Fits:
        """The model's fit to each, before its finishing steps."""
        fits = joined([model.draw_fitter.fit(batch) for batch in self.batches()])
        return self.with_series(fits.first(self.count))

    def with_series(self, fits: Fits) -> Fits:
        """Fits that can make their samples again, for a user's function."""
        if not self.are_series:
            return fits
        plain = Samples(self.count, self.batches)  # which holds no sample's memo, and so no cycle
        return replace(fits, series=lambda: np.concatenate([y.copy() for y in plain.series()], -1))

    def future_shocks(self, steps: int, count: int) -> Array:
        """(steps, K, count), to follow the sample's last date."""
        raise NotImplementedError


def from_array(y: Array) -> Samples:
    """A copy of the series (B, T, K)."""
    (count, periods, k), batches = y.shape, list[Batch]()
    by_lane = y.transpose(1, 2, 0)
    for draws in batch_ranges(count, periods * k):
        lanes, own = aligned(periods, k, len(draws)), slice(draws.start, draws.stop)
        if y.flags.c_contiguous:
            layout.to_lanes(y[own], np.zeros(periods * k), lanes.reshape(periods * k, -1))
        else:
            lanes[..., : count - draws.start] = by_lane[..., own]
        lanes[..., count - draws.start :] = lanes[..., :1]
        batches.append(Series(lanes))
    return Samples(count, lambda: iter(batches), True)


def by_sample(lanes: Array) -> Array:
    """A view with the last axis first."""
    return lanes.transpose(-1, *range(lanes.ndim - 1))
