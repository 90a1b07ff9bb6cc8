"""The bootstrap of one target: its draws, their errors and their centre, as a `Spread`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from mcstudy.estimators.fits import check_enough
from mcstudy.estimators.role import Drawn, Estimator, Measure
from mcstudy.estimators.samples import Samples
from mcstudy.kernels.jit import Array
from mcstudy.methods.assembly import Assembly
from mcstudy.methods.base import Sample
from mcstudy.methods.rules.spread import Spread
from mcstudy.methods.schemes.role import RowScheme
from mcstudy.methods.sources import centring
from mcstudy.methods.sources.delta import by_formula
from mcstudy.methods.sources.nested import Nested
from mcstudy.methods.sources.world import World, resampled_rows

if TYPE_CHECKING:
    from mcstudy.methods.sources.bootstrap import Resampled

_SOME, _MOST_BIAS = 128, 100.0  # the draws that measure the bias, and the most that is reported
_FEW_ROWS = "each has too few different rows for the coefficients. Use fewer lags or horizons"


@dataclass(frozen=True, eq=False)
class TargetDraws:
    """The bootstrap of one target. Nothing is drawn until a rule or a band reads it."""

    source: "Resampled"
    parts: Assembly
    sample: Sample
    seed: int
    world: Callable[[], World]
    estimator: Estimator
    notes: dict[str, float]  # gains the draws' diagnostics
    nested_errors: Callable[[], Array]  # from a bootstrap inside each draw

    def spread(self) -> Spread:
        source, estimator, centre = self.source, self.estimator, self.parts.estimator.centre
        each_has_errors = estimator.has_errors and self.parts.keeps_order.holds
        each_has_covariance = each_has_errors and self.parts.estimator.has_covariance
        draw_se = self._errors if each_has_errors else None
        evidence = replace(
            by_formula(estimator),
            draws=self.values,
            centre=None if centre == "estimate" else self._centre,
            is_displaced=centre == "world",
            draw_se=self._nested_errors if source.nests_errors else draw_se,
            with_loadings=self._with_loadings if each_has_covariance else None,
            jackknife=partial(estimator.jackknife, source.jackknife_block),
            jackknife_block=source.jackknife_block,
            linearised=lambda: estimator.linearised(self._samples, self._studentizes),
            ranking=lambda: estimator.ranking(self._samples),
            nested=self._wald_statistics,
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

    def complete_notes(self, spread: Spread) -> None:
        """Make the draws, whose diagnostics are reported whether or not the rule reads them."""
        values = self.values()[..., :_SOME]
        if self.parts.estimator.stands_alone:
            with np.errstate(all="ignore"):
                gap = np.abs(values.mean(axis=-1) - spread.centre)
                rounding = 1e-9 * np.abs(spread.centre).max(
                    where=np.isfinite(spread.centre), initial=0
                )
                ratio = np.where(gap > rounding, gap / values.std(axis=-1), 0)
            worst = min(float(np.nan_to_num(ratio).max()), _MOST_BIAS)
            self.notes["bias_in_draws"] = max(worst, self.notes.get("bias_in_draws", 0))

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

    def _nested_errors(self) -> Array:
        return self.nested_errors()[..., self._plain.good]

    def _wald_statistics(self, families: list[Array]) -> list[tuple[Array, Array]]:
        nested = Nested(self.world(), self.source.draws, self.source.inner_draws)
        return nested.wald_statistics(self.estimator, families)
