"""Run the missing work of a job on a pool, saving each task's block as it arrives."""

import time
import uuid
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path

from mcstudy import child_processes
from mcstudy.design.loading import beside
from mcstudy.engine import cautions, pilot, plan, progress, stragglers, task
from mcstudy.engine.machine import signals
from mcstudy.engine.pools import Pool, WorkerKilled
from mcstudy.errors import RunError
from mcstudy.job.cautions import Caution, sentences
from mcstudy.job.compiled import Job
from mcstudy.store import conditions
from mcstudy.store.compaction import Writer

_KILLERS = 3  # tasks that may kill their workers, or find no memory, before the run gives up
_CRASH = "Look for a crash or a lack of memory: `mcstudy replay` reruns one replication."


@dataclass
class Tally:
    started: bool = False
    signal: str | None = None
    problems: list[str] = field(default_factory=list)
    straggler: str = ""  # a sentence on what was taking too long when a signal came
    task_seconds: float = 0.0
    kernel_seconds: float = 0.0
    files: dict[str, str] = field(default_factory=dict)  # as conditions: those that were read
    shown: list[Caution] = field(default_factory=list)  # the warnings given before the work began
    computed: int = 0  # method-replications

    def then(self, later: "Tally") -> "Tally":
        return replace(
            later,
            started=True,
            task_seconds=self.task_seconds + later.task_seconds,
            kernel_seconds=self.kernel_seconds + later.kernel_seconds,
            files=conditions.joined(self.files, later.files),
            computed=self.computed + later.computed,
        )


def _named(job: Job, work: list[plan.Span]) -> str:
    parts = [
        f"cell {job.cells[s.cell]}, replications {s.start} to {s.stop - 1} of {', '.join(s.methods)}"
        for s in work[:3]
    ]
    return "; ".join(parts) + (f"; and {len(work) - 3} more" if len(work) > 3 else "")


@dataclass(frozen=True)
class Setting:
    """Where and how a job runs."""

    open_pool: Callable[[], AbstractContextManager[Pool]]
    in_process: bool
    apart: bool  # whether each worker computes in a child process, which may crash
    name: str
    visible: bool


def execute(
    job: Job, work: list[plan.Span], folder: Path, how: Setting, on_start: Callable[[], None]
) -> Tally:
    """`on_start` is called once the contract check has passed, before anything is saved."""
    tally = Tally(computed=sum(len(span) * len(span.methods) for span in work))
    in_process = how.in_process
    with (
        beside(job.file),
        child_processes.tidying(),
        signals.watching(in_process) as seen,
        how.open_pool() as pool,
    ):
        lookout = stragglers.Lookout(job, pool.activities)
        try:
            with lookout.reporting(how.name, how.visible) as update:
                checked = _pilot(job, work, pool, update, how.apart)
            for words in sentences(checked.cautions, job.places):
                warnings.warn(words, stacklevel=4)
            seen.nothing_to_save, tally.started, lookout.paces = False, True, checked.paces
            if read := sorted(conditions.file_name(one.name) for one in checked.files):
                listed = ", ".join(read[:5]) + " and more" * (len(read) > 5)
                progress.say(
                    f"The design reads {listed} as it runs. An edit recomputes what read it."
                )
            on_start()
            tally.shown, log = checked.cautions, cautions.Log(folder)
            log.add(checked.cautions)
            with lookout.reporting(how.name, how.visible) as update:
                _loop(job, work, pool, Writer(folder), log, seen, tally, update, lookout, how.apart)
        finally:
            if seen.received:
                slow = lookout.words(seen.interrupted) if in_process else lookout.last_words()
                tally.straggler = slow and f"At that point {slow}. {stragglers.ADVICE}"
    tally.signal = seen.received
    return tally


def _pilot(
    job: Job, work: list[plan.Span], pool: Pool, update: progress.Update, apart: bool
) -> pilot.Pilot:
    pool.submit(None, pilot.pilot, work, apart)
    while (checked := pool.collect()) is None:
        update(0, pool.slots())
    if isinstance(checked[1], pilot.Pilot):
        return checked[1]
    if not apart:
        return _pilot(job, work, pool, update, apart=True)
    raise RunError(
        f"trying the methods killed its worker every time ({_named(job, work)}). {_CRASH}"
    )


def _loop(
    job: Job,
    work: list[plan.Span],
    pool: Pool,
    writer: Writer,
    log: cautions.Log,
    seen: signals.Signals,
    tally: Tally,
    update: progress.Update,
    lookout: stragglers.Lookout,
    apart: bool,
) -> None:
    queue, run_id, began = plan.Queue(job, work), uuid.uuid4().hex, time.monotonic()
    total, done, busy = queue.left, 0, 0
    due: dict[plan.Span, float] = {}  # when each task should end, by its first span
    try:
        while (queue.spans or busy) and not seen.received and len(tally.problems) < _KILLERS:
            slots = pool.slots()
            update(done / total, slots)
            # Short tasks at first show progress; longer ones later keep the files few.
            seconds = min(max(1.0, (time.monotonic() - began) / 10), pool.longest_task)
            pace = done / tally.task_seconds if done else 0
            while queue.spans and busy < max(slots, 1):
                spans = queue.take(max(slots, 1), least=0.25 * pace)
                pool.submit((spans, apart), task.work, spans, seconds, run_id, apart)
                busy, due[spans[0]] = busy + 1, time.monotonic() + seconds
            lookout.due = min(due.values(), default=began)
            if (collected := pool.collect()) is None:
                continue
            ((spans, was_apart), result), busy = collected, busy - 1
            del due[spans[0]]
            if isinstance(result, WorkerKilled) and not was_apart:
                apart = True
                queue.put_back(spans)
                continue
            if isinstance(result, WorkerKilled):
                tally.problems.append(
                    f"A task killed its worker every time: {_named(job, spans)}. {_CRASH}"
                )
                continue
            log.add(result.cautions)
            tally.files = conditions.joined(tally.files, result.files)
            if result.block:
                writer.save(result.block)
            queue.put_back(result.unfinished)
            done += sum(plan.cost(job, s) for s in spans) - sum(
                plan.cost(job, s) for s in result.unfinished
            )
            tally.task_seconds += result.seconds
            tally.kernel_seconds += result.kernel_seconds
            if fault := result.fault:
                tally.problems += [fault.text] * (fault.text not in tally.problems)
                queue.give_up(fault.cell, fault.method)
    except MemoryError:
        tally.problems.append(
            "A worker ran out of memory. Use fewer workers or draws, or ask for more."
        )
    finally:
        for block in pool.harvest(run_id) if busy else ():
            writer.save(block)
    if not seen.received:
        writer.close()
