"""Bootstrap intervals: a generating model, a resampling scheme, an estimator and a rule."""

from collections.abc import Mapping
from typing import Literal, get_args

from mcstudy.methods.assembly import Assembly
from mcstudy.methods.biases.built_in import BiasOption, correction_for
from mcstudy.methods.driver import Assembled
from mcstudy.methods.estimators.model_fit import OtherFit, OwnFit
from mcstudy.methods.estimators.role import EstimatorPart
from mcstudy.methods.estimators.spellings import EstimatorOption, as_option, estimator_for
from mcstudy.methods.intervals.limits import with_limits
from mcstudy.methods.models.arfima import Fractional
from mcstudy.methods.models.role import Model
from mcstudy.methods.models.spec import Divisor
from mcstudy.methods.parts import Fact, Needs
from mcstudy.methods.rules.bands import COMMON, CommonBand, JointOver, NestedWald, WaldParameters
from mcstudy.methods.rules.role import Rule
from mcstudy.methods.schemes.role import ShockScheme
from mcstudy.methods.schemes.spellings import Resample, scheme_for
from mcstudy.methods.sources.bootstrap import Resampled
from mcstudy.methods.wording import OPTION_WORDS, draws_last
from mcstudy.options import changed
from mcstudy.text import joined

Interval = Literal["efron", "hall", "standard-error", "bc", "bca", "percentile-t", "symmetric-t"]
Regressors = Literal["recursive", "fixed"]
Initial = Literal["block", "observed", "zeros"]
Variance = Literal["homoskedastic", "robust", "bootstrap"]
_OF_THE_WORLD = {"lags", "model", "bias"}
_BANDS = COMMON | {"wald": NestedWald(), "wald-parameters": WaldParameters()}


class Bootstrap(Assembled):
    """The residual bootstrap of a VAR and its relatives (KL 12.2-12.3); see docs/methods.md.

    Each draw simulates y*_t = c + A_1 y*_(t-1) + ... + A_p y*_(t-p) + u*_t from the fitted model,
    with u* resampled from its residuals, and is fitted as the sample was. Efron's interval at level
    1 - a runs from the a/2 to the 1 - a/2 quantile of the draws' responses (Runkle 1987).

    `estimator`, `lags`, `resample`, `bias` and `interval` each take a function of your own too: see
    `Estimates`, `Order`, `Scheme`, `Bias` and `Rule`.

    model, estimator
        `model` is fitted to the sample and generates the draws (None: a VAR in levels with `lags`).
        `estimator` replaces it for the estimate and in every draw. It is a function(y, query) of a
        batch of samples, a method that has `estimates`, or an ARFIMA estimator. The other options,
        `bias` among them, then concern only the model that makes the draws. The first two kinds
        are compared with the truth of the draws' own world, as in `LocalProjection`.
    resample, regressors, initial, rescale
        The scheme; "recursive" or "fixed" regressors; the first p values, a random "block" of
        the data, the "observed" ones or "zeros"; whether residuals are scaled by sqrt(n / (n - k)).
    bias, demean
        None, "pope", "iterated-pope" or `BootstrapBias`. Draws come from the model of the demeaned
        (or detrended) data, so that the correction leaves the mean alone, unless `demean` is False.
    interval, variance
        The rule; and the standard errors, "homoskedastic" or "robust", where it needs them. With
        "bootstrap" they are standard deviations of draws, and each draw has `inner_draws` of its own.
    jackknife_block
        How many consecutive rows of the regression the jackknife of "bca" deletes at a time.
    cov_divisor, augment
        Divide residual cross-products by n - k ("df"), "n" or "T"; fit extra lags and ignore them.
    seasons
        So many seasons a year, as 4 or 12, add centred seasonal dummies to every regression.
        Like the `exog` of `infer`, they are held fixed in the draws.
    """

    kind = "a bootstrap interval (Kilian and Lütkepohl, 2017, section 12.2)"
    option_words = OPTION_WORDS | {
        "regressors": "regressors that are held fixed in the draws",
        "jackknife_block": "a jackknife that deletes blocks of {} rows (Künsch, 1989)",
    }
    forecasts = takes_exog = True

    band: Literal[CommonBand, "wald-parameters"] = "pointwise"
    joint_over: JointOver = "horizons"
    draws: int = 2000
    model: Model | None = None
    estimator: EstimatorOption | Fractional | None = None
    bias: BiasOption = None
    interval: Interval | Rule = "efron"
    resample: Resample = "iid"
    regressors: Regressors = "recursive"
    initial: Initial = "block"
    cov_divisor: Divisor = "df"
    rescale: bool = True
    demean: bool = True
    augment: int = 0
    variance: Variance = "homoskedastic"
    inner_draws: int = 200
    jackknife_block: int = 1
    seasons: int | None = None

    def assemble(self) -> Assembly:
        for name, least in (("draws", 2), ("inner_draws", 2), ("jackknife_block", 1)):
            self._whole(name, least)
        self._choice("regressors", get_args(Regressors))
        self._choice("initial", get_args(Initial))
        self._choice("variance", get_args(Variance))
        self._flag("rescale", "demean")
        self._set("estimator", as_option(self.estimator))
        spec = self._spec(self.model, self.cov_divisor, self.augment, self.seasons)
        source = Resampled(
            draws=self.draws,
            scheme=scheme_for(self.resample),
            regressors=self.regressors,
            initial=self.initial,
            rescale=self.rescale,
            inner_draws=self.inner_draws,
            studentizes_by_draws=self.variance == "bootstrap",
            jackknife_block=self.jackknife_block,
        )
        parts = Assembly(
            spec=spec._replace(demean=self.demean),
            estimator=self._estimator(spec.model),
            correction=correction_for(self.bias),
            source=source,
        )
        asked = self.interval, get_args(Interval), self.band, _BANDS, self.joint_over
        return with_limits(parts, self, *asked)

    def _estimator(self, model: Model) -> EstimatorPart:
        if self.estimator is None:
            return OwnFit(model=model, variance=self.variance)
        if isinstance(self.estimator, Model) and self.estimator.is_an_estimator:
            return OtherFit(model=self.estimator, variance=self.variance, is_sieve=not self.model)
        return estimator_for(self, self.estimator)

    def option_needs(self, parts: Assembly) -> Mapping[str, Needs]:
        model, series = parts.spec.model, parts.simulates_series
        shocks = Fact(isinstance(scheme_for(self.resample), ShockScheme), "resample")
        moved = Fact(parts.correction is not None or self.initial == "zeros", "bias")
        intercept = Fact(self.trend != "n", "trend")
        suits = Fact(model.suits_arfima or parts.estimator.stands_alone, "model")
        nests = Fact(parts.band.nests or parts.source.nests_errors, "band")
        return {
            "estimator": {"needs draws from a VAR in levels or an ARFIMA model": suits},
            "bias": {"corrects the VAR that simulates the draws": series},
            "regressors": {"draws shocks for the rows of a regression": shocks & parts.has_rows},
            "initial": {
                "sets the start of a simulated series": series & Fact(model.has_start, "model"),
                "needs a mean to start from, and a VECM has none": Fact(
                    model.has_mean or self.initial != "zeros", "model"
                ),
            },
            "cov_divisor": {"scales the estimator's covariance": parts.fits_the_draws},
            "demean": {
                "lets a bias correction, or a start at zero, move the mean of a simulated VAR": (
                    series & parts.is_var & intercept & moved
                )
            },
            "variance": self._needs_of_variance(parts),
            "inner_draws": {'is for band="wald" or variance="bootstrap"': nests},
            "jackknife_block": {
                'is for interval="bca"': Fact(parts.rule.uses_jackknife, "interval")
            },
        }

    def _needs_of_variance(self, parts: Assembly) -> Needs:
        if self.variance != "bootstrap":
            choice = Fact(parts.estimator.has_choice_of_errors, parts.estimator.option)
            return {
                "chooses standard errors": parts.uses_errors,
                "chooses among a VAR's formulas": choice,
            }
        refitted = parts.has_rows | Fact(parts.estimator.stands_alone, "estimator")
        return {
            "bootstraps each draw of a VAR in levels of one order": (
                parts.simulates_series & parts.is_var_in_levels & refitted & parts.keeps_order
            ),
            'needs interval="percentile-t" or "symmetric-t", or a rule of your own': Fact(
                parts.rule.uses_errors, "interval"
            ),
        }

    def phrases(self) -> list[str]:
        given, parts = changed(self).keys(), self.parts
        efron = parts.rule.phrases() * given.isdisjoint({"interval", "band"})
        if not parts.estimator.stands_alone:
            return draws_last(super().phrases() + efron)
        world = f"draws from a model that has {joined(self.phrases_of(_OF_THE_WORLD))}"
        rest = self.phrases_of(given - _OF_THE_WORLD - {"estimator"}) + efron
        centre = "errors that are measured from the truth in those draws"
        return draws_last([*parts.estimator.phrases(), world, centre, *rest])
