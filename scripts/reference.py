"""Run bundled designs, and write their summaries to results/reference/.

.venv/bin/python scripts/reference.py [--work DIR] [--replications N] [--part NAME] [DESIGN ...]

A design that is too dear to run whole is listed in `PARTS`. The others run at full size unless
--replications says otherwise. Each verdict states its replications and any subset of processes.
"""

import argparse
import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, cast

import mcstudy as mc
from mcstudy.api.study import summary_by_cell
from mcstudy.design.catalogue import bundled
from mcstudy.report import reproduction, sizes, tables, text

RESULTS = Path(__file__).resolve().parents[1] / "results"
KEPT = ["coverage", "coverage_se", "joint_coverage", "set_coverage", "median_width", "bias", "rmse"]
KEPT += ["interval_score"]


class Part(NamedTuple):
    """One run of a design. The first is written to the design's folder, and the rest inside it."""

    name: str = ""
    replications: int | None = None
    methods: str = ""  # a pattern for their names
    every: tuple[str, int] | None = None  # an axis, of which only every so many values are run


PARTS = {
    "lpw2024": [Part(replications=40)],
    "lpw2024-shrinkage": [Part(replications=40, every=("process", 4))],
    "primer2025": [
        Part("", 200, "aic.*delta"),
        Part("bootstraps", 200, "efron|percentile_t|4_delta", ("subset", 10)),
        Part("shrinkage", 200, "bvar|penlp"),
    ],
    "primer2025-recursive": [Part(replications=100, every=("subset", 10))],
}


def write(study: mc.Study, folder: Path, subset: str = "") -> None:
    results, summary = study.results, summary_by_cell(study)
    folder.mkdir(parents=True, exist_ok=True)
    for file in filter(Path.is_file, folder.iterdir()):
        file.unlink()
    words = reproduction.verdict(results, summary)[0]
    if "across" in (results.manifest.get("published") or ()):  # too many cells to list
        study.published().to_csv(folder / "published.csv", index=False, float_format="%.4g")
    else:
        write_summary(study, folder / "summary.csv.gz")
        overview = text.overview(results, summary, most=1000)
        if words.split("\n")[0] != overview.split("\n")[0]:
            overview = f"{words}\n\n{overview}"
        words = overview
    cpu, minutes = ", ".join(results.progress.cpus), float(summary["seconds"].sum()) / 60
    size = sizes.in_words(results)
    cost = f"Seed {summary.attrs['seed']}; {size}{subset}; {minutes:.1f} core-minutes on {cpu}."
    (folder / "verdict.txt").write_text(f"{words}\n{cost}\n")
    reproduction.draw_all(results, summary, folder, dpi=90)


def write_summary(study: mc.Study, file: Path) -> None:
    results, summary = study.results, study.summary()
    kept = [name for name in KEPT if name in summary and summary[name].notnull().any()]
    table = tables.frame(summary[[*kept, "n", "n_failed"]], list(results.coordinates))
    packed = {"method": "gzip", "mtime": 0}
    table.dropna(subset="n").to_csv(file, index=False, float_format="%.4g", compression=packed)


def narrowed(design: mc.Design, part: Part) -> tuple[mc.Design, str]:
    """The design of one part, and words for the processes that it leaves out."""
    methods = {name: one for name, one in design.methods.items() if re.search(part.methods, name)}
    if (published := design.published) is not None and part.methods:
        rows = [row for row in published.table if row["method_name"] in methods]
        published = dataclasses.replace(published, table=rows)
    grid, words = design.grid, ""
    if part.every:
        (axis, step), whole = part.every, cast(Mapping[str, Sequence[object]], design.grid)
        grid = {**whole, axis: whole[axis][::step]}
        words = f"; {axis} = {whole[axis][0]}, {whole[axis][step]} and so on, one in {step}"
    count = part.replications or design.replications
    return dataclasses.replace(
        design, methods=methods, published=published, grid=grid, replications=count
    ), words


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(bundled()))
    parser.add_argument("--work", type=Path, default=RESULTS, help="where the full results go")
    parser.add_argument("--replications", type=int)
    parser.add_argument("--part", help='only this one; "" is the first')
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    for name in args.designs:
        for part in PARTS.get(name, [Part()]):
            if args.part in (None, part.name):
                asked = part._replace(replications=args.replications or part.replications)
                design, subset = narrowed(mc.load_design(name), asked)
                study = mc.run(
                    design, args.work / f"{name}-{part.name}".rstrip("-"), workers=args.workers
                )
                write(study, RESULTS / "reference" / name / part.name, subset)


if __name__ == "__main__":
    main()
