"""Montiel Olea, Plagborg-Moller, Qian & Wolf (2025): the primer's processes, identified recursively.

The shock is the Cholesky innovation of the policy series, which is the first of the five for fiscal
policy ("g") and the last for monetary policy ("mp"). Since that differs between cells, the target
is a Parameter, and `recursive` tells a built-in method which response it is.
"""

import csv
import dataclasses
from pathlib import Path

import mcstudy as mc

SUBSETS = {
    policy: [series for shock, series in mc.StockWatson.subsets("primer2025") if shock == policy]
    for policy in ("g", "mp")
}
RESPONSES = {
    policy: mc.IRF("cholesky", unit=True, responses=[1], shocks=[place])
    for policy, place in (("g", 0), ("mp", 4))
}
AIC = mc.AIC(max_lags=10, sample="own", divisor="df")
# The authors' code interleaves its blocks of 20, which leaves its shocks independent at short lags.
DRAWS = {"draws": 500, "resample": "iid"}
PROJECTION = {
    "augment": 1,
    "regression": "direct",
    "variance": "robust",
    "bias": "herbst-johannsen",
}


def dgp(dfm, policy, subset):
    return mc.StockWatson(series=SUBSETS[policy][subset - 1], form=dfm, arch=True)


def truth(process, policy, horizons):
    return RESPONSES[policy](process.ma(horizons.max()), process.cov)[horizons, 0, 0]


def recursive(method):
    def for_the_policy(y, query, rng):
        asked = dataclasses.replace(query, target=RESPONSES[query.cell["policy"]])
        return [path[:, 0, 0] for path in method(y, asked, rng)]

    return for_the_policy


def printed():
    with Path(__file__).with_name("primer2025.csv").open() as file:
        yield from (row for row in csv.DictReader(file) if row.pop("identification") == "recursive")


methods = {}
for name, lags in (("aic", AIC), ("4", 4)):
    methods |= {
        f"var_{name}_delta": mc.Delta(lags=lags, bias="pope", variance="white"),
        f"lp_{name}_delta": mc.LocalProjection(lags=lags, **PROJECTION),
        f"var_{name}_efron": mc.Bootstrap(lags=lags, bias="pope", rescale=False, **DRAWS),
        f"lp_{name}_percentile_t": mc.LocalProjection(
            lags=lags, interval="percentile-t", **PROJECTION, **DRAWS
        ),
    }

design = mc.Design(
    name="primer2025-recursive",
    dgp=dgp,
    grid={
        "T": [240],
        "dfm": ["stationary", "levels"],
        "policy": ["g", "mp"],
        "subset": range(1, 101),
    },
    methods={name: recursive(method) for name, method in methods.items()},
    targets={"outcome": mc.Parameter(truth=truth)},
    horizons=range(1, 21),
    replications=1000,
    seed=1,
    published=mc.Published(
        table=list(printed()),
        across=["dfm", "policy", "subset"],
        panels=["statistic", "dfm", "policy"],
        rows=["method_name"],
        replications=1000,
        citation="Montiel Olea, Plagborg-Moller, Qian & Wolf (2025), Figure D.2.",
    ),
)
