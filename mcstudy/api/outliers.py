"""Values that lie far from the rest of their series: slips, and marks for a missing value."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mcstudy.kernels.jit import Array

_MOST_FAR = 4  # distinct values, which would hide one another if each were judged alone
_FEWEST_OTHERS = 20
_VARIED = 8  # with fewer distinct values a series is a dummy or a step, and its range says little


class FarValueWarning(UserWarning):
    """A value may be no observation."""


def far_values(series: Array) -> Array:
    """The distinct values beyond the others by over three times their range, farthest first.

    Repeats count once, so a floor that the series touches, such as a zero lower bound, is not far.
    """
    values, counts = np.unique(series[~np.isnan(series)], return_counts=True)
    if not len(values):
        return values
    order = np.argsort(-np.abs(values - values[len(values) // 2]))
    values, counts = values[order], counts[order]
    for n in range(min(_MOST_FAR, len(values) - 2), 0, -1):
        far, others = values[:n], values[n:]
        enough = _VARIED if counts[:n].min() > 1 else _FEWEST_OTHERS
        reach = 3 if len(others) >= _VARIED or counts[:n].sum() == 1 else 100
        beyond = np.maximum(far - others.max(), others.min() - far)
        if counts[n:].sum() >= enough and beyond.min() > reach * np.ptp(others):
            return np.asarray(far)
    return np.empty(0)


def missing_marks(series: Array) -> list[float]:
    """Repeated far values of another order of size or another sign, as no peg or bound is."""
    far = far_values(series)
    others = series[~np.isin(series, far)]
    return [
        value
        for value in far.tolist()
        if np.count_nonzero(series == value) > 1
        and (abs(value) > 10 * np.abs(others).max() or value < 0 < others.min())
    ]


def may_hold_marks(data: Array) -> bool:
    """A quick screen, which simulated numbers fail: is an extreme repeated or a round number?"""
    ordered = data.T.copy()
    ordered.sort()
    pairs = (
        ordered[:, :2].tolist() + ordered[:, :-3:-1].tolist()
    )  # each extreme, and the next value
    return any(end == inner or abs(end) > 1e15 or round(end, 2) == end for end, inner in pairs)


def warn_of_far_values(data: Array, places: Iterable[str], labels: pd.Index, advice: str) -> None:
    """One warning for each column that has any. `places` names the columns."""
    for place, series in zip(places, data.T, strict=True):
        if len(far := far_values(series)):
            rows = np.flatnonzero(np.isin(series, far))
            more = f" (the first of {len(rows)} such rows)" if len(rows) > 1 else ""
            warnings.warn(
                f"{place} has {series[rows[0]]:.10g} in row {labels[rows[0]]}{more}, far from all "
                f"its other values. If it is no observation, {advice}.",
                FarValueWarning,
                stacklevel=4,
            )
