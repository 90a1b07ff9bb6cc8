"""A method's own estimator, lent to another method as its `estimator=`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from mcstudy.errors import EstimationError
from mcstudy.estimators.role import Drawn, Estimator, Measure
from mcstudy.estimators.samples import Samples
from mcstudy.kernels.jit import Array
from mcstudy.methods.assembly import Assembly, Case
from mcstudy.methods.base import Sample
from mcstudy.methods.driver import Assembled, check_parts, settled, with_diagnostics, with_spec
from mcstudy.methods.estimators.role import EstimatorPart, notes_of
from mcstudy.methods.models.orders import fixed
from mcstudy.methods.parts import Fact
from mcstudy.methods.rules.bands import COMMON
from mcstudy.methods.rules.pointwise import NAMED
from mcstudy.methods.sources.delta import DeltaMethod, EstimateAlone
from mcstudy.options import Options, refusal
from mcstudy.targets.dynamics import Horizons
from mcstudy.targets.request import Request


class Lent(EstimatorPart):
    """A method's estimator, in another method. In draws it keeps the sample's lag order."""

    stands_alone = True

    method: Assembled

    @cached_property
    def parts(self) -> Assembly:
        """The method's, less all that concerns only its interval."""
        source = DeltaMethod() if self.has_errors else EstimateAlone()
        return replace(
            self.method.parts, source=source, rule=NAMED["normal"], band=COMMON["pointwise"]
        )

    def __post_init__(self) -> None:
        if not self.method.parts.is_one_model.holds:
            why = "depends on the horizon, and an estimator has one order. Use a plain lag rule."
            raise refusal(self.method, "lags", why)

    def bound(
        self, sample: Sample, request: Request, with_errors: bool, order: int | None = None
    ) -> list[Estimator]:
        parts = self.parts
        if order is not None:
            parts = with_spec(parts, parts.spec._replace(lags=fixed(order)))
        parts, sample = settled(parts, sample, request)
        return parts.estimator.bind(parts, sample, request, 0, with_errors and self.has_errors)

    def bind(
        self, parts: Assembly, sample: Sample, request: Request, seed: int, with_errors: bool
    ) -> list[Estimator]:
        bound = self.bound(sample, request, with_errors)
        own, sample = settled(self.parts, sample, request)
        notes = with_diagnostics(own, notes_of(bound), sample, request)
        # `lag_chosen` is left to the model that makes the draws.
        notes = {"estimator_lags" if name == "lag_chosen" else name: x for name, x in notes.items()}
        return [_InAnotherWorld(self, one, request, notes) for one in bound]

    def reached(self, parts: Assembly, sample: Sample, request: Request) -> list[Horizons]:
        return self._inner.reached(*settled(self.parts, sample, request), request)

    @property
    def seasons(self) -> int | None:
        return self.method.seasons_in_use

    @property
    def _inner(self) -> EstimatorPart:
        return self.method.parts.estimator

    @property
    def reads_query(self) -> bool:
        return self._inner.reads_query

    @property
    def has_errors(self) -> bool:
        return self._inner.has_errors and self.method.parts.source.gives_limits

    @property
    def has_covariance(self) -> bool:
        return self.has_errors and self._inner.has_covariance

    @property
    def has_precise_covariance(self) -> Fact:
        return Fact(self._inner.has_precise_covariance.holds, "estimator")

    @property
    def has_robust_errors(self) -> bool:
        return self._inner.has_robust_errors

    def fits_by_gmm(self, parts: Assembly) -> bool:
        return not parts.source.has_draws  # whose world would not obey the zeros

    def lender(self, case: Case) -> Case:
        return case._replace(method=self.method, parts=self.parts)

    def check(self, case: Case) -> None:
        check_parts(self.lender(case), self.method.forecasts)

    def check_exog(self, method: Options) -> None:
        self.method.check_exog()

    def cautions(self, parts: Assembly, diagnostics: Mapping[str, float]) -> list[str]:
        return self.parts.spec.model.cautions(diagnostics) + self._inner.cautions(
            self.parts, diagnostics
        )

    def phrases(self) -> list[str]:
        own = self.method.phrases_of(("lags", "model", "augment", "bias", "estimator"))
        return (
            ["; ".join(own)]
            if self._inner.stands_alone
            else [f"{self._inner.words} ({'; '.join(own)})"]
        )


@dataclass(frozen=True, eq=False)
class _InAnotherWorld(Estimator):
    """An estimator whose draws come from a model that is not its own."""

    lent: Lent
    inner: Estimator
    request: Request
    diagnostics: dict[str, float]

    def __post_init__(self) -> None:
        vars(self).update(target=self.inner.target, horizons=self.inner.horizons)

    @property
    def estimate(self) -> Array:
        return self.inner.estimate

    def estimates(self, samples: Samples, with_errors: bool) -> Drawn:
        return self.inner.estimates(self.inner.of_data(samples.as_data()), with_errors)

    def measured(self, samples: Samples, measure: Measure) -> Drawn:
        return self.inner.measured(self.inner.of_data(samples.as_data()), measure)

    def linearised(self, samples: Samples, with_errors: bool) -> Array | None:
        return self.inner.linearised(self.inner.of_data(samples.as_data()), with_errors)

    @property
    def notes(self) -> Mapping[str, float]:
        return self.diagnostics

    @property
    def has_errors(self) -> bool:
        return self.inner.has_errors

    def se(self) -> Array:
        return self.inner.se()

    def loadings(self) -> Array:
        return self.inner.loadings()

    @property
    def dof(self) -> Array | None:
        return self.inner.dof

    def denominator(self) -> tuple[Array, Array]:
        return self.inner.denominator()

    def in_long_sample(self, y: Array, level: Array) -> Array | None:
        request = replace(self.request, targets=(self.target,))
        try:
            return self.lent.bound(Sample(y + level), request, False, order_of(self.inner))[
                0
            ].estimate
        except EstimationError:
            return None

    @property
    def most_lags(self) -> int | None:
        return order_of(self.inner)


def order_of(estimator: Estimator) -> int | None:
    return int(estimator.notes.get("lag_chosen", 0)) or None
