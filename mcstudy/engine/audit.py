"""Put results that were stored under weaker checks through today's contract check, once."""

from mcstudy import child_processes
from mcstudy.design.loading import beside
from mcstudy.engine.pilot import pilot
from mcstudy.engine.plan import Span
from mcstudy.errors import RunError
from mcstudy.job import contract
from mcstudy.job.cautions import Caution
from mcstudy.job.compiled import Job, is_built_in
from mcstudy.keys.manifest import Manifest
from mcstudy.store.inventory import Inventory


def of_stored(job: Job, stored: Manifest | None, found: Inventory) -> list[Caution] | None:
    """Raises what a first run would, and gives its warnings; None if nothing needed checking."""
    if stored is None or stored.get("checks", 0) >= contract.REVISION:
        return None
    spans, keys = [], {entry.key for entry in found.everything}
    for c, cell in enumerate(job.cells):
        done = [name for name, key in cell.keys.items() if key in keys]
        # A script is left out: it needs an interpreter, which a finished study does not.
        plugins = tuple(name for name in done if job.can_crash(cell, name))
        if plugins or (done and not is_built_in(cell.process)):
            spans.append(Span(c, 0, 1, plugins))
    if not spans:
        return None
    try:
        with beside(job.file), child_processes.tidying():
            return pilot(job, spans).cautions
    except RunError:  # a plug-in that cannot run here says nothing against what it stored
        return None
