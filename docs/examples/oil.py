"""The oil market's VAR(24). FILE needs production growth, real activity and the real price."""

import sys

import numpy as np

import mcstudy as mc

if sys.argv[1:]:
    y = mc.read_data(sys.argv[1])
else:
    stand_in = mc.VAR(ar=[[[0.0, 0.0, 0.0], [0.0, 0.95, 0.0], [0.0, 0.05, 0.97]]])
    y = stand_in.simulate(419, np.random.default_rng(0))

# Production enters as a growth rate, so its responses are cumulated.
asked = {
    "targets": {"oil": mc.IRF("cholesky", cumulative=[0])},
    "horizons": range(16),
    "levels": [0.95],
}
methods = {
    "Efron": mc.Bootstrap(lags=24),
    "Hall": mc.Bootstrap(lags=24, interval="hall"),
    "Hall, moving block": mc.Bootstrap(lags=24, interval="hall", resample=mc.MovingBlock(36)),
    "bias-adjusted": mc.Bootstrap(lags=24, bias=mc.BootstrapBias()),
}
for name, method in methods.items():
    bands = mc.infer(y, method, **asked)
    price = bands.isel(response=2, shock=1, horizon=15).squeeze()
    print(f"{name}: {price['estimate']:.3f} ({price['lower']:.3f} to {price['upper']:.3f})")
mc.plot_bands(bands).savefig("oil.png")
