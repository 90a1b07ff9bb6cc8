"""Replications, computed in this thread."""

import contextlib
import functools
import math
import sys
import threading
import traceback
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import ThreadpoolController

from mcstudy import child_processes, stopwatch
from mcstudy.engine import activity, streams
from mcstudy.engine.isolation.losses import Lost, overran
from mcstudy.engine.plan import Span
from mcstudy.job.compiled import Answer, Cell, Job
from mcstudy.job.listening import listening

if TYPE_CHECKING:
    from mcstudy.methods.base import Sample

WARNINGS = (
    "warnings"  # of a result that raised any, until it is stored: each one's subject and text
)


class _OneThread:
    """BLAS on one thread while any task runs: faster beside other workers, and repeatable."""

    lock, users, limit = threading.Lock(), 0, None

    @staticmethod
    @functools.lru_cache(maxsize=1)
    def controller(modules: int) -> Any:
        return ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    state: Any = _OneThread
    with state.lock:
        state.users += 1
        if state.users == 1:
            state.limit = state.controller(len(sys.modules)).limit(limits=1)
    try:
        yield
    finally:
        with state.lock:
            state.users -= 1
            if state.users == 0:
                state.limit.restore_original_limits()


def stream(job: Job, cell: Cell, replication: int, number: int) -> np.random.Generator:
    return streams.generator(job.seed, cell.identity, replication, number)


def _error_text(error: BaseException) -> str:
    if getattr(error, "names_its_place", False):  # a line of R, not of Python
        return f"{type(error).__name__}: {str(error)[:500]}"
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{frame.filename.rsplit('/', 1)[-1]}, line {frame.lineno}"
    return f"{type(error).__name__}: {str(error)[:300]} ({place})"


def _is_impossible(error: MemoryError) -> bool:
    """Whether NumPy was asked for an array of over a million million numbers."""
    return math.prod(getattr(error, "shape", ())) > 10**12


_MOST_TOGETHER, _NUMBERS_TOGETHER = 32, 2**18  # replications that share lanes, and their size
Result = tuple[Answer, str | None]  # a method's stored fields, and its error


def result(replication: int, seconds: float, answer: Answer, error: str | None) -> Result:
    facts = {"replication": replication, "failed": error is not None, "seconds": seconds}
    return facts | answer, error


def _results(
    job: Job,
    number: int,
    replication: int,
    methods: tuple[str, ...],
    sample: "Sample | None" = None,
) -> Iterator[Result]:
    cell = job.cells[number]
    fresh = functools.partial(stream, job, cell, replication, streams.METHOD)
    watch, of_process = stopwatch.of_this_thread(), list[str]()
    try:
        for name in methods:
            answer, text, simulating, heard = {}, None, 0.0, list[str]()
            try:
                if sample is None:
                    activity.begin(activity.Step(None, cell, replication))
                    with listening() as of_process:
                        sample = job.sample(cell, stream(job, cell, replication, streams.DATA))
                    simulating = watch.seconds
                activity.begin(activity.Step(name, cell, replication))
                with listening() as heard:
                    answer = job.answer(cell, name, sample, fresh)
            except child_processes.CannotStart:
                raise  # the machine's failure, not the method's
            except MemoryError as error:  # which may be either
                place, text = (name if sample else None, number, replication), _error_text(error)
                if not _is_impossible(error):
                    raise Lost(text, place, watch.seconds, "machine") from None
            except (Exception, SystemExit) as error:
                text = _error_text(error)
            seconds = watch.seconds
            if job.timeout is not None and seconds > job.timeout:
                answer, text = {}, overran(job.timeout, name if sample else None)
            if of_process or heard:
                answer[WARNINGS] = [("process", x) for x in of_process] + [
                    ("method", x) for x in heard
                ]
            yield result(replication, simulating + seconds, answer, text)
    finally:
        activity.end()


def of_span(job: Job, span: Span) -> Iterator[list[Result]]:
    """The results of each replication in turn, for all of the span's methods."""
    cell = job.cells[span.cell]
    shared = job.shared_lanes(cell, span.methods)
    at_once = min(_MOST_TOGETHER, _NUMBERS_TOGETHER // (cell.periods * cell.k + cell.truth.size))
    for start in range(span.start, span.stop, max(at_once, 1)):
        numbers = range(start, min(start + max(at_once, 1), span.stop))
        with listening() as heard:
            ahead = _ahead(job, cell, numbers, shared) if shared and len(numbers) > 1 else {}
        ahead = {} if heard else ahead  # one at a time, a warning is known to be its method's
        for number in numbers:
            sample, known = ahead.pop(number, (None, {}))
            if rest := tuple(name for name in span.methods if name not in known):
                known |= zip(rest, _results(job, span.cell, number, rest, sample), strict=True)
            yield [known[name] for name in span.methods]


def _ahead(
    job: Job, cell: Cell, numbers: range, methods: list[str]
) -> dict[int, tuple["Sample", dict[str, Result]]]:
    """Each replication's sample and its results for `methods`; nothing, if any of that fails."""
    watch = stopwatch.of_this_thread()
    watch.restart()
    try:
        samples = [job.sample(cell, stream(job, cell, n, streams.DATA)) for n in numbers]
        known: list[dict[str, Result]] = [{} for _ in numbers]
        for name in methods:
            answers = job.answers(cell, name, samples)
            share = watch.seconds / len(numbers)
            watch.restart()
            for number, own, answer in zip(numbers, known, answers, strict=True):
                if answer is not None:
                    own[name] = result(number, share, answer, None)
    except Exception:  # one at a time, the failure is recorded for its own replication
        return {}
    return dict(zip(numbers, zip(samples, known, strict=True), strict=True))
