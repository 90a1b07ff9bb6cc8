"""What is left to do, and how it divides into tasks."""

from collections import deque
from dataclasses import dataclass, replace

from mcstudy.job.compiled import Cell, Job
from mcstudy.store import spans
from mcstudy.store.selection import Selection

Share = dict[int, int]  # for each cell, a set of replications (see store.spans)
_TASK_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Span:
    cell: int
    start: int
    stop: int
    methods: tuple[str, ...]

    def __len__(self) -> int:
        return self.stop - self.start


def after(spans: list[Span], count: int) -> list[Span]:
    """What is left of `spans` without their first so many replications."""
    left = []
    for span in spans:
        if count < len(span):
            left.append(replace(span, start=span.start + count))
        count = max(count - len(span), 0)
    return left


def weight(cell: Cell) -> int:
    """A cell's relative cost, from its shape alone."""
    return cell.periods * cell.k**2


def cost(job: Job, span: Span) -> int:
    return len(span) * len(span.methods) * weight(job.cells[span.cell])


def missing(job: Job, found: Selection, share: Share) -> list[Span]:
    """Runs of replications that lack the same methods.

    Identical methods are run once, and so is a method in cells that differ only in an axis that it
    does not depend on.
    """
    work = []
    for c, wanted in sorted(share.items()):
        distinct = {
            key: name for name, key in reversed(job.cells[c].keys.items()) if job.owners[key] == c
        }
        groups: dict[tuple[str, ...], int] = {(): wanted}
        for key, name in reversed(distinct.items()):
            done = found.done(key)
            split = {(*names, name): bits & ~done for names, bits in groups.items()}
            groups = split | {names: bits & done for names, bits in groups.items()}
            groups = {names: bits for names, bits in groups.items() if bits}
        groups.pop((), None)
        work += [
            Span(c, *run, names) for names, bits in groups.items() for run in spans.spans(bits)
        ]
    return work


class Queue:
    """Hands out tasks that shrink as the work runs out, so that workers finish together."""

    def __init__(self, job: Job, work: list[Span]) -> None:
        self.job, self.spans = job, deque(work)
        self.left = sum(cost(job, span) for span in work)

    def put_back(self, work: list[Span]) -> None:
        self.spans.extendleft(reversed(work))
        self.left += sum(cost(self.job, span) for span in work)

    def give_up(self, cell: int, method: str) -> None:
        rest = (
            replace(
                span, methods=tuple(x for x in span.methods if (span.cell, x) != (cell, method))
            )
            for span in self.spans
        )
        self.spans = deque(span for span in rest if span.methods)
        self.left = sum(cost(self.job, span) for span in self.spans)

    def take(self, workers: int, least: float) -> list[Span]:
        budget, room = max(self.left / (2 * workers), least), _TASK_BYTES
        task: list[Span] = []
        while self.spans and (not task or (budget > 0 and room > 0)):
            span = self.spans.popleft()
            each = cost(self.job, span) // len(span)
            size = len(span.methods) * (self.job.record_bytes(self.job.cells[span.cell]) + 1000)
            count = max(1, min(len(span), int(budget / each) + 1, room // size))
            if count < len(span):
                self.spans.appendleft(replace(span, start=span.start + count))
                room = 0
            task.append(replace(span, stop=span.start + count))
            budget, room, self.left = (
                budget - count * each,
                room - count * size,
                self.left - count * each,
            )
        return task
