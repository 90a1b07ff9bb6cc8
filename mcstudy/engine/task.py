"""What a worker does: run replications until its time is up, and return them as one block."""

import contextlib
import copy
import time
from dataclasses import dataclass, field

from mcstudy import child_processes
from mcstudy.engine import made_under
from mcstudy.engine.isolation import containment
from mcstudy.engine.packing import unpack
from mcstudy.engine.plan import Span, after
from mcstudy.engine.replication import WARNINGS, Result, one_thread
from mcstudy.job.cautions import MOST_KINDS, Caution, Subject, kind_of
from mcstudy.job.compiled import Job
from mcstudy.job.description import processor
from mcstudy.job.listening import listening
from mcstudy.kernels.jit import clock
from mcstudy.store import blocks


class Stop(BaseException):
    """Raised by a signal inside a task that runs in the main process."""


@dataclass(frozen=True)
class Done:
    block: bytes | None
    unfinished: list[Span]
    seconds: float  # without the loading of kernels, which later tasks do not repeat
    kernel_seconds: float
    files: dict[str, str]  # as conditions: those that the worker has read so far
    cautions: list[Caution] = field(default_factory=list)
    fault: containment.MachineFault | None = None


class _Running:
    def __init__(self, job: Job, run_id: str) -> None:
        self.job, self.run_id = job, run_id
        self.finished: list[tuple[Span, list[Result]]] = []
        self.stopped = False

    def block(self) -> bytes | None:
        by_key: dict[str, list[Result]] = {}
        conditions: dict[str, dict[str, str]] = {}
        for span, results in list(self.finished):
            for name, result in zip(span.methods, results, strict=True):
                cell = self.job.cells[span.cell]
                if (key := cell.keys[name]) not in by_key:
                    by_key[key], conditions[key] = [], made_under.of_rows(self.job, cell, name)
                by_key[key].append(result)
        records = []
        for key, results in by_key.items():
            results.sort(key=lambda result: result[0]["replication"])
            errors = {answer["replication"]: text for answer, text in results if text}
            answers = [{n: x for n, x in one.items() if n != WARNINGS} for one, _ in results]
            rows = blocks.as_rows(answers)
            records.append(blocks.Record(key, rows, errors, [processor()], conditions[key]))
        return blocks.encode(records) if records else None

    def cautions(self) -> list[Caution]:
        """The first warning of each kind for each result, up to a few kinds."""
        found: dict[tuple[Subject, str], dict[str, Caution]] = {}
        for span, results in self.finished:
            for name, (answer, _) in zip(span.methods, results, strict=True):
                for subject, text in answer.get(WARNINGS, ()):
                    key = self.job.cells[span.cell].keys[name]
                    if len(kinds := found.setdefault((subject, key), {})) <= MOST_KINDS:
                        kinds.setdefault(kind_of(text), Caution(subject, text, (key,)))
        return [caution for kinds in found.values() for caution in kinds.values()]


running: set[_Running] = set()


def work(source: Job | bytes, spans: list[Span], seconds: float, run_id: str, apart: bool) -> Done:
    job, began, before = unpack(source), time.perf_counter(), copy.copy(clock)
    task, fault = _Running(job, run_id), None
    each = (span for span in spans for _ in range(len(span)))
    # Listening for the whole task makes each step's listening cheap.
    with one_thread(), listening():
        try:
            running.add(task)
            with contextlib.closing(containment.results(job, spans, seconds, apart)) as found:
                for results in found:
                    if task.stopped:  # a plug-in may have swallowed the interruption
                        break
                    task.finished.append((next(each), results))
            running.discard(task)
        except Stop:
            pass
        except containment.MachineFault as error:
            fault = error
        finally:
            running.discard(task)
    if task.stopped:
        child_processes.close_idle()
    block, spent = task.block(), time.perf_counter() - began
    # The clock is the whole process's: other threads of a worker may have added to it.
    working = max(spent - (clock.loading - before.loading), spent / 100)
    return Done(
        block=block,
        unfinished=after(spans, len(task.finished)),
        seconds=working,
        kernel_seconds=clock.seconds - before.seconds,
        files=made_under.files_seen(job),
        cautions=task.cautions(),
        fault=fault,
    )


def harvest(run_id: str) -> list[bytes]:
    """Stop a run's tasks on this worker, and take what they have finished without waiting."""
    tasks = [task for task in list(running) if task.run_id == run_id]
    for task in tasks:
        task.stopped = True
    return [block for task in tasks if (block := task.block())]
