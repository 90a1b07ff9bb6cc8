"""A process or a plug-in that draws from a seed of its own, and so repeats itself."""

import contextlib
from collections.abc import Callable

import numpy as np

from mcstudy.errors import InputError
from mcstudy.job.cautions import Caution
from mcstudy.job.compiled import Cell, Job
from mcstudy.job.contract import Streams, same_answers
from mcstudy.keys.fingerprint import Fingerprinter
from mcstudy.methods.base import other_seeds

# The words by which code makes a generator or sets a seed.
WORDS = frozenset({
    "seed", "default_rng", "RandomState", "random_state", "Random", "SeedSequence", "PCG64",
    "MT19937", "Philox", "SFC64", "manual_seed", "PRNGKey",
})  # fmt: skip
_WITH_A_DEFAULT_SEED = frozenset({"infer", "distribution"})
_SAME_DRAWS = "every replication has the same draws, whose error does not average out and is not in coverage_se."
_TRIES = 20  # a short sample of a discrete process may come twice by chance


def _uses_its_generator(job: Job, cell: Cell, name: str, streams: Streams, number: int) -> bool:
    sample, given = job.sample(cell, streams(cell, number, 0)), list[np.random.Generator]()

    def fresh() -> np.random.Generator:
        given.append(streams(cell, number, 1))
        return given[-1]

    first, unused = job.answer(cell, name, sample, fresh), streams(cell, number, 1).random()
    if any(rng.random() != unused for rng in given):
        return True
    other = job.answer(cell, name, sample, lambda: streams(cell, number + 1, 1))  # it may spawn
    return not same_answers(first, other)


def _seeds_matter(job: Job, cell: Cell, name: str, streams: Streams, number: int) -> bool | None:
    """Whether other seeds for the built-ins that it calls change its answer; None if it calls none."""
    sample = job.sample(cell, streams(cell, number, 0))
    first = job.answer(cell, name, sample, lambda: streams(cell, number, 1))
    with other_seeds() as replaced:
        other = job.answer(cell, name, sample, lambda: streams(cell, number, 1))
    return not same_answers(first, other) if replaced else None


def check_process(
    job: Job, cell: Cell, streams: Streams, lap: Callable[[], object]
) -> list[Caution]:
    """Refuse a process that seeds itself, and warn of any other that gives one sample only.

    One fixed sample may be meant where every method is a plug-in that draws for itself. `lap` is
    called before each step, which has the whole time limit.
    """
    samples = set()
    try:
        for replication in range(_TRIES):
            lap()
            samples.add(job.sample(cell, streams(cell, replication, 0)).given.tobytes())
            if len(samples) > 1:
                return []
    except Exception:  # a failed simulation is a failed replication, judged with the methods
        return []
    is_meant = cell.process_name not in job.seeding
    with contextlib.suppress(Exception):
        is_meant = is_meant or all(
            cell.is_plugin(name) and _uses_its_generator(job, cell, name, streams, 0)
            for name in cell.methods
        )
    if not is_meant:
        raise InputError(
            f"cell {cell}: the DGP gives the same sample in every replication, since it sets a seed "
            "of its own, so every coverage would be that of one data set. Remove the seed, and "
            "draw from the `rng` of simulate(T, rng)."
        )
    words = (
        "it gives the same sample in every replication, so coverage and its standard error "
        "describe that one data set. Unless that is meant, draw from the `rng` of simulate(T, rng)."
    )
    return [Caution("process", words, tuple(cell.keys.values()))]


def of_plugin(job: Job, cell: Cell, name: str, replication: int, streams: Streams) -> str | None:
    """Words for a plug-in that has a seed, and takes nothing from the generator that it is given."""
    if not cell.is_plugin(name):
        return None
    with contextlib.suppress(Exception):
        trial = job, cell, name, streams, replication
        written = Fingerprinter()(cell.methods[name], name).written
        if written.isdisjoint(WORDS | _WITH_A_DEFAULT_SEED) or _uses_its_generator(*trial):
            return None
        if not written & WORDS:
            return (
                f"it leaves a built-in its default seed, so {_SAME_DRAWS} Pass seed=rng."
                if _seeds_matter(*trial)
                else None
            )
        if written & WORDS != {"seed"} or _seeds_matter(*trial) is not False:
            return (
                "it sets a seed of its own and leaves `rng` unused. If that seed is a constant, "
                f"{_SAME_DRAWS} Draw from `rng`, or pass it on as the seed."
            )
    return None
