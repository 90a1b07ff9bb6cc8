"""A user's data as an array, checked for what would mislead or defeat every method."""

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
import xarray as xr
from pandas.api.types import infer_dtype, is_numeric_dtype

from mcstudy.api import frames, outliers
from mcstudy.errors import InputError
from mcstudy.estimators.controls import exog_label
from mcstudy.kernels.jit import Array
from mcstudy.methods.base import Sample

_LEAST_OBSERVED = 10  # values of an instrument


def _as_pandas(table: Any) -> Any:
    """An Arrow or Polars table as a DataFrame, and anything else as it is."""
    is_foreign = hasattr(table, "to_pandas") and not isinstance(table, xr.DataArray | xr.Dataset)
    return table.to_pandas() if is_foreign else table


def _holds_numbers(column: pd.Series) -> bool:
    """Arrow's decimals do, and so may Python objects, as booleans with gaps are."""
    if column.dtype == object:
        kinds = "boolean", "integer", "floating", "mixed-integer-float", "decimal"
        return infer_dtype(column) in kinds
    return is_numeric_dtype(column.dtype) and column.dtype.kind != "c"


def _floats(values: Any) -> Array:
    """A copy, with NaN for pandas's NA and for what is masked. Booleans are 0 and 1."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(complex if np.iscomplexobj(values) else float), np.nan)
    array = np.asarray(values)
    if array.dtype.kind in "cmM":
        raise TypeError
    if array.dtype == object:
        array = np.where(pd.isna(array), np.nan, array)
    return np.array(array, float, order="C")


def as_data(y: Any, instruments: tuple[int, ...] = ()) -> tuple[Array, list[str]]:
    """Finite numbers (T, K) and the variables' names. The `instruments` may have NaN for gaps."""
    if isinstance(y, xr.DataArray) and y.ndim and y.size and y.dims[0] in y.indexes:
        frames.check_index(y.indexes[y.dims[0]])
    y = _as_pandas(y)
    y = y.to_frame("y1" if y.name is None else y.name) if hasattr(y, "to_frame") else y
    names = [str(name) for name in getattr(y, "columns", ())]
    for n, (name, kind) in enumerate(zip(names, getattr(y, "dtypes", ()), strict=False)):
        if kind.kind not in "iufb" and not _holds_numbers(y.iloc[:, n]):
            raise InputError(
                f"column {name!r} holds {kind}, not numbers. Drop it, or make it the index."
            )
    try:
        data = _floats(y)
    except (TypeError, ValueError):
        raise InputError("y must be real numbers: one row a date, one column a variable.") from None
    data = data[:, None] if data.ndim == 1 else data
    if data.ndim != 2 or not 0 < data.shape[1] < len(data):
        raise InputError(
            f"y has shape {data.shape}. It must be (T, K), with one row for each date."
            + ' For a plug-in, a wide panel goes in a dict, as {"y": panel}.' * (data.ndim == 2)
        )
    names = names or [f"y{i + 1}" for i in range(data.shape[1])]
    if len(set(names)) < len(names):
        raise InputError(f"two columns share a name: {names}. Rename one.")
    usable = np.isfinite(data)
    for column in (column for column in instruments if column < len(names)):
        if (count := usable[:, column].sum()) < min(_LEAST_OBSERVED, len(data)):
            raise InputError(
                f"the instrument {names[column]!r} has only {count} value(s) in these rows, and "
                f"needs at least {_LEAST_OBSERVED}. Check the column and the dates."
            )
        usable[:, column] |= np.isnan(data[:, column])
    if not usable.all():
        row, column = np.argwhere(~usable)[0]
        label = y.index[row] if hasattr(y, "columns") else row
        raise InputError(
            f"column {names[column]!r} is missing or infinite in row {label}. Keep a stretch of "
            "complete rows, as dropna() does at the ends."
        )
    if isinstance(y, pd.DataFrame):
        frames.check_columns(names, y.index)
        frames.check_index(y.index, gaps_known="dropped" in y.attrs)  # as read_data's are
    if isinstance(y, pd.DataFrame) or outliers.may_hold_marks(data):
        index = y.index if isinstance(y, pd.DataFrame) else pd.RangeIndex(len(data))
        places = (f"column {name!r}" for name in names)
        outliers.warn_of_far_values(data, places, index, "keep a stretch of rows without it")
    return data, names


def as_sample(
    y: object, exog: object, instruments: tuple[int, ...] = ()
) -> tuple[Sample, list[str]]:
    """The data with their exogenous variables, and the names of the columns of `y`."""
    data, names = as_data(y, instruments)
    exog = _as_pandas(exog)
    return Sample(data, instruments, as_exog(exog, y, data), exog_names=_names(exog)), names


def _names(exog: object) -> tuple[str, ...]:
    if isinstance(exog, pd.Series):
        return () if exog.name is None else (str(exog.name),)
    is_named = isinstance(exog, pd.DataFrame) and not isinstance(exog.columns, pd.RangeIndex)
    return tuple(map(str, getattr(exog, "columns", ()))) if is_named else ()


def as_exog(exog: Any, y: Any, data: Array) -> Array | None:
    """Finite numbers (T, m) for the dates of `y`, whose array is `data`; None if `exog` is."""
    if exog is None:
        return None
    labelled = all(isinstance(one, pd.DataFrame | pd.Series) for one in (y, exog))
    try:
        columns = _floats(exog)
    except (TypeError, ValueError):
        raise InputError(
            'exog must be real numbers, with a row for each date of y: data[["oil"]], not "oil".'
        ) from None
    columns = columns[:, None] if columns.ndim == 1 else columns
    if columns.ndim != 2 or len(columns) != len(data) or not columns.size:
        raise InputError(
            f"exog has shape {np.shape(exog)}. It must be ({len(data)}, m), with a row for each "
            "date of y, the first p included."
        )
    if labelled and not y.index.equals(exog.index):
        raise InputError(
            "exog and y have different indexes. Align them, as exog.loc[y.index] does."
        )
    is_frame = isinstance(exog, pd.DataFrame | pd.Series)
    if is_frame and not labelled:
        frames.check_index(exog.index)
    rows = exog.index if is_frame else pd.RangeIndex(len(columns))
    places = [exog_label(j, _names(exog)) for j in range(columns.shape[1])]
    if not np.isfinite(columns).all():
        row, column = np.argwhere(~np.isfinite(columns))[0]
        raise InputError(
            f"{places[column]} is missing or infinite in row {rows[row]}. Keep a stretch of "
            "complete rows, or use fillna(0) if it is a dummy with blanks for its zeros."
        )
    for j, column in enumerate(columns.T):
        if (column[:, None] == data).all(axis=0).any():
            raise InputError(f"{places[j]} is also a column of y. Leave it out of one.")
    if is_frame or outliers.may_hold_marks(columns):
        outliers.warn_of_far_values(columns, places, rows, "keep a stretch of rows without it")
    return columns


def _has_clear_rank(data: Array) -> bool:
    """A quick screen: does each column keep a fair part that a constant and earlier ones lack?"""
    columns = np.ones((data.shape[1] + 1, len(data)))
    columns[1:] = data.T
    upper = scipy.linalg.lapack.dgeqrf(columns.T, overwrite_a=True)[0][: len(columns)].T.tolist()
    return all(abs(row[j]) > 1e-5 * math.hypot(*row[: j + 1]) for j, row in enumerate(upper))


def check_rank(data: Array, names: list[str]) -> None:
    """Name a column that is constant, or a combination of those before it."""
    if _has_clear_rank(data):
        return
    centred = data - data.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    if (flat := np.flatnonzero(sizes <= 1e-14 * np.linalg.norm(data, axis=0))).size:
        raise InputError(f"column {names[flat[0]]!r} is constant. Leave it out (--columns).")
    left = np.abs(scipy.linalg.lapack.dgeqrf(centred / sizes)[0].diagonal())
    if (tied := np.flatnonzero(left < 3e-7)).size:
        raise InputError(
            f"column {names[tied[0]]!r} is collinear with {', '.join(names[: tied[0]])}. Leave one "
            "of them out (--columns)."
        )
