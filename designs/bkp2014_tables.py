"""Baillie, Kapetanios & Papailias (2014), Tables 1 and 2: sieve and Kilian bootstraps.

Run as printed, the paper does not give its tables. docs/bkp2014.md explains the settings here.
"""

from pathlib import Path

import mcstudy as mc


def dgp(d, beta):
    # The transpose of the printed matrix.
    return mc.VARFIMA(ar=[[[beta, 0.5], [0.0, 0.5]]], d=d, cov=[[1.0, 0.3], [0.3, 1.0]])


paper = {"draws": 2000, "initial": "zeros", "cov_divisor": "T", "rescale": False}
orders = [2, 4, 8, 12, 16]
sieve = {f"SB{p}": mc.Bootstrap(lags=p, **paper) for p in orders}
kilian = {
    f"KB{p}": mc.Bootstrap(lags=p, bias=mc.BootstrapBias(draws=1000), **paper) for p in orders
}

design = mc.Design(
    name="bkp2014-tables",
    dgp=dgp,
    grid={"T": [250], "d": [0.4], "beta": [0.5]},
    methods=sieve | kilian,
    targets={"cholesky": mc.IRF("cholesky"), "reduced_form": mc.IRF()},
    horizons=[1, 2, 4, 8, 12, 16, 20],
    levels=[0.90],
    replications=500,
    seed=1,
    published=mc.Published(
        table=Path(__file__).with_name("bkp2014_tables.csv"),
        replications=500,
        citation="Baillie, Kapetanios & Papailias (2014), Queen's University Belfast, FIN 14-13.",
        panels=["table", "printed_as"],
        rows=["method_name"],
    ),
)
