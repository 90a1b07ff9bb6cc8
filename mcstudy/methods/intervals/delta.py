"""Delta-method intervals (KL 12.1), and point estimates alone."""

from collections.abc import Mapping
from typing import Literal, get_args

from mcstudy.methods.assembly import Assembly
from mcstudy.methods.biases.built_in import BiasOption, correction_for
from mcstudy.methods.estimators.model_fit import OwnFit
from mcstudy.methods.estimators.of_batches import Estimating
from mcstudy.methods.estimators.spellings import EstimatorOption, as_option, estimator_for
from mcstudy.methods.intervals.limits import with_limits
from mcstudy.methods.models.arfima import Fractional
from mcstudy.methods.models.role import Model, NoModel
from mcstudy.methods.models.spec import Divisor
from mcstudy.methods.parts import Fact, Needs
from mcstudy.methods.rules.bands import COMMON, CommonBand, JointOver
from mcstudy.methods.rules.role import Rule
from mcstudy.methods.sources.delta import DeltaMethod, EstimateAlone
from mcstudy.methods.sources.role import Source

Variance = Literal["homoskedastic", "robust", "white", "sieve"]
Interval = Literal["normal", "anderson-rubin"]
_OF_THE_MODEL = "lags", "trend", "model", "variance", "cov_divisor", "augment", "bias", "seasons"


class _WithoutDraws(Estimating):
    forecasts = takes_exog = True

    def _assembled(
        self,
        source: Source,
        model: Model | None,
        estimator: object,
        cov_divisor: str,
        bias: BiasOption,
        seasons: int | None,
        augment: int = 0,
        variance: str | None = None,
    ) -> Assembly:
        if isinstance(estimator, Model) and estimator.is_an_estimator:
            self._unused(["model"], "beside an `estimator`")
            model = estimator
        elif estimator is not None:
            self._set("estimator", estimator := as_option(estimator))
            part = estimator_for(self, estimator)
            self._unused(_OF_THE_MODEL, "beside an `estimator`, which fits the data in its own way")
            return Assembly(spec=self._spec(NoModel()), estimator=part, source=source)
        spec = self._spec(model, cov_divisor, augment, seasons)
        own = OwnFit(model=spec.model, variance=variance)
        return Assembly(spec=spec, estimator=own, correction=correction_for(bias), source=source)


class Delta(_WithoutDraws):
    """estimate -+ z se, for a VAR or any other `model` that has standard errors.

    For a target g of parameters b whose variance is V, se^2 = g'(b) V g'(b)', and z is the normal
    quantile (Lutkepohl 1990; KL 12.1).

    estimator
        In place of a model and its options: a function(y, query) that returns `Estimates` with
        their `se`, or a method that has `estimates`.
    variance
        "homoskedastic" (Gaussian errors and a finite order, KL 12.1.1), "robust" (White's for the
        slopes, and a long-run variance for the covariance), "white" (White's for both, taken to
        be uncorrelated, as some published studies do) or "sieve" (an infinite order, KL 12.1.2).
    bias
        None, "pope", "iterated-pope" or a function (see `Bias`). The responses and their derivatives
        are then those of the corrected slopes, whose variance is that of least squares.
    interval
        "normal"; "anderson-rubin" for `IV` targets, whose sets allow for a weak instrument and may
        be two rays or the whole line; or a function of the estimate and its standard errors (see `Rule`).
    seasons
        So many seasons a year, as 4 or 12, add centred seasonal dummies to every regression.
    """

    kind = "a delta-method interval (Kilian and Lütkepohl, 2017, section 12.1)"

    band: CommonBand = "pointwise"
    joint_over: JointOver = "horizons"
    model: Model | None = None
    variance: Variance = "homoskedastic"
    cov_divisor: Divisor = "df"
    augment: int = 0
    bias: BiasOption = None
    interval: Interval | Rule = "normal"
    seasons: int | None = None
    estimator: EstimatorOption | Fractional | None = None

    def assemble(self) -> Assembly:
        self._choice("variance", get_args(Variance))
        own = self.cov_divisor, self.bias, self.seasons, self.augment, self.variance
        parts = self._assembled(DeltaMethod(), self.model, self.estimator, *own)
        asked = self.interval, get_args(Interval), self.band, COMMON, self.joint_over
        return with_limits(parts, self, *asked)

    @property
    def described_as(self) -> str:
        return "a normal interval" if self.parts.estimator.stands_alone else self.kind

    def option_needs(self, parts: Assembly) -> Mapping[str, Needs]:
        has_errors = {"has no standard errors": Fact(parts.estimator.has_errors, "")}
        choice = Fact(parts.estimator.has_choice_of_errors, "model")
        if self.variance in ("sieve", "white"):
            choice &= parts.is_var
        variance = {"is a formula that some models lack": choice}
        return {"model": has_errors, "estimator": has_errors, "variance": variance}


class PointEstimate(_WithoutDraws):
    """An estimate without an interval: a study reports its bias and RMSE, and no coverage.

    It is the target's value in the fitted `model`, after any `bias` correction as in `Delta`. A VAR's
    responses follow Phi_h = A_1 Phi_(h-1) + ... + A_p Phi_(h-p), from Phi_0 = I.
    An `estimator`, as in `Bootstrap`, takes the place of the model and of every other option.
    """

    kind = "a point estimate without an interval"

    model: Model | None = None
    cov_divisor: Divisor = "df"
    bias: BiasOption = None
    seasons: int | None = None
    estimator: EstimatorOption | Fractional | None = None

    def assemble(self) -> Assembly:
        own = self.cov_divisor, self.bias, self.seasons
        return self._assembled(EstimateAlone(), self.model, self.estimator, *own)

    @property
    def described_as(self) -> str:
        return "a point estimate" if self.parts.estimator.stands_alone else self.kind
