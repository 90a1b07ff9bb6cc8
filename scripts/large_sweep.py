"""Plan, run and summarise 1,000 cells x 5,000 replications of a trivial method.

.venv/bin/python scripts/large_sweep.py [DIR]
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import mcstudy as mc


class Noise:
    cov = np.eye(1)

    def simulate(self, T, rng):
        return rng.standard_normal((T, 1))

    def ma(self, horizon):
        return np.eye(horizon + 1, 1)[..., None]


def trivial(y, query, rng):
    centre = y[..., None]
    return centre - 1.645, centre + 1.645, centre


design = mc.Design(
    name="large-sweep",
    dgp=lambda a, b: Noise(),
    grid={"T": [10], "a": range(40), "b": range(25)},
    methods={"trivial": trivial},
    horizons=range(1, 11),
    replications=5000,
)


def measured(*arguments: str) -> None:
    began = time.monotonic()
    process = subprocess.Popen(
        [sys.executable, "-m", "mcstudy", *arguments], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    words = " ".join(word for word in arguments if "/" not in word)
    print(
        f"{words}: {time.monotonic() - began:.1f} s, peak {usage.ru_maxrss / 1e3:.0f} MB, status {status}",
        flush=True,
    )


if __name__ == "__main__":
    out = Path(sys.argv[1] if sys.argv[1:] else "results/large-sweep").absolute()
    run = "run", str(Path(__file__).absolute()), "--out", str(out)
    measured(*run, "--dry-run")
    measured(*run, "--no-summary")
    measured("summarise", str(out))
    measured("status", str(out))
    sizes = [path.stat().st_size for path in out.rglob("*") if path.is_file()]
    print(f"{len(sizes)} files, {sum(sizes) / 1e9:.2f} GB")
