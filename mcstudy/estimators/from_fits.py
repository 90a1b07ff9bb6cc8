"""The estimator that fits a model to each sample, and takes the target's value in it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mcstudy.estimators.batches import Batch, Rows, batch_ranges, pieces, with_roots
from mcstudy.estimators.fits import Fits, check_enough, joined, true_parameters
from mcstudy.estimators.fitted import Fitted
from mcstudy.estimators.path import as_sieve
from mcstudy.estimators.role import Drawn, Estimator, Measure, Ranking
from mcstudy.estimators.samples import Samples
from mcstudy.kernels.algebra import cholesky, inner_products, solve_lower
from mcstudy.kernels.jit import Array
from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import Dynamics, Horizons

FitsMeasure = Callable[[Fits], Array]


class _Measured(NamedTuple):
    fits: Fits
    measures: list[Array]  # one for each measure, for the draws that could be fitted


@dataclass(frozen=True, eq=False)
class FromFits(Estimator):
    """The fits do not depend on the target, so all the targets that have this model share them."""

    model: Fitted
    target: Target
    horizons: Horizons
    variance: str | None
    others: tuple[Target, ...] = ()  # whose errors are found in the same pass over the draws

    @cached_property
    def estimate(self) -> Array:
        return self.model.fits.values(self.target, self.horizons)[..., 0]

    @property
    def notes(self) -> Mapping[str, float]:
        return self.model.notes

    def of_data(self, samples: Samples) -> Samples:
        return samples.mapped(partial(self.model.from_data, exactly=self.target.reads_fits))

    def estimates(self, samples: Samples, with_errors: bool) -> Drawn:
        fits, errors = self._fits(samples, with_errors)
        values = np.empty((*self.estimate.shape, 0))
        if fits.good.any():
            values = self._values(fits.usable, samples)
        return Drawn(values, errors, fits.good, fits.mishaps)

    def _values(self, fits: Fits, samples: Samples) -> Array:
        return fits.values(self.target, self.horizons)

    def _fits(self, samples: Samples, with_errors: bool) -> tuple[Fits, Array | None]:
        """Every draw, finished. Methods that differ only in their rule share them."""
        fitter, targets = self.model.draw_fitter, self.others or (self.target,)
        if not with_errors:
            return samples.once(fitter, lambda: fitter.finish(samples.fitted(self.model))), None
        key = fitter, self.variance, self.horizons, targets
        found = samples.once(key, lambda: self._with_errors(samples, targets))
        return found.fits, found.measures[targets.index(self.target)]

    def _with_errors(self, samples: Samples, targets: tuple[Target, ...]) -> _Measured:
        """By formula for the targets that have one, and along each draw's root for the rest."""
        errors = dict[Target, Array]()
        if known := list(filter(self._has_formula, targets)):
            parts = (self.model.fit_by_formula(x, known, self.horizons) for x in samples.batches())
            found = _gathered(parts, samples.count)
            errors.update(zip(known, found.measures, strict=True))
        if rest := [target for target in targets if target not in errors]:
            found = self._measured(samples, [partial(self._errors, target) for target in rest])
            errors.update(zip(rest, found.measures, strict=True))
        return _Measured(samples.with_series(found.fits), [errors[target] for target in targets])

    def _measured(self, samples: Samples, measures: list[FitsMeasure]) -> _Measured:
        """Fit the draws with their roots, which are large: measure a few and let them go."""
        fitter, size = self.model.draw_fitter, len(self.model.fits.params)
        if is_sieve := self.variance == "sieve":
            size = (self.target.last_needed(self.horizons) + 1) * len(self.model.slopes) ** 2

        def measure(piece: Batch) -> tuple[Fits, list[Array]]:
            with np.errstate(invalid="ignore"):
                fits = fitter.finish(fitter.fit(piece, None if is_sieve else self.variance))
                return fits, [one(fits) for one in measures]

        count = with_roots(size, by_date=self.variance != "homoskedastic")
        few = (piece for batch in samples.batches() for piece in pieces(batch, count))
        return _gathered(map(measure, few), samples.count)

    def _has_formula(self, target: Target) -> bool:
        return self.variance is not None and self.model.has_formula(target, self.variance)

    def _rooted(self, fits: Fits, target: Target) -> Fits:
        """`fits`, with the root that the variance asks for."""
        if self.variance != "sieve":
            return fits
        last, rows = target.last_needed(self.horizons), len(self.model.residuals)
        return as_sieve(fits.dynamics, last, rows, self.model.differenced)

    def _errors(self, target: Target, fits: Fits) -> Array:
        return self._rooted(fits, target).standard_errors(target, self.horizons)

    @cached_property
    def _of_sample(self) -> Fits:
        assert self.variance is not None
        root = None if self.variance == "sieve" else self.model.root(self.variance)
        return self._rooted(replace(self.model.fits, root=root), self.target)

    @property
    def has_errors(self) -> bool:
        return self.variance is not None

    def se(self) -> Array:
        if self._has_formula(self.target):
            return self.model.errors_by_formula(self.target, self.horizons)
        return super().se()

    def loadings(self) -> Array:
        return self._loadings

    @cached_property
    def _loadings(self) -> Array:
        return self._of_sample.loadings(self.target, self.horizons)[..., 0]

    def measured(self, samples: Samples, measure: Measure) -> Drawn:
        asked = self.target, self.horizons

        def of(fits: Fits) -> Array:
            return measure(fits.values(*asked), self._rooted(fits, self.target).loadings(*asked))

        found = self._measured(samples, [of])
        return Drawn(found.measures[0], None, found.fits.good)

    def denominator(self) -> tuple[Array, Array]:
        first, fits = self.target.denominator, self._of_sample
        assert first is not None
        relative = fits.loadings(first, (0,)).ravel() / fits.values(first, (0,)).item()
        return self._loadings @ relative, relative @ relative

    def regression_rows(self) -> tuple[Array, int]:
        return self.model.y, len(self.model.residuals)

    def linearised(self, samples: Samples, with_errors: bool) -> Array | None:
        return self._fits(samples, with_errors)[0].usable.linearised(self.target, self.horizons)

    def jackknife(self, block: int) -> Array:
        y, n = self.regression_rows()
        rows, count = np.arange(n - block)[:, None], n - block + 1
        batches = (Rows(y, rows + block * (rows >= np.array(x))) for x in batch_ranges(count, n))
        fits = joined([self.model.fitter.fit(batch) for batch in batches]).first(count)
        check_enough(fits.good)
        return fits.usable.values(self.target, self.horizons)

    def ranking(self, samples: Samples) -> Ranking:
        k, own = len(self.model.slopes), self.model.fits.params

        def of_truth(dynamics: Dynamics) -> float:
            truth = true_parameters(dynamics, self.model.lags)
            return float(_distance(self._of_sample, truth, k)[0])

        measure = partial(self._measured, samples, [partial(_distance, centre=own, k=k)])
        found = samples.once((self.model.draw_fitter, self.variance, "ranking"), measure)
        return Ranking(found.measures[0], of_truth)

    def for_inner_world(self, model: Fitted) -> Estimator:
        return replace(self, model=model)


def _gathered(parts: Iterable[tuple[Fits, list[Array]]], count: int) -> _Measured:
    light = [(replace(fits, root=None, series=None), taken) for fits, taken in parts]
    fits = joined([fits for fits, _ in light]).first(count)
    good = slice(count) if fits.good.all() else np.flatnonzero(fits.good)
    columns = zip(*(taken for _, taken in light), strict=True)
    return _Measured(fits, [np.concatenate(one, axis=-1)[..., good] for one in columns])


def _distance(fits: Fits, centre: Array, k: int) -> Array:
    """Each draw's Wald statistic for [slopes, vech covariance] = `centre` (P, 1)."""
    assert fits.root is not None
    free = np.concatenate([np.ones(len(centre) - k * k, bool), np.tri(k, dtype=bool).ravel()])
    root, errors = fits.root[free], (fits.params - centre)[free]
    white = solve_lower(cholesky(inner_products(root, root)), errors[:, None])
    return np.asarray(np.nan_to_num((white**2).sum(axis=(0, 1)), nan=np.inf))
