"""What each shock contributed to one data set, with posterior bands."""

import warnings
from collections.abc import Iterable
from typing import Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from mcstudy.api.data import as_data, check_rank
from mcstudy.design import request as checks
from mcstudy.errors import EstimationError, InputError
from mcstudy.estimators import regression
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.var import historical
from mcstudy.estimators.var.least_squares import VARForm, split
from mcstudy.kernels.jit import Array
from mcstudy.methods.base import Sample, seed_from
from mcstudy.methods.driver import limits
from mcstudy.methods.intervals.posterior import Posterior
from mcstudy.methods.models.orders import Hybrid
from mcstudy.methods.priors.conjugate import Conjugate, prior_for
from mcstudy.methods.sources.posterior import around_point
from mcstudy.options import changed, refusal, whole
from mcstudy.targets.request import Request
from mcstudy.targets.responses import IRF

Identification = Literal["cholesky", "long-run"]
_OPTIONS = "lags", "trend", "draws", "prior", "interval"  # of a Posterior, that have a meaning here
_BASELINE = "baseline"
_GROWTH, _NOTICEABLE = 10, 0.01  # what makes a draw explosive, and the share that gets a warning


def _check(method: object, identification: str) -> None:
    if not isinstance(method, Posterior) or isinstance(method.lags, Hybrid):
        raise InputError(
            f"{method!r} gives no bands for a historical decomposition, which holds the data "
            "fixed. Use mc.Posterior, with one lag order."
        )
    for name in changed(method):
        if name not in _OPTIONS:
            raise refusal(method, name, "does not apply to a historical decomposition. Drop it.")
    if identification not in get_args(Identification):
        raise InputError(
            f'identification={identification!r} must be "cholesky" or "long-run": only '
            "uncorrelated shocks have separate contributions."
        )


def historical_decomposition(
    y: ArrayLike,
    method: Posterior,
    *,
    identification: Identification = "cholesky",
    levels: Iterable[float] = (0.9,),
    seed: int | np.random.Generator = 0,
) -> xr.Dataset:
    """Each shock's contribution to each variable at each date, with pointwise posterior bands.

    Shock j contributes the sum over s of Theta_s[i, j] w_(j, t-s) to variable i, back to the first
    date after the lags. Each draw of `method` finds its own shocks w from the data (KL 12.10.1).
    The last "shock", `baseline`, is the part of the initial values and the deterministic terms.

    `estimate` (the median) and `mean` are (date, response, shock); `lower` and `upper` have the
    level first. Summed over `shock`, the means are the data. The medians need not be.
    """
    _check(method, identification)
    (data, names), wanted = as_data(y), checks.checked_levels(levels)
    if _BASELINE in names:
        raise InputError(
            f"the column {_BASELINE!r} has the name of a part of the result. Rename it."
        )
    (periods, k), target = data.shape, IRF(identification)
    request = Request((target,), (0,), wanted).for_variables(k)
    method.check(periods, k, request)
    check_rank(data, names)
    spec, terms = method.parts.spec.settled(periods, k, request), regression.TERMS[method.trend]
    rng = seed if isinstance(seed, np.random.Generator) else None
    rng, prior = rng or np.random.default_rng(whole(seed, "seed", 0)), prior_for(method.prior)
    if not isinstance(prior, Conjugate):
        raise refusal(method, "prior", "gives no historical decomposition. Use mc.Minnesota().")
    try:
        lags = spec.lags.choose(data, terms)
        params = (law := prior.posterior(data, lags, terms)).draw(method.draws, seed_from(rng))
    except EstimationError as error:
        raise InputError(f"Posterior failed on these data: {error}") from error
    drawn_slopes, drawn_covs = split(params, k)
    slopes = np.moveaxis(drawn_slopes, -1, 0).copy()
    impact = np.moveaxis(Fits(params, VARForm(k)).values(target, (0,))[0], -1, 0)
    rows = historical.regression_of(data, lags, terms)
    with_prior = np.hstack([rows, law.dummies])
    weights = historical.residual_weights(with_prior, terms, slopes, impact, rng)

    def summary(draws: Array) -> tuple[Array, Array, Array, Array]:
        spread = around_point(draws, "median")
        band = limits(method.parts, spread, wanted, 0)
        return spread.estimate, spread.middle, band.lower, band.upper

    pieces = map(summary, historical.contributions(rows, weights, slopes, impact))
    estimate, mean, lower, upper = (np.concatenate(x, axis=-3) for x in zip(*pieces, strict=True))
    notes = {"lag_chosen": float(lags), **law.notes}
    notes |= spec.diagnostics(notes, Sample(data))
    scale = np.sqrt(np.einsum("iib->ib", drawn_covs).mean(axis=1))
    explosive = historical.grows(drawn_slopes, scale, _GROWTH, periods - lags)
    notes["explosive_draws"] = float(explosive.sum())
    if explosive.mean() > _NOTICEABLE:
        warnings.warn(
            f"in {explosive.mean():.0%} of the draws a shock grows over {_GROWTH} times within the "
            "sample (see explosive_draws). Their parts are huge and cancel each other, which widens "
            "the later bands and can swamp `mean`. Read `estimate` instead. A tighter prior makes "
            "such draws rarer.",
            stacklevel=2,
        )
    for caution in method.cautions(notes, periods, k):
        warnings.warn(caution, stacklevel=2)
    dates = y.index if isinstance(y, pd.DataFrame | pd.Series) else np.arange(periods)
    dims = "level", "date", "response", "shock"
    labels = (
        list(wanted),
        pd.Index(dates[lags:]).to_flat_index().rename("date"),
        names,
        [*names, _BASELINE],
    )
    arrays = {"estimate": estimate, "mean": mean, "lower": lower, "upper": upper}
    variables = {name: (dims[-array.ndim :], array) for name, array in arrays.items()}
    return xr.Dataset(variables, dict(zip(dims, labels, strict=True)), notes)
