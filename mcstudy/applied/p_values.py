"""What `mcstudy infer` prints and writes for a test, which has p-values and no bands."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import xarray as xr

from mcstudy.methods.tests.granger import GrangerTest
from mcstudy.methods.tests.j_test import JTest
from mcstudy.report import exports
from mcstudy.store import files

TESTS = GrangerTest, JTest


def _table(result: xr.Dataset, method: GrangerTest | JTest) -> pd.DataFrame:
    """A row for each hypothesis."""
    if isinstance(method, JTest):
        row = {
            "j_statistic": result.attrs["j_statistic"],
            "p_value": float(result["p_value"].max()),
        }
        return pd.DataFrame([row])
    return result["p_value"].max("target").to_dataframe().dropna().reset_index()


def findings(result: xr.Dataset, method: GrangerTest | JTest) -> Iterator[str]:
    for row in _table(result, method).to_dict("records"):
        null = (
            "the surplus zeros of `impact` hold"
            if isinstance(method, JTest)
            else f"{row['shock']} does not Granger-cause {row['response']}"
        )
        is_least = method.draws is not None and row["p_value"] < 1.5 / (method.draws + 1)
        floor = f", the least that {method.draws} draws can give" * is_least
        yield f"That {null}: p = {row['p_value']:.3g}{floor}."


def write_table(result: xr.Dataset, method: GrangerTest | JTest, path: Path) -> None:
    files.write(path, exports.as_csv(_table(result, method)).encode())
