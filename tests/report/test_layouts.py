"""mc.Table and mc.Figure, against the summary taken apart by hand."""

import csv
import dataclasses
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from conftest import run, small_design
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from support import exact, flaky, mixed_design, noise_design

import mcstudy as mc
from mcstudy.analysis.pooling import Precision
from mcstudy.design.arrangement import arrange
from mcstudy.design.grid import cells_of
from mcstudy.job.description import describe
from mcstudy.job.layout import lay_out
from mcstudy.job.preparation import prepare
from mcstudy.report.entries import Entry
from mcstudy.report.paragraph import method_in_words
from mcstudy.report.released_wording import wording_of

ONE = {"target": "cholesky", "response": "y2", "shock": "y1"}
MAIN = mc.Table(
    name="main",
    statistics=["coverage", "median_width"],
    rows=["T", "horizon"],
    columns=["method_name"],
    panels="beta",
    where=ONE,
    latex={"pope": r"Ours ($\ell=5$)"},
)
SIZE = mc.Figure(name="size", x="T", where=ONE | {"beta": 0.9, "horizon": 2}, latex=MAIN.latex)
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on the PATH")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layouts")
    return mc.open(run(mixed_design(tables=[MAIN], figures=[SIZE]), folder).path)


def compiled(folder, *inputs):
    if inputs:
        body = "".join(rf"\input{{{name}}}" for name in inputs)
        start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        (folder / "paper.tex").write_text(rf"{start}{body}\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert not re.search("Overfull|too large", done.stdout), done.stdout


@given(order=st.permutations(["T", "beta", "horizon", "method_name"]), cut=st.integers(0, 2))
def test_any_dimension_goes_anywhere(study, order, cut):
    layout = mc.Table(name="t", panels=order[:cut], rows=order[cut:3], columns=order[3], where=ONE)
    expected = study.summary()["coverage"].sel(ONE).transpose(*order, ...)
    table = study.table(layout)
    assert (table.index.names, table.columns.name) == (order[:3], order[3])
    assert_allclose(table.values.ravel(), expected.values.ravel())


@pytest.mark.parametrize("how", ["mean", "min", "max", "median"])
def test_over_goes_in_order_and_skips_fixed_elements(study, how):
    over = {"horizon": how, "response": "mean", "shock": "max"}
    layout = mc.Table(name="t", rows=["T", "beta"], over=over, where={"target": "cholesky"})
    own = study.summary().sel(target="cholesky", level=0.9)
    free = own["coverage"].where(own["fixed_by_construction"] != 1)
    expected = getattr(free, how)("horizon").mean("response").max("shock")
    assert_allclose(
        study.table(layout).values.ravel(), expected.transpose("T", "beta", ...).values.ravel()
    )


@given(n=st.integers(1, 3000), share=st.floats(0.8, 1))
def test_a_star_is_an_exact_binomial_test(n, share):
    hits = round(n * share)
    tail = min(stats.binom.cdf(hits, n, 0.9), stats.binom.sf(hits - 1, n, 0.9))
    entry = Entry("coverage", "known", 0.9, {}, hits / n, (n, n), Precision(trials=n), hits / n)
    assert entry.is_off_nominal == (tail < 0.025)


def test_the_three_formats(study, tmp_path):
    tex, md = (study.export(tmp_path / f"t.{kind}", MAIN).read_text() for kind in ("tex", "md"))
    own = study.summary().sel(ONE)
    assert all(x in tex for x in (r"Ours ($\ell=5$)", r"\label{tab:main}", "12 replications"))
    assert f"{own['coverage_se'].max().item():.3f} for coverage" in tex
    stars = int((stats.binom.cdf((12 * own["coverage"]).round(), 12, 0.9) < 0.025).sum())
    assert tex.count("^{*}") == md.count(r"\*") == stars
    with study.export(tmp_path / "t.csv", MAIN).open() as file:
        last = list(csv.DictReader(file))[-1]
    width = own["median_width"].sel(T=90, beta=0.9, horizon=3, method_name="pope").item()
    assert float(last["pope, Median width"]) == width


def test_a_parameter_beside_responses_has_one_row_and_no_labels(study):
    layout = mc.Table(
        name="t", rows=["target", "response", "shock", "horizon"], where={"T": 40, "beta": 0.9}
    )
    table = study.table(layout)
    assert table.loc["slope"].index.tolist() == [("", "", "")]
    assert len(table.loc["one"]) == 4
    assert table.loc["cholesky", "y1", "y2", 0].isna().all()  # fixed by construction
    later = study.table(layout, horizon=3, response="y2")
    assert_allclose(later.loc["slope"], table.loc["slope"])
    alone = study.plot(target="slope")
    assert not re.search(
        "orizon|shock",
        alone.get_suptitle() + alone.axes[0].get_title() + alone.axes[0].get_xlabel(),
    )


def test_a_published_parameter_has_no_horizon(cli):
    rows = [{"method_name": name, "coverage": 0.9} for name in ("delta", "pope")]
    targets = {"slope": mixed_design().targets["slope"]}
    published = mc.Published(table=rows, replications=100)
    design = mixed_design(grid={"T": [40], "beta": [0.5]}, targets=targets, published=published)
    found = run(design, "s")
    assert "horizon" not in found.published()
    assert "h=0" not in found.report().read_text().split("<script")[0]


def test_curves(study):
    own = study.summary().sel(SIZE.where | {"method_name": "pope", "level": 0.9})
    figure = study.plot(SIZE)
    assert_allclose(figure.axes[0].lines[1].get_xydata().T, [own["T"], own["coverage"]])
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert legend == ["delta", r"Ours ($\ell=5$)", "Nominal 90%", "Monte Carlo error"]
    assert figure.get_suptitle() == ""
    frontier = study.plot(dataclasses.replace(SIZE, x="median_width"))
    assert_allclose(
        frontier.axes[0].lines[1].get_xydata().T, [own["median_width"], own["coverage"]]
    )
    assert len(study.plot(dataclasses.replace(SIZE, statistic=["coverage", "rmse"])).axes) == 2


def test_a_heat_map_is_white_at_nominal_and_ordered_in_grey(study):
    layout = mc.Figure(name="map", x="T", y="beta", over={"horizon": "min"}, where=ONE)
    mesh = study.plot(layout).axes[0].collections[0]
    own = study.summary()["coverage"].sel(ONE | {"method_name": "delta", "level": 0.9})
    assert_allclose(mesh.get_array(), own.min("horizon").transpose("beta", "T"))
    grey = mesh.to_rgba(np.array([0.9, 0.71, 0.56]))[:, :3] @ [0.3, 0.59, 0.11]
    assert grey[0] > 0.99
    assert (np.diff(grey) < -0.1).all()


def test_layouts_are_stored_apart_from_the_results(study, tmp_path, cli):
    assert (study.tables, study.figures) == ({"main": MAIN}, {"size": SIZE})
    bare = run(mixed_design(), shutil.copytree(study.path, tmp_path / "bare"))
    assert [cell["keys"] for cell in bare.results.cells] == [c["keys"] for c in study.results.cells]
    assert "tables" not in json.loads((bare.path / "study.json").read_text())
    cli("export", study.path, "main.md", "size.svg")
    cli("export", study.path, "other.md", "--layout", "main")
    assert (tmp_path / "other.md").read_text() == (tmp_path / "main.md").read_text()
    assert "Did you mean 'main'" in cli("export", study.path, "t.md", "--layout", "mian", status=2)
    assert "is a table" in cli("export", study.path, "t.png", "--layout", "main", status=2)
    cli(
        "export",
        study.path,
        "two.md",
        "two.png",
        "--statistic",
        "coverage",
        "--statistic",
        "rmse",
        "--where",
        "T=40",
    )
    assert all(x in (tmp_path / "two.md").read_text() for x in ("| Coverage |", "| RMSE |"))


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        (mc.Table, {"rows": "T", "where": ONE}, "choose one beta"),
        (mc.Table, {"rows": "horizn"}, "Did you mean 'horizon'"),
        (mc.Table, {"rows": "T", "columns": "T"}, "placed twice"),
        (mc.Table, {"rows": "T", "over": {"T": "mean"}}, "both shown and reduced"),
        (mc.Table, {"over": {"T": "average"}}, "Choose from: mean"),
        (mc.Table, {"statistics": ["covrage"]}, "Did you mean 'coverage'"),
        (mc.Table, {"latex": {"detla": "x"}}, "Did you mean 'delta'"),
        (mc.Table, {"where": {"T": 41}}, "not in the study"),
        (mc.Figure, {"x": "median_width", "y": "coverage"}, "statistic='coverage'"),
        (mc.Figure, {"x": "horizon", "where": {"target": "slope"}}, "have no horizon"),
        (mc.Figure, {"x": "T", "y": "beta", "lines": "target"}, "heat map"),
    ],
)
def test_slips_are_refused_before_the_run(tmp_path, kind, options, words):
    with pytest.raises(mc.InputError, match=words):
        run(mixed_design(**{f"{kind.__name__.lower()}s": [kind(name="x", **options)]}), tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_pooled_number_waits_for_all_its_cells_and_counts_failures(tmp_path):
    design = noise_design({"a_b": exact, "flaky": flaky}, grid={"T": [10, 20]})
    half = run(design, tmp_path, where={"T": 10})
    assert half.table(mc.Table(name="t", over={"T": "min"})).isna().all(axis=None)
    text = half.export(tmp_path / "t.md", mc.Table(name="t")).read_text()
    assert all(x in text for x in ("n/a", "†", f"{len(half.failures())} of flaky", "UNFINISHED"))


def test_only_rates_off_nominal_get_a_star(tmp_path):
    def never(y, query, rng):
        return np.ones((3, 1, 1)), np.full((3, 1, 1), np.inf)

    found = run(noise_design({"never": never}), tmp_path)
    layout = mc.Table(name="t", statistics=["coverage", "median_width"])
    text = found.export(tmp_path / "t.tex", layout).read_text()
    assert text.count(r"0.000\rlap{$^{*}$} & $\infty$") == text.count("^{*}") == 3
    unmarked = found.export(tmp_path / "t.md", dataclasses.replace(layout, mark=False))
    assert not re.search(r"\\\*|star", unmarked.read_text())


def test_latex_that_a_figure_cannot_draw(study):
    with pytest.raises(mc.InputError, match="mathtext"):
        study.plot(dataclasses.replace(SIZE, latex={"pope": r"$\nosuch$"}))


@needs_latex
def test_wide_and_long_tables_fit_the_page(study, tmp_path):
    wide = mc.Table(name="w", rows="beta", columns=["T", "method_name", "horizon"], where=ONE)
    for name, layout in {
        "a": MAIN,
        "b": wide,
        "c": mc.Table(name="c", caption="50% of $_x"),
    }.items():
        study.export(tmp_path / f"{name}.tex", layout)
    compiled(tmp_path, "a", "b", "c")


@needs_latex
def test_new_leads_to_a_compiled_page(cli, tmp_path):
    cli("new", "my_idea")
    cli("run", "my_idea.py", "--replications", 2, "--workers", 1)
    cli("report", "results/my_idea")
    folder = tmp_path / "results/my_idea/paper"
    compiled(folder)
    assert all(x in (folder / "paper.log").read_text() for x in ("main.tex", "worst-coverage.pdf"))
    words = (
        "(Kilian, 1998)",
        "our own resampling scheme",
        "`mcstudy run my_idea.py --replications 2 --seed 1`",
    )
    assert all(x in (folder / "paragraph.md").read_text() for x in words)


@pytest.mark.parametrize(
    ("name", "shape"), [("bkp2014-tables", (4, 5, 14)), ("mopm2021-table1", (4, 5, 12))]
)
def test_the_printed_tables_have_their_printed_shape(name, shape):
    design = mc.load_design(name)
    variables = ["y1", "y2"] if "bkp" in name else ["y1"]
    known = {"method_name": [*design.methods], "target": [*design.targets], "level": [0.9]}
    known |= {
        **design.grid,
        "horizon": [*design.horizons],
        "response": variables,
        "shock": variables,
    }
    cells = cells_of(design.grid)
    places = [place.keys for place in arrange(design.tables[0], known, {}).places(cells)]
    first = [keys for keys in places if keys[0] == places[0][0]]
    counts = len({x[0] for x in places}), len({x[1] for x in first}), len({x[2] for x in first})
    assert (counts, len(places)) == (shape, np.prod(shape))


@pytest.mark.parametrize(
    ("method", "said", "unsaid"),
    [
        (
            mc.Bootstrap(lags=mc.AIC(max_lags=8), bias=mc.BootstrapBias(draws=77)),
            "by AIC",
            "8 lags|77",
        ),
        (mc.Bootstrap(lags=2, interval="hall", draws=99), "Hall.*99 draws", "Efron"),
        (mc.LocalProjection(lags=1, augment=1, variance="robust"), "Plagborg", "Toda"),
        (mc.Delta(lags=3, bias="pope"), "3 lags.*Pope", "own|Efron"),
    ],
)
def test_methods_in_words(method, said, unsaid):
    design = small_design(methods={"m": method})
    study = describe(design, prepare(design), lay_out(design, None))
    for wording in (
        study["provenance"]["words"],
        wording_of(study),
    ):  # today's, and a released folder's
        words = method_in_words(wording["methods"]["m"])
        assert re.search(said, words)
        assert not re.search(unsaid, words)
