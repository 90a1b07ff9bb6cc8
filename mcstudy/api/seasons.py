"""Whether the places of a frame's rows give their seasons."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from mcstudy.api import frames
from mcstudy.errors import InputError
from mcstudy.kernels.jit import Array
from mcstudy.methods.base import Method

_SHORTEST_MONTH = 28  # days


def seasons_of(method: object) -> int | None:
    """Those of a built-in method, or of the one that it wraps."""
    return method.seasons_in_use if isinstance(method, Method) else None


def _gaps(index: pd.Index) -> tuple[Array, bool]:
    """The distances between successive rows, and whether they are in days."""
    if isinstance(index, pd.DatetimeIndex):
        return np.diff(index.tz_localize(None)) / np.timedelta64(1, "D"), True
    if isinstance(index, pd.PeriodIndex):
        days = np.diff(index.asfreq("D", "start").astype("int64"))
        return (days, True) if days.all() else (np.diff(index.astype("int64")), False)
    return (np.diff(index) if index.dtype.kind in "iu" else np.ones(len(index) - 1)), False


def check_seasons(y: object, seasons: int | None) -> None:
    """Refuse a gap in the index that moves later rows to other seasons.

    Rows that share a season must lie a whole number of cycles apart.
    """
    if isinstance(y, xr.DataArray):
        y = y.to_pandas() if y.ndim < 3 else None
    if seasons is None or not isinstance(y, pd.DataFrame | pd.Series) or len(y) <= seasons:
        return
    index = frames.as_dates(y.index)
    gaps, are_days = _gaps(index)
    if gaps.min() <= 0:  # such labels say nothing about the rows' places
        return
    usual = gaps[gaps < 1.5 * np.median(gaps)].mean()
    positions = np.append(0, np.round(gaps / usual).clip(1).cumsum())
    distances = positions[seasons:] - positions[:-seasons]
    if (odd := np.flatnonzero(distances % distances.min())).size:
        raise InputError(
            f"seasons={seasons} counts rows, and some are missing between {index[odd[0]]} and "
            f"{index[odd[0] + seasons]}, so the later ones would fall in other seasons. Keep a "
            "complete stretch, or give dummies of your own as `exog`."
        )
    if are_days and usual >= _SHORTEST_MONTH and (yearly := round(365.25 / usual)) != seasons:
        warnings.warn(
            f"seasons={seasons}, but these data have {yearly} row(s) a year.", stacklevel=3
        )
