"""The bootstrap: a world makes samples, and the estimator is applied to each. This is the only one."""

import functools
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mcstudy.estimators.fits import check_enough
from mcstudy.estimators.fitted import Fitted
from mcstudy.estimators.role import Drawn, Estimator, Measure
from mcstudy.estimators.samples import Samples
from mcstudy.kernels.jit import Array
from mcstudy.methods.assembly import Assembly, Case
from mcstudy.methods.base import Sample
from mcstudy.methods.estimators.role import notes_of
from mcstudy.methods.parts import Fact, Part
from mcstudy.methods.rules.spread import Spread
from mcstudy.methods.schemes.role import RowScheme, ShockScheme
from mcstudy.methods.sources import centring
from mcstudy.methods.sources.delta import by_formula
from mcstudy.methods.sources.nested import Nested
from mcstudy.methods.sources.role import Source, Spreads, memory_of_draws
from mcstudy.methods.sources.world import Recipe, World, resampled_rows, world_for
from mcstudy.targets.request import Request

_FEW_ROWS = "each has too few different rows for the coefficients. Use fewer lags or horizons"


class Resampled(Source):
    has_draws = gives_limits = True

    draws: int
    scheme: ShockScheme | RowScheme
    regressors: str = "recursive"
    initial: str = "block"
    rescale: bool = True
    inner_draws: int = 0
    studentizes_by_draws: bool = False
    jackknife_block: int = 1
    # Whether the model only serves the estimator. It is then fitted only if draws are read, and its
    # diagnostics are not reported.
    is_auxiliary: bool = False

    def spreads(self, parts: Assembly, sample: Sample, request: Request, seed: int) -> Spreads:
        with_errors = parts.uses_errors.holds and not self.nests_errors
        notes = {} if self.is_auxiliary else dict(self.fit(parts, sample, seed).notes)
        bound = parts.estimator.bind(parts, sample, request, seed, with_errors)
        notes |= notes_of(bound)
        world = functools.cache(partial(self._world, parts, sample, seed))
        found = [_Draws(self, parts, sample, seed, world, one, notes) for one in bound]
        spreads = [one.spread() for one in found]
        for one in () if self.is_auxiliary else found:
            one.values()  # which completes the diagnostics
        return spreads, notes

    def fit(self, parts: Assembly, sample: Sample, seed: int) -> Fitted:
        return self._world(parts, sample, seed).model

    def _world(self, parts: Assembly, sample: Sample, seed: int) -> World:
        spec, correction = parts.estimator.world_spec(parts.spec, sample), parts.correction
        if correction and sample.exog is not None and not correction.takes_exog:
            correction = None  # only a default gets here, since a choice is refused
        recipe = Recipe(spec, self.scheme, self.regressors, self.initial, self.rescale, correction)
        return world_for(sample, recipe, seed)

    @property
    def by_option(self) -> dict[str, Part]:
        return {"resample": self.scheme}

    @property
    def count(self) -> int:
        return self.draws

    @property
    def nests_errors(self) -> bool:
        return self.studentizes_by_draws

    @property
    def simulates_series(self) -> Fact:
        shocks = Fact(isinstance(self.scheme, ShockScheme), "resample")
        return shocks & Fact(self.regressors == "recursive", "regressors")

    def check(self, case: Case) -> None:
        parts, spec = case.parts, case.parts.spec
        is_transformed = not spec.model.is_var_in_levels
        rows = case.periods - case.most_lags - spec.augment - is_transformed
        own = parts.estimator.row_count(case) if isinstance(self.scheme, RowScheme) else None
        self.scheme.check(own or rows)
        if self.jackknife_block > max(rows // 4, 1):
            why = f"must be at most a quarter of the regression's {rows} rows."
            raise case.refuse("jackknife_block", why)
        is_robust = parts.estimator.has_robust_errors and parts.uses_errors.holds
        is_sure_to_draw = not self.is_auxiliary or parts.rule.needs_draws
        if is_sure_to_draw and (caution := self.scheme.caution(case.request, is_robust)):
            warnings.warn(caution, stacklevel=2)
        if parts.band.nests and self.inner_draws < 2 * (size := case.family_size):
            why = f"is too few for the covariance of {size} responses. Use at least {2 * size}."
            raise case.refuse("inner_draws", why)

    def cautions(
        self, parts: Assembly, diagnostics: Mapping[str, float], periods: int, k: int
    ) -> list[str]:
        return self.scheme.cautions(diagnostics, periods)

    def memory(self, case: Case) -> float:
        parts = case.parts
        count = self.draws + self.inner_draws * parts.band.nests
        found = memory_of_draws(
            case, count, parts.correction.first_stage if parts.correction else 0
        )
        if parts.estimator.centre == "world":
            found += centring.memory(
                self.scheme, case.periods, case.k, case.most_lags + parts.spec.augment
            )
        return found


@dataclass(frozen=True, eq=False)
class _Draws:
    """The bootstrap of one target. Nothing is drawn until a rule or a band reads it."""

    source: Resampled
    parts: Assembly
    sample: Sample
    seed: int
    world: Callable[[], World]
    estimator: Estimator
    notes: dict[str, float]  # gains the draws' diagnostics

    def spread(self) -> Spread:
        source, estimator, centre = self.source, self.estimator, self.parts.estimator.centre
        each_has_errors = estimator.has_errors and self.parts.keeps_order.holds
        draw_se = self._errors if each_has_errors else None
        evidence = replace(
            by_formula(estimator),
            draws=self.values,
            centre=None if centre == "estimate" else self._centre,
            is_displaced=centre == "world",
            draw_se=self._nested_errors if source.nests_errors else draw_se,
            with_loadings=self._with_loadings if each_has_errors else None,
            jackknife=partial(estimator.jackknife, source.jackknife_block),
            jackknife_block=source.jackknife_block,
            linearised=lambda: estimator.linearised(self._samples, self._studentizes),
            ranking=lambda: estimator.ranking(self._samples),
            nested=lambda families: self._nested.wald_statistics(families),
        )
        return Spread(estimator.estimate, evidence)

    def values(self) -> Array:
        return (self._studentized if self._studentizes else self._plain).values

    @property
    def _studentizes(self) -> bool:
        """Whether each draw's own errors are sure to be needed, so that one pass gives both."""
        return self.parts.rule.needs_errors and not self.source.nests_errors

    @cached_property
    def _samples(self) -> Samples:
        scheme, count = self.source.scheme, self.source.draws
        if isinstance(scheme, RowScheme):
            y, rows = self.estimator.regression_rows()
            return resampled_rows(self.sample, y, rows, scheme, count, self.seed)
        return self.world().samples(count, self.sample)

    @cached_property
    def _plain(self) -> Drawn:
        return self._drawn(with_errors=False)

    @cached_property
    def _studentized(self) -> Drawn:
        return self._drawn(with_errors=True)

    def _drawn(self, with_errors: bool) -> Drawn:
        found = self.estimator.estimates(self._samples, with_errors)
        if by_rows := isinstance(self.source.scheme, RowScheme):
            check_enough(found.good, _FEW_ROWS)
        check_enough(found.good)
        singular = float(np.count_nonzero(~found.good))
        if singular > self.notes.get("singular_draws", -1):  # the targets' worst is reported
            self.notes.update(found.notes, singular_draws=singular)
        self.notes.update({} if by_rows else self.world().scheme_notes)
        return found

    def _errors(self) -> Array:
        """For the draws of `values`, which may include some whose errors failed."""
        found, own = self._studentized, self._studentized if self._studentizes else self._plain
        assert found.errors is not None
        if np.array_equal(found.good, own.good):
            return found.errors
        errors = np.full((*found.errors.shape[:-1], len(found.good)), np.inf)
        errors[..., found.good] = found.errors
        return errors[..., own.good]

    def _centre(self) -> Array:
        world, estimator = self.world(), self.estimator
        if self.parts.estimator.centre == "model":
            return world.model.fits.values(estimator.target, estimator.horizons)[..., 0]
        return centring.true_value(world, estimator, self.sample)

    def _with_loadings(self, measure: Measure) -> tuple[Array, Array]:
        own = measure(self.estimator.estimate[..., None], self.estimator.loadings()[..., None])
        return own, self.estimator.measured(self._samples, measure).values

    @property
    def _nested(self) -> Nested:
        return Nested(self.world(), self.estimator, self.source.draws, self.source.inner_draws)

    def _nested_errors(self) -> Array:
        return self._nested.errors()[..., self._plain.good]
