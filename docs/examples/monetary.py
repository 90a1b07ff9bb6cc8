"""Jorda's tests on a monetary VAR. FILE needs the columns infl, unemp and ff."""

import sys

import mcstudy as mc

if sys.argv[1:]:
    y = mc.read_data(sys.argv[1], columns=["infl", "unemp", "ff"])
else:
    from statsmodels.datasets import macrodata

    y = macrodata.load_pandas().data[["infl", "unemp", "tbilrate"]][1:]

PRICES, UNEMPLOYMENT, RATE = range(3)
system = {"lags": 4, "variance": "system"}
paths = mc.distribution(y, mc.LocalProjection(**system), horizons=range(24))

print(
    f"unemployment to inflation, jointly zero: p = {paths.test((UNEMPLOYMENT, PRICES)).p_value:.3f}"
)
print(f"its sum is zero: p = {paths.test((UNEMPLOYMENT, PRICES), cumulative=True).p_value:.3f}")

# Anchor the response of inflation to the rate a quarter of a point lower, after impact.
lower = paths.estimate[:, PRICES, RATE].copy()
lower[1:] -= 0.25
print(f"the anchor: p = {paths.test((PRICES, RATE), equals=lower).p_value:.3f}")
anchored = paths.anchor((PRICES, RATE), lower)
before, after = (one.estimate[8, UNEMPLOYMENT, RATE] for one in (paths, anchored))
print(f"unemployment two years after a rate shock: {before:.2f}; anchored, {after:.2f}")

scheffe = mc.LocalProjection(**system, band="scheffe")
fan = mc.infer(y, scheffe, horizons=range(24), levels=[0.25, 0.5, 0.75, 0.95])
mc.plot_bands(fan).savefig("monetary.png")
