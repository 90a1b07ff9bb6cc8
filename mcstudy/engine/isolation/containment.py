"""Let a crash, a hang or a lack of memory cost one replication of one method.

The user's code runs in a child process. A replication that is lost there is computed again, one
method at a time, so that it fails only if the loss is its own and not the machine's.
"""

import contextlib
import time
from collections.abc import Generator, Iterator
from dataclasses import replace

from mcstudy.engine import replication
from mcstudy.engine.isolation import supervisor
from mcstudy.engine.isolation.losses import Lost
from mcstudy.engine.plan import Span, after
from mcstudy.engine.replication import Result
from mcstudy.errors import RunError
from mcstudy.job.compiled import Job

_CONTROLS = 29  # other replications, of which one must get through before the machine is cleared


class MachineFault(RunError):
    """Nothing of a method gets through in a cell, so no replication is to blame."""

    def __init__(self, text: str, cell: int, method: str) -> None:
        super().__init__(text, cell, method)
        self.text, self.cell, self.method = text, cell, method


def is_needed(job: Job, work: list[Span]) -> bool:
    return any(job.can_crash(job.cells[span.cell], name) for span in work for name in span.methods)


def _until(job: Job, spans: list[Span], seconds: float) -> Generator[list[Result]]:
    began = time.perf_counter()
    for span in spans:
        for results in replication.of_span(job, span):
            yield results
            if time.perf_counter() - began > seconds:
                return


def _attempt(job: Job, spans: list[Span], seconds: float, apart: bool) -> Generator[list[Result]]:
    if apart or job.timeout is not None:
        return supervisor.results(job, _until, spans, seconds)
    return _until(job, spans, seconds)


def results(job: Job, spans: list[Span], seconds: float, apart: bool) -> Generator[list[Result]]:
    """The results of each replication of `spans` in turn, for about so many `seconds`.

    With `apart`, and under a time limit, they are computed in a child process.
    """
    end = time.perf_counter() + seconds
    while spans:
        count = 0
        try:
            with contextlib.closing(_attempt(job, spans, seconds, apart)) as attempt:
                for found in attempt:
                    count += 1
                    yield found
            return
        except Lost as lost:
            if not (spans := after(spans, count)):
                return
            yield list(_one_by_one(job, spans[0], lost, apart))
        if (seconds := end - time.perf_counter()) < 0:
            return
        spans = after(spans, 1)


def _alone(job: Job, span: Span, name: str, number: int, apart: bool) -> Result | Lost:
    one = replace(span, start=number, stop=number + 1, methods=(name,))
    try:
        ((found,),) = _attempt(job, [one], 0, apart)
    except Lost as lost:
        return lost
    return found


def _one_by_one(job: Job, span: Span, first: Lost, apart: bool) -> Iterator[Result]:
    """The span's first replication, which was lost."""
    of_the_dgp = None
    for name in span.methods:
        is_its_own = first.place in ((name, span.cell, span.start), (None, span.cell, span.start))
        found = of_the_dgp or _judged(job, span, name, first if is_its_own else None, apart)
        if isinstance(found, Lost):
            of_the_dgp = found if found.place[0] is None else None
            found = replication.result(span.start, found.seconds, {}, found.text)
        yield found


def _judged(job: Job, span: Span, name: str, known: Lost | None, apart: bool) -> Result | Lost:
    """A crash counts if it comes again. So does a kill, if another replication survives between."""
    first = known or _alone(job, span, name, span.start, apart)
    if not isinstance(first, Lost) or first.cause == "timeout":
        return first
    if first.cause == "crash":
        again = _alone(job, span, name, span.start, apart)
        if not isinstance(again, Lost) or again.cause != "machine":
            return again
    others = range(span.start + 1, span.start + 1 + _CONTROLS)
    controls = (_alone(job, span, name, number, apart) for number in others)
    if all(isinstance(one, Lost) and one.cause == "machine" for one in controls):
        raise MachineFault(
            f"In cell {job.cells[span.cell]}, methods[{name!r}] was killed or ran out of memory in "
            f"{_CONTROLS + 1} replications in a row, so none is recorded as its failure. The first "
            f"gave: {first.text}. Use fewer workers or draws, or ask for more memory.",
            span.cell,
            name,
        )
    return _alone(job, span, name, span.start, apart)
