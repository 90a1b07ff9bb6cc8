"""Li, Plagborg-Moller & Wolf (2024): the Bayesian VAR, smooth projections and VAR averaging.

The processes and the samples are those of `lpw2024`, which has the least-squares estimators.
"""

import csv
from pathlib import Path

import mcstudy as mc

SUBSETS = mc.StockWatson.subsets("lpw2024")
POSTERIOR = mc.Posterior(lags=4, draws=100, prior=mc.Hierarchical(own=1), point="mean")
SHOCK_AND_OUTCOME = mc.IRF("cholesky", responses=[0, 2], shocks=[0])


def dgp(process):
    shock, series = SUBSETS[process - 1]
    return mc.StockWatson(series=series, shock=shock)


def bvar(y, query, rng):
    """The outcome's mean response, over the mean impact on the shock's own variable."""
    horizons = range(query.horizons.max() + 1)
    mean = mc.distribution(
        y, POSTERIOR, target=SHOCK_AND_OUTCOME, horizons=horizons, seed=rng
    ).estimate
    return None, None, mean[query.horizons, 1:] / mean[0, 0, 0]


def printed():
    """Figures 2 and 3. Standard deviations must agree within 5% from horizon 1."""
    with Path(__file__).with_name("lpw2024_shrinkage.csv").open() as file:
        for row in csv.DictReader(file):
            judged = row["statistic"] == "median_rel_sd" and row["horizon"] != "0"
            yield row | {"tolerance": 0.05 * float(row["value"]) if judged else None}


design = mc.Design(
    name="lpw2024-shrinkage",
    dgp=dgp,
    grid={"T": [200], "process": range(1, len(SUBSETS) + 1)},
    methods={
        "bvar": bvar,
        "penlp": mc.PointEstimate(estimator=mc.SmoothLP(lags=4)),
        "var_average": mc.PointEstimate(estimator=mc.VARAverage(lags=4, max_lags=20)),
    },
    # The data are the shock and then five series, of which the second is the outcome.
    targets={"outcome": mc.IRF("cholesky", unit=True, responses=[2], shocks=[0])},
    replications=5000,
    seed=1,
    published=mc.Published(
        table=list(printed()),
        across=["process"],
        replications=5000,
        citation='Li, Plagborg-Moller & Wolf (2024), "Lessons from thousands of DGPs", Figures 2 and 3.',
    ),
)
