"""mc.read_data: a file's series in time order, or an error that says where and what to do."""

import os
import shlex
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcstudy.api.outliers import FarValueWarning, far_values, missing_marks
from mcstudy.applied.reading import blanks, cells, frequencies, layout, numbers, timeline
from mcstudy.applied.reading.numbers import Array
from mcstudy.errors import InputError, suggest


def _chosen(
    table: layout.Table, timing: set[int], wanted: list[str], notes: list[str]
) -> dict[str, int]:
    candidates = [
        c
        for c, kind in enumerate(table.kinds)
        if c not in timing and (kind == layout.NUMBER or (kind == layout.BLANK and table.names[c]))
    ]
    named = [(table.names[c] or f"y{n}", c) for n, c in enumerate(candidates, 1)]
    if not wanted and (aside := [c for c in candidates if _is_aside(table, c)]):
        listed = ", ".join(table.names[c] or str(c + 1) for c in aside)
        notes.append(f"columns that are empty or hold only jottings, not used: {listed}")
        named = [(name, c) for name, c in named if c not in aside]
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


def _is_aside(table: layout.Table, c: int) -> bool:
    """Whether a column is empty, or holds a few jottings under no name beside named series."""
    filled = sum(cell != "" for cell in table.columns[c])
    jottings = table.header is not None and not table.names[c] and 4 * filled <= len(table.numbers)
    return table.kinds[c] == layout.BLANK or jottings


def _undated_rows(table: layout.Table, timing: set[int], chosen: dict[str, int]) -> list[int]:
    """Rows with no date and nothing in the chosen columns, such as sums under another column."""
    columns = [table.columns[c] for c in (*timing, *chosen.values())]
    return [row for row, own in enumerate(zip(*columns, strict=True)) if timing and not any(own)]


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
                f"{table.place(row, c)} has {column[row]!r} among its numbers. Mend it, or declare "
                f"it missing with --missing {column[row]!r}."
            )
    if (far := numbers.sentinels(values)).any():
        notes.append(
            f"{table.place(int(far.argmax()), c)}: {column[far.argmax()]} is taken as a mark for missing"
        )
        values[far] = np.nan
    if any("%" in cell for cell in column):
        notes.append(f"{table.place(0, c)}: percent signs are dropped, so 5% is 5")
    return values


def _check_gaps(
    table: layout.Table, chosen: dict[str, int], rows: Array, values: Array, labels: pd.Index
) -> None:
    gaps = np.flatnonzero(np.isnan(values).any(axis=1))
    if len(gaps):
        c = list(chosen.values())[np.isnan(values[gaps[0]]).argmax()]
        listed = ", ".join(str(labels[gap]) for gap in gaps[:4]) + ", ..." * (len(gaps) > 4)
        spacing = set(np.diff(np.flatnonzero(~np.isnan(values).any(axis=1))).tolist())
        if len(gaps) > 8 and len(spacing) == 1:
            raise InputError(
                f"it mixes frequencies: {table.place(rows[gaps[0]], c)} is missing, and that series "
                f"has a value only once in {spacing.pop()} rows. Leave it out with --columns, or "
                "keep just those rows with --drop-missing."
            )
        raise InputError(
            f"{table.place(rows[gaps[0]], c)} is missing inside the sample: {len(gaps)} row(s) have "
            f"gaps ({listed}). Choose a complete stretch with --start and --end, or join the "
            "remaining rows with --drop-missing."
        )


def _check_far_values(table: layout.Table, c: int, rows: Array, series: Array) -> None:
    """Refuse what can only be a mark for missing, and warn of other values far from the rest."""
    if not len(far := far_values(series)):
        return
    marks = missing_marks(series)
    found = rows[series == (marks or far)[0]]
    cell, times = table.columns[c][found[0]], f" ({len(found)} times)" * (len(found) > 1)
    fact = f"{table.place(found[0], c)} has {cell}{times}, far from all its other values."
    if marks:
        raise InputError(
            f"{fact} If it marks a missing value, add --missing {shlex.quote(cell)}. If it is an "
            "observation, read the file with pandas and pass the frame to mc.infer."
        )
    warnings.warn(
        f"{fact} If it is no observation, use --missing or --skip-rows.",
        FarValueWarning,
        stacklevel=4,
    )


def _read(sheet: cells.Sheet, wanted: list[str], options: dict[str, Any]) -> pd.DataFrame:
    marks, notes = frozenset(map(str, options["missing"])), [sheet.kind]
    table = layout.find(sheet, wanted, marks, list(options["skip_rows"]))
    for n in table.doubtful:
        warnings.warn(
            f"row {n} looks like data, but is taken for {'names' if n == table.header else 'a note'}: "
            f"{sheet.rows[n - 1]}. Write it like the other rows, or leave it out with --skip-rows {n}.",
            stacklevel=3,
        )
    table = frequencies.select(table, options["frequency"], options["day_first"], notes)
    lines, timing = timeline.find(table, options["day_first"])
    notes.append(f"names from row {table.header}" if table.header else "no header")
    if table.skipped:
        notes.append(
            f"rows of titles, units or notes, not used: {', '.join(map(str, table.skipped[:12]))}"
        )
    chosen = _chosen(table, timing, wanted, notes)
    if (instrument := options["instrument"]) and instrument not in chosen:
        chosen |= _chosen(table, timing, [instrument], [])
    series = {name: c for name, c in chosen.items() if name != instrument}
    if not series:
        raise InputError(f"it has no series besides the instrument {instrument!r}. See --columns.")
    if undated := _undated_rows(table, timing, chosen):
        listed = ", ".join(str(table.numbers[row]) for row in undated[:12])
        notes.append(f"rows without a date or a value, not used: {listed}")
        table = table.without(undated)
        lines = timeline.find(table, options["day_first"])[0]
    line, dated = timeline.serving(table, lines, timing, list(chosen.values()))
    rows = timeline.ordered(table, line, dated, notes) if line else np.arange(len(table.numbers))
    labels = line.labels(line.positions) if line else pd.Index(rows + 1, name="row")
    inside = timeline.within(labels, options["start"], options["end"])
    every = (
        (cell, table.place(r, c))
        for c in chosen.values()
        for r, cell in enumerate(table.columns[c])
        if cell not in marks
    )
    decimal = options["decimal"] or numbers.decimal_mark(every, sheet.delimiter)
    values = np.column_stack(
        [_values(table, c, decimal, marks, inside, notes) for c in chosen.values()]
    )
    rows = rows[inside[rows]]
    needed = values[:, [name in series for name in chosen]]  # an instrument may have gaps
    blanks.check_dummies(needed[rows], list(series))
    complete = np.flatnonzero(~np.isnan(needed[rows]).any(axis=1))
    if not len(complete):
        empty = [
            name
            for name, gone in zip(series, np.isnan(needed[rows]).all(axis=0), strict=True)
            if gone
        ]
        raise InputError(
            f"no row is complete{f': column {empty[0]!r} has no values' if empty else ''}. Check --columns, --start and --end."
        )
    kept = rows[complete[0] : complete[-1] + 1]
    if line:
        frequencies.check_steady(line, kept, labels[kept])
    if not options["drop_missing"]:
        _check_gaps(table, series, kept, needed[kept], labels[kept])
    if line and len(jumps := np.flatnonzero(np.diff(line.positions[kept]) != line.step)):
        before, after = kept[jumps[0]], kept[jumps[0] + 1]
        if not options["drop_missing"]:
            raise InputError(
                f"{table.place(after, dated)}: dates are missing between {labels[before]} and "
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
    if shortened := blanks.shortening(needed[rows], list(series)):
        notes.append(shortened)
    for c, column in zip(chosen.values(), values[used].T, strict=True):
        _check_far_values(table, c, used[~np.isnan(column)], column[~np.isnan(column)])
    frame = pd.DataFrame(values[used], labels[used], list(chosen))
    frame.attrs = {
        "notes": notes,
        "dropped": {why: count for why, count in dropped.items() if count},
    } | ({"shortened": shortened} if shortened else {})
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
    frequency: str | None = None,
    instrument: str | None = None,
) -> pd.DataFrame:
    """The complete rows of a text, Excel, Stata or Parquet file, oldest first; see docs/data.md.

    The keywords are the options of `mcstudy infer`. `attrs` says what was read and dropped. The
    column `instrument` keeps its gaps as NaN, and comes last unless it is among the others.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal {decimal} must be . or ,")
    for name, listed in (("columns", columns), ("missing", missing), ("skip_rows", skip_rows)):
        if np.ndim(listed) != 1:
            raise InputError(f"{name}={listed!r} must be a list, such as [{listed!r}].")
    options = {"start": start, "end": end, "drop_missing": drop_missing, "missing": missing}
    options |= {"skip_rows": skip_rows, "decimal": decimal, "day_first": day_first}
    options |= {"frequency": frequency, "instrument": instrument}
    try:
        return _read(
            cells.load(Path(path), sheet, encoding, delimiter, decimal), list(columns), options
        )
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
