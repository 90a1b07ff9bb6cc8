"""The intervals of local-to-unity on an AR(2), whose roots are 1 - c / T and 0.5."""

import mcstudy as mc

DISTANCES = [0, 5, 25]
SECOND_ROOT = 0.5


def dgp(c, T):
    rho = 1 - c / T
    return mc.AR(ar=[rho + SECOND_ROOT, -rho * SECOND_ROOT], start="zero")


design = mc.Design(
    name="local-to-unity-ar2",
    dgp=dgp,
    grid={"T": [200], "c": DISTANCES},
    methods={
        "grid": mc.GridBootstrap(lags=2),
        "lr_grid": mc.InvertedLR(lags=2),
        "lr_limit": mc.InvertedLR(lags=2, critical_values="local-to-unity"),
        "pesavento_rossi": mc.PesaventoRossi(lags=2),
        "hybrid": mc.PesaventoRossi(lags=2, hybrid=True),
        "wright": mc.Wright(lags=2, c_range=(0, 60)),
        "kilian": mc.Bootstrap(lags=2, draws=999, bias=mc.BootstrapBias(draws=500)),
        "efron": mc.Bootstrap(lags=2, draws=999),
        "lp_augmented": mc.LocalProjection(
            lags=2, augment=1, variance="robust", interval="percentile-t", draws=999
        ),
    },
    horizons=[1, 2, 5, 10, 20, 30, 40, 50],
    replications=1000,
    seed=1,
    figures=[
        mc.Figure(
            name=statistic,
            title="AR(2) with roots 1 - c / T and 0.5, T = 200",
            statistic=statistic,
            panels={f"c = {c}": {"c": c} for c in DISTANCES},
        )
        for statistic in ("coverage", "median_width")
    ],
)
