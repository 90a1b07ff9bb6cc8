"""A bad design is refused whole, before any work, in words that say what to do."""

import dataclasses
import os
from pathlib import Path

import pandas as pd
import pytest
from conftest import shell, write

import mcstudy as mc
from mcstudy.design.catalogue import bundled
from mcstudy.job.description import describe
from mcstudy.job.layout import lay_out
from mcstudy.job.preparation import prepare

GOOD = """\
import mcstudy as mc

def dgp(d):
    return mc.VARFIMA(ar=[[[0.5, 0.0], [0.5, 0.5]]], d=d, cov=[[1.0, 0.3], [0.3, 1.0]])

design = mc.Design(
    name="bad",
    dgp=dgp,
    grid={"T": [200, 60], "d": [0.2, 0.4]},
    methods={"sieve": mc.Bootstrap(lags=2, draws=20)},
    targets={"t": mc.IRF("cholesky")},
    horizons=[0, 1],
    levels=[0.9],
    replications=2,
)
"""


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("lags=2", "lags=30", ["T=60", "'sieve'", "lags=30", "at most 18"]),
        ("[0.9]", "[90]", ["levels", "0.9"]),
        ("0.3", "1.3", ["cov", "d=0.2", "positive definite"]),
        ("0.4]", "0.6]", ["d=0.6", 'start="zero"']),
        ("[[[0.5,", "[[[1.0,", ["unit root", 'start="zero"']),
        ('"d":', '"dd":', ["'dd'", "Did you mean 'd'"]),
        ('"d": [', '"method": [1], "d": [', ["'method'", "Rename"]),
        ('"T": [200, 60], ', "", ["sample size"]),
        ("[200, 60]", "200", ["[200]"]),
        ("draws=", "draw=", ["line 10", "Did you mean 'draws'"]),
        ("replications", "replicatons", ["Did you mean 'replications'"]),
        ("mc.Bootstrap", "mc.Boostrap", ["line 10", "Did you mean 'Bootstrap'"]),
        ("[0, 1]", "[-1, 1]", ["horizons", "-1"]),
        ("[0, 1]", "[1, 1]", ["horizons", "repeated"]),
        ("def dgp(d):", "def dgp(d)", ["line 3", "SyntaxError"]),
        ("d=d,", "d=d / 0,", ["line 4", "ZeroDivisionError", "d=0.2"]),
        ("    return mc", "    mc", ["None", "simulate"]),
        ("design = mc.Design", "other = dict", ["design = mc.Design"]),
        ('"cholesky"', '"long-run"', ["targets['t']", "d other than 0"]),
        ("mc.Bootstrap(lags=2, draws=20)", "mc.Bootstrap", ["Call it"]),
        ("mc.Bootstrap(lags=2, draws=20)", "lambda y: y", ["y, query, rng"]),
        (
            "mc.Bootstrap(lags=2, draws=20)",
            "mc.Delta(lags=2, model=mc.Johansen(rank=4))",
            ["rank=4"],
        ),
        ("replications=2", "replications=10**13", ["disk", "PB"]),
        ("draws=20", "draws=10**10", ["memory", "TB"]),
    ],
)
def test_bad_designs_exit_2_and_write_nothing(cli, tmp_path, old, new, words):
    assert old in GOOD
    output = cli(
        "run", write(tmp_path / "bad.py", GOOD.replace(old, new)), "--workers", 1, status=2
    )
    assert [word for word in words if word not in output] == []
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "bkp2014-table"], "Did you mean 'bkp2014-tables'"),
        (["run", "good.py", "--where", "T=61"], "Choose from: 60, 200"),
        (["run", "good.py", "--where", "beta=1"], "no axis 'beta'"),
        (["run", "good.py", "--shard", "4/4"], "0 to N - 1"),
        (["run", "good.py", "--workers", "0"], "workers"),
        (["run", "good.py", "--replications", "0"], "replications"),
        (["reproduce", "good.py"], "nothing to reproduce"),
        (["status", "."], "holds no study"),
    ],
)
def test_bad_arguments(cli, tmp_path, arguments, words):
    write(tmp_path / "good.py", GOOD)
    assert words in cli(*arguments, status=2)


def test_a_folder_with_something_else_is_left_untouched(cli, tmp_path):
    thesis, design = write(tmp_path / "out/thesis.tex", "words"), write(tmp_path / "good.py", GOOD)
    assert "thesis.tex" in cli("run", design, "--out", "out", status=2)
    assert list(thesis.parent.iterdir()) == [thesis]
    cli("run", design, "--out", "study", "--workers", 1)
    assert "holds the study 'bad'" in cli("run", "bkp2014-tables", "--out", "study", status=2)


def test_a_disabled_jit_says_so(tmp_path):
    done = shell(
        "run",
        write(tmp_path / "good.py", GOOD),
        cwd=tmp_path,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    assert (done.returncode, "NUMBA_DISABLE_JIT" in done.stderr, "Traceback" in done.stderr) == (
        2,
        True,
        False,
    )


@pytest.mark.parametrize("name", bundled())
def test_bundled_designs_are_valid_and_listed(cli, name):
    design = mc.load_design(name)
    if name.startswith("lpw2024"):  # a sample of its 6,000 processes
        design = dataclasses.replace(design, grid={"T": [200], "process": range(1, 6001, 100)})
    assert describe(design, prepare(design), lay_out(design, None))["name"] == name
    assert name in cli("list")


@pytest.mark.parametrize("name", bundled())
def test_every_method_of_a_bundled_design_has_a_reference_run(name):
    files = (Path(__file__).parents[2] / "results" / "reference" / name).rglob("*.csv*")
    found = {method for file in files for method in pd.read_csv(file)["method_name"]}
    assert set(mc.load_design(name).methods) - found == set()
