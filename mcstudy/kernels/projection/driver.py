"""The loop over draws and horizons."""

import numpy as np

from mcstudy.kernels.algebra import copy_lower, factor
from mcstudy.kernels.jit import Array, aligned, inner, kernel
from mcstudy.kernels.lanes import WIDTH, address, fma, splat, widen
from mcstudy.kernels.products import SET, SUBTRACT, product
from mcstudy.kernels.projection.bias import persistence
from mcstudy.kernels.projection.errors import Smoothing, gaussian_noise, impact_noise, partial_out
from mcstudy.kernels.projection.horizon import (
    CHOLESKY,
    CLASSICAL,
    INSTRUMENT,
    ROBUST,
    UNIT,
    Request,
    one_horizon,
    two_stages,
)
from mcstudy.kernels.projection.moments import factorise, least
from mcstudy.kernels.projection.space import (
    Sizes,
    Space,
    clear,
    columns_at,
    remove_trend,
    space_at,
    table,
)
from mcstudy.kernels.projection.task import Plan
from mcstudy.kernels.var import PIVOT_FLOOR
from mcstudy.kernels.views import Line, Matrix, copy, view


@inner
def _load(space: Space, sizes: Sizes, series: Matrix, chosen: Matrix) -> None:
    k, periods = sizes.k, sizes.periods
    for t in range(periods):
        copy(space.history.row(t), series.row(t), k)
    for i in range(k):
        remove_trend(space.history.column(i), periods, sizes.terms)
    product(space.leads.transposed(), space.history, chosen, periods, sizes.outcomes, k, SET)
    for i in range(sizes.outcomes):
        clear(space.leads.row(i), periods, periods + sizes.steps)


@inner
def _impact(space: Space, k: int, cov: Matrix, form: int) -> None:
    """`space.impact`, the transpose of the Cholesky factor of `cov`, or the identity."""
    lower = space.innovation
    for i in range(k):
        clear(lower.row(i), 0, k)
        lower.store(i, i, splat(1.0))
        if form >= CHOLESKY:
            copy(lower.row(i), cov.row(i), i + 1)
    factor(lower, k, space.zeros.row(0))
    copy_lower(space.impact.transposed(), lower, k)


@inner
def _start_sums(space: Space, sizes: Sizes, chosen: Matrix, summed: Array, series: int) -> None:
    for i in range(sizes.outcomes):
        carried = splat(0.0)
        for m in range(sizes.k):
            carried = fma(chosen.load(i, m), splat(summed[m]), carried)
        clear(space.totals.row(i), 0, sizes.k)
        space.totals.store(i, sizes.k, carried)
    for i in range(series):
        clear(space.running.row(i), 0, sizes.periods)


@kernel(
    "void(f8[:,:,:], f8[:,:,:], f8[:,:], f8[:,:,:,::1], f8[:,:,:,::1], f8[:,:,::1], f8[::1], "
    "i8[:,::1], i8[::1], i8[::1], f8[::1], i8[:,::1], f8[:,::1], f8)"
)
def _project(
    series: Array,
    outcomes: Array,
    one_step: Array,
    values: Array,
    errors: Array,
    weights: Array,
    pivots: Array,
    matrices: Array,
    numbers: Array,
    shocks: Array,
    summed: Array,
    steps: Array,
    divisors: Array,
    one_step_divisor: float,
) -> None:
    """One run of horizons. The arguments from `numbers` on are a run's `Options`."""
    periods, k, lags, terms, controls, count, first, length, rows, cluster = numbers[:10]
    at_first, per_step, is_summed, form, kind, scale, running, rank = numbers[10:]
    sizes = Sizes(
        periods,
        k,
        lags,
        terms,
        controls,
        count,
        first,
        length,
        rows,
        cluster,
        at_first,
        per_step,
        is_summed,
    )
    space, request = space_at(address(matrices)), Request(shocks, form, kind, scale)
    sums_outcomes = is_summed > 0 and form == INSTRUMENT
    by_date = kind == ROBUST or (kind == CLASSICAL and is_summed > 0 and form != INSTRUMENT)
    draws, stride = series.shape[2], one_step.strides[0]
    all_slopes = Matrix(address(one_step), k * lags * stride, stride)
    all_cov = Matrix(all_slopes.at(k, 0), k * stride, stride)
    all_values = Matrix(address(values), values.strides[1], values.strides[2])  # as (H R, S)
    all_errors = Matrix(address(errors), errors.strides[1], errors.strides[2])
    clear(space.sums.row(0), 0, periods if kind == ROBUST else 0)
    for start in range(0, draws, WIDTH):
        draw = min(start, draws - WIDTH)
        chosen = view(outcomes).from_draw(draw)
        _load(space, sizes, view(series).from_draw(draw), chosen)
        _start_sums(space, sizes, chosen, summed, running)
        worst, of_added = factorise(space, sizes, sums_outcomes)
        _impact(space, k, all_cov.from_draw(draw), form)
        if form >= CHOLESKY and kind == CLASSICAL:
            gaussian_noise(space, sizes, shocks, form == UNIT)
        if form >= CHOLESKY and kind == ROBUST:
            slopes = all_slopes.from_draw(draw)
            impact_noise(space, sizes, slopes, shocks, form == UNIT, one_step_divisor, rank)
        if first == 0 and len(weights):
            persistence(view(weights).from_draw(draw), space, sizes, len(weights))
        left = space.solved.sub(0, columns_at(sizes, length - 1))  # of y_t's cross-products
        for step in range(length):
            before = columns_at(sizes, step - 1) if step else 0
            explained = space.solved.sub(0, before)
            product(left, explained, explained, k, k, columns_at(sizes, step) - before, SUBTRACT)
            place, width, cosine_count, first_cosine = steps[step]
            if by_date:
                partial_out(space, sizes, step, place >= 0, sums_outcomes)
            if place >= 0:
                own_values = all_values.sub(place * count, 0).from_draw(draw)
                own_errors = all_errors.sub(place * count, 0).from_draw(draw)
                smoothing = Smoothing(width, cosine_count, first_cosine)
                asked = (
                    own_values,
                    own_errors,
                    space,
                    sizes,
                    request,
                    chosen,
                    step,
                    smoothing,
                    divisors[place],
                )
                worst = least(
                    worst, two_stages(*asked) if form == INSTRUMENT else one_horizon(*asked)
                )
        so_far = Line(address(pivots), pivots.strides[0])
        so_far.store(draw, least(so_far.load(draw), worst * of_added))


def project(
    series: Array, outcomes: Array, one_step: Array | None, plan: Plan
) -> tuple[Array, Array, Array, Array]:
    """The projections of each series (T, K, B), for the rows of the identity in `outcomes` (R, K, B).

    Cholesky shocks need the parameters of the `one_step` regression, as `var.fit` gives them.
    Returns the responses (H, R, S, B), their standard errors if the task has any, the weights
    (H, 1, B) of `without_bias` if it asks for them, and the draws too ill-conditioned to trust.
    Only for an instrument are the responses themselves summed, and not just their errors.
    """
    (periods, k, draws), count, task = series.shape, len(outcomes), plan.task
    has_impact = one_step is not None and one_step.shape == (k * k * (task.lags + 1), draws)
    if outcomes.shape[1:] != (k, draws) or has_impact != (task.form >= CHOLESKY):
        raise ValueError(f"the outcomes or the one-step fit do not match {series.shape}")
    if (periods, k, count) != plan.shape:
        raise ValueError(f"a plan for {plan.shape} does not suit {(periods, k, count)}")
    wide = max(draws, WIDTH)
    values = aligned(len(task.horizons), count, len(task.shocks), wide)
    errors = aligned(*values.shape) if task.errors else values[:0]
    weights, pivots = np.empty((task.persistence * task.horizons[-1], 1, wide)), np.ones(wide)
    fit = weights[:, 0] if one_step is None else widen(one_step)  # never read if None
    series, outcomes = widen(series), widen(outcomes)
    for run in plan.runs:
        work = aligned(run.elements, WIDTH)
        matrices = table(run.places, work, run.shared)
        _project(series, outcomes, fit, values, errors, weights, pivots, matrices, *run.options)
    doubtful = pivots[:draws] <= PIVOT_FLOOR
    return values[..., :draws], errors[..., :draws], weights[..., :draws], doubtful
