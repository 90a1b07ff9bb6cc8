"""The steps of `mcstudy infer` on either side of the inference: transforms in, a tidy table out."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcstudy.api.outliers import warn_of_far_values
from mcstudy.applied.spelling import source
from mcstudy.errors import InputError, suggest
from mcstudy.report import exports, tables
from mcstudy.store import files
from mcstudy.targets.users import as_target

MOST_VARIABLES = 20


def transformed(
    data: pd.DataFrame,
    logs: list[str],
    differences: list[str],
    instrument: str | None = None,
    exog: Sequence[str] = (),
) -> pd.DataFrame:
    """Logs, then first differences, of the named columns, or of "all" but the `instrument` and `exog`.

    Values far from the rest are sought in the result, since that is what the method sees.
    """
    names, out = list(data.columns), data.copy()
    steps: dict[str, list[str]] = {name: [] for name in names}
    if len(names) > MOST_VARIABLES:
        raise InputError(
            f"the file has {len(names)} series. Choose up to {MOST_VARIABLES} with --columns."
        )
    for name in (name for name in exog if name not in names):
        raise InputError(
            f"--exog {name}: there is no such column in use. {suggest(name, names)} Text and even "
            "steps are not read as data: write a dummy as 0 and 1, and ask for a trend with "
            "--method 'Bootstrap(trend=\"ct\")'."
        )
    if set(names) <= set(exog):
        raise InputError("--exog takes every column. Leave at least one as a variable.")
    for flag, listed in (("--log", logs), ("--diff", differences)):
        chosen = list(dict.fromkeys(listed))
        if listed == ["all"] and "all" not in names:
            chosen = [name for name in names if name not in (instrument, *exog)]
        for name in chosen:
            if name not in names:
                raise InputError(
                    f"{flag} {name}: there is no such column in use. {suggest(name, names)}"
                )
            if flag == "--log" and (out[name] <= 0).any():
                row = (out[name] <= 0).idxmax()
                raise InputError(
                    f"column {name!r} is {out[name][row]:g} in row {row}, which has no logarithm. Take it out of --log."
                )
            out[name] = np.log(out[name]) if flag == "--log" else out[name].diff()
            steps[name].append(flag)
        if chosen:
            out.attrs["notes"].append(
                f"{'logs' if flag == '--log' else 'differences'} of {', '.join(chosen)}"
            )
    if differences:
        out.attrs["dropped"]["lost to differencing"] = 1
        out = out.iloc[1:]
    places = (
        f"column {name!r}" + (f", after {' and '.join(flags)}," if flags else "")
        for name, flags in steps.items()
    )
    advice = "use --missing, or leave it out with --start or --end"
    warn_of_far_values(out.to_numpy(), places, out.index, advice)
    return out


def describe(data: pd.DataFrame, path: Path, instrument: str | None = None) -> str:
    dropped, index = data.attrs["dropped"], data.index
    reasons = ", ".join(f"{count} {why}" for why, count in dropped.items())
    span = f"{index[0]} to {index[-1]}" if len(index) else "none"
    columns = f"  columns, in Cholesky order: {', '.join(data.columns)}"
    if instrument:
        columns = f"  columns: {', '.join(data.columns.drop(instrument))}\n"
        columns += f"  instrument: {instrument}, with values in {data[instrument].count()} rows"
        if data[instrument].hasnans:
            columns += "; its blanks are missing values, not zeros"
    return "\n".join([
        f"Read {path}: {'; '.join(data.attrs['notes'])}.",
        columns,
        f"  dates: {span}" if index.name == "date" else f"  dates: none, so the order is the file's (observations {span})",
        f"  rows: {len(data)} used, {sum(dropped.values())} dropped{f' ({reasons})' if reasons else ''}",
    ])  # fmt: skip


def caption(result: xr.Dataset, method: object, exog: Sequence[str] = ()) -> str:
    """The method, the lag order that it used and the exogenous variables, for a figure."""
    lags = result.attrs.get("lag_chosen")
    spelt = " ".join(source(method, "").split())
    if lags is not None:
        spelt += f", with {lags:g} lag{'' if lags == 1 else 's'}"
    return f"{spelt}\nexogenous: {', '.join(exog)}" if exog else spelt


def remarks(result: xr.Dataset, method: Any, targets: dict[str, Any]) -> Iterator[str]:
    """The half-lives, which need no figure, and what should make a reader doubt the bands."""
    for name in (name for name, target in targets.items() if as_target(target).is_one_number):
        for level, series in itertools.product(result["level"].values, result["response"].values):
            one = result.sel(target=name, level=level, response=series, shock=series).isel(
                horizon=0
            )
            limits = f"{one['lower']:.1f} to {one['upper']:.1f} at level {level:g}"
            yield f"Half-life of {series}: {one['estimate']:.1f} periods ({limits})."
    if result["lower"].isnull().all():
        yield f"Caution: {type(method).__name__} gives no bands, so lower and upper are blank."
    if unbounded := int((np.isinf(result["lower"]) | np.isinf(result["upper"])).sum()):
        yield f"Caution: {unbounded} intervals are unbounded, and the figure leaves them blank."
    if rays := int(result["gap_lower"].count()) if "gap_lower" in result else 0:
        yield f"{rays} of them are two rays, which leave out gap_lower to gap_upper in the table."
    draws = getattr(method, "draws", None) or math.inf
    if result.attrs.get("unstable_draws", 0) > draws / 2:
        yield "Caution: most draws are explosive. If a series trends, try --log or --diff."
    if draws * (1 - result["level"].values.max()) < 10 - 1e-9:
        yield f"Caution: {draws} draws put under five in each tail, so the limits are rough."
    if (low := result["level"].values.min()) <= 0.1:
        yield f"Caution: level {low:g} is the bands' coverage. Did you mean {1 - low:g}?"


def write_table(result: xr.Dataset, path: Path) -> None:
    table = tables.frame(result, ["target", "level", "horizon", "response", "shock"])
    files.write(path, exports.as_csv(table).encode())
