"""The great ratios in a VECM. FILE needs the logarithms i, c and y."""

import sys

import numpy as np

import mcstudy as mc

if sys.argv[1:]:
    y = mc.read_data(sys.argv[1], columns=["i", "c", "y"])
else:
    from statsmodels.datasets import macrodata

    data = macrodata.load_pandas().data
    per_head = data[["realinv", "realcons", "realgdp"]].div(data["pop"], axis=0)
    y = np.log(per_head).set_axis(["i", "c", "y"], axis=1)

model = {"rank": 2, "deterministic": "restricted-trend"}
fit = mc.fit_vecm(y, lags=4, **model)
print(f"log-likelihood {fit.log_likelihood:.3f}; output's coefficients {fit.beta[2].round(4)}")

# Rows 0 and 1 of the second target are the two estimated relations.
targets = {"levels": mc.IRF("generalized"), "relations": mc.IRF("generalized", relations=2)}
bands = mc.infer(
    y, mc.Bootstrap(lags=4, model=mc.Johansen(**model)), targets=targets, horizons=range(41)
)
print(
    (100 * bands["estimate"].sel(target="levels", shock="y", horizon=[0, 2, 10, 40]))
    .to_pandas()
    .round(2)
)
mc.plot_bands(bands, target="levels").savefig("great_ratios.png")
