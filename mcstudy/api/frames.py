"""Whether a pandas index describes one series of dates, oldest first."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd

from mcstudy import dates
from mcstudy.errors import InputError

_OR_DROP = "If the rows do run oldest first, use reset_index(drop=True)."
_STACKED = "Select one unit, or give each a column with unstack() or pivot()."
_PARTS_OF_TIME = re.compile(r"week|hour|minute|half|semester|[yqmd]")


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def _names_time(name: object) -> bool:
    text = str(name).lower()
    return bool(dates.NAMES.fullmatch(text) or _PARTS_OF_TIME.fullmatch(text))


def _timeline(index: pd.Index) -> dates.Timeline | None:
    """The dates that text or numbers spell, read as a file's would be."""
    if index.dtype.kind in "iuf":
        distinct, back = np.unique(index.to_numpy(float, na_value=np.nan), return_inverse=True)
        line = dates.from_numbers(distinct, named=True)
        if line is None or line.unit == "row":
            return None
        # Row numbers that were thinned out can pass for a spreadsheet's days, or for 60Q1 as 601.
        spelt_in_full = line.step == 1 and distinct[0] >= 1000
        return dates.Timeline(line.positions[back], line.unit) if spelt_in_full else None
    cells = [str(label) for label in index]
    if 2 * sum(dates.parts(cell) is not None for cell in cells) > len(cells):
        if line := dates.from_words(cells, None):
            return line
        either = [dates.from_words(cells, day_first) for day_first in (False, True)]
        return max(filter(None, either), key=lambda one: np.mean(np.diff(one.positions) > 0))
    if all(re.fullmatch(r"\d+(\.\d+)?", cell.strip()) for cell in cells):
        return _timeline(pd.Index([float(cell) for cell in cells]))
    years = dates.stated_years(cells)
    if years is None or (index.is_unique and (np.diff(years) >= 0).all()):
        return None  # as "week 3 of 2000", of which only the year can be checked
    return dates.Timeline(years - 1970, "Y")


def _parsed(index: pd.Index) -> pd.Index | None:
    """The index as pandas dates, or None if it holds none."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index[0], datetime.date) or re.search(r"\d:\d\d", str(index[0])[8:]):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about formats that it has to infer
            stamps = pd.to_datetime(index.astype(str), errors="coerce", utc=True)
        if not stamps.hasnans and (stamps != stamps.normalize()).any():
            return stamps
    line = _timeline(index)
    return None if line is None else _labels(line, index)


def _labels(line: dates.Timeline, index: pd.Index) -> pd.Index:
    if np.isnan(line.positions).any():
        raise InputError(
            f"the index has {index[np.isnan(line.positions).argmax()]!r}, which is no date like "
            "the others. Mend it, or drop that row."
        )
    return line.labels(line.positions)


def _single_level(index: pd.MultiIndex) -> pd.Index:
    """The dates that the levels give together. Levels that tell units apart are refused."""
    levels = [index.get_level_values(n) for n in range(index.nlevels)]
    levels = [level for level in levels if level.nunique() > 1] or levels[:1]
    if len(levels) == 1:
        return levels[0]
    for level in levels:
        if level.is_unique and _parsed(level) is not None:
            return level
    if all(level.name is None or _names_time(level.name) for level in levels):
        for years, *others in (levels, levels[::-1]):
            if years.dtype.kind in "iuf" and len(others) < 3:
                cells = [[str(label) for label in other] for other in others]
                if line := dates.from_columns(years.to_numpy(float), cells):
                    return _labels(line, index)
        counted = all(level.dtype.kind in "iufm" for level in levels[1:])
        dated = [_parsed(level) is not None for level in levels]
        ordered = index.is_unique and index.is_monotonic_increasing
        if counted and ordered and dated[0] and not any(dated[1:]):
            return pd.RangeIndex(len(index))  # such as days and hours
    raise InputError(
        f"the index has the levels {list(index.names)}, which stack several units or are not in "
        f"time order, as at {index[0]}. {_STACKED} {_OR_DROP}"
    )


def _check_dates(stamps: pd.Index, index: pd.Index, gaps_known: bool) -> None:
    if isinstance(stamps, pd.PeriodIndex) and stamps.freqstr[0] == "Y" and stamps is not index:
        quarters = dates.from_repeats(stamps.year.to_numpy(float))
        if quarters and stamps.is_monotonic_increasing and not np.isnan(quarters.positions).any():
            _warn(
                "the index repeats each year, and the rows are taken as consecutive parts of it. "
                f"If they are several units, that is wrong. {_STACKED}"
            )
            return
    otherwise = "" if stamps is index else f" {_OR_DROP}"
    if not stamps.is_unique:
        raise InputError(
            f"the dates must increase, each appearing once, but {index[stamps.duplicated()][0]} is "
            f"repeated. Drop repeated rows and use sort_index(). Are units stacked? {_STACKED}{otherwise}"
        )
    if not stamps.is_monotonic_increasing:
        n = int(np.argmin(stamps[1:] > stamps[:-1]))
        fix = "sort_index()" if stamps is index else "iloc[::-1] if the newest row is first"
        other = "" if stamps is index else ", or else parse the dates and use sort_index()"
        raise InputError(
            f"the dates must increase, each appearing once, but {index[n + 1]} follows "
            f"{index[n]}. Use {fix}{other}.{otherwise}"
        )
    if not gaps_known:
        _warn_of_gaps(stamps)


def _warn_of_gaps(index: pd.Index) -> None:
    """Daily data are left alone, since weekends and holidays are no gaps."""
    if isinstance(index, pd.PeriodIndex):  # whose years may lie outside the range of timestamps
        days = np.diff(index.asfreq("D", "start").astype("int64"))
    else:
        days = np.diff(pd.DatetimeIndex(index).tz_localize(None)) / np.timedelta64(1, "D")
    if (usual := np.median(days)) < 7:
        return
    if days.max() > 1.5 * usual:
        n = int(days.argmax())
        _warn(
            f"dates are missing between {index[n]} and {index[n + 1]}, and the rows on either side "
            "are taken as adjacent. Keep a complete stretch."
        )
    elif days.min() <= usual / 1.9 and usual >= 28:
        n = int(days.argmin())
        _warn(
            f"{index[n]} and {index[n + 1]} are closer than the other dates, as when frequencies "
            "are mixed. Keep a stretch of one frequency."
        )


def _check_labels(index: pd.Index) -> None:
    """Labels that are no dates may be left over from sorting or joining, and so prove little."""
    ordered = index.dtype.kind in "iufm"
    if index.is_unique and (not ordered or index.is_monotonic_increasing):
        return
    if not ordered and index.nunique() == 1:
        return
    trouble = "runs backwards or out of order" if index.is_unique else "repeats its labels"
    fix = "Put the oldest row first, as sort_index() may." if index.is_unique else _STACKED
    message = f"the index {trouble}, but rows are taken as consecutive dates. {fix} {_OR_DROP}"
    if not ordered or (index.name and _names_time(index.name)):
        raise InputError(message)
    _warn(message)


def _flat(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.MultiIndex):
        index = _single_level(index)
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index), name=index.name)
    return index


def as_dates(index: pd.Index) -> pd.Index:
    """The index as pandas dates if it holds any, and otherwise as one level of labels."""
    if isinstance(index, pd.RangeIndex):
        return index
    stamps = _parsed(index := _flat(index))
    return index if stamps is None else stamps


def check_index(index: pd.Index, gaps_known: bool = False) -> None:
    """Refuse dates that run backwards, repeat or stack units, however they are spelt."""
    if isinstance(index, pd.RangeIndex) and index.step > 0:
        return
    if (stamps := _parsed(index := _flat(index))) is None:
        _check_labels(index)
    else:
        _check_dates(stamps, index, gaps_known)


def check_columns(names: list[str], index: pd.Index) -> None:
    """Dates belong in the index: neither across the columns nor among the variables."""
    if dates.in_sequence(names) and (isinstance(index, pd.MultiIndex) or _parsed(index) is None):
        raise InputError(
            f"the dates run across the columns, from {names[0]} to {names[-1]}. Transpose the "
            "frame with .T, so that each row is a date."
        )
    for name in names:
        if re.fullmatch(r"date|year|quarter|month|unnamed: 0", name.lower()):
            _warn(
                f"column {name!r} is used as a variable. If it holds dates or row numbers, use "
                f"set_index({name!r})."
            )
