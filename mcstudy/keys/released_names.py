"""Names as the releases spelt them, since the keys of stored results depend on that."""

import copy
import dataclasses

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

# The options that these classes have gained since release 2. See `members_as_released`.
LATER_OPTIONS = {"Delta": ("estimator",), "PointEstimate": ("estimator",), "Posterior": ("point",)}
_GENERATED = "__init__", "__setattr__", "__delattr__"


def members_as_released(cls: type) -> dict[str, object]:
    """Those of a user's class. In a subclass of a built-in, the generated methods list every option,
    so they are generated again without the later ones, which would otherwise move its key."""
    ours = (base.__name__ for base in cls.__mro__ if base.__module__.startswith("mcstudy."))
    if not (later := {name for base in ours for name in LATER_OPTIONS.get(base, ())}):
        return dict(vars(cls))
    kept = [copy.copy(one) for one in dataclasses.fields(cls) if one.name not in later]
    body = {"__module__": cls.__module__, "__post_init__": None, **{one.name: one for one in kept}}
    shadow = type(
        cls.__name__, (), body | {"__annotations__": {one.name: one.type for one in kept}}
    )
    dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)(shadow)
    for name in _GENERATED:
        for cell in vars(shadow)[name].__closure__ or ():
            if cell.cell_contents is shadow:
                cell.cell_contents = cls
    return dict(vars(cls)) | {name: vars(shadow)[name] for name in _GENERATED}
