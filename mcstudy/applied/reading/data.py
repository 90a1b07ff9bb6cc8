"""mc.read_data: a file's series in time order, or an error that says where and what to do."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcstudy.applied.reading import cells, dates, layout, numbers
from mcstudy.applied.reading.numbers import Array
from mcstudy.errors import InputError, suggest


def _place(table: layout.Table, row: int, column: int) -> str:
    name = table.names[column]
    return f"row {table.numbers[row]}, column {repr(name) if name else column + 1}"


def _loosely(column: list[str]) -> Array:
    return np.array([numbers.value(cell, (numbers.readings(cell) or ".")[0]) for cell in column])


def _timeline(
    table: layout.Table, day_first: bool | None
) -> tuple[dates.Timeline | None, int, set[int]]:
    """The best timeline, its column, and all the columns that hold dates or row numbers."""
    found: dict[int, dates.Timeline] = {}
    spent = set()
    values = {
        c: _loosely(column)
        for c, column in enumerate(table.columns)
        if table.kinds[c] == layout.NUMBER
    }
    periods = [
        [c]
        for c, name in enumerate(table.names)
        if name.lower() in ("quarter", "qtr", "month", "period")
    ]
    for c, column in enumerate(table.columns):
        if table.kinds[c] == layout.DATE:
            if (line := dates.from_words(column, day_first)) is None:
                raise InputError(
                    f"{_place(table, 0, c)}: in dates like {column[0]!r} the day could come first or second. "
                    "Add --day-first or --month-first."
                )
            found[c] = line
        elif c in values:
            years = dates.with_century(values[c])
            if np.nanmedian(np.append(years, 2000)) // 1000 not in (1, 2) or np.nansum(years % 1):
                continue
            for others in (
                [c + 1, c + 2],
                [c - 1, c - 2],
                [c - 2, c - 1],
                [c + 1],
                [c - 1],
                *periods,
            ):
                if min(others) >= 0 and max(others) < len(table.columns):
                    line = dates.from_columns(years, [table.columns[other] for other in others])
                    # A dummy beside a column of months would otherwise pass for two-digit years.
                    if line and c not in found and (years is values[c] or line.evenness > 0.95):
                        found[c] = line
                        spent |= set(others)
    dated = bool(found)
    for c in sorted(values.keys() - found.keys() - spent):
        name = table.names[c].lower()
        named = bool(dates.NAMES.fullmatch(name)) and table.header is not None
        line = dates.from_numbers(values[c], named)
        if not line and not dated and (named or not name):
            line = dates.from_repeats(values[c])
        if line and (named or not dated or line.evenness == 1):
            found[c] = line
        elif (
            named
            and (name or c == 0)
            and (re.search("date|year", name) or not np.nansum(values[c] % 1))
        ):
            spent.add(c)
    best = max(found, key=lambda c: (found[c].unit != "row", found[c].evenness), default=-1)
    if not found and (
        unread := [c for c in spent if re.search("date|year", table.names[c].lower())]
    ):
        raise InputError(
            f"{_place(table, 0, unread[0])}: these dates are not understood. Write them as 1960Q1 or 1960-01-31."
        )
    return found.get(best), best, spent | set(found)


def _chosen(
    table: layout.Table, timing: set[int], wanted: list[str], notes: list[str]
) -> dict[str, int]:
    candidates = [
        c
        for c, kind in enumerate(table.kinds)
        if c not in timing and (kind == layout.NUMBER or (kind == layout.BLANK and table.names[c]))
    ]
    named = [(table.names[c] or f"y{n}", c) for n, c in enumerate(candidates, 1)]
    names = [name for name, _ in named]
    if words := [
        table.names[c] or str(c + 1)
        for c, kind in enumerate(table.kinds)
        if kind == layout.WORD and c not in timing
    ]:
        notes.append(f"columns of text, not used: {', '.join(words)}")
    if timing:
        listed = ", ".join(table.names[c] or str(c + 1) for c in sorted(timing))
        notes.append(f"columns of dates or row numbers: {listed}")
    if not names:
        raise InputError("it has no column of data besides dates and row numbers.")
    for name in wanted:
        if name not in names:
            why = (
                "holds dates, row numbers or text" if name in table.names else "is not in the file"
            )
            raise InputError(f"column {name!r} {why}. {suggest(name, names)}")
    for name in wanted or names:
        if names.count(name) > 1 or wanted.count(name) > 1:
            raise InputError(
                f"two columns are called {name!r}. Rename one, or choose others with --columns."
            )
    return {name: dict(named)[name] for name in wanted or names}


def _values(
    table: layout.Table,
    c: int,
    decimal: str,
    marks: frozenset[str],
    inside: Array,
    notes: list[str],
) -> Array:
    column = table.columns[c]
    values = np.array(
        [np.nan if cell in marks else numbers.value(cell, decimal) for cell in column]
    )
    declared = np.isin(values, [numbers.value(mark, decimal) for mark in marks])
    values[declared] = np.nan
    for row in np.flatnonzero(~np.isfinite(values) & inside & ~declared).tolist():
        if layout.kind(column[row], marks) != layout.BLANK:
            raise InputError(
                f"{_place(table, row, c)} has {column[row]!r} among its numbers. Mend it, or declare "
                f"it missing with --missing {column[row]!r}."
            )
    if (far := numbers.sentinels(values)).any():
        notes.append(
            f"{_place(table, int(far.argmax()), c)}: {column[far.argmax()]} is taken as a mark for missing"
        )
        values[far] = np.nan
    if any("%" in cell for cell in column):
        notes.append(f"{_place(table, 0, c)}: percent signs are dropped, so 5% is 5")
    return values


def _ordered(table: layout.Table, line: dates.Timeline, c: int, notes: list[str]) -> Array:
    """The rows' indices, oldest first."""
    if len(unread := np.flatnonzero(np.isnan(line.positions))):
        row = unread[0]
        raise InputError(
            f"{_place(table, row, c)} has {table.columns[c][row]!r}, which is no date like the "
            f"others. Mend it, or leave the row out with --skip-rows {table.numbers[row]}."
        )
    order = np.arange(len(line.positions))
    if np.median(np.diff(line.positions)) < 0:
        order = order[::-1]
        notes.append("rows run newest first, and were reversed")
    if len(wrong := np.flatnonzero(np.diff(line.positions[order]) <= 0)):
        before, row = order[wrong[0]], order[wrong[0] + 1]
        repeated = np.count_nonzero(line.positions == line.positions[row]) > 1
        raise InputError(
            f"{_place(table, row, c)}: the date {table.columns[c][row]!r} is "
            f"{'repeated' if repeated else 'out of order'} (after row {table.numbers[before]}). Each "
            f"date needs one row, in order: mend it, or use --skip-rows {table.numbers[row]}."
        )
    return order


def _within(labels: pd.Index, start: Any, end: Any) -> Array:
    keep = np.ones(len(labels), bool)
    for flag, bound in (("--start", start), ("--end", end)):
        if bound is None:
            continue
        try:
            if isinstance(labels, pd.PeriodIndex):
                text = re.sub(r"(?i)(\d{4})m(\d+)", r"\1-\2", str(bound))
                limit = pd.Period(text).asfreq(labels.freq, "start" if flag == "--start" else "end")
            else:
                limit = int(bound)
        except ValueError:
            raise InputError(f"{flag} {bound} must be written like {labels[0]}.") from None
        keep &= labels >= limit if flag == "--start" else labels <= limit
    return keep


def _check_gaps(
    table: layout.Table, chosen: dict[str, int], rows: Array, values: Array, labels: pd.Index
) -> None:
    gaps = np.flatnonzero(np.isnan(values).any(axis=1))
    if len(gaps):
        c = list(chosen.values())[np.isnan(values[gaps[0]]).argmax()]
        listed = ", ".join(str(labels[gap]) for gap in gaps[:4]) + ", ..." * (len(gaps) > 4)
        raise InputError(
            f"{_place(table, rows[gaps[0]], c)} is missing inside the sample: {len(gaps)} row(s) have "
            f"gaps ({listed}). Choose a complete stretch with --start and --end, or join the "
            "remaining rows with --drop-missing."
        )


def _read(sheet: cells.Sheet, wanted: list[str], options: dict[str, Any]) -> pd.DataFrame:
    marks, notes = frozenset(map(str, options["missing"])), [sheet.kind]
    table = layout.find(sheet, wanted, marks, list(options["skip_rows"]))
    line, dated, timing = _timeline(table, options["day_first"])
    notes.append(f"names from row {table.header}" if table.header else "no header")
    if table.skipped:
        notes.append(
            f"rows of titles, units or notes, not used: {', '.join(map(str, table.skipped[:12]))}"
        )
    chosen = _chosen(table, timing, wanted, notes)
    rows = _ordered(table, line, dated, notes) if line else np.arange(len(table.numbers))
    labels = line.labels(line.positions) if line else pd.Index(rows + 1, name="row")
    inside = _within(labels, options["start"], options["end"])
    every = (
        (cell, _place(table, r, c))
        for c in chosen.values()
        for r, cell in enumerate(table.columns[c])
        if cell not in marks
    )
    decimal = options["decimal"] or numbers.decimal_mark(every, sheet.delimiter)
    values = np.column_stack(
        [_values(table, c, decimal, marks, inside, notes) for c in chosen.values()]
    )
    rows = rows[inside[rows]]
    complete = np.flatnonzero(~np.isnan(values[rows]).any(axis=1))
    if not len(complete):
        empty = [
            name
            for name, gone in zip(chosen, np.isnan(values[rows]).all(axis=0), strict=True)
            if gone
        ]
        raise InputError(
            f"no row is complete{f': column {empty[0]!r} has no values' if empty else ''}. Check --columns, --start and --end."
        )
    kept = rows[complete[0] : complete[-1] + 1]
    if not options["drop_missing"]:
        _check_gaps(table, chosen, kept, values[kept], labels[kept])
    if line and len(jumps := np.flatnonzero(np.diff(line.positions[kept]) != line.step)):
        before, after = kept[jumps[0]], kept[jumps[0] + 1]
        if not options["drop_missing"]:
            raise InputError(
                f"{_place(table, after, dated)}: dates are missing between {labels[before]} and "
                f"{labels[after]} ({len(jumps)} such gap(s)). Choose a complete stretch with --start "
                "and --end, or join the rows with --drop-missing."
            )
        notes.append(f"{len(jumps)} gap(s) in the dates were closed up")
    used = rows[complete]
    dropped = {
        "outside the dates asked for": int((~inside).sum()),
        "incomplete at the start": int(complete[0]),
    }
    dropped |= {
        "incomplete at the end": len(rows) - 1 - int(complete[-1]),
        "incomplete inside": len(kept) - len(used),
    }
    frame = pd.DataFrame(values[used], labels[used], list(chosen))
    frame.attrs = {
        "notes": notes,
        "dropped": {why: count for why, count in dropped.items() if count},
    }
    return frame


def read_data(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] = (),
    start: Any = None,
    end: Any = None,
    drop_missing: bool = False,
    missing: Sequence[Any] = (),
    skip_rows: Sequence[int] = (),
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """The complete rows of a text, Excel or Stata file, oldest first; see docs/data.md.

    The keywords are the options of `mcstudy infer`. `attrs` says what was read and dropped.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal {decimal} must be . or ,")
    if isinstance(columns, str) or isinstance(missing, str):
        raise InputError('`columns` and `missing` must be lists, such as ["a", "b"].')
    options = {"start": start, "end": end, "drop_missing": drop_missing, "missing": missing}
    options |= {"skip_rows": skip_rows, "decimal": decimal, "day_first": day_first}
    try:
        return _read(
            cells.load(Path(path), sheet, encoding, delimiter, decimal), list(columns), options
        )
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
