"""What every method says about the strength of an instrument."""

from collections.abc import Mapping

import numpy as np

from mcstudy.estimators import regression
from mcstudy.estimators.var.proxy import first_stage
from mcstudy.methods.base import Sample
from mcstudy.methods.models.spec import Spec
from mcstudy.targets.request import Request

WEAK = 10.0  # the first-stage statistic below which an instrument counts as weak


def strength(
    spec: Spec, notes: Mapping[str, float], sample: Sample, request: Request
) -> dict[str, float]:
    """The diagnostic `first_stage`, of the weakest instrument. An observed shock has none."""
    pairs = {columns for target in request.targets if (columns := target.instrumentation)}
    if not (pairs := {pair for pair in pairs if pair.scale != pair.instrument}):
        return {}
    y, model, fixed = sample.y, spec.model, sample.controls(spec.seasons)
    lags = model.impact_lags(int(notes.get("lag_chosen", 1)) + spec.augment)
    terms = max(spec.terms, 1)

    def weakest() -> float:
        past = regression.lagged(y[:, model.regressors(y.shape[1])], lags)
        controls = np.hstack(past) if past else y[:, :0]
        if fixed is not None:
            controls = np.hstack([controls, fixed.basis(terms, len(controls))])
        return min(first_stage(y, one.scale, one.instrument, controls, terms) for one in pairs)

    return {"first_stage": sample.once(("strength", model, lags, terms, fixed), weakest)}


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
