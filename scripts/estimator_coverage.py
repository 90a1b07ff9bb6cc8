"""Does a bootstrap of a user's estimator cover? It prints the table in docs/write-a-method.md.

.venv/bin/python scripts/estimator_coverage.py [--replications 1000] [--out DIR]
"""

import argparse

import numpy as np

import mcstudy as mc

LP = mc.LocalProjection(lags=4, augment=1, variance="robust")
VAR = mc.Delta(lags=4)
COV = [[1.0, 0.3], [0.3, 1.0]]
LATE = np.zeros((8, 2, 2))
LATE[7, 1, 0] = 0.4
PROCESSES = {
    "root 0.5": mc.VAR(ar=[[[0.5, 0.0], [0.5, 0.5]]], cov=COV),
    "root 0.97": mc.VAR(ar=[[[0.97, 0.0], [0.5, 0.5]]], cov=COV),
    "lag 8": mc.VAR(ar=LATE, cov=COV),
}


def averaged(y: np.ndarray, query: mc.Query) -> np.ndarray:
    return (LP.estimates(y, query).estimate + VAR.estimates(y, query).estimate) / 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--out", default="results/estimator-coverage")
    given = parser.parse_args()
    options: dict[str, dict[str, object]] = {
        "hall": {"interval": "hall"},
        "efron": {},
        "hall_pope": {"interval": "hall", "bias": "pope"},
        "hall_blocks": {"interval": "hall", "resample": mc.MovingBlock(20)},
    }
    design = mc.Design(
        name="estimator-coverage",
        dgp=lambda process: PROCESSES[process],
        grid=[{"T": 1000, "process": "root 0.5"}, *({"T": 200, "process": x} for x in PROCESSES)],
        methods={
            name: mc.Bootstrap(lags=4, estimator=averaged, draws=499, **own)  # type: ignore[arg-type]
            for name, own in options.items()
        },
        targets={"response": mc.IRF("cholesky", responses=[1], shocks=[0])},
        horizons=[0, 2, 8, 16],
        replications=given.replications,
    )
    coverage = mc.run(design, given.out).summary()["coverage"].squeeze().to_series().dropna()
    print(coverage.unstack(["method_name", "horizon"]).round(2).to_string())


if __name__ == "__main__":
    main()
