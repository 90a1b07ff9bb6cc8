"""Sends the projections that the kernel covers to it, and the rest to one regression at a time."""

import functools

import numpy as np

from mcstudy.estimators.batches import Batch, Series, pieces, with_roots
from mcstudy.estimators.projection.design import Once, ProjectionDesign, Question, afresh, draws_in
from mcstudy.estimators.projection.reduced_form import KERNEL_FORMS
from mcstudy.estimators.role import BatchEstimates, side_by_side
from mcstudy.kernels.jit import Array
from mcstudy.kernels.lanes import WIDTH
from mcstudy.kernels.projection import Task, driver, project, without_bias
from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import up_to

_ERRORS = {
    None: driver.NO_ERRORS,
    "homoskedastic": driver.CLASSICAL,
    "robust": driver.ROBUST,
    "newey-west": driver.ROBUST,
}


def quickest(
    design: ProjectionDesign, batch: Batch, question: Question, once: Once = afresh
) -> BatchEstimates:
    """`design.estimates`, by the quickest way that can be trusted for each draw."""
    plan = _plan_for(design, question)
    if plan is None or not isinstance(batch, Series):
        return _in_pieces(design, batch, question, once)
    found, doubtful = _by_kernel(design, batch, question, *plan)
    if not doubtful.any():
        return found
    if len(doubtful) == 1:
        return design.estimates(batch, question, once)
    draws = np.flatnonzero(doubtful)
    padded = np.resize(draws, -(-len(draws) // WIDTH) * WIDTH)  # NumPy sums one draw differently
    exact = _in_pieces(design, Series(batch.y.take(padded, axis=-1)), question, afresh)
    for quick, careful in zip(found, exact, strict=True):
        if quick is not None and careful is not None:
            quick[..., draws] = careful[..., : len(draws)]
    return found


def has_kernel(target: Target, variance: str | None) -> bool:
    """Whether projections on all of y_t do, if each horizon has its own dates."""
    if (formula := target.formula) is None or formula.cumulative or variance not in _ERRORS:
        return False
    return (formula.identification, formula.unit) in KERNEL_FORMS


def _plan_for(design: ProjectionDesign, question: Question) -> tuple[Task, Array, Array] | None:
    is_plain = question.target.formula is not None and design.controls is None
    return _plan(design, question) if is_plain else None  # so that the cache holds no data


def by_kernel_alone(design: ProjectionDesign, batch: Series, question: Question) -> BatchEstimates:
    """The same where there is a kernel, but NaN where it cannot be trusted."""
    plan = _plan(design, question)
    assert plan is not None
    found, doubtful = _by_kernel(design, batch, question, *plan)
    found.values[..., doubtful] = np.nan
    return found


def _in_pieces(
    design: ProjectionDesign, batch: Batch, question: Question, once: Once
) -> BatchEstimates:
    """Each date's influence on each slope takes room, so errors are found for a few draws."""
    size = with_roots((len(design.horizons) + 1) * design.k**2)
    if question.variance is None or draws_in(batch) <= size:
        return design.estimates(batch, question, once)
    return side_by_side([design.estimates(piece, question) for piece in pieces(batch, size)])


@functools.lru_cache(maxsize=256)
def _plan(design: ProjectionDesign, question: Question) -> tuple[Task, Array, Array] | None:
    """If the kernel covers the question: its task, and the responses' rows of the identity, both
    as (R, K) and one to a lane."""
    target, horizons, variance = question
    assert target.formula is not None
    form = design.kernel_form(target.formula)
    if form is None or design.common or target.formula.cumulative or variance not in _ERRORS:
        return None
    frame, horizons = target.frame(design.k), up_to(horizons) if design.corrected else horizons
    omitted = [design.omitted(shock) for shock in frame.shocks]
    task = Task(
        lags=design.lags,
        terms=design.terms,
        horizons=horizons,
        shocks=frame.shocks,
        form=form,
        errors=_ERRORS[variance],
        windows=tuple(design.window(h, variance) for h in horizons),
        divisors=tuple(tuple(design.divisor(h, fewer) for fewer in omitted) for h in horizons),
        one_step_divisor=design.divisor(1),
        persistence=design.corrected,
    )
    outcomes = np.eye(design.k)[list(frame.responses)]
    return task, outcomes, outcomes.T.take(range(max(len(outcomes), WIDTH)), 1, mode="wrap")[None]


def _by_kernel(
    design: ProjectionDesign,
    batch: Series,
    question: Question,
    task: Task,
    outcomes: Array,
    by_lane: Array,
) -> tuple[BatchEstimates, Array]:
    """The estimates, and the draws for which they cannot be trusted."""
    y, draws, count = batch.y, batch.y.shape[-1], len(outcomes)
    one_step, unsure = None, np.zeros(draws, bool)
    if task.form >= driver.CHOLESKY:
        one_step, unsure = batch.fit(task.lags, task.terms, task.one_step_divisor)
    if draws == 1:  # the lanes would be idle, so each takes one response
        lanes = by_lane.shape[-1]
        y, chosen = y.repeat(lanes, axis=-1), by_lane
        one_step = None if one_step is None else one_step.repeat(lanes, axis=-1)
    else:
        chosen = outcomes[..., None].repeat(draws, axis=-1)
    values, errors, weights, doubtful = project(y, chosen, one_step, task)
    if design.corrected:
        path = values.reshape(len(values), -1, values.shape[-1])
        values = without_bias(path, weights, design.rows(0)).reshape(values.shape)
    if draws == 1:
        values, errors = (array[..., :count].swapaxes(1, 3) for array in (values, errors))
        doubtful = np.array([doubtful.any()])
    if len(task.horizons) > len(question.horizons):
        values, errors = (x[list(question.horizons)] if len(x) else x for x in (values, errors))
    found = BatchEstimates(values, errors if task.errors else None, np.ones(draws, bool))
    return found.times(question.target.shock_size), doubtful | unsure
