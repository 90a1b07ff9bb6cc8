"""A projection's answer where an instrument's gaps leave too few dates for its later horizons."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from mcstudy.kernels.jit import Array
from mcstudy.methods.assembly import Assembly
from mcstudy.methods.base import LIMITS, Outcome, Sample
from mcstudy.targets.request import Request


def as_far_as_they_allow(
    parts: Assembly, sample: Sample, request: Request, answer: Callable[[Request], Outcome]
) -> Outcome:
    """Each target's `answer` at the first horizons, which its estimator reaches, and NaN beyond."""
    reached = parts.estimator.reached(parts, sample, request) if sample.has_gaps else []
    if all(horizons == request.horizons for horizons in reached):
        return answer(request)
    found = [
        answer(replace(request, targets=(target,), frames=(frame,), horizons=horizons))
        for target, frame, horizons in zip(request.targets, request.frames, reached, strict=True)
    ]

    def whole(name: str) -> Array | None:
        if getattr(found[0], name) is None:
            return None
        padded = []
        for part, horizons in zip(found, reached, strict=True):
            own = getattr(part, name)[0]
            blank = np.full(own[..., :1, :, :].shape, np.nan)
            lacking = len(request.horizons) - len(horizons)
            padded.append(np.concatenate([own, blank.repeat(lacking, axis=-3)], axis=-3))
        return request.stack(padded)

    notes = {name: value for part in found for name, value in part.diagnostics.items()}
    notes["last_horizon"] = float(min(horizons[-1] for horizons in reached))
    estimate, lower, upper, gap_lower, gap_upper = map(whole, ("estimate", *LIMITS))
    return Outcome(estimate, lower, upper, notes, gap_lower=gap_lower, gap_upper=gap_upper)


def cautions(diagnostics: Mapping[str, float]) -> list[str]:
    if "last_horizon" not in diagnostics:
        return []
    return [
        f"horizons beyond {diagnostics['last_horizon']:g} are left blank, and those just before "
        "rest on very few dates. A projection uses only the dates at which the instrument is "
        "observed, and needs more of them than it has coefficients (or cosines). Use fewer lags or "
        "horizons, or a VAR with model=mc.Proxy()."
    ]
