"""The proxy VAR, and what every method says about the strength of an instrument."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from mcstudy.errors import InputError
from mcstudy.estimators import proxy, regression
from mcstudy.estimators.controls import Controls
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.var import LeastSquares, split
from mcstudy.kernels.jit import Array
from mcstudy.methods.models.autoregression import LEVELS
from mcstudy.methods.models.role import Fitted, Model, Spec
from mcstudy.methods.needs import Need
from mcstudy.targets.base import Request
from mcstudy.targets.instrumented import IV, instruments_of

WEAK = 10.0  # the first-stage statistic below which an instrument counts as weak

_INSIDE = (
    "is not offered with Proxy(). Leave `model` out, which puts the instrument inside the VAR."
)


class Proxy(Model):
    """A VAR in levels from which the instruments of the `IV` targets are left out.

    The impact is the covariance of the residuals with the instrument, so the shock must be
    invertible. The standard errors are always those of Montiel Olea, Stock & Watson (2021), which
    are robust to heteroskedasticity and divide by n. Bootstraps resample the instrument together
    with the residuals.
    """

    wording: ClassVar[Mapping[Need, str]] = dict.fromkeys(
        (Need.VAR, Need.LEVELS, Need.ROWS, Need.ANY_ESTIMATOR), _INSIDE
    )

    @property
    def gives(self) -> Collection[Need]:
        errors = Need.ERRORS, Need.CHOICE_OF_ERRORS
        return {*super().gives, *errors, Need.START, Need.MEAN, Need.CONTROLS}

    def for_request(self, request: Request) -> Model:
        outside = instruments_of(request.targets)
        for target, frame in zip(request.targets, request.frames, strict=True):
            if not isinstance(target, IV):
                raise InputError(
                    "model=mc.Proxy() identifies only the shock that an instrument measures, so "
                    "every target must be like mc.IV(instrument=3, scale=0)."
                )
            if used := sorted({target.scale, *frame.responses} & {*outside}):
                raise InputError(
                    f"model=mc.Proxy() keeps column {used[0]} outside the VAR as an instrument, so "
                    "it can be neither the `scale` nor one of the `responses`. Choose other "
                    "variables, or leave `model` out."
                )
        return _Outside(instruments=outside)


class _Outside(Proxy):
    """A `Proxy` that knows its columns."""

    instruments: tuple[int, ...]

    def regressors(self, k: int) -> list[int]:
        return proxy.others(k, self.instruments)

    def fit(self, y: Array, spec: Spec) -> Fitted:
        return self.fit_with_controls(y, spec, None)

    def fit_with_controls(self, y: Array, spec: Spec, controls: Controls | None) -> Fitted:
        inside, outside = self.regressors(y.shape[1]), list(self.instruments)
        variables = np.ascontiguousarray(y[:, inside])
        model = LEVELS.fit_with_controls(variables, spec._replace(cov_divisor="n"), controls)
        assert isinstance(model.estimator, LeastSquares)
        estimator = proxy.ProxyEstimator(model.estimator, self.instruments)
        series, residuals = y.copy(), np.empty((len(model.residuals), y.shape[1]))
        series[:, inside], residuals[:, inside] = model.y, model.residuals
        residuals[:, outside] = estimator.innovations(series[..., None])[..., 0]
        params = estimator.joined(model.fits.params, series[..., None])
        return replace(
            model,
            y=series,
            slopes=np.ascontiguousarray(split(params, y.shape[1])[0][..., 0]),
            residuals=residuals,
            estimator=estimator,
            fits=Fits(params, estimator.form),
            factor=None,
        )


def strength(
    y: Array, request: Request, model: Model, lags: int, terms: int, fixed: Controls | None
) -> dict[str, float]:
    """The diagnostic `first_stage`, of the weakest instrument. An observed shock has none."""
    pairs = {(t.scale, t.instrument) for t in request.targets if isinstance(t, IV)}
    if not (pairs := {pair for pair in pairs if pair[0] != pair[1]}):
        return {}
    past = regression.lagged(y[:, model.regressors(y.shape[1])], lags)
    controls = np.hstack(past) if past else y[:, :0]
    if fixed is not None:
        controls = np.hstack([controls, fixed.basis(terms, len(controls))])
    return {"first_stage": min(proxy.first_stage(y, *pair, controls, terms) for pair in pairs)}


def weakness(diagnostics: Mapping[str, float], is_robust: bool) -> list[str]:
    """`is_robust` says that the method's sets stay valid however weak the instrument."""
    if (statistic := diagnostics.get("first_stage", np.inf)) >= WEAK:
        return []
    consequence = (
        "Anderson-Rubin sets stay valid, but are wide or unbounded, and the estimate is unreliable."
        if is_robust
        else "The estimate is biased, and these intervals can miss their level by far. Use "
        'interval="anderson-rubin" with Delta or LocalProjection.'
    )
    return [
        f"the instrument is weak: its first-stage statistic is {statistic:.1f}, below {WEAK:g}. "
        + consequence
    ]
