"""VARs by least squares: in levels, in differences, or as a unit-root test decides."""

from collections.abc import Collection, Sequence

import numpy as np

from mcstudy.errors import InputError
from mcstudy.estimators import regression, unit_root
from mcstudy.estimators.controls import Controls, count_of
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.var import LeastSquares, Origin, VARForm, fit_and_factor
from mcstudy.kernels.jit import Array
from mcstudy.methods.models.orders import check_order
from mcstudy.methods.models.role import OF_THE_ESTIMATOR, Fitted, Model, Spec
from mcstudy.methods.needs import Need


class Autoregression(Model):
    @property
    def gives(self) -> Collection[Need]:
        return {*super().gives, *OF_THE_ESTIMATOR, Need.VAR, Need.START, Need.MEAN, Need.CONTROLS}

    def _fit(
        self,
        y: Array,
        spec: Spec,
        differenced: tuple[int, ...],
        notes: dict[str, float],
        controls: Controls | None = None,
    ) -> Fitted:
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
        return Fitted(
            y=centred,
            slopes=slopes,
            residuals=residuals,
            regressors=terms + count_of(controls) + k * lags,
            estimator=LeastSquares(
                form, len(data), lags, terms, spec.cov_divisor, scale, controls=controls
            ),
            fits=Fits(params, form, series=lambda: centred[..., None]),
            notes=notes | {"lag_chosen": float(chosen)},
            trending=terms == 2 and not spec.demean,
            factor=factor,
            controls=controls,
        )


class Levels(Autoregression):
    """The VAR in levels, which `model=None` stands for."""

    @property
    def gives(self) -> Collection[Need]:
        return {*super().gives, Need.LEVELS, Need.ANY_ESTIMATOR}

    def fit(self, y: Array, spec: Spec) -> Fitted:
        return self._fit(y, spec, (), {})

    def fit_with_controls(self, y: Array, spec: Spec, controls: Controls | None) -> Fitted:
        return self._fit(y, spec, (), {}, controls)


LEVELS = Levels()


class Differences(Autoregression):
    """A VAR in first differences, whose responses are cumulated back to levels (KL 12.6.1).

    `variables` lists those to difference, counting from 0 (default: all). The method's `lags`,
    `trend` and `seasons`, and any `exog`, apply to the differenced series.
    """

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

    def fit(self, y: Array, spec: Spec) -> Fitted:
        return self._fit(y, spec, tuple(self.variables or range(y.shape[1])), {})

    def fit_with_controls(self, y: Array, spec: Spec, controls: Controls) -> Fitted:
        return self._fit(y, spec, tuple(self.variables or range(y.shape[1])), {}, controls)


class Pretest(Autoregression):
    """Difference each variable whose unit root an ADF test of this `size` does not reject.

    The intervals then ignore the test, as applied work does (KL 12.7.5). With `seasons`, the test's
    regression has the dummies too, which leaves its limit as it is.
    """

    size: float = 0.05

    def __post_init__(self) -> None:
        self._real("size", 0.001, 0.999)

    @property
    def rows_lost(self) -> tuple[int, ...]:
        return 0, 1

    def check_exog(self) -> None:
        raise InputError(
            "Pretest uses tables that do not hold with `exog`, such as a step dummy. Choose what "
            "to difference with mc.Differences(variables=), or leave `model` out."
        )

    def fit(self, y: Array, spec: Spec) -> Fitted:
        return self.fit_with_controls(y, spec, None)

    def fit_with_controls(self, y: Array, spec: Spec, controls: Controls | None) -> Fitted:
        terms = self.terms(spec.trend)
        lags = spec.lags.choose(y, terms, controls)
        found = unit_root.not_rejected(y, lags, terms, self.size, controls)
        return self._fit(y, spec, found, {"variables_differenced": float(len(found))}, controls)
