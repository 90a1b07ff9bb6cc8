"""What `mcstudy reproduce` shows."""

from pathlib import Path

import xarray as xr

from mcstudy.analysis import claims
from mcstudy.report import tables, text
from mcstudy.store.results import Results


def draw_all(results: Results, summary: xr.Dataset, folder: Path, dpi: int = 150) -> list[Path]:
    """The design's figures, and one called "published" of our results over its printed table."""
    layout = results.manifest.get("published")
    if not (layout or results.manifest.get("figures")):
        return []
    from mcstudy.report import exports, figures, printed

    drawn = {
        name: exports.plot(results, summary, figure, {})
        for name, figure in exports.stored_figures(results).items()
    }
    if layout and "published" not in map(str.lower, drawn):
        cells = tables.agreement_of(results, summary).cells
        if figure := printed.beside_printed(cells, layout["panels"], layout["rows"]):
            drawn["published"] = figure
    return [figures.save(figure, folder / f"{name}.png", dpi) for name, figure in drawn.items()]


def verdict(results: Results, summary: xr.Dataset) -> tuple[str, bool]:
    """The text, and whether the study is finished and agrees with its published table."""
    study, parts, passed = results.manifest, [], not results.progress.caution
    if study.get("claims"):
        parts.append(text.claims(claims.judge(results)))
    if table := study.get("published"):
        found = tables.agreement_of(results, summary)
        parts.append(text.published(found, table))
        passed &= found.passed
    if not parts:
        return text.overview(results, summary, most=200), passed
    return "\n\n".join(filter(None, [*parts, results.progress.caution])), passed
