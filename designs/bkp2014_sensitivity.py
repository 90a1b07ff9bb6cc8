"""What each inferred setting of bkp2014-tables does: the matrix, the divisor and the rescaling.

Methods ending in _default use the library's covariance divisor and rescaling together.
"""

import mcstudy as mc


def dgp(matrix):
    ar = {"transposed": [[0.5, 0.5], [0.0, 0.5]], "printed": [[0.5, 0.0], [0.5, 0.5]]}[matrix]
    return mc.VARFIMA(ar=[ar], d=0.4, cov=[[1.0, 0.3], [0.3, 1.0]])


def bootstrap(kind, lags, **changes):
    bias = mc.BootstrapBias(draws=1000) if kind == "KB" else None
    paper = {"initial": "zeros", "cov_divisor": "T", "rescale": False}
    return mc.Bootstrap(lags=lags, draws=2000, bias=bias, **paper | changes)


methods = {}
for kind in ("SB", "KB"):
    for p in (2, 4, 8, 12, 16):
        methods[f"{kind}{p}"] = bootstrap(kind, p)
        methods[f"{kind}{p}_default"] = bootstrap(kind, p, cov_divisor="df", rescale=True)
methods["KB16_divisor"] = bootstrap("KB", 16, cov_divisor="df")
methods["KB16_rescale"] = bootstrap("KB", 16, rescale=True)
methods["KB16_block"] = bootstrap("KB", 16, initial="block")

design = mc.Design(
    name="bkp2014-sensitivity",
    dgp=dgp,
    grid={"T": [250], "matrix": ["transposed", "printed"]},
    methods=methods,
    targets={"cholesky": mc.IRF("cholesky"), "reduced_form": mc.IRF()},
    horizons=[1, 2, 4, 8, 12, 16, 20],
    replications=500,
    seed=1,
    figures=[
        mc.Figure(
            name=matrix,
            title=f"Kilian's bootstrap with 16 lags, Cholesky responses, {matrix} matrix",
            where={
                "matrix": matrix,
                "target": "cholesky",
                "method_name": [name for name in methods if name.startswith("KB16")],
            },
        )
        for matrix in ("transposed", "printed")
    ],
)
