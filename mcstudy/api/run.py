"""mc.run: compute what a folder lacks of a design.

    design -> job -> one scan of the folder -> plan -> tasks -> blocks -> summary

`assess` makes everything up to the plan, `compute` runs it, and `conclude` writes the summary.
"""

import contextlib
import functools
import json
import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mcstudy.api.situation import Folder, Situation, assess, claimed
from mcstudy.api.study import Study, finished_off, summary_by_cell
from mcstudy.design.design import Design
from mcstudy.design.loading import beside
from mcstudy.engine import cautions, pools, runner
from mcstudy.engine.isolation import containment, crash_marks, losses, supervisor
from mcstudy.engine.machine import resources
from mcstudy.engine.packing import can_pack
from mcstudy.engine.progress import say
from mcstudy.errors import InputError, RunError
from mcstudy.job.cautions import Caution, sentences
from mcstudy.job.compiled import Job
from mcstudy.methods.base import Method
from mcstudy.options import whole
from mcstudy.store import compaction, conditions, manifest, stamps
from mcstudy.store.results import Results

if TYPE_CHECKING:
    from distributed import Client

OpenPool = Callable[[], AbstractContextManager[pools.Pool]]


def compute(
    now: Situation,
    workers: int | None = None,
    client: "Client | str | None" = None,
    visible: bool = True,
    open_pool: OpenPool | None = None,
    is_callers_process: bool = False,
) -> runner.Tally:
    """Run the missing work, on `open_pool()` if that is given, and then any later stages.

    One worker computes in this process if it `is_callers_process`, unless that has crashed before.
    """
    if workers is not None and client is not None:
        raise InputError("give workers or a Dask client (--scheduler), not both.")
    count = whole(resources.granted_cpus() if workers is None else workers, "workers", 1)
    if not now.work:
        now.record()
        return runner.Tally(started=True)
    if words := now.what_changed():
        say(words)
    if workers is None:
        count = max(
            1, min(count, int(resources.granted_memory() // resources.worker_bytes(now.job)))
        )
    if client is not None:
        open_pool = functools.partial(pools.connected, now.job, client)
    tally = _one_stage(now, count, open_pool, visible, is_callers_process)
    while "precision" in now.study and not (now.shard or tally.signal or tally.problems):
        if conditions.UNSETTLED in tally.files.values():
            break
        if not (now := now.next_stage(tally.files)).work:
            break
        tally = tally.then(_one_stage(now, count, open_pool, visible, is_callers_process))
    return tally


def _one_stage(
    now: Situation, workers: int, open_pool: OpenPool | None, visible: bool, stays: bool
) -> runner.Tally:
    job, in_process = now.job, open_pool is None and workers == 1
    can_crash = apart = containment.is_needed(job, now.work)
    with contextlib.ExitStack() as stack:
        if in_process:
            mark = crash_marks.path_for(now.folder, (now.shard, sorted(now.parts)))
            # Any child but a fork lacks what the design's file has set up in this process.
            if can_crash and job.timeout is None and (stays or not supervisor.can_fork(job)):
                with beside(job.file):
                    apart = _has_crashed(now, mark) and (supervisor.can_fork(job) or can_pack(job))
                if apart:
                    say(
                        "A run of this study ended in a crash, so your code runs in a child process."
                    )
                stack.enter_context(crash_marks.marking(mark))
            open_pool = functools.partial(pools.in_process, job, apart)
        elif open_pool is None:
            workers = min(workers, max(2, sum(map(len, now.work))))
            open_pool = functools.partial(pools.local, job, workers)
        assert open_pool is not None
        how = runner.Setting(open_pool, in_process, apart, now.study["name"], visible)
        return runner.execute(job, now.work, now.folder, how, now.record)


def _has_crashed(now: Situation, mark: Path) -> bool:
    keys = {now.job.cells[span.cell].keys[name] for span in now.work for name in span.methods}
    errors = (text for key in keys for text in now.found.errors(key).values())
    return crash_marks.is_left_by_a_crash(mark) or any(x.startswith(losses.CRASHED) for x in errors)


def conclude(
    now: Situation, tally: runner.Tally, summary: bool = True, prune: bool = False
) -> Study:
    """Write the summary, and raise if the run was cut short.

    After SIGTERM there may be only seconds, so the summary waits for the next run.
    """
    study = None
    if tally.started:
        results = _own_results(now, tally, prune)
        if summary and tally.signal in (None, "SIGINT"):
            study = finished_off(results)
            of_diagnostics = [] if now.is_a_share else _of_the_summary(now.job, study)
            if results.is_the_folders_study():
                if not now.is_a_share:
                    cautions.replace(now.folder, "diagnostics", of_diagnostics)
                if stale := stamps.stale(now.folder, study.results.stamp.state):
                    say(stamps.stale_words(stale))
            elif now.work:
                say(
                    "Another design was run into this folder meanwhile. These results are this "
                    "run's own, and running it again makes them the folder's, at no cost."
                )
        else:
            study, of_diagnostics = Study(results), []
        # A read-only folder has kept neither of the last two.
        known = [*cautions.stored(now.folder), *of_diagnostics, *(now.audited or ())]
        said = sentences([*now.job.cautions, *tally.shown], now.job.places)
        for words in sentences(known, now.job.places):
            if words not in said:
                warnings.warn(words, stacklevel=3)
    if tally.signal or tally.problems or study is None:
        cause = "\n".join(tally.problems) or f"Stopped by {tally.signal}. {tally.straggler}".strip()
        text = f"{cause}\nThe study is UNFINISHED. Finished work is saved, and the same command resumes."
        raise KeyboardInterrupt(text) if tally.signal == "SIGINT" else RunError(text)
    return study


def _own_results(now: Situation, tally: runner.Tally, prune: bool) -> Results:
    """Those of this run's design and of the files that it read, whatever else is running."""
    if (
        now.is_a_share
        and (pooled := manifest.read(now.folder)).get("outline") == now.study["outline"]
    ):
        now = replace(now, study=pooled)
    wanted = now.study["conditions"]
    # A file may be missing here, and be read by workers elsewhere.
    seen = {name: x for name, x in tally.files.items() if x != conditions.UNSETTLED}
    study = json.loads(manifest.encoded(now.study | {"conditions": wanted | seen}))
    for name in tally.files.keys() - seen.keys():
        tally.problems.append(
            f"The file {conditions.file_name(name)} changed during the run, or differs between "
            "workers, so the results that read it are not pooled. If it is your code's own cache, "
            "keep it in a hidden folder such as .cache/."
        )
    is_news = study["conditions"] != wanted and not now.shard
    if is_news and Results(now.folder, now.study).is_the_folders_study():
        manifest.write(now.folder, study)
    elif now.shard:  # the folder's manifest is not a shard's to change
        study["conditions"] = wanted
    if prune:
        compaction.prune(now.folder, study)
    untouched = not (now.work or now.found.damaged or now.shard or prune)
    return Results(now.folder, study, now.found if untouched else None)


def _of_the_summary(job: Job, study: Study) -> list[Caution]:
    found, precision = _of_diagnostics(job, study), study.results.manifest.get("precision")
    if precision and study.finished:
        largest = float(summary_by_cell(study)["coverage_se"].fillna(0).max())
        if largest > precision * (1 + 1e-9):
            words = (
                f"precision={precision:g} was not reached: the largest coverage_se is {largest:.3g}. "
                "A method failed too often for the most replications that a cell may have."
            )
            found.append(Caution("design", words, tuple(job.cells[0].keys.values())))
    return found


def _of_diagnostics(job: Job, study: Study) -> list[Caution]:
    """What each method makes of its mean diagnostics in each cell."""
    from mcstudy.analysis.summary import mean_diagnostics

    means, found = mean_diagnostics(study.results, summary_by_cell(study)), []
    for name in job.methods:
        for cell, own in zip(job.cells, means.get(name, ()), strict=False):
            if isinstance(method := cell.methods[name], Method):
                texts = method.cautions(own, cell.periods, cell.k)
                found += [Caution("method", text, (cell.keys[name],)) for text in texts]
    return found


def run(
    design: Design,
    out: Folder | None = None,
    *,
    workers: int | None = None,
    client: "Client | str | None" = None,
    where: Mapping[str, object] | None = None,
    shard: tuple[int, int] | None = None,
    prune: bool = False,
    progress: bool = True,
) -> Study:
    """Run what is missing of `design` in the folder `out` (default: results/<name>).

    workers, client
        Local processes (default: the CPUs granted; 1 runs in this process, which a crash in
        your code then ends), or a Dask client or
        scheduler address.
    where, shard
        Only the cells with these values, as {"T": 250}; only part I of N, as (I, N), from 0.
    prune
        Delete stored results of definitions that the design no longer has.
    """
    look = functools.partial(
        assess, design, out, where, shard, here=client is None, whole_grid=prune
    )
    now = look() if shard is None else claimed(look)
    tally = compute(now, workers, client, progress, is_callers_process=True)
    study = conclude(now, tally, prune=prune)
    study.design = design
    return study
