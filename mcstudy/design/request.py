"""Checks on what is asked for, shared by studies and single data sets."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from mcstudy.design import sizes
from mcstudy.design.by_cell import ByCell
from mcstudy.errors import InputError
from mcstudy.methods.base import Method
from mcstudy.methods.estimators.of_samples import SampleEstimator
from mcstudy.methods.functions import check_signature, is_function
from mcstudy.methods.intervals.delta import Delta, PointEstimate
from mcstudy.options import is_number, name_of, whole
from mcstudy.targets.base import Target

_T = TypeVar("_T")


def checked_horizons(horizons: Any) -> tuple[int, ...]:
    if isinstance(horizons, str) or not isinstance(horizons, Iterable):
        raise InputError(f"horizons={horizons!r} must list the horizons, as range(21) does.")
    listed = sizes.listed(horizons, sizes.HORIZONS, "horizons")
    found = _distinct([whole(h, "horizons: horizon", 0) for h in listed], "horizons")
    check_reach(found[-1], 1)
    return found


def check_reach(last: int, k: int) -> None:
    """Every response up to the last horizon is computed, whichever of them are asked for."""
    what = f"horizons: responses of {k} variable(s) up to horizon {last:,}"
    sizes.check((last + 1) * k * k, sizes.PATH_ELEMENTS, what, "End them sooner.")


def checked_levels(levels: Any) -> tuple[float, ...]:
    if isinstance(levels, str) or not isinstance(levels, Iterable):
        raise InputError(f"levels={levels!r} must be a list, such as [0.9].")
    listed = sizes.listed(levels, sizes.LEVELS, "levels")
    for level in listed:
        if not is_number(level) or not 0 < level < 1:
            percent = is_number(level) and 1 < level < 100
            fix = f"Write {level / 100:g} for {level:g}%." if percent else "Write 0.9 for 90%."
            raise InputError(f"levels: the level {level!r} must lie between 0 and 1. {fix}")
    return _distinct([float(level) for level in listed], "levels")


def _distinct(values: list[Any], name: str) -> tuple[Any, ...]:
    if not values:
        raise InputError(f"{name} is empty. Give at least one.")
    value, count = Counter(values).most_common(1)[0]
    if count > 1:
        raise InputError(f"{name}: {value} is repeated. List each once.")
    return tuple(sorted(values))


def as_method(part: _T) -> _T | Method:
    """A built-in estimator stands for its normal interval, or without errors for its estimate."""
    if not isinstance(part, SampleEstimator):
        return part
    return Delta(estimator=part) if part.has_errors else PointEstimate(estimator=part)


def check_role(part: Any, label: str, role: str) -> None:
    """A method or a target is a built-in one, or takes the arguments of its role."""
    base, arguments = (Method, "y, query, rng") if role == "method" else (Target, "ma, cov")
    if isinstance(part, base):
        return
    if not is_function(part):
        example = "mc.Bootstrap(lags=4)" if role == "method" else 'mc.IRF("cholesky")'
        raise InputError(
            f"{label} is {part!r}. Give a {role}: {example}, or a function({arguments})."
        )
    try:
        check_signature(part, label, arguments)
    except InputError as error:
        with contextlib.suppress(InputError):
            check_signature(part, label, "y, query")
            hint = f" If it is an estimator, use mc.Bootstrap(lags=4, estimator={name_of(part)})."
            error = InputError(f"{error}{hint * (role == 'method')}")
        raise error from None


def checked_parts(parts: Any, role: str) -> dict[str, Any]:
    if not isinstance(parts, Mapping) or not parts:
        raise InputError(f'{role}s must be a dict with at least one entry: {{"name": {role}}}.')
    for name, part in parts.items():
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"{role}s: the name {name!r} must be a line of text.")
        if not (role == "method" and isinstance(part, ByCell)):
            check_role(as_method(part) if role == "method" else part, f"{role}s[{name!r}]", role)
    return {name: as_method(part) if role == "method" else part for name, part in parts.items()}
