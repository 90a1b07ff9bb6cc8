"""The bootstrap loop: simulate from a fitted model, a cache-sized batch at a time, and refit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from mcstudy.errors import EstimationError
from mcstudy.estimators import regression
from mcstudy.estimators.batches import Batch, FixedDesign, Rows, Series
from mcstudy.estimators.bias import BootstrapBias
from mcstudy.estimators.fits import Fits, joined
from mcstudy.estimators.var import LeastSquares, split
from mcstudy.kernels import randomness, var
from mcstudy.kernels.jit import Array, aligned
from mcstudy.methods.base import Sample, substream
from mcstudy.methods.fitted import Estimator, Fitted, Spec, fitted, rechosen
from mcstudy.methods.resampling import RowScheme, Scheme, scheme_for


class Recipe(NamedTuple):
    """Everything that decides the bootstrap samples, but for their number and the seed."""

    spec: Spec
    resample: Any = "iid"
    regressors: str = "recursive"
    initial: str = "block"
    rescale: bool = True
    bias: Any = None


def batch_ranges(count: int, row: int) -> list[range]:
    """Batches of under a megabyte. An odd multiple of 32 spreads rows over cache sets."""
    size = 32 * (min(112_000 // (32 * row), 31) | 1)
    padded = -(-count // 8) * 8
    return [range(start, min(start + size, padded)) for start in range(0, count, size)]


@dataclass(frozen=True, eq=False)
class World:
    """The bootstrap world: the model that generates the draws, and its estimator."""

    model: Fitted
    recipe: Recipe
    slopes: Array
    estimator: Estimator
    fits: Fits  # of the sample, after any bias correction
    notes: dict[str, float]
    seed: int

    def batches(self, count: int) -> Iterator[Batch]:
        """At least `count` samples. A batch is overwritten by the next."""
        model, scheme = self.model, scheme_for(self.recipe.resample)
        ranges = batch_ranges(count, model.y.size)
        if isinstance(scheme, RowScheme):
            rows = len(model.residuals)
            return (Rows(model.y, scheme._rows(rows, self.seed, draws)) for draws in ranges)
        make = self._recursive if self.recipe.regressors == "recursive" else self._fixed
        return make(scheme, self._residuals(), ranges)

    def _residuals(self) -> Array:
        """Centred, perhaps rescaled, as (K, n)."""
        residuals, n = self.model.residuals.T, len(self.model.residuals)
        scale = np.sqrt(n / (n - self.model.regressors)) if self.recipe.rescale else 1.0
        return np.ascontiguousarray((residuals - residuals.sum(axis=1, keepdims=True) / n) * scale)

    def _starts(self, count: int) -> tuple[Array, Array, Array]:
        """Draw b's initial values are p columns of a table from row b's number on, plus an offset."""
        y, lags = self.model.y, self.model.lags
        if self.recipe.initial != "block" or self.model.presample:
            offset = np.zeros_like(y[:lags]) if self.recipe.initial == "zeros" else y[:lags]
            return np.zeros((y.shape[1], lags)), np.zeros(count, np.uint32), offset.copy()
        line = y - regression.detrended(y, 2) if self.model.trending else np.zeros(y.shape)
        first = randomness.integers(substream(self.seed, 1), range(count), 1, len(y) - lags + 1)
        return np.ascontiguousarray((y - line).T), first[0], line[:lags].copy()

    def _recursive(self, scheme: Scheme, residuals: Array, ranges: list[range]) -> Iterator[Batch]:
        model, lags, series = self.model, self.model.lags, np.empty((0, 0, 0))
        table, first, offset = self._starts(ranges[-1].stop)
        steps = np.arange(lags, dtype=np.uint32)[:, None]
        for draws in ranges:
            if series.shape[2] != len(draws):
                series = aligned(*model.y.shape, len(draws))
            randomness.gather(table, first[draws.start : draws.stop] + steps, offset, series[:lags])
            scheme._shocks(residuals, model.drift, self.seed, draws, series[lags:])
            var.recurse(series, self.slopes)
            yield Series(series[model.presample :])

    def _fixed(self, scheme: Scheme, residuals: Array, ranges: list[range]) -> Iterator[Batch]:
        assert isinstance(self.estimator, LeastSquares)
        k, n = residuals.shape
        x = Series(self.model.y[..., None]).regression(self.model.lags, self.estimator.terms)
        basis, upper = np.linalg.qr(x[:-k, :, 0].T)
        inverse = scipy.linalg.solve_triangular(upper, np.eye(len(upper)))
        design, nothing = (x[:-k, :, 0], basis.T.copy(), inverse, self.slopes), np.zeros((n, k))
        for draws in ranges:
            shocks = aligned(n, k, len(draws))
            scheme._shocks(residuals, nothing, self.seed, draws, shocks)
            yield FixedDesign(*design, shocks)

    def refit(self, estimator: Estimator, count: int) -> Fits:
        """`count` draws of the estimator, before its finishing steps."""
        plain = self.recipe.resample == "iid" and self.recipe.regressors == "recursive"
        if plain and isinstance(estimator, LeastSquares) and estimator.rule is None:
            table, first, offset = self._starts(count)
            source = (
                self.slopes,
                self._residuals(),
                np.concatenate([offset, self.model.drift]),
                table,
            )
            params, doubtful = var.bootstrap(
                *source, first, self.seed, estimator.terms, estimator.divisor
            )
            if not doubtful.any():  # otherwise the series are needed, for QR
                return Fits(params, estimator.form)
        return joined([estimator.fit(batch) for batch in self.batches(count)]).first(count)


def plain_fits(sample: Sample, world: World, count: int) -> Fits:
    """Unfinished draws. The first stage of a bias correction shares them with the plain bootstrap."""
    recipe = world.recipe
    key = "draws", recipe, world.seed
    known = sample.memo.get(key)
    # Draw b is the same in any batch only where no BLAS call spans draws.
    by_lane = recipe.regressors == "recursive" and isinstance(scheme_for(recipe.resample), Scheme)
    by_lane &= isinstance(world.estimator, LeastSquares)
    have = 0 if known is None else known.params.shape[1]
    if known is None or not (have == count or (have > count and by_lane)):
        known = world.refit(world.estimator, count)
        sample.keep(key, known)
    first: Fits = known.first(count)
    return first


def world_for(sample: Sample, recipe: Recipe, seed: int) -> World:
    return sample.once((recipe, seed), lambda: _world(sample, recipe, seed))


def _world(sample: Sample, recipe: Recipe, seed: int) -> World:
    model = fitted(sample, recipe.spec)
    estimator = model.estimator
    if not isinstance(estimator, LeastSquares):
        return World(model, recipe, model.slopes, estimator, model.fits, model.notes, seed)
    fits, slopes, notes = model.fits, model.slopes, model.notes
    if recipe.bias is not None:
        bias = recipe.bias
        if isinstance(bias, BootstrapBias):
            plain = world_for(sample, recipe._replace(bias=None), seed)
            first = usable(plain_fits(sample, plain, bias.draws)).params[: slopes.size]
            bias = (slopes - first.sum(axis=1).reshape(slopes.shape) / first.shape[1])[..., None]
        estimator, seed = replace(estimator, bias=bias), substream(seed, 2)
        fits = estimator.finish(fits)
        slopes = split(fits.params, len(slopes))[0][..., 0]
        notes = notes | {
            "unstable_estimate": float(fits.notes["unstable_draws"][0]),
            "correction_share": float(fits.notes["correction_share"][0]),
        }
    if recipe.rescale and isinstance(scheme_for(recipe.resample), RowScheme):
        n = len(model.residuals)  # rows carry the residuals as they are, which are too small
        estimator = replace(estimator, cov_factor=n / (n - model.regressors))
    if settings := rechosen(recipe.spec, len(model.y)):
        estimator = replace(estimator, **settings)
    return World(model, recipe, slopes, estimator, fits, notes, seed)


def usable(fits: Fits) -> Fits:
    """The draws that could be fitted."""
    good = fits.good
    if good.all():
        return fits
    if good.sum() < 2:
        raise EstimationError("the bootstrap samples are singular: the fitted model explodes")
    root = None if fits.root is None else fits.root[..., good]
    return Fits(np.ascontiguousarray(fits.params[:, good]), fits.form, root)


def counts(fits: Fits) -> dict[str, float]:
    """Diagnostics of the draws: how many had each mishap, and their mean lag order."""
    notes = {name: note for name, note in fits.notes.items() if name != "correction_share"}
    out = {
        name: float(np.count_nonzero(x) if x.dtype == bool else x.mean())
        for name, x in notes.items()
    }
    return out | {"singular_draws": float(np.count_nonzero(~fits.good))}
