"""Montiel Olea, Plagborg-Moller, Qian & Wolf (2025): the primer's 400 processes, shock observed.

"Local projections or VARs? A primer for macroeconomists". Each process is five series of the
Stock-Watson factor model, with ARCH innovations, and a fiscal ("g") or monetary ("mp") shock.
"""

import csv
import dataclasses
from pathlib import Path

import mcstudy as mc

SUBSETS = {
    policy: [series for shock, series in mc.StockWatson.subsets("primer2025") if shock == policy]
    for policy in ("g", "mp")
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
SHRINKAGE = {
    "bvar_4": mc.ByCell(
        lambda dfm: mc.Posterior(
            lags=4, draws=500, point="mean", prior=mc.Hierarchical(own=int(dfm == "levels"))
        )
    ),
    "penlp_4": mc.Delta(estimator=mc.SmoothLP(lags=4, undersmooth=0.1)),
}
OUTCOME = 2  # the data are the shock and five series, of which the second is the outcome


def dgp(dfm, policy, subset):
    return mc.StockWatson(series=SUBSETS[policy][subset - 1], shock=policy, form=dfm, arch=True)


def small(method):
    """The method on the shock and the outcome alone."""
    target = mc.IRF("cholesky", unit=True, responses=[1], shocks=[0])

    def on_two_columns(y, query, rng):
        return method(y[:, [0, OUTCOME]], dataclasses.replace(query, target=target), rng)

    return on_two_columns


def printed():
    """Coverage in Figure D.7 must agree within 0.01 for the delta method, and for the shrinkage
    estimators within 0.03, which is three of the authors' standard errors. The rest is shown."""
    with Path(__file__).with_name("primer2025.csv").open() as file:
        for row in csv.DictReader(file):
            name, judged = row["method_name"], row["statistic"].startswith("mean_coverage")
            tolerance = 0.01 if "delta" in name else 0.03 if name in SHRINKAGE else None
            if row.pop("identification") == "observed":
                yield row | {"tolerance": tolerance if judged else None}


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
methods |= {f"{one}_aic_small_delta": small(methods[f"{one}_aic_delta"]) for one in ("var", "lp")}

design = mc.Design(
    name="primer2025",
    dgp=dgp,
    grid={
        "T": [240],
        "dfm": ["stationary", "levels"],
        "policy": ["g", "mp"],
        "subset": range(1, 101),
    },
    methods=methods | SHRINKAGE,
    targets={"outcome": mc.IRF("cholesky", unit=True, responses=[OUTCOME], shocks=[0])},
    replications=1000,
    seed=1,
    published=mc.Published(
        table=list(printed()),
        across=["dfm", "policy", "subset"],
        panels=["statistic", "dfm", "policy"],
        rows=["method_name"],
        replications=1000,
        citation="Montiel Olea, Plagborg-Moller, Qian & Wolf (2025), Figures 5.1, 6.2, D.4, D.6 and D.7.",
    ),
)
