"""A model's fit as the estimator: the method's own model, or an ARFIMA model in its draws."""

from collections.abc import Mapping, Sequence

from mcstudy.estimators.fitted import Fitted
from mcstudy.estimators.forecaster import Forecaster
from mcstudy.estimators.from_fits import FromFits
from mcstudy.estimators.role import Estimator
from mcstudy.estimators.var.fitted import side_by_side_fits
from mcstudy.methods.assembly import Assembly, Case
from mcstudy.methods.base import Sample
from mcstudy.methods.estimators.role import Centre, EstimatorPart, InLanes
from mcstudy.methods.models.autoregression import fitted_var
from mcstudy.methods.models.role import Model
from mcstudy.methods.models.spec import Spec, fitted
from mcstudy.options import Options, refusal
from mcstudy.targets.request import Request

_REJECTED = 0.01  # the J test's p-value


class _OfAModel(EstimatorPart):
    is_a_fit, words = True, "a fitted model"

    model: Model
    variance: str | None = None

    @property
    def has_errors(self) -> bool:
        return self.model.has_errors and self.variance is not None

    @property
    def has_choice_of_errors(self) -> bool:
        return self.model.has_robust_errors

    @property
    def has_robust_errors(self) -> bool:
        return self.variance == "robust"

    @property
    def takes_controls(self) -> bool:
        return self.model.takes_controls

    def phrases(self) -> list[str]:
        return self.model.phrases()

    def _bound(
        self, model: Fitted, request: Request, with_errors: bool, predicts_by_draws: bool = False
    ) -> list[Estimator]:
        variance, found = self.variance if with_errors and self.has_errors else None, []
        plain = tuple(t for t in request.targets if not (t.is_future or t.surplus_zeros))
        for target in request.targets:
            asked = target, request.horizons
            if target.is_future:
                one: Estimator = Forecaster(model, *asked, None if predicts_by_draws else variance)
            elif zeros := target.surplus_zeros:
                one = FromFits(model.restricted(zeros), *asked, variance)
            else:
                one = FromFits(model, *asked, variance, plain)
            found.append(one)
        return found


class OwnFit(_OfAModel):
    """The method's own model, with any correction."""

    def bind(
        self, parts: Assembly, sample: Sample, request: Request, seed: int, with_errors: bool
    ) -> list[Estimator]:
        model = parts.source.fit(parts, sample, seed)
        return self._bound(model, request, with_errors, parts.source.has_draws)

    @property
    def option(self) -> str:
        return "model"

    @property
    def has_rows(self) -> bool:
        return self.model.has_rows

    @property
    def centre(self) -> Centre:
        return "estimate"

    def fits_by_gmm(self, parts: Assembly) -> bool:
        refits_its_own_way = parts.band.refits or parts.source.nests_errors
        is_plain = self.model.is_var and parts.keeps_order.holds and not refits_its_own_way
        return is_plain and parts.source.allows_gmm

    def check_exog(self, method: Options) -> None:
        if self.variance == "sieve":
            why = "takes the shocks to be all that moves the data, so not with `exog`. Drop one."
            raise refusal(method, "variance", why)

    def cautions(self, parts: Assembly, diagnostics: Mapping[str, float]) -> list[str]:
        found = [self.model.doubt] if self.model.doubt and parts.source.gives_limits else []
        if (p_value := diagnostics.get("j_p_value", 1.0)) < _REJECTED:
            found.append(
                f"the J test rejects the zeros of `impact` (p = {p_value:.2g}), and these results "
                "assume them. Free an entry. With many lags the test rejects too often: see "
                "mc.JTest(draws=)."
            )
        return found

    def covers_lanes(self, options: Mapping[str, object], request: Request) -> bool:
        return options.keys() <= {"augment", "bias"} and options.get("bias", "pope") == "pope"

    def in_lanes(self, parts: Assembly, samples: Sequence[Sample], request: Request) -> InLanes:
        models = [fitted_var(sample, parts.spec) for sample in samples]
        change = parts.correction.change(models[0], None) if parts.correction else None
        return side_by_side_fits(models, change, request, self.has_errors)


class OtherFit(_OfAModel):
    """An ARFIMA model, fitted to the sample and to the draws that the method's own model makes."""

    is_sieve: bool  # whether that is a VAR, which only stands in for the process

    def bind(
        self, parts: Assembly, sample: Sample, request: Request, seed: int, with_errors: bool
    ) -> list[Estimator]:
        spec = Spec(self.model, parts.spec.lags, parts.spec.trend, parts.spec.cov_divisor)
        return self._bound(fitted(sample, spec), request, with_errors)

    @property
    def centre(self) -> Centre:
        return "estimate" if self.is_sieve else "model"

    def check(self, case: Case) -> None:
        self.model.check(case.periods, case.k)

    def check_exog(self, method: Options) -> None:
        self.model.check_exog()

    def cautions(self, parts: Assembly, diagnostics: Mapping[str, float]) -> list[str]:
        return self.model.cautions(diagnostics)
