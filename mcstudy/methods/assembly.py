"""The parts of one method, and what each may ask about the others."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from mcstudy.errors import InputError
from mcstudy.methods.biases.role import Correction
from mcstudy.methods.estimators.role import EstimatorPart
from mcstudy.methods.models.spec import Spec
from mcstudy.methods.parts import Fact, Needs, Part
from mcstudy.methods.rules.bands import BandKind, Pointwise
from mcstudy.methods.rules.role import TailRule
from mcstudy.methods.sources.role import Source
from mcstudy.options import Options, refusal
from mcstudy.targets.request import Request


@dataclass(frozen=True, kw_only=True)
class Assembly:
    """A method that makes its own answer, as a test does, needs only the `spec`."""

    spec: Spec
    estimator: EstimatorPart = EstimatorPart()
    correction: Correction | None = None  # of the slopes of the spec's model
    source: Source = Source()
    rule: TailRule = TailRule()
    band: BandKind = Pointwise()
    joint_over: str = "horizons"
    has_default_rule: bool = True
    correction_option: str = "bias"

    @property
    def by_option(self) -> dict[str, Part]:
        """Each part, under the name of the option that chooses it."""
        parts = {
            "lags": self.spec.lags,
            "model": self.spec.model,
            "interval": self.rule,
            "band": self.band,
            **self.source.by_option,
            self.correction_option: self.correction,
            "estimator": self.estimator,
        }
        return {option: part for option, part in parts.items() if part is not None}

    def option_needs(self) -> dict[str, Needs]:
        """Those of the options that several methods have."""
        model, controls = self.spec.model, self.spec.model.takes_controls
        has_lags = {"sets a lag order": Fact(model.has_lag_order, "model")}
        return {
            "lags": has_lags,
            "trend": {"sets the deterministic terms": Fact(model.takes_trend, "model")},
            "joint_over": {"groups a joint band's elements": Fact(self.band.has_families, "band")},
            "augment": {
                "adds lags to a plain VAR of one order": self.is_var & self.keeps_order,
                "adds lags to the estimator, which has its own": self.fits_the_draws,
            },
            "seasons": {
                "needs a VAR or a VECM, fitted by least squares": Fact(controls, "model")
                & Fact(self.estimator.takes_controls, "estimator")
            },
        }

    @property
    def is_var(self) -> Fact:
        return Fact(self.spec.model.is_var, "model")

    @property
    def is_var_in_levels(self) -> Fact:
        return Fact(self.spec.model.is_var_in_levels, "model")

    @property
    def has_no_trend(self) -> Fact:
        return Fact(self.spec.trend != "ct", "trend")

    @property
    def keeps_order(self) -> Fact:
        """In every draw."""
        return Fact(self.spec.lags.keeps_order, "lags")

    @property
    def is_one_model(self) -> Fact:
        """For all horizons."""
        return Fact(self.spec.lags.is_one_model, "lags")

    @property
    def has_rows(self) -> Fact:
        """Whether the estimate comes from the rows of a regression."""
        return Fact(self.estimator.has_rows, self.estimator.option)

    @property
    def has_errors(self) -> Fact:
        """Whether the estimator may have standard errors, or a nested bootstrap gives them."""
        return Fact(self.estimator.has_errors or self.source.nests_errors, self.estimator.option)

    @property
    def uses_errors(self) -> Fact:
        return Fact(self.rule.uses_errors or self.band.uses_errors, "interval")

    @property
    def fits_the_draws(self) -> Fact:
        """Whether the method's own options say how, as they do not for a function of samples."""
        return Fact(not self.estimator.stands_alone, "estimator")

    @property
    def simulates_series(self) -> Fact:
        return self.source.simulates_series

    @property
    def refits(self) -> Fact:
        """Whether a bootstrap fits the model again in each draw."""
        return Fact(self.source.has_draws and self.estimator.is_a_fit, "estimator")


class Case(NamedTuple):
    """A method that is to be checked for samples of one shape."""

    method: Options
    parts: Assembly
    periods: int
    k: int
    request: Request

    def refuse(self, option: str, why: str) -> InputError:
        return refusal(self.method, option, why)

    @property
    def most_lags(self) -> int:
        """Without augmentation."""
        return self.parts.spec.most_lags(self.periods, self.k, self.request)

    @property
    def family_size(self) -> int:
        """The most elements that a joint band covers together."""
        shapes = [t.frame(self.k).shape(len(self.request.horizons)) for t in self.request.targets]
        return max(math.prod(x) if self.parts.joint_over == "all" else x[0] for x in shapes)
