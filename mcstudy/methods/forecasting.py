"""Which methods make prediction intervals (KL 12.12.1)."""

from mcstudy.errors import InputError
from mcstudy.methods.assembly import Case
from mcstudy.options import changed

# The options that a forecast heeds. Any other would be ignored, and so is refused.
_OPTIONS = {
    "lags", "trend", "model", "bias", "cov_divisor", "prior", "draws", "resample", "initial",
    "rescale", "interval", "band", "joint_over",
}  # fmt: skip


def check(case: Case, forecasts: bool) -> None:
    """Refuse a method, or those of its options, that cannot serve a `Forecast`."""
    parts, given = case.parts, changed(case.method)
    if not forecasts:
        raise InputError(
            f"{type(case.method).__name__} makes no Forecast. Use Bootstrap, Delta, Posterior or "
            "PointEstimate."
        )
    if "model" in given and not parts.spec.model.forecasts:
        fix = "Leave `model` out, or give Differences(), Pretest() or Johansen()."
        raise case.refuse("model", f"makes no Forecast. {fix}")
    for name in given:
        if name not in _OPTIONS:
            raise case.refuse(name, "does not combine with a Forecast. Leave it out.")
    if not parts.rule.predicts:
        why = "is a rule for a parameter, and a Forecast is a random variable. Leave it out."
        raise case.refuse("interval", why)
    if "resample" in given and not parts.simulates_series.holds:
        why = "makes no series to forecast with. For a Forecast, resample residuals."
        raise case.refuse("resample", why)
