import csv
import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from conftest import run, small_design
from support import exact, flaky, mixed_design, noise_design

import mcstudy as mc
from mcstudy.report import page_data
from mcstudy.report.text import claims_verdict

NAMES = ["a_b & <c>", "=x", "</script><b id='in'>$\\{|"]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    methods = dict(zip(NAMES, [exact, flaky, mc.Delta(lags=1)], strict=True))
    return run(
        noise_design(methods, name="50% & more", levels=[0.68, 0.9]),
        tmp_path_factory.mktemp("awkward"),
    )


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    return run(mixed_design(), tmp_path_factory.mktemp("mixed"))


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )


@pytest.fixture
def visit(browser):
    page, problems, requests = browser.new_page(), [], []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("request", lambda request: requests.append(request.url))

    def show(study):
        page.goto(study.report().as_uri())
        return page

    yield show
    assert problems == []
    assert [url.split(":")[0] for url in requests] == ["file"]


def test_one_cell_with_awkward_names(visit, awkward):
    page = visit(awkward)
    assert page.locator("h2").first.inner_text() == "Verdict"
    assert page.locator("#methods label").all_inner_texts() == NAMES
    assert page.locator("#in, #unfinished").count() == 0
    assert "too high" in page.inner_text("#errors")
    assert page.locator("#zipper .interval").count() == 60
    page.select_option("#level", label="0.9")
    value = awkward.summary()["coverage"].sel(method_name=NAMES[0], level=0.9, horizon=1).item()
    assert (
        page.locator("#coverage circle title").first.text_content()
        == f"{NAMES[0]}, h=1: {value:.4g}"
    )


def test_controls_of_a_hundred_unfinished_cells(visit, tmp_path):
    grid = {"T": list(range(50, 150, 10)), "beta": [b / 10 for b in range(10)]}
    design = small_design(
        grid=grid, methods={"one": mc.Delta(lags=1), "two": mc.Delta(lags=2)}, replications=3
    )
    page = visit(run(design, tmp_path, where={"T": grid["T"][:-1]}))
    assert "UNFINISHED" in page.inner_text("#unfinished")
    assert page.locator("#axis-T option").count() == page.locator("#axis-beta option").count() == 10
    assert page.locator("#coverage .method").count() == 8
    page.uncheck("#show-1")
    assert page.locator("#coverage .method").count() == 4
    seen = {page.inner_html("#widths")}
    page.select_option("#target", label="cholesky")
    seen.add(page.inner_html("#widths"))
    page.click("#heat rect[data-cell='57']")
    seen.add(page.inner_html("#widths"))
    assert (page.input_value("#axis-T"), page.input_value("#axis-beta"), len(seen)) == ("5", "7", 3)
    page.select_option("#axis-T", label="140")
    assert "not run" in page.inner_text("#joint")


def tips(page, where="#coverage"):
    return [
        float(x.split(": ")[-1]) for x in page.locator(f"{where} circle title").all_text_contents()
    ]


def test_coverage_along_an_axis_and_a_saved_figure(visit, mixed, tmp_path):
    page = visit(mixed)
    page.select_option("#target", label="cholesky")
    page.select_option("#along", "T")
    page.select_option("#axis-beta", label="0.9")
    page.select_option("#at", "worst")
    own = mixed.summary().sel(target="cholesky", beta=0.9, response="y1", shock="y1")
    worst = own["coverage"].min("horizon").transpose("method_name", "T", ...).values.ravel()
    assert tips(page, "#coverage figure:first-child") == pytest.approx(worst, abs=1e-4)
    for kind, start in (("SVG", b"<svg"), ("PNG", b"\x89PNG")):
        with page.expect_download() as saving:
            page.locator("#coverage button", has_text=kind).first.click()
        saving.value.save_as(tmp_path / kind)
        assert (tmp_path / kind).read_bytes().startswith(start)
    assert all(x in (tmp_path / "SVG").read_text() for x in (">pope<", "beta = 0.9"))


def test_a_parameter_shows_no_horizon_or_shock(visit, mixed):
    page = visit(mixed)
    page.select_option("#target", label="slope")
    body = page.inner_text("body")
    shown = body[body.index("Coverage along") : body.index("Failures and diagnostics")]
    assert not re.search(r"orizon|shock|y1|h ?=", shown)
    own = (
        mixed.summary()["coverage"]
        .sel(target="slope", beta=0.5)
        .isel(horizon=0, response=0, shock=0)
    )
    assert tips(page) == pytest.approx(
        own.transpose("method_name", "T", ...).values.ravel(), abs=1e-4
    )


def test_the_page_reads_back_any_packed_number(visit, awkward):
    rng = np.random.default_rng(0)
    edges = [0, np.inf, -np.inf, np.nan, 1, 0.99996, 1e-20, 9e-21, 9.9999e19, 1e20, 1e-300, -1e300]
    values = np.r_[edges, rng.normal(size=2000) * 10.0 ** rng.integers(-25, 25, 2000)]
    script = "text => { const x = JSON.parse(text); return range(x.shape[0]).map(n => at(x, n)); }"
    found = visit(awkward).evaluate(script, json.dumps(page_data.packed(values)))
    np.testing.assert_allclose(np.array(found, float), values, rtol=5.1e-4)


def test_a_large_study_holds_the_replications_of_some_cells(visit, mixed, monkeypatch):
    monkeypatch.setattr(page_data, "_MOST_SAMPLED", 2)
    page = visit(mixed)
    page.select_option("#axis-T", label="60")
    assert page.is_visible("#unsampled")
    page.click("#sampled")
    assert page.locator("#zipper .interval:visible, #zipper svg:visible").count()
    assert not page.is_visible("#unsampled")


def test_names_stay_text_in_csv_and_markdown(awkward, tmp_path):
    with awkward.export(tmp_path / "t.csv", level=0.9).open() as file:
        rows = list(csv.DictReader(file))
    assert [row["method_name"] for row in rows] == [NAMES[0], "'=x", NAMES[2]]
    assert int(rows[1]["n_failed"]) == len(awkward.failures())
    markdown = awkward.export(tmp_path / "t.md").read_text()
    assert r"a\_b \& \<c\>" in markdown
    assert "left out" in markdown


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on the PATH")
def test_latex_compiles(awkward, tmp_path):
    awkward.export(tmp_path / "a.tex")
    awkward.export(tmp_path / "b.tex", "joint_coverage")
    run(small_design(horizons=range(25)), tmp_path / "wide").export(
        tmp_path / "c.tex", "bias", T=60, beta=0.5
    )
    body = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{a}\input{b}\input{c}\end{document}"
    (tmp_path / "paper.tex").write_text(body)
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout


def test_figures_tell_methods_apart_without_colour(awkward, cli, tmp_path):
    figure = awkward.plot(level=0.9)
    lines = figure.axes[0].get_lines()[:3]
    assert (
        len({line.get_marker() for line in lines})
        == len({line.get_linestyle() for line in lines})
        == 3
    )
    assert "failed" in figure.legends[0].get_texts()[1].get_text()
    cli("export", awkward.path, "f.pdf", "f.png", "--where", "level=0.9")
    assert [(tmp_path / f"f.{kind}").read_bytes()[1:4] for kind in ("pdf", "png")] == [
        b"PDF",
        b"PNG",
    ]
    assert "Did you mean 'coverage'" in cli(
        "export", awkward.path, "t.md", "--statistic", "covrage", status=2
    )


@pytest.mark.parametrize(
    ("verdict", "words"), [("holds", "holds"), ("fails", "fails"), ("undecided", "is undecided")]
)
def test_a_single_claim_has_a_sentence_of_its_own(verdict, words):
    assert claims_verdict(pd.DataFrame({"verdict": [verdict]})) == f"The one claim {words}."
