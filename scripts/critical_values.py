"""Simulate the ADF and trace-test critical values that ship with mcstudy.

.venv/bin/python scripts/critical_values.py     # a few minutes
"""

import json
from pathlib import Path

import numpy as np

from mcstudy.estimators import unit_root
from mcstudy.estimators.vecm import johansen
from mcstudy.kernels import var

T, BATCH = 1000, 200
ADF_REPLICATIONS, TRACE_REPLICATIONS = 100_000, 20_000
C = [*range(-5, 11), *range(12, 31, 2), *range(35, 61, 5), 70, 80, 90, 100]
TAIL = [0.001, 0.0025, 0.005, 0.0075, 0.01, 0.0125, 0.02, 0.025, 0.035, 0.05, 0.08, 0.1, 0.16]
PROBABILITIES = [*TAIL, 0.25, 0.35, 0.5, 0.65, 0.75, *(round(1 - p, 4) for p in TAIL[::-1])]
OUT = Path(johansen.__file__).with_name("critical_values.json")


def adf(rng: np.random.Generator) -> list[list[list[float]]]:
    """Quantiles of the t-statistic for rho = 1 when rho = 1 - c / T: [terms][c][probability]."""
    statistics = np.empty((3, len(C), ADF_REPLICATIONS))
    for start in range(0, ADF_REPLICATIONS, BATCH):
        shocks = rng.standard_normal((T + 1, 1, BATCH))
        shocks[0] = 0
        for i, c in enumerate(C):
            series = shocks.copy()
            var.recurse(series, np.array([[1 - c / T]]))
            for terms in range(3):
                rho, se = unit_root.dickey_fuller(series, 1, terms)
                statistics[terms, i, start : start + BATCH] = (rho - 1) / se
    found = np.quantile(statistics, PROBABILITIES, axis=-1)
    return list(np.moveaxis(found, 0, -1).round(3).tolist())


def trace(case: str, trends: int, rng: np.random.Generator) -> float:
    """The 95% point with `trends` common trends, in the limit.

    A free intercept or trend accumulates into a trend one degree higher, as in Johansen's tables.
    The statistic's bias is of order 1 / T, so two sample sizes extrapolate to the limit.
    """
    free, restricted = johansen.CASES[case]
    whole, half = [], []
    for _ in range(TRACE_REPLICATIONS // BATCH):
        shocks = rng.standard_normal((T // 2 + 1, trends, BATCH))
        if free and not restricted:
            shocks[:, 0] += 10 * np.linspace(0, 1, len(shocks))[:, None] ** (free - 1)
        series = shocks.cumsum(axis=0)
        whole.append(johansen.canonical(series, 1, case).trace()[0])
        half.append(johansen.canonical(series[::2], 1, case).trace()[0])
    return round(float(np.quantile(whole, 0.95) * np.mean(whole) / np.mean(half)), 2)


def main() -> None:
    rng = np.random.default_rng(1)
    table = {
        "source": "scripts/critical_values.py",
        "adf": {"c": C, "probabilities": PROBABILITIES, "quantiles": adf(rng)},
        "trace": {case: [trace(case, m, rng) for m in range(1, 11)] for case in johansen.CASES},
    }
    OUT.write_text(json.dumps(table, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main()
