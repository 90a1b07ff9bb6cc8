"""Run any method, built in or a user's function, and judge what it returns."""

import contextlib
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np

from mcstudy.errors import EstimationError
from mcstudy.kernels.jit import Array
from mcstudy.methods import gaps
from mcstudy.methods.base import LIMITS, Method, Outcome, Query, Sample, WithGap, seed_from
from mcstudy.methods.functions import ContractError
from mcstudy.options import is_number
from mcstudy.targets.base import AnyTarget
from mcstudy.targets.frame import whole as all_of
from mcstudy.targets.labels import MisleadingLabels, check_labels, is_labelled
from mcstudy.targets.request import Request
from mcstudy.targets.users import for_plugins

Streams = Callable[[], np.random.Generator]


Plugin = Callable[[Array, Query, np.random.Generator], object]


def query_for(
    method: Plugin,
    request: Request,
    cell: Mapping[str, object],
    memo: dict[object, object],
    g: int = 0,
    i: int = 0,
) -> Query:
    """For the request's target number `g` and level number `i`."""
    target = request.targets[g]
    is_named = target.as_given is not target and _refers_to(method, target.as_given)
    return Query(
        target=target.as_given if is_named else for_plugins(target),
        horizons=np.array(request.horizons),
        level=request.levels[i],
        target_name=request.names[g],
        cell=MappingProxyType(cell),
        memo=memo,
    )


def _refers_to(method: Plugin, target: AnyTarget) -> bool:
    """A plug-in that names a target may ask whether `query.target is` it, so gets it unwrapped."""
    function = method if inspect.isroutine(method) else type(method).__call__
    own = [*getattr(method, "__dict__", {}).values(), *getattr(method, "keywords", {}).values()]
    with contextlib.suppress(TypeError, ValueError):
        known = inspect.getclosurevars(function)
        own += [*known.globals.values(), *known.nonlocals.values()]
    listed = [x for one in own if isinstance(one, dict | list | tuple) for x in _items(one)]
    return any(one is target for one in [*own, *listed])


def _items(container: Collection[object]) -> Iterable[object]:
    return container.values() if isinstance(container, dict) else container


def apply(
    method: Plugin, sample: Sample, request: Request, fresh: Streams, cell: Mapping[str, object]
) -> Outcome:
    """A plug-in is called once for each target and level, with a fresh generator and its own y."""
    if isinstance(method, Method):
        sample.check_is_for(method)
        request = replace(request, cell=cell) if method.reads_query else request
        return method.compute(sample, request, sample.once(fresh, lambda: seed_from(fresh())))
    out, memo = Outcome(None, None, None), dict[object, object]()
    for g, i in np.ndindex(len(request.targets), len(request.levels)):
        answer = method(sample.for_plugin(), query_for(method, request, cell, memo, g, i), fresh())
        _absorb(out, answer, _Place(request, sample.y.shape[1], g, i))
    return out


@dataclass(frozen=True)
class _Place:
    """Where one call's answer goes: target number `g` and level number `i`."""

    request: Request
    k: int
    g: int
    i: int

    def _check_labels(self, value: object, name: str, shape: tuple[int, ...], like: object) -> None:
        frame = self.request.frames[self.g]
        by_horizon = name != "p_value" and frame.has_horizons is not False
        axes = {"horizon": self.request.horizons} if by_horizon else {}
        for dim, wanted in (("response", frame.responses), ("shock", frame.shocks)):
            if wanted and len(axes) < len(shape):  # it may give every variable's elements
                axes[dim] = tuple(range(self.k)) if shape[len(axes)] == self.k else wanted
        padding = dict.fromkeys(["shock"][: len(shape) - len(axes)])  # a forecast may have one
        try:
            check_labels(value, f"`{name}`", {**axes, **padding}, like)
        except MisleadingLabels as error:
            raise ContractError(str(error)) from None

    def own(self, value: object, name: str, like: object = None) -> Array:
        """A returned array as (H, R, S), masked where it was, or a p-value's as (R, S).

        If it has labels, they must agree with that, and with those of `like`.
        """
        try:
            if np.iscomplexobj(value):  # type: ignore[arg-type]
                raise TypeError
            array = np.asanyarray(value, dtype=float)
        except (TypeError, ValueError):
            raise ContractError(f"`{name}` must be an array of real numbers.") from None
        if is_labelled(value):
            self._check_labels(value, name, array.shape, like)
        frame, horizons = self.request.frames[self.g], len(self.request.horizons)
        shape = frame.shape(horizons)[name == "p_value" :]
        if array.shape == shape:
            return array
        if name == "p_value" and array.size == 1:
            return np.full(shape, array.item())
        if frame.responses and not frame.shocks:  # a forecast
            if array.shape == shape[:-1] or (array.shape == shape[:-2] and shape[-2] == 1):
                return array.reshape(shape)
            if array.shape == (*shape[:-2], self.k):
                return array[..., list(frame.responses), None]
            wanted = (
                f"shape ({'len(query.horizons), ' * (len(shape) == 3)}variables) = {shape[:-1]}"
            )
        elif frame.responses:
            if array.shape == (*shape[:-2], self.k, self.k):  # every element, though few are wanted
                return array[all_of(self.k).paths(frame)]
            if array.shape == (*shape[:-2], self.k, len(frame.shocks)):  # every response
                return array[..., list(frame.responses), :]
            paths = "K, K" if shape[-2:] == (self.k, self.k) else "responses, shocks"
            wanted = f"shape ({'len(query.horizons), ' * (len(shape) == 3)}{paths}) = {shape}"
        elif array.size == 1 and not frame.has_horizons and name != "p_value":
            return array.reshape(1, 1, 1)
        elif array.shape == shape[:-2]:
            return array.reshape(shape)
        else:
            by_horizon = frame.has_horizons is not False and name != "p_value"
            wanted = f"shape ({horizons},), as the truth has" if by_horizon else "one number"
        raise ContractError(f"`{name}` has shape {array.shape}, and must have {wanted}.")

    def put(self, whole: Array | None, part: Array, by_level: bool) -> Array:
        """`whole`, made if need be, with `part` in its place."""
        request, own = self.request, self.request.frames[self.g]
        if whole is None:
            levels = (len(request.levels),) * by_level
            whole = np.full((len(request.targets), *levels, *request.shape[-part.ndim :]), np.nan)
        index = (
            request.frame.elements(own, range(len(part)))
            if part.ndim == 3
            else request.frame.paths(own)
        )
        whole[(self.g, self.i)[: 1 + by_level]][index] = np.ma.filled(part, np.nan)
        return whole

    def leave_out(self, out: Outcome, part: Array) -> None:
        """Note what `part` does not supply: its masked elements, and the rest of the frame."""
        request = self.request
        if np.ma.isMaskedArray(part) or part.shape != request.shape:
            if out.absent is None:
                out.absent = np.zeros(
                    (len(request.targets), len(request.levels), *request.shape), bool
                )
            absent = np.ones(request.shape, bool)
            absent[request.frame.elements(request.frames[self.g], range(len(part)))] = (
                np.ma.getmaskarray(part)
            )
            out.absent[self.g, self.i] |= absent


def _absorb(out: Outcome, answer: object, place: _Place) -> None:
    parts = list(answer) if isinstance(answer, tuple | list) else []
    extras = dict(parts.pop()) if parts and isinstance(parts[-1], Mapping) else {}
    if len(parts) not in (2, 3) or (parts[0] is None) != (parts[1] is None):
        raise ContractError(
            "a method must return (lower, upper), optionally followed by the estimate and by a "
            f"dict of diagnostics. This one returned {type(answer).__name__}"
            + (f" of length {len(parts) + bool(extras)}." if parts else ".")
        )
    for name, value in zip(("lower", "upper", "estimate"), parts, strict=False):
        if value is not None:
            part = place.own(value, name, like=parts[0])
            setattr(out, name, place.put(getattr(out, name), part, by_level=name != "estimate"))
            place.leave_out(out, part)
    gap = answer.gap if isinstance(answer, WithGap) else ()
    if isinstance(extras.get("gap"), tuple | list):
        gap = extras.pop("gap")
        if len(gap) != 2:
            raise ContractError('"gap" must be two arrays: where the set stops and starts again.')
    for name, value in zip(LIMITS[2:], gap, strict=False):
        setattr(out, name, place.put(getattr(out, name), place.own(value, name), by_level=True))
    if "p_value" in extras:
        out.p_value = place.put(out.p_value, place.own(extras.pop("p_value"), "p_value"), False)
    for name, value in extras.items():
        named = isinstance(name, str) and name.isidentifier()
        if not named or not (is_number(value) or isinstance(value, bool | np.bool_)):
            raise ContractError(
                f"diagnostics must map plain names such as 'lag_chosen' to single numbers, not "
                f"{name!r} to {type(value).__name__}."
            )
        out.diagnostics.setdefault(name, float(value))


def verify(out: Outcome, defined: Array) -> None:
    """Raise on NaN or crossed limits where the targets are `defined` (G, H, K, K); blank the rest."""
    wanted = defined[:, None] if out.absent is None else defined[:, None] & ~out.absent
    if out.lower is not None and out.upper is not None:
        if (wanted & ~(out.lower <= out.upper)).any():
            if (wanted & (out.lower > out.upper)).any():
                raise CrossedLimits("a lower limit is above its upper limit")
            if why := gaps.cautions(out.diagnostics):
                raise EstimationError(why[0])
            raise EstimationError("a limit is NaN (to leave elements out, return masked arrays)")
        if not wanted.all():
            out.lower, out.upper = (np.where(wanted, x, np.nan) for x in (out.lower, out.upper))
        if out.gap_lower is not None and out.gap_upper is not None:
            inside = (out.lower <= out.gap_lower) & (out.gap_upper <= out.upper)
            given = ~(np.isnan(out.gap_lower) & np.isnan(out.gap_upper))
            if (wanted & given & ~(inside & (out.gap_lower <= out.gap_upper))).any():
                raise CrossedLimits("a gap's ends are not in order between the limits")
    if out.estimate is not None and (wanted.all(axis=1) & np.isnan(out.estimate)).any():
        raise EstimationError("an estimate is NaN (to leave elements out, return masked arrays)")
    if out.p_value is not None and (
        np.isnan(out.p_value).all() or ((out.p_value < 0) | (out.p_value > 1)).any()
    ):
        raise EstimationError("a p-value is NaN or outside [0, 1]")


class CrossedLimits(EstimationError):
    """lower > upper."""
