"""What the kernel is asked for, and the arguments of its runs, which no draw changes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.kernels.jit import Array
from mcstudy.kernels.projection.horizon import CLASSICAL, DIRECT, INSTRUMENT, NO_ERRORS, ROBUST
from mcstudy.kernels.projection.space import Sizes, layout

# A dummy costs more the more there are, so a run of horizons ends at this length or at a wider gap.
_LONGEST_RUN, _WIDEST_GAP = 64, 4
_LEAST_PIVOT = 1e-3  # of a known column's length, which those before it must leave
_NOTHING = np.zeros((0, 1))


class Task(NamedTuple):
    """Projections on `lags` dates, y_t included, and `terms` of an intercept and a trend."""

    lags: int
    terms: int
    horizons: tuple[int, ...]  # increasing
    shocks: tuple[int, ...]  # increasing; or the instrument alone
    form: int  # INSTRUMENT, DIRECT, REDUCED, CHOLESKY or UNIT
    errors: int  # NO_ERRORS, CLASSICAL or ROBUST
    windows: tuple[int, ...]  # for each horizon, one more than Newey and West's lags
    divisors: tuple[tuple[float, ...], ...]  # of the residual variance, by horizon and shock
    one_step_divisor: float
    persistence: bool  # whether the weights of `without_bias` are wanted
    summed: tuple[int, ...] = ()  # the variables that are cumulated, over all horizons from 0
    scale: int = 0  # the variable that an instrument is for
    cosines: Sequence[Array] = ()  # for each horizon (count, dates), in place of its window


class Known(NamedTuple):
    """Regressors that are the same in every draw."""

    seasons: Array  # (T, m), which enter at t
    exog: Array  # (T, m), which enters at every date from t + `first_lead` to t + h
    first_lead: int  # 0 or 1
    one_step_basis: Array  # (T - lags, rank): those of horizon 1, orthonormal and net of the terms


class Options(NamedTuple):
    # The `Sizes`, the form, the kind of errors, the scale, and the rows of `Space.running` and of
    # `Space.one_step_basis`.
    numbers: Array
    shocks: Array
    summed: Array  # (K,), 1 or 0
    steps: Array  # each step's place in the outputs (or -1), and its `Smoothing`
    divisors: Array
    one_step_divisor: float


class Run(NamedTuple):
    options: Options
    places: Array  # of the `layout`
    elements: int
    shared: tuple[Array, ...]  # the last matrices of a `Space`


class Plan(NamedTuple):
    task: Task
    shape: tuple[int, int, int]  # T, K and the number of outcomes
    runs: list[Run]


class Redundant(ValueError):
    """A known column is nearly a combination of the others."""


def plan(task: Task, periods: int, k: int, outcomes: int, known: Known | None = None) -> Plan:
    _check(task, periods, k, known)
    groups = [[task.horizons[0]]]
    for h in task.horizons[1:]:
        if not task.summed and (
            h - groups[-1][0] >= _LONGEST_RUN or h - groups[-1][-1] > _WIDEST_GAP
        ):
            groups.append([])
        groups[-1].append(h)
    counts = [len(one) for one in task.cosines] or [0] * len(task.horizons)
    starts, cosines = np.cumsum([0, *counts]), np.zeros((sum(counts), periods))
    for start, one in zip(starts, task.cosines, strict=False):
        cosines[start : start + len(one), : one.shape[1]] = one
    basis = _NOTHING if known is None else np.ascontiguousarray(known.one_step_basis.T)
    running = _running(task, k, outcomes)
    by_date = task.errors == ROBUST or (running > 0 and task.form != INSTRUMENT)
    runs = []
    for group in groups:
        steps = np.full((group[-1] - group[0] + 1, 4), -1, dtype=np.int64)
        for h in group:
            place = task.horizons.index(h)
            steps[h - group[0]] = place, task.windows[place], counts[place], starts[place]
        sizes = _sizes(task, periods, k, outcomes, group, known)
        bias_lags = task.persistence * task.horizons[-1]
        places, elements = layout(sizes, len(task.shocks), by_date, bias_lags, max(counts), running)
        options = Options(
            np.array(
                [*sizes, task.form, task.errors, task.scale, running, len(basis)], dtype=np.int64
            ),
            np.array(task.shocks, dtype=np.int64),
            np.isin(range(k), task.summed).astype(float),
            steps,
            np.array(task.divisors, dtype=float),
            task.one_step_divisor,
        )
        runs.append(Run(options, places, elements, (*_added(sizes, known), basis, cosines)))
    return Plan(task, (periods, k, outcomes), runs)


def _check(task: Task, periods: int, k: int, known: Known | None) -> None:
    horizons, shocks = task.horizons, task.shocks
    rows = periods - task.lags + 1 - horizons[-1]
    if rows <= task.terms + k * task.lags or max(task.windows) > periods:
        raise ValueError(f"{periods} periods are too few for {task}")
    if max(*shocks, task.scale) >= k or np.shape(task.divisors) != (len(horizons), len(shocks)):
        raise ValueError(f"{task} does not suit {k} variables")
    if task.persistence and (horizons[0] or task.terms != 1 or known is not None):
        raise ValueError("the bias correction needs horizon 0, and an intercept alone")
    if task.summed and (task.form == DIRECT or len(horizons) <= horizons[-1]):
        raise ValueError("sums need every horizon from 0, and have no direct form")


def _running(task: Task, k: int, outcomes: int) -> int:
    """How many series are summed over the steps: an instrument's outcomes, or else the scores."""
    if not task.summed or task.form == INSTRUMENT:
        return outcomes * bool(task.summed)
    return len(task.shocks) * outcomes * {NO_ERRORS: 0, CLASSICAL: k, ROBUST: 1}[task.errors]


def _sizes(
    task: Task, periods: int, k: int, outcomes: int, group: list[int], known: Known | None
) -> Sizes:
    at_first = per_step = 0
    if known is not None:
        per_step = known.exog.shape[1]
        at_first = known.seasons.shape[1] + per_step * (group[0] + 1 - known.first_lead)
    return Sizes(
        periods=periods,
        k=k,
        lags=task.lags,
        terms=task.terms,
        controls=task.terms + k * (task.lags - 1),
        outcomes=outcomes,
        first=group[0],
        steps=group[-1] - group[0] + 1,
        rows=periods - task.lags + 1 - group[0],
        cluster=round((periods - task.lags) ** 0.5),
        at_first=at_first,
        per_step=per_step,
        summed=int(bool(task.summed)),
    )


def _added(sizes: Sizes, known: Known | None) -> tuple[Array, Array]:
    """`Space.known` and `Space.added_products`. Each known column is replaced by what the terms and
    the columns before it leave of it, at unit length, which changes no step's fit."""
    rows, now = sizes.rows, sizes.lags - 1
    none = np.zeros((sizes.periods, 0))
    seasons, exog, first_lead, _ = known or Known(none, none, 0, none)
    exog = np.pad(exog, ((0, sizes.steps), (0, 0)))  # the dummies take out what is not known

    def at(lead: int) -> Array:
        return np.asarray(exog[now + lead : now + lead + rows])

    terms = np.column_stack([np.ones(rows), np.arange(rows) - (rows - 1) / 2])[:, : sizes.terms]
    blocks = [terms, seasons[now : now + rows], *map(at, range(first_lead, sizes.first + 1))]
    for step in range(1, sizes.steps):
        blocks += [np.eye(rows, 1, step - rows), at(sizes.first + step)]
    columns = np.hstack(blocks)
    is_known = np.arange(columns.shape[1]) >= sizes.terms
    is_known[sizes.terms + sizes.at_first :: 1 + sizes.per_step] = False
    if is_known.any():
        basis, upper = np.linalg.qr(columns)
        least = _LEAST_PIVOT * np.linalg.norm(columns, axis=0)
        if len(upper) < len(least) or not (np.abs(upper.diagonal()) > least).all():
            raise Redundant
        columns[:, is_known] = basis[:, is_known]
    products = columns[:, sizes.terms :].T @ columns
    return np.ascontiguousarray(columns[:, is_known].T), np.ascontiguousarray(products)
