"""What a run will cost, from a small timed pilot."""

import math
import warnings
from dataclasses import dataclass, replace

from mcstudy import child_processes
from mcstudy.design.loading import beside
from mcstudy.engine import plan
from mcstudy.engine.isolation import containment, supervisor
from mcstudy.engine.machine import resources
from mcstudy.engine.pilot import pilot
from mcstudy.engine.replication import one_thread
from mcstudy.job.cautions import sentences
from mcstudy.job.compiled import Job

_TIMED_SHAPES = 4
_PARENT_BYTES = 2e8  # of a worker whose child does the work
Kind = tuple[int, tuple[str, ...]]  # a cell's weight, and the parts that its methods are


@dataclass(frozen=True)
class Forecast:
    job: Job
    paces: dict[Kind, dict[str, float]]  # each method's seconds, in the cells that were timed
    worker_bytes: float

    def core_seconds(self, work: list[plan.Span]) -> float:
        """Each cell's are scaled from the timed cell that is nearest in size."""
        seconds = 0.0
        for span in work:
            weight, own = _kind(self.job, span.cell)
            near = min(self.paces, key=lambda one: (one[1] != own, abs(math.log(one[0] / weight))))
            each = sum(self.paces[near][name] for name in span.methods) * weight / near[0]
            seconds += len(span) * each
        return seconds


def _kind(job: Job, cell: int) -> Kind:
    return plan.weight(job.cells[cell]), tuple(
        one.method for one in job.cells[cell].made_of.values()
    )


def _seconds(job: Job, span: plan.Span, apart: bool) -> dict[str, float]:
    """Each method's mean time over up to 96 replications, or half a second."""
    list(containment.results(job, [span], 0, apart))  # fills the caches
    found = list(containment.results(job, [replace(span, stop=96)], 0.5, apart))
    return {
        name: sum(results[m][0]["seconds"] for results in found) / len(found)
        for m, name in enumerate(span.methods)
    }


def forecast(job: Job, work: list[plan.Span]) -> Forecast:
    """Time a few cells of each set of methods."""
    names = tuple(dict.fromkeys(name for span in work for name in span.methods))
    kinds = sorted({_kind(job, span.cell): span.cell for span in work}.items())
    most = _TIMED_SHAPES * min(len({own for (_, own), _ in kinds}), _TIMED_SHAPES)
    step = max(1, (len(kinds) - 1) / (most - 1))
    timed = [kinds[round(i * step)] for i in range(min(most, len(kinds)))]
    with beside(job.file), child_processes.tidying(), one_thread():
        apart = containment.is_needed(job, work) and supervisor.can_fork(job)
        checked = pilot(job, work, apart)
        for words in sentences(checked.cautions, job.places):
            warnings.warn(words, stacklevel=2)
        paces = {kind: _seconds(job, plan.Span(cell, 0, 1, names), apart) for kind, cell in timed}
    seen = (checked.peak_bytes + _PARENT_BYTES) * apart
    return Forecast(job, paces, max(resources.worker_bytes(job), seen))
