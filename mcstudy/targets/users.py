"""A user's function of `ma` and `cov`, in the target role."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.errors import InputError
from mcstudy.kernels.jit import Array
from mcstudy.options import name_of
from mcstudy.targets.base import AnyTarget, Target, as_lanes
from mcstudy.targets.dynamics import Dynamics, Horizons, from_path, pick, up_to
from mcstudy.targets.labels import check_labels, path_axes
from mcstudy.targets.probing import arbitrary_dynamics

_REACHES = tuple(2**power for power in range(4, 13))
_SETTLED = 1e-8  # the relative change below which a longer `ma` makes no difference
LOOKS_AHEAD = (
    "its value depends on the length of `ma`, so it is given responses until that makes no "
    "difference. If it should stop at some horizon, write that out, as in ma[:21].sum(axis=0)."
)


def as_target(target: AnyTarget) -> Target:
    """`target` in its role, whether it is a built-in, a function, or a plug-in's `query.target`."""
    if isinstance(target, Target):
        return target
    return UsersTarget(function=target.function if isinstance(target, ForBatches) else target)


class UsersTarget(Target):
    function: AnyTarget

    def __repr__(self) -> str:
        return f"the target {name_of(self.function)}"

    @property
    def as_given(self) -> AnyTarget:
        return self.function

    def values(self, dynamics: Dynamics, horizons: Horizons) -> Array:
        ma = np.moveaxis(dynamics.ma(up_to(horizons)), -1, 0).copy()
        cov = np.moveaxis(dynamics.cov, -1, 0).copy()
        out, axes = np.full(ma.shape, np.nan), path_axes(range(ma.shape[1]), ma.shape[2])
        for b in np.flatnonzero(np.isfinite(ma).all(axis=(1, 2, 3))):
            check_labels(given := self.function(ma[b], cov[b]), "what the target returns", axes)
            value = np.asarray(given, dtype=float)
            if value.shape != ma[b].shape:
                raise InputError(
                    f"a target must return the shape of `ma`, {ma[b].shape}, not {value.shape}. "
                    "Fill elements that it does not define with NaN."
                )
            out[b] = value
        return np.ascontiguousarray(pick(np.moveaxis(out, 0, -1), horizons))

    def given_enough(self, model: Callable[[], Dynamics], horizons: Horizons) -> Target:
        """A `LookingAhead`, if its value changes with the length of `ma`."""
        last, dynamics = horizons[-1], model()

        @functools.cache
        def value(reach: int) -> Array:
            return self.values(dynamics, tuple(range(reach + 1)))[: last + 1]

        shortest = value(last)
        reaches = [reach for reach in _REACHES if reach > last] or [2 * last]
        try:
            with np.errstate(all="ignore"):
                # Two longer ones, since a target may look only a fixed way ahead or only far ahead.
                if all(
                    _agree(shortest, value(reach)) for reach in (reaches[0], 4 * reaches[0] + 1)
                ):
                    return self
        except Exception:  # it is written for this length alone, so no other can be meant
            return self
        with np.errstate(all="ignore"):
            final = value(2 * reaches[-1] + 1)
            for reach in reaches:
                if _agree(value(reach), final):
                    return LookingAhead(function=self.function, max_horizon=reach)
        raise InputError(
            f"its value depends on the length of `ma`, and has not settled by horizon {reaches[-1]:,}, "
            "so it has no true value that can be computed. If you mean a finite stretch, write it "
            "out, as in ma[:41].sum(axis=0)."
        )


class LookingAhead(Target):
    """A user's target whose value depends on later responses, given them up to `max_horizon`."""

    function: AnyTarget
    max_horizon: int

    @property
    def reach(self) -> int:
        return self.max_horizon

    def combines(self, horizons: Horizons) -> Horizons:
        return tuple(range(self.max_horizon + 1))

    def values(self, dynamics: Dynamics, horizons: Horizons) -> Array:
        return pick(as_target(self.function).values(dynamics, self.combines(horizons)), horizons)

    def __call__(self, ma: ArrayLike, cov: ArrayLike) -> Array:
        if (length := np.shape(ma)[-3]) <= self.max_horizon:
            raise InputError(
                f"this target looks ahead, and `ma` ends at horizon {length - 1}. Pass "
                "fit.ma(query.target.max_horizon), and keep the horizons you need."
            )
        return np.asarray(ForBatches(self.function)(np.asarray(ma), np.asarray(cov)), dtype=float)


class ForBatches:
    """A user's target as a plug-in receives it: it takes a batch of models, one at a time.

    Written for one model, the function would take the batch's axis for the horizons.
    """

    def __init__(self, function: AnyTarget) -> None:
        functools.update_wrapper(self, function, updated=())
        self.function = function

    def __call__(self, ma: Array, cov: Array) -> ArrayLike:
        if np.ndim(ma) != 4:
            return self.function(ma, cov)
        path, matrix, _ = as_lanes(ma, cov)
        dynamics = Dynamics(from_path(lambda _: path), matrix)
        return np.moveaxis(
            as_target(self.function).values(dynamics, tuple(range(len(path)))), -1, 0
        )

    def __getattr__(self, name: str) -> object:
        return getattr(object.__getattribute__(self, "function"), name)

    def __eq__(self, other: object) -> bool:
        return other is self or other == self.function

    def __hash__(self) -> int:
        return hash(self.function)


def _agree(first: Array, second: Array) -> bool:
    """Each element is judged on the scale of its own path, since variables have their own units."""
    size = np.where(np.isfinite(second), np.abs(second), 0).max(axis=0)
    return bool(np.isclose(first, second, rtol=0, atol=_SETTLED * size, equal_nan=True).all())


def for_plugins(target: Target) -> AnyTarget:
    """What `query.target` is."""
    return target if target.as_given is target else ForBatches(target.as_given)


def for_one_data_set(
    given: AnyTarget, stand_in: Callable[[], Dynamics], k: int, horizons: Horizons
) -> Target:
    """`given_enough`, where no process is known and a model of the data must stand in for it."""
    target = as_target(given)
    if target is given or not _may_look_ahead(target, k, horizons):
        return target
    if (reach := target.given_enough(stand_in, horizons).reach) is None:
        return target
    return LookingAhead(function=target.as_given, max_horizon=2 * reach)  # a fit may decay slower


def _may_look_ahead(target: Target, k: int, horizons: Horizons) -> bool:
    """A quick test, on models whose responses never settle and so hide no such dependence."""
    dynamics, longer = arbitrary_dynamics(k, None), (*horizons, 2 * horizons[-1] + 16)
    try:
        with np.errstate(all="ignore"):
            short, long = (target.values(dynamics, asked) for asked in (horizons, longer))
    except Exception:  # then only the model itself can tell
        return True
    return not _agree(short, long[:-1])
