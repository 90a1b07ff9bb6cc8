"""One answer from the two that a method gives under `Hybrid` lags."""

import numpy as np

from mcstudy.kernels.jit import Array
from mcstudy.methods.base import LIMITS, Outcome


def side_by_side(parts: list[Outcome]) -> Outcome:
    """The outcome of hybrid lags, from those of its successive horizons."""

    def whole(arrays: list[Array | None]) -> Array | None:
        given = [array for array in arrays if array is not None]
        return np.concatenate(given, axis=-3) if given else None

    short, long = parts[0].diagnostics, parts[-1].diagnostics
    notes = long | {"lag_chosen_short": short["lag_chosen"]}
    if flags := [one["lag_at_maximum"] for one in (short, long) if "lag_at_maximum" in one]:
        notes["lag_at_maximum"] = max(flags)
    estimate, lower, upper, gap_lower, gap_upper = (
        whole([getattr(part, name) for part in parts]) for name in ("estimate", *LIMITS)
    )
    return Outcome(estimate, lower, upper, notes, gap_lower=gap_lower, gap_upper=gap_upper)
