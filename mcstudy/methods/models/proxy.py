"""The proxy VAR."""

import numpy as np

from mcstudy.errors import InputError
from mcstudy.estimators.controls import Controls
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.fitted import Fitted
from mcstudy.estimators.var import proxy
from mcstudy.estimators.var.least_squares import split
from mcstudy.kernels.jit import Array
from mcstudy.methods.models.autoregression import LEVELS
from mcstudy.methods.models.role import Model
from mcstudy.methods.models.spec import Spec
from mcstudy.targets.request import Request


class Proxy(Model):
    """A VAR in levels from which the instruments of the `IV` targets are left out.

    The impact is the covariance of the residuals with the instrument, so the shock must be
    invertible. The standard errors are always those of Montiel Olea, Stock & Watson (2021), which
    are robust to heteroskedasticity and divide by n. Bootstraps resample the instrument together
    with the residuals.
    """

    has_robust_errors = has_start = has_mean = takes_controls = True
    keeps_instruments_outside = True
    divisors = "df", "n"  # it divides by n, which the default is taken to mean
    words = "an external instrument (Montiel Olea, Stock and Watson, 2021)"

    def for_request(self, request: Request) -> Model:
        outside = request.instruments
        for target, frame in zip(request.targets, request.frames, strict=True):
            if (columns := target.instrumentation) is None:
                raise InputError(
                    "model=mc.Proxy() identifies only the shock that an instrument measures, so "
                    "every target must be like mc.IV(instrument=3, scale=0)."
                )
            if used := sorted({columns.scale, *frame.responses} & {*outside}):
                raise InputError(
                    f"model=mc.Proxy() keeps column {used[0]} outside the VAR as an instrument, so "
                    "it can be neither the `scale` nor one of the `responses`. Choose other "
                    "variables, or leave `model` out."
                )
        if len(outside) > 1 and any(target.assumes_invertibility for target in request.targets):
            raise InputError(
                'size="sd" takes every other column to be in the VAR, so use one instrument at a time.'
            )
        return _Outside(instruments=outside)


class _Outside(Proxy):
    """A `Proxy` that knows its columns."""

    instruments: tuple[int, ...]

    def regressors(self, k: int) -> list[int]:
        return proxy.others(k, self.instruments)

    def fit(self, y: Array, spec: Spec, controls: Controls | None) -> Fitted:
        inside, outside = self.regressors(y.shape[1]), list(self.instruments)
        variables = np.ascontiguousarray(y[:, inside])
        model = LEVELS.fit(variables, spec._replace(cov_divisor="n"), controls)
        estimator = proxy.ProxyEstimator(model.fitter, self.instruments)
        series, residuals = y.copy(), np.empty((len(model.residuals), y.shape[1]))
        series[:, inside], residuals[:, inside] = model.y, model.residuals
        residuals[:, outside] = estimator.innovations(series[..., None])[..., 0]
        params = estimator.joined(model.fits.params, series[..., None])
        return Fitted(
            data=y,
            y=series,
            slopes=np.ascontiguousarray(split(params, y.shape[1])[0][..., 0]),
            residuals=residuals,
            terms=model.terms,
            regressors=model.regressors,
            fitter=estimator,
            draw_fitter=estimator,
            fits=Fits(params, estimator.form),
            notes=model.notes,
            trending=model.trending,
            controls=controls,
        )
