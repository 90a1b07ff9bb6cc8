"""Say which results a built-in method could not compute, and why."""

import warnings
from collections.abc import Sequence

import numpy as np

from mcstudy.errors import InputError
from mcstudy.kernels.jit import Array
from mcstudy.targets.base import Target

_UNKNOWN_CAUSE = (
    "A regression is singular there, or the numbers overflow. Leave out any column that the others "
    "or the past determine exactly (--columns), or use fewer lags or horizons."
)


def faulty_column(data: Array, names: list[str]) -> str | None:
    """Sentences that name a column that makes regressions singular, if one can be found."""
    periods = len(data)
    for later, name in enumerate(names):
        for earlier, source in enumerate(names):
            for shift in range(1, min(periods // 2, 60) + 1):
                if np.array_equal(data[shift:, later], data[:-shift, earlier]):
                    what = "itself" if later == earlier else repr(source)
                    return (
                        f"Column {name!r} repeats {what} exactly after {shift} rows, so a "
                        "regression predicts it without error. Leave it out (--columns)."
                    )
    for name, series in zip(names, data.T, strict=True):
        if len(np.unique(series)) <= 3:
            return (
                f"Column {name!r} is like a dummy, and may be constant or exactly predicted in the "
                "rows that a regression uses. Leave it out (--columns)."
            )
    return None


def report_blanks(
    label: str,
    target: Target,
    estimate: Array,
    horizons: Sequence[int],
    data: Array,
    names: list[str],
) -> None:
    """Warn of NaN in `estimate` (H, K, K) where the target has a value; refuse if all are NaN."""
    blank = np.isnan(estimate)
    if not blank.any():
        return
    nothing = blank.all()
    if target.frame(data.shape[1]).has_horizons is None and blank[1:].all():
        blank = blank[:1] & nothing  # it is one number
    elif (
        not target.is_complete
    ):  # half-lives, relations and users' targets leave some elements out on purpose
        blank = blank & ~blank.all(axis=0)
    if nothing or blank.any():
        cause = faulty_column(data, names) or _UNKNOWN_CAUSE
        if nothing:
            raise InputError(f"{label} cannot be computed at any horizon. {cause}")
        listed = ", ".join(map(str, np.asarray(horizons)[blank.any(axis=(1, 2))]))
        warnings.warn(
            f"{label} is left blank at horizon(s) {listed}. {cause}",
            stacklevel=3,
        )
