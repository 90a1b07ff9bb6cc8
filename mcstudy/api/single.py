"""Inference on one data set."""

import functools
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mcstudy.api.answers import as_dataset
from mcstudy.api.data import as_sample, check_rank
from mcstudy.api.fitting import fit_var
from mcstudy.api.missing_results import faulty_column, report_blanks
from mcstudy.api.seasons import check_seasons, seasons_of
from mcstudy.design import request as checks
from mcstudy.design.by_cell import ByCell, check_supplied
from mcstudy.errors import EstimationError, InputError
from mcstudy.kernels.jit import Array
from mcstudy.methods import plugin
from mcstudy.methods.any_sample import AnyData, AnySample, is_a_table
from mcstudy.methods.base import Method, Sample, no_exog, seed_from
from mcstudy.methods.driver import Assembled
from mcstudy.methods.estimators.of_samples import SampleEstimator
from mcstudy.methods.intervals.distribution import Distribution, checked_source, distributions
from mcstudy.options import name_of, whole
from mcstudy.targets.base import AnyTarget, Target
from mcstudy.targets.dynamics import Dynamics, Horizons, of_process
from mcstudy.targets.request import Request, instruments_of
from mcstudy.targets.responses import IRF
from mcstudy.targets.users import LOOKS_AHEAD, as_target, for_one_data_set
from mcstudy.units import size

_USUAL_TARGETS: Mapping[str, AnyTarget] = {"cholesky": IRF("cholesky")}
_checked_range = functools.lru_cache(maxsize=4)(checks.checked_horizons)


def _failure(method: object, error: EstimationError, data: Array, names: list[str]) -> InputError:
    cause = f" {faulty_column(data, names) or ''}".rstrip()
    return InputError(
        f"{type(method).__name__} failed on these data: {str(error).rstrip('.')}.{cause}"
    )


def _given_enough(given: AnyTarget, label: str, data: Array, horizons: Horizons) -> Target:
    """A short VAR stands in for the process, to tell whether the target looks ahead and how far."""
    lags = max(1, min(4, len(data) // (4 * data.shape[1] + 4)))

    def stand_in() -> Dynamics:
        return of_process(fit_var(data, lags=lags))

    try:
        target = for_one_data_set(given, stand_in, data.shape[1], horizons)
    except EstimationError:  # the method will say what is wrong with the data
        return as_target(given)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    if target.reach is not None and target is not given:
        warnings.warn(f"{label}: {LOOKS_AHEAD}", stacklevel=3)
    return target


def _generator(seed: int | np.random.Generator) -> plugin.Streams:
    """A source of equal generators."""
    number = seed_from(seed) if isinstance(seed, np.random.Generator) else whole(seed, "seed", 0)
    return lambda: np.random.default_rng(number)


def _with_exog(request: Request, method: object, sample: Sample) -> Request:
    """The request, counting the sample's exogenous variables, if the method can take them."""
    if sample.exog is None:
        return request
    if not isinstance(method, Method):
        raise no_exog(f"{name_of(method)}, being a plug-in,")
    method.check_exog()
    return replace(request, exog=sample.exog.shape[1])


def _any_sample(
    y: AnyData, method: object, targets: Mapping[str, AnyTarget] | None, exog: object
) -> AnySample:
    named = _USUAL_TARGETS if targets is None else checks.checked_parts(targets, "target")
    is_built_in = isinstance(built_in := checks.as_method(method), Method)
    wanted = () if is_built_in else tuple(map(as_target, named.values()))
    sample = AnySample(y, Request(wanted, (0,), ()))
    if isinstance(built_in, Method):
        sample.check_is_for(built_in)
    if exog is not None:
        raise no_exog(f"{name_of(method)}, being a plug-in,")
    return sample


def infer(
    y: ArrayLike | Mapping[str, Array],
    method: plugin.Plugin | ByCell | SampleEstimator,
    *,
    targets: Mapping[str, AnyTarget] | None = None,
    horizons: Iterable[int] = range(21),
    levels: Iterable[float] = (0.9,),
    seed: int | np.random.Generator = 0,
    exog: ArrayLike | None = None,
) -> xr.Dataset:
    """`estimate`, `lower` and `upper` for one data set: an array (T, K) or a DataFrame.

    `targets` defaults to Cholesky responses in the order of the columns. The method's
    diagnostics are the Dataset's attributes. `exog` (T, m) holds exogenous variables, which enter
    every equation at their own date and are held fixed in draws. A plug-in with `Parameter` targets
    may also be given an array of more dimensions with time first, or a dict of arrays.
    """
    instruments = (
        instruments_of(map(as_target, targets.values())) if isinstance(targets, Mapping) else ()
    )
    if is_a_table(y):
        sample, names = as_sample(y, exog, instruments)
        cell = {"T": len(sample.y)}
    else:
        sample, names = _any_sample(cast(AnyData, y), method, targets, exog), ["y1"]
        cell = {"T": sample.periods}
    data = sample.y
    if isinstance(method, ByCell):
        check_supplied(method.function, "outside a study there is only T, and ByCell", cell)
        method = method.function(**method.arguments(cell))
    method = cast(plugin.Plugin, checks.as_method(method))
    checks.check_role(method, "method", "method")
    named = _USUAL_TARGETS if targets is None else checks.checked_parts(targets, "target")
    wanted = (
        _checked_range(horizons)
        if isinstance(horizons, range)
        else checks.checked_horizons(horizons)
    )
    checks.check_reach(wanted[-1], data.shape[1])
    enough = tuple(_given_enough(t, f"targets[{n!r}]", data, wanted) for n, t in named.items())
    request = Request(enough, wanted, checks.checked_levels(levels), tuple(named))
    request = _with_exog(request.for_variables(data.shape[1]), method, sample)
    if isinstance(method, Method):
        check_seasons(y, seasons_of(method))
        method.check(len(data), data.shape[1], request)
        if (needed := method.memory(len(data), data.shape[1], request)) > 2**30:
            _check_memory(needed)
    if is_a_table(y):
        check_rank(data, names)
    try:
        out = plugin.apply(method, sample, request, _generator(seed), cell)
        shape = len(named), *request.shape
        defined = np.ones(shape, bool) if out.estimate is None else ~np.isnan(out.estimate)
        plugin.verify(out, defined)
    except EstimationError as error:
        raise _failure(method, error, data, names) from error
    if isinstance(method, Method):
        for caution in method.cautions(out.diagnostics, *data.shape):
            warnings.warn(caution, stacklevel=2)
        if out.estimate is not None and not defined.all():
            for g, (name, target) in enumerate(zip(named, enough, strict=True)):
                label, own = (
                    f"{type(method).__name__}'s result for {name!r}",
                    request.own(g, out.estimate[g]),
                )
                # Its own caution has said why it stops at a `last_horizon`.
                last = out.diagnostics.get("last_horizon", request.horizons[-1])
                reached = sum(horizon <= last for horizon in request.horizons)
                report_blanks(label, target, own[:reached], request.horizons[:reached], data, names)
    return as_dataset(out, request, names)


def _check_memory(needed: float) -> None:
    from mcstudy.engine.machine.resources import granted_memory

    if needed > (memory := granted_memory()):
        raise InputError(
            f"this needs about {size(needed)} of memory, and the machine has {size(memory)}. Use "
            "fewer draws, lags or horizons."
        )


def distribution(
    y: ArrayLike,
    method: Assembled,
    *,
    target: AnyTarget = IRF("cholesky"),
    horizons: Iterable[int] = range(21),
    seed: int | np.random.Generator = 0,
    exog: ArrayLike | None = None,
) -> Distribution:
    """A target's estimate with its draws or joint covariance under a built-in method.

    In a plug-in, pass `target=query.target, horizons=query.horizons, seed=rng`: the draws are then
    the very ones that `method` makes in that replication. Each call takes a new seed from `rng`, so
    that holds for the first call only. To pair two methods' draws, give both the same
    `seed=int(rng.integers(2**63))`. `exog` is as in `infer`.
    """
    sample, names = as_sample(y, exog, instruments_of([as_target(target)]))
    source = checked_source(checks.as_method(method))
    check_seasons(y, seasons_of(source))
    data = sample.y
    checks.check_role(target, "target", "target")
    wanted = checks.checked_horizons(horizons)
    if isinstance(horizons, list | tuple | np.ndarray) and tuple(horizons) != wanted:
        raise InputError("horizons must increase.")
    checks.check_reach(wanted[-1], data.shape[1])
    enough = _given_enough(target, "target", data, wanted)
    request = Request((enough,), wanted, (0.5,), cell={"T": len(data)})
    request = _with_exog(request.for_variables(data.shape[1]), source, sample)
    source.check(len(data), data.shape[1], request)
    rng = seed if isinstance(seed, np.random.Generator) else _generator(seed)()
    for caution in source.cautions({}, *sample.shape):
        warnings.warn(caution, stacklevel=2)
    found = distributions(source, sample, request, seed_from(rng))[0][0]
    if np.isnan(found.estimate).any():
        check_rank(data, names)
        label = f"{type(method).__name__}'s result"
        report_blanks(label, request.targets[0], found.estimate, wanted, data, names)
    return replace(found, names=tuple(names))
