"""Kill a run with SIGKILL at random moments, and check that nothing is lost or counted twice.

    .venv/bin/python scripts/kill_test.py [--kills 50]

Each round tops the study up in a child process and kills it during one of three phases: the run,
the compaction, or the writing of the summary. The child says when each phase begins.
"""

import argparse
import functools
import multiprocessing
import random
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import xarray as xr

import mcstudy as mc
from mcstudy.api import run as api
from mcstudy.store import compaction, inventory, summary_file

SHARDS = 10
PHASES = {
    "run": (api, "compute"),
    "compaction": (compaction, "merge"),
    "summary": (summary_file, "write"),
}


def design(replications: int) -> mc.Design:
    return mc.Design(
        name="kills",
        dgp=lambda beta: mc.VAR(ar=[[[beta, 0.0], [0.5, 0.5]]]),
        grid={"T": [100], "beta": [0.5, 0.9]},
        methods={"sieve": mc.Bootstrap(lags=2, draws=200), "delta": mc.Delta(lags=2)},
        replications=replications,
    )


def child(out: Path, replications: int, phase: str, pipe: Any) -> None:
    """Send the time whenever the phase starts or ends."""
    module, name = PHASES[phase]
    real = getattr(module, name)

    @functools.wraps(real)
    def announced(*args: Any, **kwargs: Any) -> Any:
        pipe.send(time.monotonic())
        result = real(*args, **kwargs)
        pipe.send(time.monotonic())
        return result

    setattr(module, name, announced)
    for step in range(SHARDS, 0, -1):  # many small blocks, so that there is something to compact
        api.compute(api.assess(design(replications - step + 1), out), workers=1, visible=False)
    mc.run(design(replications), out, workers=1, progress=False)


def held(out: Path) -> dict[str, int]:
    found = inventory.scan(out)
    assert not found.damaged, "a kill left a damaged block"
    return {key: found.done(key) for key in found.entries}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    kills, rng, context = (
        parser.parse_args().kills,
        random.Random(0),
        multiprocessing.get_context("forkserver"),
    )
    context.set_forkserver_preload(
        ["mcstudy.api.run", "mcstudy.methods.intervals.bootstrap", "xarray", "zarr", "dask.array"]
    )
    lengths: dict[str, float] = {}
    hits: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        out, replications, before = Path(scratch, "killed"), 0, {}
        while hits.total() < kills:
            replications += SHARDS
            phase = min(PHASES, key=lambda name: hits[name])
            listen, speak = context.Pipe(duplex=False)
            process = context.Process(target=child, args=(out, replications, phase, speak))
            process.start()
            speak.close()
            began = listen.recv()
            if phase not in lengths:  # the first round of each kind only times it
                lengths[phase] = (listen.recv() - began) * (1.3 if phase == "run" else 1)
            else:
                time.sleep(rng.uniform(0, lengths[phase]))
                inside = phase == "run" or not listen.poll()
                process.kill()
                hits[phase] += inside
            process.join()
            now = held(out)
            assert all(now.get(key, 0) & bits == bits for key, bits in before.items()), (
                "work was lost"
            )
            before = now
            if (out / "coverage.zarr").exists():
                stored = xr.open_zarr(out / "coverage.zarr").load()
                assert stored.attrs["checksum"] == summary_file.checksum(stored), "a torn summary"
        killed = mc.run(design(replications), out, workers=1, progress=False)
        clean = mc.run(design(replications), Path(scratch, "clean"), workers=1, progress=False)
        for view in (mc.Study.replications, mc.Study.summary):
            xr.testing.assert_equal(
                *(view(study).drop_vars("seconds") for study in (killed, clean))
            )
    print(f"{hits.total()} kills ({dict(hits)}): results equal an undisturbed run's, bit for bit.")


if __name__ == "__main__":
    main()
