"""Methods in R and Octave, against mc.Delta and closed forms."""

import os
import shutil
import subprocess
import sys
import tempfile
import warnings

import numpy as np
import psutil
import pytest
import xarray as xr
from conftest import MCSTUDY, limits, run, wait_until, write

import mcstudy as mc
from mcstudy import child_processes
from mcstudy.engine.slurm import submission
from mcstudy.job.preparation import prepare
from mcstudy.methods.scripts.languages import is_matlab

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")
both = pytest.mark.parametrize(
    "suffix", [pytest.param(".R", marks=needs_r), pytest.param(".m", marks=needs_octave)]
)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """The temporary folder, which every test must leave without a script's folder."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", None)
    yield folder
    child_processes.close_idle()
    assert not list(folder.glob("mcstudy-script-*"))


def script(folder, suffix, r, m, outputs="lo, hi", **options):
    """Each body starts on line 2."""
    text = {
        ".R": f"interval <- function(y, query) {{\n{r}\n}}\n",
        ".m": f"function [{outputs}] = mine(y, query)\n{m}\nend\n",
    }[suffix]
    return mc.Script(write(folder / f"mine{suffix}", text), **options)


def design(methods, **changes):
    settings = {"name": "s", "dgp": mc.AR(ar=[0.5]), "grid": {"T": [40]}, "methods": methods}
    settings |= {"targets": {"mean": mc.Parameter(truth=0.0)}, "replications": 12, "seed": 1}
    return mc.Design(**settings | changes)


def call(method, y=None, seed=0, **query):
    query = {"target": mc.Parameter(truth=0), "horizons": np.arange(3), "level": 0.9} | query
    y = np.zeros((5, 1)) if y is None else y
    return method(y, mc.Query(**query), np.random.default_rng(seed))


def interpreters(scratch):
    found = psutil.process_iter(["cwd"])
    return [p for p in found if (p.info["cwd"] or "").startswith(str(scratch))]


@pytest.mark.parametrize(
    "language", [pytest.param("r", marks=needs_r), pytest.param("matlab", marks=needs_octave)]
)
def test_the_starter_equals_the_delta_method(cli, tmp_path, scratch, language):
    cli("new", "my-idea", "--language", language)
    mine = mc.load_design(tmp_path / "my-idea.py").methods["mine"]
    methods = {"mine": mine, "delta": mc.Delta(lags=1)}
    asked = {"targets": {"irf": mc.IRF()}, "horizons": [0, 1, 5], "levels": [0.68, 0.9]}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*as it runs")
        found = limits(run(design(methods, **asked), tmp_path / "out"))
    assert found["lower"].notnull().all()
    xr.testing.assert_allclose(*(found.sel(method_name=m, drop=True) for m in methods), atol=1e-12)
    assert not interpreters(scratch)
    assert "no --language" in cli(
        "new", "x", "--language", language, "--from", "baselines", status=2
    )


@both
def test_axes_keep_their_order_and_dropped_ones_return(tmp_path, suffix):
    method = script(
        tmp_path,
        suffix,
        "x <- outer(100 * query$horizons, outer(y[1, ], y[2, ], '+'), '+')\n"
        "x <- x[, query$responses, query$shocks]; list(lower = x, upper = x)",
        "x = 100 * query.horizons(:) + reshape(y(1, :)' + y(2, :), 1, 3, 3);\n"
        "lo = squeeze(x(:, query.responses, query.shocks)); hi = lo;",
    )
    y = np.array([[10.0, 20, 30], [1, 2, 3]])
    whole = 100 * np.arange(2)[:, None, None] + y[0][:, None] + y[1]
    for rows, columns in [([0, 1, 2], [0, 1, 2]), ([1], [0, 2]), ([0, 2], [1]), ([2], [0])]:
        target = mc.IRF(responses=rows, shocks=columns)
        found = call(method, y, target=target, horizons=np.arange(2))[0]
        np.testing.assert_array_equal(found, whole[:, rows][:, :, columns])


@both
def test_a_forecast_has_no_axis_for_shocks(tmp_path, suffix):
    method = script(
        tmp_path,
        suffix,
        "x <- outer(query$horizons, y[nrow(y), ], '+'); list(lower = x, upper = x)",
        "lo = query.horizons(:) + y(end, :); hi = lo;",
    )
    y = np.random.default_rng(0).normal(size=(30, 3))
    for rows, horizons in [([0, 1, 2], [1, 2, 5]), ([0, 2], [4]), ([1], [1, 2])]:
        found = mc.infer(y, method, targets={"y": mc.Forecast(responses=rows)}, horizons=horizons)
        np.testing.assert_allclose(found["lower"][0, 0], np.add.outer(horizons, y[-1, rows]))


@both
def test_the_query_the_memo_and_the_extras_survive_printing(tmp_path, suffix, capsys):
    method = script(
        tmp_path,
        suffix,
        "cat('noise'); query$memo$n <- sum(query$memo$n, 1); cell <- query$cell\n"
        "list(lower = cell$x, upper = cell$pair[2], p_value = 0.25, calls = query$memo$n,\n"
        'named = query$target == "it\'s" && identical(utf8ToInt(cell$text), c(233L, 34L)))',
        "printf('noise'); m = query.memo; m(sprintf('%d', m.Count)) = 1; c = query.cell;\n"
        "lo = c.x; hi = c.pair(2); e = []; more.p_value = 0.25; more.calls = m.Count;\n"
        "more.named = strcmp(query.target, 'it''s') && isequal(double(c.text), [195 169 34]);",
        outputs="lo, hi, e, more",
    )
    asked = {"cell": {"x": 0.1 + 0.2, "pair": (1, 7), "text": 'é"'}, "target_name": "it's"}
    memo = {}
    assert call(method, **asked, memo=memo) == (
        0.1 + 0.2, 7, None, {"p_value": 0.25, "calls": 1, "named": 1},
    )  # fmt: skip
    assert call(method, **asked, memo=memo)[3]["calls"] == 2
    assert call(method, np.ones((5, 1)), **asked, memo=memo)[3]["calls"] == 1
    assert call(method, np.ones((5, 1)), **asked)[3]["calls"] == 1
    assert "noise" in capsys.readouterr().err


@both
def test_draws_follow_the_stream_and_are_independent(tmp_path, suffix):
    method = script(
        tmp_path, suffix, "list(lower = rnorm(1), upper = runif(1))", "lo = randn; hi = rand;"
    )
    draws = np.array([call(method, seed=seed)[:2] for seed in range(300)])
    assert tuple(draws[7]) == call(method, seed=7)[:2]
    assert len(set(draws[:, 0])) == 300
    assert abs(draws[:, 0].std() - 1) < 4 / 600**0.5
    assert abs(np.corrcoef(np.abs(draws).T)[0, 1]) < 4 / 300**0.5


@both
def test_errors_and_deaths_are_recorded_and_the_rest_goes_on(tmp_path, suffix):
    method = script(
        tmp_path,
        suffix,
        "if (y[1] > 1) quit(status = 3)\nif (y[1] < -1) stop('too low')\n"
        "list(lower = y[1], upper = y[1])",
        "if y(1) > 1, exit(3); end\nif y(1) < -1, error('too low'); end\nlo = y(1); hi = lo;",
    )
    with pytest.raises(RuntimeError, match=f"^mine{suffix}, line 3: too low$"):
        call(method, np.full((5, 1), -2.0))
    with pytest.raises(RuntimeError, match="ended with status 3"):
        call(method, np.full((5, 1), 2.0))
    methods = {"mine": method, "first": lambda y, query, rng: (y[0, 0], y[0, 0], y[0, 0])}
    lower = run(design(methods), tmp_path / "out").replications()["lower"].compute().squeeze()
    first = lower.sel(method_name="first").values
    assert (first > 1).any() and (first < -1).any()
    np.testing.assert_array_equal(
        lower.sel(method_name="mine"), np.where(abs(first) > 1, np.nan, first)
    )


@both
def test_only_declared_files_are_seen_and_their_contents_are_the_identity(tmp_path, suffix):
    def made(folder, number, declared=True):
        helper = (
            f"two <- function() {number}"
            if suffix == ".R"
            else f"function x = two()\nx = {number};\nend"
        )
        files = [write(tmp_path / folder / f"two{suffix}", helper)] * declared
        r, m = "source('two.R'); list(lower = 0, upper = two())", "lo = 0; hi = two();"
        return script(tmp_path / folder, suffix, r, m, files=files)

    methods = {"a": made("a", 2), "moved": made("b", 2), "edited": made("a", 3)}
    keys = prepare(design(methods)).cells[0].keys
    assert keys["a"] == keys["moved"] != keys["edited"]
    assert call(methods["a"])[1] == 2
    with pytest.raises(RuntimeError, match=r"line 2: .*two.*files="):
        call(made("c", 2, declared=False))


@needs_r
def test_a_script_sees_the_tuning_axis_that_it_names(tmp_path):
    method = script(tmp_path, ".R", "list(lower = 0, upper = query$cell$width)", "")
    other = mc.ByCell(lambda width: lambda y, query, rng: (0, width))
    study = run(
        design({"r": method, "py": other}, grid={"T": [40], "width": [1, 2]}), tmp_path / "o"
    )
    upper = study.replications()["upper"].compute()
    np.testing.assert_array_equal(upper.sel(method_name="r"), upper.sel(method_name="py"))


def test_a_submission_freezes_scripts_wherever_they_lie(tmp_path):
    files = [tmp_path / name for name in ("p/r/mine.R", "p/r/lib/a.R", "up.R", "far/b.R", "c.R")]
    for file in files:
        write(file, f"# {file.name}")
    text = f"""
        from pathlib import Path
        import mcstudy as mc
        here = Path(__file__).parent
        files = [*here.glob("r/lib/*"), "../up.R", {str(files[3])!r}, here.parent / "c.R"]
        design = mc.Design(name="s", dgp=mc.AR(ar=[0.5]), grid={{"T": [40]}}, replications=2,
                           methods={{"m": mc.Script("r/mine" + ".R", files=files)}})
    """
    first = mc.load_design(write(tmp_path / "p/d.py", text))
    for path, content in submission.frozen_files(first.file).items():
        write(tmp_path / "jobs/frozen" / path, content.decode())
    for file in files:
        file.write_text("# edited")
    assert mc.load_design(tmp_path / "jobs/frozen/d.py").methods["m"] == first.methods["m"]
    assert mc.load_design(first.file).methods["m"] != first.methods["m"]


@pytest.mark.parametrize(
    ("name", "text", "options", "words"),
    [
        ("a.py", "", {}, ".R or .m"),
        ("my-idea.m", "", {}, "cannot name a MATLAB function"),
        ("a.R", "", {"files": "b.R"}, "list of paths"),
        ("a.R", "", {"files": ["absent.R"]}, "does not exist"),
        ("a.R", "", {"command": ""}, "must name a program"),
        ("a.R", "", {"command": "no-such-program"}, "not on this machine's PATH"),
        pytest.param("a.R", "x <- 1", {}, "must define interval", marks=needs_r),
        pytest.param("a.R", "x <- 1\nx y", {}, "a.R:2:3: unexpected", marks=needs_r),
        pytest.param(
            "a.R", "interval <- function(...) list(lo = 1)", {}, "returned lo", marks=needs_r
        ),
        pytest.param(
            "a.m", "function [l, u] = a(y, q)\nl = (;\nend", {}, "line 2", marks=needs_octave
        ),
        pytest.param("a.m", "clear\nfunction a()\nend", {}, "take out any", marks=needs_octave),
    ],
)
def test_mistakes_are_named(tmp_path, name, text, options, words):
    with pytest.raises(mc.InputError, match=words):
        run(design({"m": mc.Script(write(tmp_path / name, text), **options)}), tmp_path / "out")


@posix
@needs_octave
@pytest.mark.parametrize(("name", "ending"), [("matlab", []), ("site-wrapper", ["-batch"])])
def test_matlabs_ways_with_octave_standing_in(tmp_path, scratch, name, ending):
    """It has no input to read, and starts elsewhere, as after a startup.m that changes folder."""
    text = """\
        #!/bin/sh
        cd /
        [ "$1 $3" = "-batch -singleCompThread" ] && exec octave -qfW --eval "$2" </dev/null
    """
    (matlab := write(tmp_path / name, text)).chmod(0o755)
    body = "c = query.cell; lo = y(1); hi = [c.rho, c.rho_, c.x_u00e9];"
    method = script(tmp_path, ".m", "", body, command=[matlab, *ending])
    for x in (1.0, 2.0):
        lower, upper, *_ = call(method, np.full((2, 1), x), cell={"ρ": 4, "rho": 3, "_é": 5})
        assert (lower, *upper) == (x, 3, 4, 5)
    assert {"ρ", "_é"} <= method.words
    assert not list(scratch.glob("*/request*"))


@posix
def test_matlab_is_known_behind_a_wrapper(tmp_path):
    (wrapper := write(tmp_path / "ml", '#!/bin/sh\nexec /opt/R2024a/bin/matlab "$@"')).chmod(0o755)
    (other := write(tmp_path / "oc", '#!/bin/sh\n# no matlab\nexec octave "$@"')).chmod(0o755)
    assert is_matlab((str(wrapper),)) and is_matlab(("apptainer", "exec", "x.sif", "matlab"))
    assert not is_matlab((str(other),)) and not is_matlab(("env", "MATLABPATH=/matlab", "octave"))


@needs_octave
@pytest.mark.parametrize(
    ("outputs", "body", "rest"),
    [
        ("varargout", "varargout = {lo, 2};", (None, {})),
        ("varargout", "out = {lo, 2, 3}; varargout = out(1:nargout);", (3, {})),
        ("lo, hi, varargout", "hi = 2; varargout = {3, struct('k', 4)};", (3, {"k": 4})),
        ("lo, hi, varargout", "hi = 2; varargout = {'note', 7};", (None, {})),
    ],
)
def test_varargout_gives_all_that_it_has(tmp_path, outputs, body, rest):
    first = "m = query.memo; m(sprintf('%d', m.Count)) = 1; lo = rand + double(m.Count);\n"
    named = script(tmp_path, ".m", "", f"{first}hi = 2;")
    method = script(tmp_path, ".m", "", first + body, outputs=outputs)
    assert call(method) == (call(named)[0], 2, *rest)
    assert method.revisions and not named.revisions


@both
def test_a_call_that_clears_globals_or_changes_folder_leaves_the_next_alone(tmp_path, suffix):
    method = script(
        tmp_path,
        suffix,
        "x <- file.exists('mine.R'); setwd('..'); rm(list = ls(globalenv()), envir = globalenv())\n"
        "list(lower = x, upper = 2)",
        "lo = numel(dir('mine.m')); hi = 2; cd('..'); evalin('base', 'clear all');",
    )
    assert [call(method)[:2] for _ in range(2)] == [(1, 2)] * 2


@both
def test_clearing_the_arguments_is_named(tmp_path, suffix):
    method = script(tmp_path, suffix, "rm(list=ls()); y", "clc; clear all; lo = y; hi = y;")
    with pytest.raises(RuntimeError, match=r"line 2: .*The script calls `(clear|rm).*Take it out"):
        call(method)


@needs_r
def test_workers_and_a_timeout_give_the_same_numbers(tmp_path, scratch):
    draws = "list(lower = -runif(1), upper = y[1]^2)"
    plain = limits(run(design({"m": script(tmp_path, ".R", draws, "")}), tmp_path / "plain"))
    hangs = script(
        tmp_path, ".R", f"while (y[1]^2 > {plain['upper'].max().item() - 1e-9}) 0\n{draws}", ""
    )
    limited = limits(run(design({"m": hangs}, timeout=1), tmp_path / "limited", workers=2))
    expected = plain["lower"].where(plain["upper"] < plain["upper"].max())
    xr.testing.assert_identical(limited["lower"], expected)
    assert not interpreters(scratch)


@posix
@needs_r
@pytest.mark.parametrize("how", ["kill", "terminate"])
def test_a_looping_script_does_not_outlive_its_run(tmp_path, scratch, how):
    script(tmp_path, ".R", f"file.create('{tmp_path}/looping'); repeat 0", "")
    text = """
        import mcstudy as mc
        design = mc.Design(name="s", dgp=mc.AR(ar=[0.5]), grid={"T": [40]}, replications=2,
                           methods={"m": mc.Script("mine.R")})
    """
    words = ["run", write(tmp_path / "d.py", text), "--out", tmp_path / "out", "--workers", "1"]
    with subprocess.Popen([*MCSTUDY, *words], stderr=sys.__stderr__) as process:
        try:
            wait_until((tmp_path / "looping").exists)
            assert interpreters(scratch)
        finally:
            getattr(process, how)()
    wait_until(lambda: not interpreters(scratch) and not list(scratch.iterdir()), 20)
