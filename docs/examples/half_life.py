"""The half-life of a shock, from a sieve autoregression. Give FILE, and COLUMN if it has several."""

import sys

import mcstudy as mc

if sys.argv[1:]:
    y = mc.read_data(sys.argv[1], columns=sys.argv[2:3], end="2009Q1")
    if y.shape[1] > 1:
        sys.exit(f"After the file, name one of its columns: {', '.join(y.columns)}.")
else:
    from statsmodels.datasets import macrodata

    y = macrodata.load_pandas().data[["infl"]][1:]

sieve = mc.Bootstrap(lags=mc.LogSquared(1), draws=599)
life = mc.infer(y, sieve, targets={"half_life": mc.HalfLife()}, horizons=[0]).squeeze()
print(f"{life['estimate']:.1f} quarters; 90% interval {life['lower']:.1f} to {life['upper']:.1f}")
