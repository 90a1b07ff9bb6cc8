"""VARs by least squares: in levels, in differences, or as a unit-root test decides."""

from collections.abc import Sequence

import numpy as np

from mcstudy.errors import InputError
from mcstudy.estimators import regression, unit_root
from mcstudy.estimators.controls import Controls, count_of
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.laws import Law
from mcstudy.estimators.var.fitted import FittedVAR
from mcstudy.estimators.var.least_squares import LeastSquares, Origin, VARForm, fit_and_factor
from mcstudy.kernels.jit import Array
from mcstudy.methods.base import Sample
from mcstudy.methods.models.orders import check_order
from mcstudy.methods.models.role import Model
from mcstudy.methods.models.spec import Spec
from mcstudy.methods.priors.role import Prior


class Autoregression(Model):
    is_var = has_rows = has_robust_errors = has_start = has_mean = takes_controls = True

    def _fit(
        self,
        y: Array,
        spec: Spec,
        differenced: tuple[int, ...],
        notes: dict[str, float],
        controls: Controls | None = None,
    ) -> FittedVAR:
        """The responses of the `differenced` variables are cumulated back to levels."""
        terms, k = self.terms(spec.trend), y.shape[1]
        data = unit_root.differenced(y, differenced)
        chosen = spec.lags.choose(data, terms, controls)
        lags = chosen + spec.augment
        check_order(lags, len(data), k, terms + count_of(controls))
        centred = regression.detrended(data, terms if spec.demean else 0)
        slopes, cov, residuals, factor = fit_and_factor(
            centred, lags, terms, spec.cov_divisor, controls
        )
        form = VARForm(
            k, spec.augment, differenced, Origin(len(data), terms, data - centred, controls)
        )
        scale = np.sqrt(cov.diagonal())
        params = np.concatenate([slopes.ravel(), cov.ravel()])[:, None]
        fitter = LeastSquares(
            form, len(data), lags, terms, spec.cov_divisor, scale, controls=controls
        )
        return FittedVAR(
            data=y,
            terms=terms,
            differenced=differenced,
            y=centred,
            slopes=slopes,
            residuals=residuals,
            regressors=terms + count_of(controls) + k * lags,
            fitter=fitter,
            draw_fitter=fitter,
            fits=Fits(params, form, series=lambda: centred[..., None]),
            notes=notes | {"lag_chosen": float(chosen)},
            trending=terms == 2 and not spec.demean,
            factor=factor,
            controls=controls,
        )


class Levels(Autoregression):
    """The VAR in levels, which `model=None` stands for."""

    is_var_in_levels = suits_arfima = has_posterior = forecasts = True

    def fit(self, y: Array, spec: Spec, controls: Controls | None) -> FittedVAR:
        return self._fit(y, spec, (), {}, controls)

    def posterior(
        self, y: Array, spec: Spec, controls: Controls | None, prior: Prior
    ) -> tuple[Law, int]:
        lags = spec.lags.choose(y, spec.terms, controls)
        return prior.posterior(y, lags, spec.terms, controls), lags


LEVELS = Levels()


def fitted_var(sample: Sample, spec: Spec) -> FittedVAR:
    """`fitted`, for a `spec` whose model is `LEVELS`."""
    return sample.once(spec, lambda: LEVELS.fit(sample.y, spec, sample.controls(spec.seasons)))


class Differences(Autoregression):
    """A VAR in first differences, whose responses are cumulated back to levels (KL 12.6.1).

    `variables` lists those to difference, counting from 0 (default: all). The method's `lags`,
    `trend` and `seasons`, and any `exog`, apply to the differenced series.
    """

    forecasts, words = True, "a model in first differences"

    variables: Sequence[int] | None = None

    def __post_init__(self) -> None:
        if self.variables is not None:
            self._indices("variables", "must be a list such as [0, 2].")

    @property
    def rows_lost(self) -> tuple[int, ...]:
        return (1,)

    def check(self, periods: int, k: int) -> None:
        if max(self.variables or [0]) >= k:
            raise self._refuse("variables", f"must count from 0 to {k - 1}.")

    def fit(self, y: Array, spec: Spec, controls: Controls | None) -> FittedVAR:
        return self._fit(y, spec, tuple(self.variables or range(y.shape[1])), {}, controls)


class Pretest(Autoregression):
    """Difference each variable whose unit root an ADF test of this `size` does not reject.

    The intervals then ignore the test, as applied work does (KL 12.7.5). With `seasons`, the test's
    regression has the dummies too, which leaves its limit as it is.
    """

    forecasts, words = True, "a unit-root pretest"

    size: float = 0.05

    def __post_init__(self) -> None:
        self._real("size", 0.001, 0.999)

    @property
    def rows_lost(self) -> tuple[int, ...]:
        return 0, 1

    @property
    def reads_data(self) -> bool:
        return True

    def check_exog(self) -> None:
        raise InputError(
            "Pretest uses tables that do not hold with `exog`, such as a step dummy. Choose what "
            "to difference with mc.Differences(variables=), or leave `model` out."
        )

    def fit(self, y: Array, spec: Spec, controls: Controls | None) -> FittedVAR:
        terms = self.terms(spec.trend)
        lags = spec.lags.choose(y, terms, controls)
        found = unit_root.not_rejected(y, lags, terms, self.size, controls)
        return self._fit(y, spec, found, {"variables_differenced": float(len(found))}, controls)
