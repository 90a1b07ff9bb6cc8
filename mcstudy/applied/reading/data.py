"""mc.read_data: a file's series in time order, or an error that says where and what to do."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcstudy.applied.reading import cells, layout, numbers, timeline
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
        raise InputError(
            f"{table.place(rows[gaps[0]], c)} is missing inside the sample: {len(gaps)} row(s) have "
            f"gaps ({listed}). Choose a complete stretch with --start and --end, or join the "
            "remaining rows with --drop-missing."
        )


def _stray(column: Array) -> int | None:
    """The place of a value that lies beyond the others by over three times their range."""
    n = int(np.abs(column - np.median(column)).argmax())
    others = np.delete(column, n)
    if len(others) < 20 or not np.ptp(others):
        return None
    beyond = max(column[n] - others.max(), others.min() - column[n])
    return n if beyond > 3 * np.ptp(others) else None


def _read(sheet: cells.Sheet, wanted: list[str], options: dict[str, Any]) -> pd.DataFrame:
    marks, notes = frozenset(map(str, options["missing"])), [sheet.kind]
    table = layout.find(sheet, wanted, marks, list(options["skip_rows"]))
    lines, timing = timeline.find(table, options["day_first"])
    notes.append(f"names from row {table.header}" if table.header else "no header")
    if table.skipped:
        notes.append(
            f"rows of titles, units or notes, not used: {', '.join(map(str, table.skipped[:12]))}"
        )
    chosen = _chosen(table, timing, wanted, notes)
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
    for c, column in zip(chosen.values(), values[used].T, strict=True):
        if (n := _stray(column)) is not None:
            warnings.warn(
                f"{table.place(used[n], c)} has {table.columns[c][used[n]]}, far from all its other "
                "values. If it is no observation, use --missing or --skip-rows.",
                stacklevel=3,
            )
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
    for name, listed in (("columns", columns), ("missing", missing), ("skip_rows", skip_rows)):
        if np.ndim(listed) != 1:
            raise InputError(f"{name}={listed!r} must be a list, such as [{listed!r}].")
    options = {"start": start, "end": end, "drop_missing": drop_missing, "missing": missing}
    options |= {"skip_rows": skip_rows, "decimal": decimal, "day_first": day_first}
    try:
        return _read(
            cells.load(Path(path), sheet, encoding, delimiter, decimal), list(columns), options
        )
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
