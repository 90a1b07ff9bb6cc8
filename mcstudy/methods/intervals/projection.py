"""Intervals from local projections (Jorda 2007; Montiel Olea & Plagborg-Moller 2021)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, get_args

from mcstudy.methods.assembly import Assembly
from mcstudy.methods.biases.built_in import correction_for
from mcstudy.methods.biases.role import Bias, Correction, Formula
from mcstudy.methods.estimators.of_batches import Estimating
from mcstudy.methods.estimators.projections import LocalProjections, Projected
from mcstudy.methods.intervals.limits import with_limits
from mcstudy.methods.models.spec import Divisor
from mcstudy.methods.parts import Fact, Needs
from mcstudy.methods.rules.bands import COMMON, CommonBand, JointOver
from mcstudy.methods.rules.role import Rule
from mcstudy.methods.schemes.independent import Wild
from mcstudy.methods.schemes.role import RowScheme
from mcstudy.methods.schemes.spellings import Resample, scheme_for
from mcstudy.methods.sources.bootstrap import Resampled
from mcstudy.methods.sources.delta import DeltaMethod
from mcstudy.methods.wording import MOPM, OPTION_WORDS

Variance = Literal["newey-west", "ewc", "robust", "homoskedastic", "system"]
Regression = Literal["reduced-form", "direct"]
Interval = Literal["normal", "percentile-t", "symmetric-t", "hall", "efron", "bc", "anderson-rubin"]

_DEFAULT_DRAWS = 2000


class LocalProjection(Estimating):
    """Regress y_(t+h) on y_t, ..., y_(t-lags+1), and on `augment` more lags.

    In y_(t+h) = c + B_h y_t + (earlier dates) + error, B_h estimates the reduced-form response at
    horizon h (Jorda 2005; KL 12.8). Lag augmentation is Montiel Olea & Plagborg-Moller's (2021).

    For an `IV` target it is LP-IV: two-stage least squares on the scale's variable at t and on the
    earlier dates of every column. `interval="anderson-rubin"` then allows for a weak instrument.
    Long-run identification needs `variance="system"`, and takes the sum of all responses from the
    one-step regression (Jorda 2007, section 4.5.2).

    regression
        "reduced-form" takes the coefficients on all of y_t, and identifies shocks from the one-step
        residuals. "direct", for `IRF("cholesky", unit=True)`, takes the coefficient on the shock's
        variable at t, and leaves out those ordered after it. With `lags=p, augment=1` that is the
        usual regression on the shock and p lags of everything.
    variance, bandwidth
        "newey-west" (Bartlett weights over `bandwidth` lags; default h), "ewc" (`bandwidth`
        cosines; default 0.4 n^(2/3); Student's critical values), "robust" (White's) or
        "homoskedastic" (classical), both valid with `augment=1`, or "system" (Jorda's joint
        covariance, on a sample common to all horizons; valid with one more lag than the process
        has). The first three give the residual covariance a long-run variance of its own, which
        allows for volatility clusters.
    bias
        None or "herbst-johannsen", which corrects the estimate in the sample and in every draw.
        The standard errors stay those of the uncorrected regression.
    interval, draws, resample, var_bias
        "normal", or a bootstrap rule with `draws` (default 2,000). A residual scheme draws from the
        VAR(lags), corrected by `var_bias` ("pope", None or a function; see `Bias`), with
        `demean` as in `Bootstrap`. Its draws are compared with the truth of their own world: the
        VAR's responses if the shocks are independent, and for blocks or a scheme of your own the
        projection on one very long draw. "efron" and "bc" first move the draws from that truth to
        the estimate. "pairs" and `BlocksOfBlocks` resample the projections' rows. For a function of
        your own (see `Rule`), draws are made only if it reads them.
    seasons
        So many seasons a year, as 4 or 12, add centred seasonal dummies to every regression.
        The `exog` of `infer` enters at every date from t + 1 to t + h, and at t too where the
        shock is that date's: with `augment`, a direct regression or an instrument.
    """

    kind = "an interval from local projections (Jordà, 2005)"
    option_words = OPTION_WORDS | {
        "augment": f"lag augmentation ({MOPM})",
        "bias": "the bias correction of Herbst and Johannsen (2024)",
    }
    takes_exog = True

    band: CommonBand = "pointwise"
    joint_over: JointOver = "horizons"
    variance: Variance = "newey-west"
    bandwidth: int | None = None
    augment: int = 0
    cov_divisor: Divisor = "df"
    interval: Interval | Rule = "normal"
    draws: int | None = None
    resample: Resample = Wild()
    demean: bool = True
    regression: Regression = "reduced-form"
    bias: Literal["herbst-johannsen"] | None = None
    var_bias: Literal["pope", "iterated-pope"] | Bias | None = "pope"
    seasons: int | None = None

    def assemble(self) -> Assembly:
        self._choice("variance", get_args(Variance))
        self._choice("regression", get_args(Regression))
        self._flag("demean")
        self._check_biases()
        for name, least in (("draws", 2), ("bandwidth", 1)):
            if getattr(self, name) is not None:
                self._whole(name, least)
        spec = self._spec(Projected(), self.cov_divisor, self.augment, self.seasons)
        scheme = scheme_for(self.resample)
        estimator = LocalProjections(
            variance=self.variance,
            bandwidth=self.bandwidth,
            is_direct=self.regression == "direct",
            is_corrected=self.bias is not None,
            by_rows=isinstance(scheme, RowScheme),
        )
        parts = Assembly(
            spec=spec._replace(demean=self.demean),
            estimator=estimator,
            correction=self._var_correction(),
            correction_option="var_bias",
            source=DeltaMethod(),
        )
        asked = self.interval, get_args(Interval), self.band, COMMON, self.joint_over
        if not (parts := with_limits(parts, self, *asked)).rule.uses_draws:
            return parts
        if self.draws is None and parts.rule.needs_draws:
            self._set("draws", _DEFAULT_DRAWS)
        count = self.draws or _DEFAULT_DRAWS
        source = Resampled(
            draws=count,
            scheme=scheme,
            rescale=False,
            is_auxiliary=True,
            is_sure_to_draw=bool(self.draws),
        )
        return replace(parts, source=source)

    def option_needs(self, parts: Assembly) -> Mapping[str, Needs]:
        draws, errors = Fact(parts.source.has_draws, "interval"), parts.uses_errors
        series, one_by_one = (
            draws & parts.simulates_series,
            Fact(self.variance != "system", "variance"),
        )
        smooths = Fact(self.variance in ("newey-west", "ewc"), "variance")
        moved = Fact(self.trend != "n", "trend") & Fact(parts.correction is not None, "var_bias")
        in_order = Fact(not isinstance(scheme_for(self.resample), RowScheme), "resample")
        return {
            "variance": {"chooses standard errors": errors},
            "bandwidth": {'smooths "newey-west" or "ewc" errors': errors & smooths},
            "draws": {"has no meaning without draws": draws},
            "resample": {"has no meaning without draws": draws},
            "demean": {"lets a bias correction move the mean of a simulated VAR": series & moved},
            "regression": {"fits one equation at a time": one_by_one},
            "bias": {
                'has a formula only for trend="c"': Fact(self.trend == "c", "trend"),
                "needs every horizon on all its own dates, in order": one_by_one & in_order,
                "has no formula with `seasons`": Fact(self.seasons is None, "seasons"),
            },
            "var_bias": {
                "has no meaning without draws": draws,
                "corrects a VAR that simulates them": series,
            },
        }

    def _var_correction(self) -> Correction | None:
        if isinstance(self.var_bias, Correction) and not isinstance(self.var_bias, Formula):
            raise self._refuse("var_bias", 'must be "pope", None or a function(fits).')
        if self.var_bias == "iterated-pope" and self.trend == "ct":
            raise self._refuse("var_bias", 'has no formula for trend="ct". Leave it out.')
        if self.var_bias == "pope" and self.trend == "ct":
            return None  # the formula does not cover a trend
        return correction_for(self.var_bias, "LocalProjection: var_bias")

    def _check_biases(self) -> None:
        if isinstance(self.bias, Correction) or callable(self.bias) or self.bias == "pope":
            raise self._refuse(
                "bias",
                "corrects the slopes of a VAR, and a local projection has none. Use "
                'bias="herbst-johannsen", or `var_bias` for the VAR that makes the draws.',
            )
        self._choice("bias", (None, "herbst-johannsen"))
        if self.var_bias is None and self.trend == "ct":
            raise self._refuse("var_bias", 'is what trend="ct" does already. Leave it out.')

    def check_exog(self) -> None:
        super().check_exog()
        if self.var_bias == "iterated-pope":
            raise self._refuse("var_bias", "has no formula with `exog`. Leave it out.")
        if not self.demean and self.var_bias == "pope":
            raise self._refuse(
                "demean", "has no meaning with `exog`, for which there is no Pope's correction."
            )
