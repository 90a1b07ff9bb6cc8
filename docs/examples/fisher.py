"""The Fisher equation with hybrid lags. FILE needs the columns infl and tbill."""

import sys

import mcstudy as mc

if sys.argv[1:]:
    y = mc.read_data(sys.argv[1], columns=["infl", "tbill"], end="2004Q4")
else:
    from statsmodels.datasets import macrodata

    y = macrodata.load_pandas().data[["infl", "tbilrate"]].set_axis(["infl", "tbill"], axis=1)[1:]

lags = mc.Hybrid(short="h+1", long=mc.LogSquared(0.5), cutoff=10)
bands = mc.infer(y, mc.Bootstrap(lags=lags, bias=mc.BootstrapBias()), horizons=range(26))

path = bands.sel(response="tbill", shock="infl", horizon=[0, 1, 4, 8, 16, 24]).squeeze()
print(path.to_pandas()[["estimate", "lower", "upper"]].round(2))
mc.plot_bands(bands).savefig("fisher.png")
