"""Methods without draws, for many replications at once, each in a SIMD lane of its own.

This only saves time. It covers the cases in which every step is a kernel or acts element by
element, so that each replication gets the very bits that it would get alone.
"""

from collections.abc import Sequence

import numpy as np

from mcstudy.methods.assembly import Assembly
from mcstudy.methods.base import Sample, Together
from mcstudy.methods.rules.spread import asymptotic
from mcstudy.options import Options, changed
from mcstudy.targets.request import Request

_OF_ANY_METHOD = {"lags", "trend", "cov_divisor"}
_IDENTIFICATIONS = "reduced-form", "cholesky", "generalized"


def is_covered(method: Options, parts: Assembly, request: Request) -> bool:
    """Whether the order is fixed, the targets are plain, and the estimator covers the options."""
    formulas, own = [target.formula for target in request.targets], changed(method)
    plain = all(x and x.identification in _IDENTIFICATIONS and x.size is None for x in formulas)
    if not plain or len(set(request.frames)) > 1 or not isinstance(own.get("lags"), int):
        return False
    options = {name: value for name, value in own.items() if name not in _OF_ANY_METHOD}
    return parts.source.is_by_formula and parts.estimator.covers_lanes(options, request)


def answered(parts: Assembly, samples: Sequence[Sample], request: Request) -> Together:
    values, errors, notes = parts.estimator.in_lanes(parts, samples, request)
    estimate = np.array(values)
    fields = {"estimate": np.moveaxis(estimate, -1, 0).copy()}
    if parts.source.gives_limits:
        spread = asymptotic(estimate, np.array(errors)[..., None])
        tail = (1 - np.array(request.levels)[:, None, None, None, None, None]) / 2
        for name, x in zip(("lower", "upper"), parts.rule.limits(spread, tail), strict=True):
            fields[name] = x.transpose(5, 1, 0, 2, 3, 4).copy()
    return Together(fields, notes)
