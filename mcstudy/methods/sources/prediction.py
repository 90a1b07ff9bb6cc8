"""The spread of a `Forecast`, from each source of uncertainty (KL 12.12.1).

Every path starts from the sample's own last observations, whatever sample gave its parameters.
"""

import numpy as np

from mcstudy.errors import InputError
from mcstudy.estimators import forecasts, regression, vecm_forecasts
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.johansen import ErrorCorrection
from mcstudy.estimators.var import VARForm, split
from mcstudy.estimators.var_fit import as_lanes
from mcstudy.kernels import randomness
from mcstudy.kernels.algebra import cholesky, matmul
from mcstudy.kernels.jit import Array
from mcstudy.methods.base import substream
from mcstudy.methods.models.autoregression import Differences, Levels, Pretest
from mcstudy.methods.models.error_correction import Johansen
from mcstudy.methods.models.role import Fitted, Model
from mcstudy.methods.rules.spread import Evidence, Spread, asymptotic
from mcstudy.methods.sources.independent import Gaussian
from mcstudy.methods.sources.priors import Prior
from mcstudy.methods.sources.role import RowScheme
from mcstudy.methods.sources.schemes import scheme_for
from mcstudy.methods.sources.world import World
from mcstudy.options import Options, changed, refusal
from mcstudy.targets.dynamics import Horizons
from mcstudy.targets.forecast import Forecast

_FUTURE_SHOCKS, _FUTURE_DRIFT = 11, 12  # numbers of substreams

# The options that a forecast heeds. Any other would be ignored, and so is refused.
_OPTIONS = {
    "lags", "trend", "model", "bias", "cov_divisor", "prior", "draws", "resample", "initial",
    "rescale", "interval", "band", "joint_over",
}  # fmt: skip
_RULES = "efron", "standard-error", "normal", "equal-tailed", "hpd"


def check(method: Options, model: Model) -> None:
    """Refuse the options of a method that forecasts, if they make no prediction interval."""
    given = changed(method)
    if type(model) not in (Levels, Differences, Pretest, Johansen):
        why = (
            "makes no Forecast. Leave `model` out, or give Differences(), Pretest() or Johansen()."
        )
        raise refusal(method, "model", why)
    for name in given:
        if name not in _OPTIONS:
            raise refusal(method, name, "does not combine with a Forecast. Leave it out.")
    if isinstance(rule := given.get("interval"), str) and rule not in _RULES:
        why = "is a rule for a parameter, and a Forecast is a random variable. Leave it out."
        raise refusal(method, "interval", why)
    if "resample" in given and isinstance(scheme_for(given["resample"]), RowScheme):
        why = "makes no series to forecast with. For a Forecast, resample residuals."
        raise refusal(method, "resample", why)


def cannot_forecast(method: Options) -> InputError:
    return InputError(
        f"{type(method).__name__} makes no Forecast. Use Bootstrap, Delta, Posterior or "
        "PointEstimate."
    )


def _form(fits: Fits) -> tuple[VARForm, int]:
    """The form of a VAR's fits, and their number of deterministic terms."""
    assert isinstance(fits.form, VARForm) and fits.form.origin is not None
    return fits.form, fits.form.origin.terms


def _series(fits: Fits) -> Array:
    assert fits.series is not None
    return fits.series()


def _ahead(model: Fitted, fits: Fits, shocks: Array) -> Array:
    """Paths (steps, K, B) of the data as the model sees them, detrended and perhaps differenced."""
    if isinstance(model.estimator, ErrorCorrection):
        assert fits.dynamics.fits is not None
        slopes = as_lanes(fits.dynamics.fits().ar)
        series = model.y[..., None] if fits is model.fits else _series(fits)
        drift = vecm_forecasts.drift_ahead(model.estimator, series, slopes, len(shocks))
    else:
        slopes = split(fits.params, model.y.shape[1])[0]
        drift = forecasts.drift_ahead(_series(fits), slopes, _form(fits)[1], len(shocks))
    return forecasts.iterate(model.y, slopes, drift + shocks)


def _in_levels(y: Array, model: Fitted, ahead: Array) -> Array:
    """Paths (1 + steps, K, B) of the data themselves, from the last observation on."""
    if isinstance(model.estimator, ErrorCorrection):
        return _from_last(y, ahead)
    form = _form(model.fits)[0]
    assert form.origin is not None
    before, last = np.broadcast_to(form.origin.removed, model.y.shape)[-2:]
    line = last + np.arange(1, len(ahead) + 1)[:, None] * (last - before)
    path = _from_last(y, ahead + line[..., None])
    path[:, form.cumulated] = path[:, form.cumulated].cumsum(axis=0)
    return path


def _from_last(y: Array, ahead: Array) -> Array:
    return np.concatenate([np.broadcast_to(y[-1, :, None], (1, *ahead.shape[1:])), ahead])


def _no_shocks(y: Array, horizons: Horizons) -> Array:
    return np.zeros((max(horizons[-1], 1), y.shape[1], 1))


def point(y: Array, model: Fitted, fits: Fits, target: Forecast, horizons: Horizons) -> Array:
    """The forecasts (H, R, 1) of the sample's `fits`, which may have been corrected for bias."""
    ahead = _ahead(model, fits, _no_shocks(y, horizons))
    return target.of_path(_in_levels(y, model, ahead), horizons)[..., 0]


def normal(y: Array, model: Fitted, fits: Fits, target: Forecast, horizons: Horizons) -> Spread:
    """The error of future shocks, plus that of the coefficients by the delta method."""
    ahead, dynamics = _ahead(model, fits, _no_shocks(y, horizons))[..., 0], fits.dynamics
    responses = matmul(dynamics.ma(tuple(range(len(ahead)))), cholesky(dynamics.cov))[..., 0]
    if isinstance(model.estimator, ErrorCorrection):
        root = vecm_forecasts.error_loadings(model.estimator, model.y, ahead, responses)
    else:
        root = forecasts.error_loadings(model.y, ahead, responses, model.lags, _form(fits)[1])
    loadings = target.of_path(np.concatenate([np.zeros_like(root[:1]), root]), horizons)
    return asymptotic(point(y, model, fits, target, horizons), loadings)


def bootstrap(y: Array, world: World, fits: Fits, target: Forecast, horizons: Horizons) -> Spread:
    """Each draw's `fits`, with future shocks drawn independently from the sample's residuals."""

    def draws() -> Array:
        steps, k, _ = _no_shocks(y, horizons).shape
        residuals, lanes = world.residuals(), range(fits.params.shape[1])
        seed, rows = substream(world.seed, _FUTURE_SHOCKS), residuals.shape[1]
        if isinstance(world.recipe.scheme, Gaussian):
            normals = randomness.normals(seed, lanes, steps * k).reshape(steps, k, -1)
            shocks = np.linalg.cholesky(residuals @ residuals.T / rows) @ normals
        else:
            shocks = residuals[:, randomness.integers(seed, lanes, steps, rows)].swapaxes(0, 1)
        ahead = _ahead(world.model, fits, shocks)
        return target.of_path(_in_levels(y, world.model, ahead), horizons)

    return Spread(point(y, world.model, world.fits, target, horizons), Evidence(draws))


def predictive_draws(
    y: Array, prior: Prior, fits: Fits, target: Forecast, horizons: Horizons, seed: int
) -> Array:
    """Draws (H, R, 1, B) of the posterior predictive law, from draws of the slopes and covariance.

    Given those, the deterministic coefficients are normal around their least-squares values on the
    sample and the prior's dummy observations.
    """
    (steps, k, _), terms = _no_shocks(y, horizons).shape, _form(fits)[1]
    slopes, cov = split(fits.params, k)
    lags, lanes, impact = slopes.shape[1] // k, range(cov.shape[2]), cholesky(cov)

    def shocks(stream: int, count: int) -> Array:
        normals = randomness.normals(substream(seed, stream), lanes, count * k)
        return np.asarray(np.einsum("ijb,tjb->tib", impact, normals.reshape(count, k, -1)))

    moves = shocks(_FUTURE_SHOCKS, steps)
    if terms:
        z = regression.stack(terms, *regression.lagged(y[..., None], lags), y[lags:, :, None])
        z = np.hstack([z[..., 0], prior.dummies(y, lags, terms)[0]])
        variance = np.linalg.inv(z[:terms] @ z[:terms].T)
        on_terms = variance @ z[:terms] @ z[terms:].T
        mean = on_terms[:, -k:, None] - np.einsum("imb,dm->dib", slopes, on_terms[:, :-k])
        error = np.tensordot(np.linalg.cholesky(variance), shocks(_FUTURE_DRIFT, terms), 1)
        moves += np.tensordot(
            forecasts.dates(terms, len(y) - lags, steps)[-steps:], mean + error, 1
        )
    return target.of_path(_from_last(y, forecasts.iterate(y, slopes, moves)), horizons)
