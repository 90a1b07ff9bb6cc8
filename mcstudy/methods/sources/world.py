"""The world role: a fitted model that makes samples, a cache-sized batch at a time."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.linalg

from mcstudy.estimators import regression
from mcstudy.estimators.batches import Batch, FixedDesign, Rows, Series, batch_ranges
from mcstudy.estimators.fits import Fits, check_enough
from mcstudy.estimators.fitted import Fitted, Recursion
from mcstudy.estimators.samples import Samples
from mcstudy.kernels import randomness, var
from mcstudy.kernels.jit import Array, aligned
from mcstudy.methods.base import Sample, substream
from mcstudy.methods.biases.role import Correction
from mcstudy.methods.models.orders import fixed
from mcstudy.methods.models.spec import Spec, fitted
from mcstudy.methods.schemes.role import RowScheme, ShockScheme, Writer
from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import Horizons

_T = TypeVar("_T")
_STARTS, _SECOND_STAGE, _FUTURE_SHOCKS = 1, 2, 11  # numbers of substreams


class Recipe(NamedTuple):
    """Everything that decides the bootstrap samples, but for their number and the seed."""

    spec: Spec
    scheme: ShockScheme | RowScheme
    regressors: str = "recursive"
    initial: str = "block"
    rescale: bool = True
    correction: Correction | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Shared(Samples):
    """Samples whose fits all the methods on one data set share, if they have the same `key`."""

    sample: Sample | None
    key: Hashable

    def once(self, key: Hashable, make: Callable[[], _T]) -> _T:
        return self.sample.once((self.key, self.count, key), make) if self.sample else make()


def resampled_rows(
    sample: Sample, y: Array, rows: int, scheme: RowScheme, count: int, seed: int
) -> Samples:
    """Draws of the `rows` of a regression on `y`. They need no model, and so no world."""
    ranges = batch_ranges(count, y.size)

    def batches() -> Iterator[Batch]:
        return (Rows(y, scheme.rows(rows, seed, draws)) for draws in ranges)

    return Shared(count, batches, sample=sample, key=(scheme, seed))


@dataclass(frozen=True, eq=False)
class World:
    """A fitted model and a scheme of shocks, which together make samples."""

    model: Fitted  # after any bias correction
    recipe: Recipe
    seed: int
    scheme_notes: dict[str, float] = field(default_factory=dict)  # filled as draws are made

    def samples(self, count: int, sample: Sample | None = None) -> Samples:
        """The methods on `sample` share what they find in these."""
        batches, key = partial(self.batches, count), (self.recipe, self.seed)
        is_recursive = self.recipe.regressors == "recursive"
        return _Simulated(count, batches, is_recursive, sample=sample, key=key, world=self)

    @property
    def scheme(self) -> ShockScheme:
        assert isinstance(self.recipe.scheme, ShockScheme)
        return self.recipe.scheme

    @property
    def slopes(self) -> Array:
        return self.model.generating_slopes

    def batches(self, count: int) -> Iterator[Batch]:
        """At least `count` samples. A batch is overwritten by the next."""
        ranges = batch_ranges(count, self.model.y.size)
        write = self.scheme.writer(self.residuals(), count, self.seed, self.scheme_notes)
        is_recursive = self.recipe.regressors == "recursive"
        return self._recursive(write, ranges) if is_recursive else self._fixed(write, ranges)

    def true_value(self, target: Target, horizons: Horizons) -> Array:
        """(H, R, S), if the shocks are independent: the model's, with their covariance."""
        model, n = self.model, len(self.model.residuals)
        variance = (model.residuals[:, 0] ** 2).sum() / (n - model.regressors * self.recipe.rescale)
        fits = model.with_cov_times(variance / model.fits.dynamics.cov[0, 0, 0])
        return fits.values(target, horizons)[..., 0]

    def mean(self) -> Array:
        """(K,), of a stable world's draws as data."""
        model, k = self.model, len(self.slopes)
        own = np.linalg.solve(
            np.eye(k) - self.slopes.reshape(k, -1, k).sum(axis=1), self._drift.mean(axis=0)
        )
        return np.asarray(own + model.as_data(np.zeros((*model.y.shape, 1))).mean(axis=(0, 2)))

    @cached_property
    def _drift(self) -> Array:
        """The model's. After a correction of the slopes, the controls' coefficients are fitted
        again, or the draws would wander from the data's seasonal pattern."""
        model = self.model
        if model.controls is None or self.recipe.correction is None:
            return model.drift
        terms = model.terms
        moved = np.hstack(regression.lagged(model.y, model.lags)) @ (self.slopes - model.slopes).T
        level = moved - regression.detrended(moved, terms if self.recipe.spec.demean else 0)
        return np.asarray(model.drift - level - model.controls.path(moved, terms))

    def residuals(self) -> Array:
        """Centred, perhaps rescaled, as (K, n)."""
        residuals, n = self.model.residuals.T, len(self.model.residuals)
        scale = np.sqrt(n / (n - self.model.regressors)) if self.recipe.rescale else 1.0
        return np.ascontiguousarray((residuals - residuals.sum(axis=1, keepdims=True) / n) * scale)

    def _starts(self, count: int) -> tuple[Array, Array, Array]:
        """Draw b's initial values are p columns of a table from row b's number on, plus an offset."""
        y, lags, controls = self.model.y, self.model.lags, self.model.controls
        # A block from elsewhere would be out of season, so that part stays where it is.
        terms = max(self.model.terms, 1)
        fixed = np.zeros(y.shape) if controls is None else controls.path(y, terms)
        if self.recipe.initial != "block" or self.model.presample:
            offset = fixed[:lags] if self.recipe.initial == "zeros" else y[:lags]
            return np.zeros((y.shape[1], lags)), np.zeros(count, np.uint32), offset.copy()
        line = fixed + (y - regression.detrended(y, 2)) if self.model.trending else fixed
        seed = substream(self.seed, _STARTS)
        first = randomness.integers(seed, range(count), 1, len(y) - lags + 1)
        return np.ascontiguousarray((y - line).T), first[0], line[:lags].copy()

    def _recursive(self, write: Writer, ranges: list[range]) -> Iterator[Batch]:
        model, lags, series = self.model, self.model.lags, np.empty((0, 0, 0))
        table, first, offset = self._starts(ranges[-1].stop)
        steps = np.arange(lags, dtype=np.uint32)[:, None]
        slopes = self.slopes
        for draws in ranges:
            if series.shape[2] != len(draws):
                series = aligned(*model.y.shape, len(draws))
            randomness.gather(table, first[draws.start : draws.stop] + steps, offset, series[:lags])
            write(draws, self._drift, series[lags:])
            var.recurse(series, slopes)
            yield Series(series[model.presample :])

    def _fixed(self, write: Writer, ranges: list[range]) -> Iterator[Batch]:
        n, k = self.model.residuals.shape
        z = Series(self.model.y[..., None]).regression(self.model.lags, self.model.terms)
        regressors = z[:-k, :, 0]
        basis, upper = np.linalg.qr(regressors.T)
        inverse = scipy.linalg.solve_triangular(upper, np.eye(len(upper)))
        basis, no_drift = basis.T.copy(), np.zeros((n, k))
        for draws in ranges:
            shocks = aligned(n, k, len(draws))
            write(draws, no_drift, shocks)
            yield FixedDesign(regressors, basis, inverse, self.slopes, shocks)

    def recursion(self, count: int) -> Recursion:
        table, first, offset = self._starts(count)
        shift = np.concatenate([offset, self.model.drift])
        return Recursion(self.slopes, self.residuals(), shift, table, first, self.seed)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Simulated(Shared):
    world: World

    def as_data(self) -> Samples:
        return self.mapped(self.world.model.as_data)

    def fitted(self, model: Fitted) -> Fits:
        """The first stage of a bias correction shares these with the plain bootstrap."""
        scheme, key = self.world.scheme, (self.key, "unfinished", model.draw_fitter)
        known: Fits | None = self.sample.memo.get(key) if self.sample else None
        by_lane = self.are_series and scheme.is_addressable and model.fits_each_lane_alike
        have = 0 if known is None else known.params.shape[1]
        if known is not None and (have == self.count or (have > self.count and by_lane)):
            return known.first(self.count)
        quick = None
        if self.are_series and scheme.is_plain:
            quick = model.in_one_kernel(partial(self.world.recursion, self.count))
        fits = super().fitted(model) if quick is None else self.with_series(quick)
        if self.sample:
            self.sample.keep(key, fits)
        return fits

    def future_shocks(self, steps: int, count: int) -> Array:
        seed = substream(self.world.seed, _FUTURE_SHOCKS)
        return self.world.scheme.future(self.world.residuals(), steps, count, seed)


def world_for(sample: Sample, recipe: Recipe, seed: int) -> World:
    """The world, made once for all the methods that share `recipe`."""
    return sample.once((recipe, seed), lambda: _world(sample, recipe, seed))


def inner_world(model: Fitted, recipe: Recipe, y: Array, seed: int) -> World:
    """The world of a draw `y` (T, K) from `model`, a VAR in levels, whose lag order it keeps."""
    spec = recipe.spec._replace(lags=fixed(model.lags - recipe.spec.augment))
    controls = model.controls
    exog = controls.exog if controls is not None and controls.exog.size else None
    return world_for(Sample(y, exog=exog), recipe._replace(spec=spec), seed)


def _world(sample: Sample, recipe: Recipe, seed: int) -> World:
    model, uncorrected = fitted(sample, recipe.spec), recipe._replace(correction=None)

    def first_stage(count: int, y: Array | None = None) -> Fits:
        if y is None:
            world = world_for(sample, uncorrected, seed)
        else:
            world = inner_world(model, uncorrected, y, seed)
        fits = world.samples(count, sample if y is None else None).fitted(world.model)
        check_enough(fits.good)
        return fits.usable

    if recipe.correction is not None:
        own = model.corrected(recipe.correction.change(model, first_stage))
        return World(recipe.spec.lags.for_draws(own), recipe, substream(seed, _SECOND_STAGE))
    if recipe.rescale and isinstance(recipe.scheme, RowScheme):
        return World(model.for_rescaled_rows(), recipe, seed)
    return World(recipe.spec.lags.for_draws(model), recipe, seed)
