"""Which replications failed, and how far their unknown results could move a figure."""

from collections.abc import Collection
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from mcstudy.analysis.layout import CELL
from mcstudy.analysis.scores import Array
from mcstudy.keys.manifest import StoredCell
from mcstudy.store.results import Results

Numbers = TypeVar("Numbers", Array, xr.DataArray, pd.Series)

GAVE_UP = "it gave None, NaN or a masked value where it gives a number on other samples"
# The share of failures from which nothing bounds an error or a width: they may be the whole tail.
MOST_FAILED = 0.05
ANSWERS = ("lower", "upper", "estimate", "p_value")


def gave_up_on(results: Results, method: str, given: Array, ever: Collection[Array]) -> Array:
    """From how many numbers each replication has `given`, and for each of the ANSWERS that the
    cell's rows hold, the elements that some replication has."""
    if not ever:
        return np.full(len(given), not set(ANSWERS).isdisjoint(results.fields(method)))
    return np.asarray(given < sum(int(one.sum()) for one in ever))


def gave_up(results: Results, method: str, rows: Array) -> Array:
    """Those of a cell's `rows` that raised no error, but lack a number which another of them has.

    So do all that have no number at all, if the method gives any in another cell.
    """
    names = set(ANSWERS).intersection(rows.dtype.names or ()) if len(rows) else set()
    has = [~np.isnan(rows[name]).reshape(len(rows), -1) for name in names]
    given = sum((one.sum(axis=1) for one in has), np.zeros(len(rows)))
    found = gave_up_on(results, method, given, [one.any(axis=0) for one in has])
    return np.asarray(found & ~rows["failed"])


def scored_rows(results: Results, cell: StoredCell, method: str, limit: int | None = None) -> Array:
    """A result's replications, in which giving up looks like any other failure."""
    rows = results.record(cell, method, limit).rows
    if (lost := gave_up(results, method, rows)).any():
        rows["failed"][lost] = True
        for name in set(rows.dtype.names or ()) - {"replication", "failed", "seconds"}:
            rows[name][lost] = np.nan
    return rows


def most_hidden(own_worst: Array, worst: Array) -> Array:
    """The worst result that a failure is taken to hide: twice the method's own worst, since it may
    have failed on just the samples that are worse, and no less than the worst of any rival."""
    return np.maximum(2 * own_worst, worst)


def share_range(share: Numbers, n: Numbers, failed: Numbers) -> tuple[Numbers, Numbers]:
    """A share of `n` successes, had the failures all counted against it, and all for it."""
    total = n + failed
    return share * n / total, (share * n + failed) / total


def errors_of(results: Results, cell: StoredCell, method: str) -> dict[int, str]:
    """Why each failed replication failed, in their order."""
    record = results.record(cell, method)
    lost = record.rows["replication"][gave_up(results, method, record.rows)].tolist()
    return dict(sorted((record.errors | dict.fromkeys(lost, GAVE_UP)).items()))


def listed(results: Results) -> pd.DataFrame:
    found = [
        (method, *(cell["values"][axis] for axis in results.axes), number, text)
        for cell in results.cells
        for method in cell["keys"]
        for number, text in errors_of(results, cell, method).items()
    ]
    results.close()
    return pd.DataFrame(found, columns=["method_name", *results.axes, "replication", "error"])


def total(results: Results, summary: xr.Dataset) -> int:
    """The failures of the whole study. Cells that share a result count it once."""
    counts = summary["n_failed"].fillna(0).transpose("method_name", CELL).values
    by_key = {
        cell["keys"][method]: counts[m, c]
        for c, cell in enumerate(results.cells)
        for m, method in enumerate(results.coordinates["method_name"])
    }
    return int(sum(by_key.values()))
