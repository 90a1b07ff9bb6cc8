"""Monte Carlo coverage studies of impulse-response confidence intervals.

Only the names listed here are public. They are imported at first use, so that commands that
need no numerics start at once.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "api.run": "run",
    "api.study": "Study open merge",
    "api.single": "infer distribution fit_var fit_vecm",
    "applied.plausible": "plausible_processes",
    "applied.reading.data": "read_data",
    "design.design": "Design",
    "design.evidence": "Published Claim Figure",
    "design.loading": "load_design",
    "dgp.innovations": "StudentT Skewed GARCH",
    "dgp.processes": "AR ARFIMA VAR VARFIMA VECM",
    "errors": "InputError RunError",
    "estimators.arfima": "CSS Whittle LocalWhittle",
    "estimators.bias": "BootstrapBias",
    "estimators.johansen": "Johansen",
    "estimators.lags": "LogSquared AIC AICc HQ BIC Hybrid",
    "estimators.posterior": "Minnesota NormalInverseWishart",
    "estimators.unit_root": "Differences Pretest",
    "methods.base": "Query",
    "methods.bootstrap": "Bootstrap",
    "methods.delta": "Delta PointEstimate",
    "methods.distribution": "PathTest",
    "methods.near_unit": "Wright GridBootstrap PesaventoRossi",
    "methods.posterior": "Posterior",
    "methods.projection": "LocalProjection",
    "methods.resampling": "Wild MovingBlock Stationary BlocksOfBlocks",
    "report.bands": "plot_bands plot_shotgun",
    "targets.responses": "IRF FEVD HalfLife",
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names.split()}
__all__ = sorted(set(_HOME) - {"open"})  # a star import must not hide the built-in open


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        from mcstudy.errors import did_you_mean, suggest

        hint = did_you_mean(name, _HOME) or suggest(name, _HOME)
        raise AttributeError(f"mcstudy has no {name!r}. {hint}")
    value = globals()[name] = getattr(importlib.import_module(f"mcstudy.{_HOME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(_HOME)
