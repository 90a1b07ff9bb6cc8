"""Names as the releases spelt them, since the keys of stored results depend on that."""

# Code that uses one of these words as an attribute, and holds the module mcstudy, has it in its key.
# A later export counts only once its revision has been raised, so that exporting it moves no key.
EXPORTS = frozenset({
    "AIC", "AICc", "AR", "ARFIMA", "BIC", "Bias", "BlocksOfBlocks", "Bootstrap", "BootstrapBias",
    "ByCell", "CSS", "Claim", "Delta", "Design", "Differences", "FEVD", "Figure", "Forecast",
    "FractionalVAR", "GARCH", "GrangerTest", "GridBootstrap", "HQ", "HalfLife", "Hybrid", "IRF",
    "IV", "InputError", "InvertedLR", "JTest", "Johansen", "LocalProjection", "LocalWhittle",
    "LogSquared", "Minnesota", "MovingBlock", "NormalInverseWishart", "Order", "Parameter",
    "PathTest", "PesaventoRossi", "PointEstimate", "Posterior", "Pretest", "Proxy", "Published",
    "Query", "Rule", "RunError", "Scheme", "Script", "Skewed", "Spread", "StateSpace", "Stationary",
    "StockWatson", "StudentT", "Study", "Subsampling", "Table", "VAR", "VARFIMA", "VARFit", "VECM",
    "Whittle", "Wild", "Wright", "distribution", "fit_var", "fit_vecm", "historical_decomposition",
    "infer", "load_design", "merge", "open", "plausible_processes", "plot_bands", "plot_shotgun",
    "read_data", "run",
})  # fmt: skip

# A key names a built-in's bound method after the class that defined it. If that changes, add it here.
QUALIFIED = {"Assembled.compute": "Lagged.compute"}
