"""A VAR's least-squares fit to the sample, with its kernels, corrections and forecasts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mcstudy.estimators.batches import Batch
from mcstudy.estimators.controls import count_of
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.fitted import ChooseOrders, Fitted, Recursion, SlopeChange
from mcstudy.estimators.var import analytic, forecasts, gmm
from mcstudy.estimators.var.least_squares import LeastSquares, Origin, split
from mcstudy.kernels import var as kernels
from mcstudy.kernels.jit import Array
from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import Horizons
from mcstudy.targets.impact import Zeros
from mcstudy.targets.request import Request


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedVAR(Fitted):
    fitter: LeastSquares
    draw_fitter: LeastSquares
    factor: Array  # (K p, K p), of X'X (see `fit_and_factor`)

    @property
    def generating_slopes(self) -> Array:
        if self.draw_fitter.change is None:
            return self.slopes
        return split(self.fits.params, len(self.slopes))[0][..., 0]

    @property
    def fits_each_lane_alike(self) -> bool:
        return self.controls is None  # with them, a BLAS call spans draws

    def in_one_kernel(self, world: Callable[[], Recursion]) -> Fits | None:
        fitter = self.draw_fitter
        if fitter.choose_orders is not None or fitter.controls is not None:
            return None
        params, doubtful = kernels.bootstrap(*world(), fitter.terms, fitter.divisor)
        return None if doubtful.any() else Fits(params, fitter.form)  # QR needs the series

    def has_formula(self, target: Target, variance: str) -> bool:
        return variance == "homoskedastic" and analytic.has_formula(target)

    def errors_by_formula(self, target: Target, horizons: Horizons) -> Array:
        factor = self.factor[..., None]
        return analytic.standard_errors(self.fitter, self.fits, factor, target, horizons)[..., 0]

    def fit_by_formula(
        self, batch: Batch, targets: Sequence[Target], horizons: Horizons
    ) -> tuple[Fits, list[Array]]:
        fitter = self.draw_fitter
        with np.errstate(invalid="ignore"):
            fits, factor = fitter.fit_with_factor(batch)
            fits = fitter.finish(fits)
        return fits, [analytic.standard_errors(fitter, fits, factor, t, horizons) for t in targets]

    def corrected(self, change: SlopeChange) -> Self:
        fitter = replace(self.draw_fitter, change=change)
        fits = fitter.finish(self.fits)
        notes = {name: float(values[0]) for name, values in _notes_of_correction(fits).items()}
        return replace(self, draw_fitter=fitter, fits=fits, notes=self.notes | notes)

    def for_rescaled_rows(self) -> Self:
        n, refitted = len(self.residuals), self.regressors - count_of(self.controls)
        return replace(self, draw_fitter=replace(self.draw_fitter, cov_factor=n / (n - refitted)))

    def choosing_orders(self, choose: ChooseOrders, most: int) -> Self:
        return replace(self, draw_fitter=replace(self.draw_fitter, choose_orders=choose, lags=most))

    def for_runs(self, length: int) -> Self:
        form = replace(self.fitter.form, origin=Origin(length, self.terms))
        return replace(self, draw_fitter=replace(self.draw_fitter, form=form, periods=length))

    def restricted(self, zeros: Zeros) -> gmm.RestrictedVAR:
        return gmm.restricted_var(self, self.draw_fitter, zeros)

    def ahead(self, fits: Fits, shocks: Array) -> Array:
        assert fits.series is not None
        slopes = split(fits.params, len(self.slopes))[0]
        drift = forecasts.drift_ahead(fits.series(), slopes, self.terms, len(shocks))
        return forecasts.iterate(self.y, slopes, drift + shocks)

    def forecast_loadings(self, ahead: Array, responses: Array) -> Array:
        return forecasts.error_loadings(self.y, ahead, responses, self.lags, self.terms)


def _notes_of_correction(fits: Fits) -> dict[str, Array]:
    """The diagnostics of each sample whose slopes were corrected."""
    unstable, share = fits.notes["unstable_draws"], fits.notes["correction_share"]
    return {"unstable_estimate": unstable.astype(float), "correction_share": share}


def side_by_side_fits(
    models: Sequence[FittedVAR], change: SlopeChange | None, request: Request, with_errors: bool
) -> tuple[list[Array], list[Array], dict[str, Array]]:
    """Each target's estimates and classical errors in many samples' VARs, and the diagnostics."""
    first, horizons = models[0], request.horizons
    fits = Fits(np.concatenate([model.fits.params for model in models], axis=1), first.fits.form)
    notes = {name: np.full(len(models), value) for name, value in first.notes.items()}
    if change is not None:
        fits = replace(first.fitter, change=change).finish(fits)
        notes |= _notes_of_correction(fits)
    factors = np.stack([model.factor for model in models], axis=-1)
    targets = request.targets if with_errors else ()
    errors = [analytic.standard_errors(first.fitter, fits, factors, t, horizons) for t in targets]
    return [fits.values(target, horizons) for target in request.targets], errors, notes
