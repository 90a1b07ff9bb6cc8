"""Why results that a folder had must be computed again, and what that will cost."""

from mcstudy.design import grid
from mcstudy.engine.plan import Span
from mcstudy.keys import changes
from mcstudy.keys.manifest import Manifest
from mcstudy.store import spans
from mcstudy.store.inventory import Entry
from mcstudy.store.selection import Selection
from mcstudy.units import duration


def explained(stored: Manifest | None, study: Manifest, found: Selection, work: list[Span]) -> str:
    """Empty if all the `work` is new."""
    earlier = {grid.identity(cell["values"]): cell for cell in (stored["cells"] if stored else ())}
    redefined, reasons, count, seconds = {}, dict[str, None](), 0, 0.0
    for span in work if found.others or earlier else ():
        new, numbers = study["cells"][span.cell], spans.mask([(span.start, span.stop)])
        old = earlier.get(grid.identity(new["values"]))
        for name in span.methods:
            key, entries = new["keys"][name], list[Entry]()
            if old and (before := old["keys"].get(name, key)) != key:
                if entries := found.others.get(before) or found.entries.get(before, []):
                    redefined[span.cell, name] = old, new, name
            else:
                for entry, why in found.why_set_aside(key, study):
                    if entry.done & numbers:
                        entries.append(entry)
                        reasons[why] = None
            if entries:
                pace = sum(e.seconds for e in entries) / sum(e.done.bit_count() for e in entries)
                count, seconds = count + len(span), seconds + len(span) * pace
    if not count:
        return ""
    edits = changes.changes(stored, study, list(redefined.values())) if stored and redefined else []
    return (
        f"Since the last run, {'; '.join([*edits, *reasons])}. So {count:,} method-replications must "
        f"be computed again, which takes about {duration(seconds)} of one core at their earlier pace."
    )
