"""A VAR's classical standard errors by formula, for the impulse responses that have one.

Other targets and variances take derivatives along a root (see `Fits.standard_errors`).
"""

from mcstudy.estimators.fits import Fits
from mcstudy.estimators.var.least_squares import LeastSquares, split
from mcstudy.kernels.jit import Array
from mcstudy.kernels.var import response_errors as kernels
from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import Horizons

_IDENTIFICATIONS = {
    "reduced-form": kernels.REDUCED_FORM,
    "cholesky": kernels.CHOLESKY,
    "generalized": kernels.GENERALIZED,
}


def has_formula(target: Target) -> bool:
    return target.formula is not None and target.formula.identification in _IDENTIFICATIONS


def standard_errors(
    estimator: LeastSquares, fits: Fits, factor: Array, target: Target, horizons: Horizons
) -> Array:
    """(H, R, S, B), at the parameters of the finished `fits` (KL 12.1.1; Lutkepohl 1990).

    The lower triangle of `factor` (K p, K p, B) is the Cholesky factor of the cross-products of
    the lags, once the deterministic terms are taken out of them.
    """
    form, k = estimator.form, estimator.form.k
    slopes, cov = split(fits.params, k)
    frame, formula = target.frame(k), target.formula
    assert formula is not None
    wanted = kernels.Wanted(
        horizons,
        frame.responses,
        [target.is_summed(i) + (i in form.cumulated) for i in frame.responses],
        frame.shocks,
        _IDENTIFICATIONS[formula.identification],
        formula.unit,
    )
    kept, rows = slopes[:, : slopes.shape[1] - k * form.augment], estimator.periods - estimator.lags
    # Finishing rescales the covariance, and leaves the slopes' variance as it was.
    errors = kernels.response_errors(kept, cov, factor, wanted, rows, 1 / estimator.cov_factor)
    return errors if formula.size is None else errors * abs(formula.size)
