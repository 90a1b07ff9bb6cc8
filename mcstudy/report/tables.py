"""Results as DataFrames."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcstudy.analysis import copies, layout, published
from mcstudy.analysis.layout import CELL, PATH, without_lacking
from mcstudy.analysis.summary import FAILURES
from mcstudy.design.evidence import selection
from mcstudy.errors import InputError, suggest
from mcstudy.store.results import Results

ANY = "any"
_OVERVIEW = (
    "coverage, worst and width are the mean and least coverage and the mean of the median widths "
    "over horizons, responses and shocks, without those fixed by construction; joint is the mean "
    f"coverage of whole paths. {FAILURES}"
)


_POOLED_RATE = (
    "rejection_rate is the mean over all the paths tested, whether or not the null holds in them. "
    '`mcstudy report` and study.table("rejection_rate") give each one.'
)


def overview_key(results: Results, table: pd.DataFrame) -> str:
    """What the columns of the overview `table` mean."""
    key = f"width is the median width. {FAILURES}" if "horizon" in results.lacking() else _OVERVIEW
    if "rejection_rate" not in table:
        return key
    paths = len(results.coordinates["response"]) * len(results.coordinates["shock"])
    parts = [_POOLED_RATE] * (paths > 1)
    return " ".join([*parts, key if "coverage" in table else FAILURES])


def _selected(
    results: Results, summary: xr.Dataset, statistic: str, where: Mapping[str, Any]
) -> xr.Dataset:
    """The statistic and its counts. The cells are in the grid's order, labelled by their numbers."""
    if statistic not in summary.data_vars:
        raise InputError(
            f"there is no statistic {statistic!r}. {suggest(statistic, summary.data_vars)}"
        )
    chosen = selection(where, results.coordinates, "where")
    part = summary.drop_vars(set(summary.data_vars) - {statistic, "n", "n_failed"})
    part = part.sel({dim: values for dim, values in chosen.items() if dim not in results.axes})
    cells = np.array(layout.in_grid_order(results, chosen), int)
    return part.isel({CELL: cells}).assign_coords({CELL: cells})


def free(summary: xr.Dataset) -> xr.DataArray:
    """False where the element is fixed by construction."""
    return summary["fixed_by_construction"] != 1


def frame(data: xr.Dataset, order: list[str]) -> pd.DataFrame:
    return data.to_dataframe([dim for dim in order if dim in data.dims]).reset_index()


def _frame_by_cell(results: Results, data: xr.Dataset) -> pd.DataFrame:
    """A row for each cell, target, level and method, with a column for each of the grid's axes."""
    cells = layout.in_grid_order(results, {})
    table = frame(data.isel({CELL: cells}), [CELL, "target", "level", "method_name"])
    own = np.array(cells)[table.pop(CELL)]
    axes = pd.DataFrame({axis: x[own] for axis, x in layout.axis_labels(results).items()})
    return pd.concat([axes, table], axis=1)


def _whole_counts(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["n"].notna()].astype({"n": int, "n_failed": int})


def overview(results: Results, summary: xr.Dataset) -> pd.DataFrame:
    """One row for each cell, target, level and method."""
    varies = free(summary)
    coverage = summary["coverage"].where(varies)
    columns = {
        "coverage": coverage.mean(PATH),
        "worst": coverage.fillna(np.inf).min(PATH).where(coverage.notnull().any(PATH)),
        "joint": summary["joint_coverage"].where(varies.any("horizon")).mean(PATH[1:]),
        "width": summary["median_width"].where(varies).mean(PATH),
    }
    if "horizon" in results.lacking():
        del columns["worst"], columns["joint"]
    if bool((summary["rmse"].notnull() & summary["coverage"].isnull()).any()):
        columns["rmse"] = summary["rmse"].where(varies).mean(PATH)
    if "set_coverage" in summary:
        columns["set_coverage"] = (
            summary["set_coverage"].where(varies.any("horizon")).mean(PATH[1:])
        )
    if "rejection_rate" in summary:  # a test need not concern the responses that are fixed
        columns["rejection_rate"] = summary["rejection_rate"].mean(PATH[1:])
    data = xr.Dataset(columns | {name: summary[name] for name in ("n", "n_failed")})
    table = _whole_counts(_frame_by_cell(results, data))
    return table.drop(columns=[name for name in columns if table[name].isna().all()])


def by_horizon(
    results: Results, summary: xr.Dataset, statistic: str, where: Mapping[str, Any]
) -> pd.DataFrame:
    part = _selected(results, summary, statistic, where)
    kinds: dict[tuple[str, ...], list[str]] = {}
    for name in part["target"].values.tolist():
        kinds.setdefault(tuple(results.lacking(name)), []).append(name)
    if len(kinds) > 1 and "target" in part[statistic].dims:
        table = _of_several_kinds(results, part, statistic, list(kinds.values()))
    else:
        table = _of_one_kind(results, part, statistic)
    table.attrs = {"statistic": statistic, "failures": FAILURES, "status": summary.attrs["status"]}
    return table


def _with_axes(results: Results, index: pd.MultiIndex) -> pd.MultiIndex:
    """The cells' values in place of their numbers, which are the first level."""
    cells, rest = index.get_level_values(0).to_numpy(int), index.names[1:]
    axes = [labels[cells].tolist() for labels in layout.axis_labels(results).values()]
    levels = [*axes, *map(index.get_level_values, rest)]
    return pd.MultiIndex.from_arrays(levels, names=[*results.axes, *rest])


def _of_one_kind(results: Results, part: xr.Dataset, statistic: str) -> pd.DataFrame:
    part = without_lacking(part, results, *part["target"].values.tolist())
    values = part[statistic]
    order = [CELL, "target", "level", "response", "shock", "method_name"]
    rows = [dim for dim in order if dim in values.dims]
    index = _with_axes(
        results, pd.MultiIndex.from_product([part[d].values.tolist() for d in rows], names=rows)
    )
    across = part["horizon"].values.tolist() if "horizon" in values.dims else [statistic]
    table = pd.DataFrame(
        values.transpose(*rows, ...).values.reshape(len(index), len(across)), index, across
    )
    like = values.isel(horizon=0, missing_dims="ignore", drop=True)
    for name in ("n", "n_failed"):
        table[name] = part[name].broadcast_like(like).transpose(*rows).values.ravel()
    return _whole_counts(table[table[across].notna().any(axis=1) | (table["n_failed"] > 0)])


def _of_several_kinds(
    results: Results, part: xr.Dataset, statistic: str, kinds: list[list[str]]
) -> pd.DataFrame:
    """A parameter's rows have no response or shock, and one number has a column of its own."""
    parts = [_of_one_kind(results, part.sel(target=names), statistic) for names in kinds]
    rows = max((list(one.index.names) for one in parts), key=len)
    flat = pd.concat([one.reset_index() for one in parts]).fillna({"response": "", "shock": ""})
    table, last = (
        flat.set_index(rows),
        [name for name in (statistic, "n", "n_failed") if name in flat],
    )
    return table[[name for name in table if name not in last] + last]


def agreement_of(results: Results, summary: xr.Dataset) -> published.Agreement:
    if not (table := results.manifest.get("published")):
        raise InputError(
            "the design has no published table. Attach one with published=mc.Published(...)."
        )
    found = published.agreement(results, summary, table)
    for dim in PATH:  # a parameter's place on a dimension that it lacks is no label
        lacks = found.cells["target"].map(lambda name, dim=dim: dim in results.lacking(name))
        if lacks.any():
            found.cells[dim] = found.cells[dim].astype(object).mask(lacks, "")
    return found


def verdicts(results: Results, comparison: xr.Dataset) -> pd.DataFrame:
    """One row for each comparison that has a verdict, with ANY on an axis that plays no part in it."""
    names = [
        name for name, values in comparison.data_vars.items() if not set(values.dims) & set(PATH)
    ]
    dims = [*results.axes, "target", "level", "method_name"]
    table = _frame_by_cell(results, comparison[names])
    table = table[table["verdict"] != ""].astype(dict.fromkeys(results.axes, object))
    for (method, target), own in table.groupby(["method_name", "target"]):
        pair = method, comparison.attrs["baseline"]
        table.loc[own.index, copies.ignored_axes(results, pair, [target])] = ANY
    return table.drop_duplicates(dims)
