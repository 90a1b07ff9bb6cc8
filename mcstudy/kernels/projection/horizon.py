"""One horizon's responses and errors.

Given a horizon's other regressors, let y_t have the cross-products F F', and let g be an
outcome's coefficients on F^-1 y_t. The response to an impact vector b is g' v, for v = F^-1 b, and
its classical variance is |v|^2 times the residual variance. A direct projection has for b a column
of F over its diagonal element, and leaves the later variables out of its fit.
"""

from typing import NamedTuple

from mcstudy.kernels.algebra import factor
from mcstudy.kernels.jit import Array, inner
from mcstudy.kernels.lanes import Lanes, fma, if_less, splat, sqrt
from mcstudy.kernels.products import SET, SUBTRACT, product
from mcstudy.kernels.projection.errors import (
    Smoothing,
    date_weights,
    robust_variances,
    summed_classical_variances,
    through_impact,
)
from mcstudy.kernels.projection.moments import least
from mcstudy.kernels.projection.space import Sizes, Space, clear, columns_at, unwhiten, whiten
from mcstudy.kernels.sums import dot_of_lines
from mcstudy.kernels.views import Matrix, copy

# The shocks: an instrument's, those of the direct regression, y_t's own, and Cholesky's, plain or
# with unit impact.
INSTRUMENT, DIRECT, REDUCED, CHOLESKY, UNIT = range(5)
NO_ERRORS, CLASSICAL, ROBUST = range(3)


class Request(NamedTuple):
    """The part of a task that is the same at each step."""

    shocks: Array  # or the instrument
    form: int
    errors: int
    scale: int  # the variable that an instrument is for


@inner
def _solve_step(space: Space, sizes: Sizes, step: int, form: int) -> Lanes:
    """F, v, the responses, and g in place of the outcomes' products with y_t. Gives F's least
    relative pivot."""
    k, outcomes, size = sizes.k, sizes.outcomes, columns_at(sizes, step)
    behind = columns_at(sizes, sizes.steps - 1)
    own, innovation, worst = space.solved.sub(k + step * outcomes, 0), space.innovation, splat(1.0)
    for i in range(k):
        copy(innovation.row(i), space.solved.sub(i, behind).row(0), i + 1)
    factor(innovation, k, space.zeros.row(0))
    for i in range(k):
        pivot = innovation.load(i, i)
        worst = least(worst, pivot * pivot / space.scales.load(0, sizes.controls + i))
        copy(space.directions.row(i), space.impact.row(i), k)
        if form == DIRECT:
            space.directions.store(i, i, splat(1.0) / pivot)
    if form != DIRECT:
        whiten(space.directions, innovation, k, k)
    g = own.sub(0, behind)
    product(g.transposed(), space.solved, own, k, outcomes, size, SUBTRACT)
    whiten(g, innovation, outcomes, k)
    product(space.responses, g, space.directions, outcomes, k, k, SET)
    for i in range(outcomes):
        explained = splat(0.0)
        for m in range(size):
            explained = fma(own.load(i, m), own.load(i, m), explained)
        space.squares.store(i, 0, g.load(i, k) - explained)
        space.squares.store(i, 1, g.load(i, k))
    return worst


@inner
def _take_out(space: Space, sizes: Sizes, step: int, start: int, stop: int, by_date: bool) -> None:
    """Add the variables of y_t from `start` to `stop` to the outcomes' fit."""
    outcomes, slopes = sizes.outcomes, space.small
    g = space.solved.sub(sizes.k + step * outcomes, columns_at(sizes, sizes.steps - 1))
    for i in range(outcomes):
        clear(slopes.row(i), 0, start)
        for m in range(start, stop):
            slopes.store(i, m, g.load(i, m))
            space.squares.store(i, 0, space.squares.load(i, 0) - g.load(i, m) * g.load(i, m))
    if by_date:
        unwhiten(slopes, space.innovation, outcomes, stop)
        residuals, y = space.residuals.transposed(), space.partialled.transposed()
        product(residuals, y, slopes, sizes.rows - step, outcomes, stop, SUBTRACT)


@inner
def one_horizon(
    values: Matrix,
    errors: Matrix,
    space: Space,
    sizes: Sizes,
    request: Request,
    chosen: Matrix,
    step: int,
    smoothing: Smoothing,
    divisors: Array,
) -> Lanes:
    """Write one horizon's `values` and `errors` (R, S). Gives its least relative pivot.

    For a summed outcome the errors are those of the sum, and the values are left to be summed.
    """
    k, outcomes, form, zero, one = sizes.k, sizes.outcomes, request.form, splat(0.0), splat(1.0)
    on_impact, robust = sizes.first + step == 0, request.errors == ROBUST
    has_slopes, worst, fitted = form == DIRECT or not on_impact, one, 0
    if has_slopes:
        worst = _solve_step(space, sizes, step, form)
    else:
        product(space.responses, chosen, space.impact, outcomes, k, k, SET)
    summed = sizes.summed > 0 and request.errors != NO_ERRORS
    for i in range(outcomes):
        for column, j in enumerate(request.shocks):
            size = space.impact.load(j, j) if form == UNIT else one
            values.store(i, column, space.responses.load(i, j) / size)
        for m in range(k if summed else 0):
            total = fma(
                space.totals.load(i, k), space.totals.load(i, m), space.responses.load(i, m)
            )
            space.totals.store(i, m, total)
            space.responses.store(i, m, total)
    if has_slopes and robust:
        date_weights(space, k, sizes.rows - step, request.shocks)
    for column, j in enumerate(request.shocks):
        variances = errors.column(column)
        needed = j + 1 if form == DIRECT else k
        start = k if form < CHOLESKY else j + (form == UNIT)  # the shocks whose error counts
        if has_slopes and needed > fitted:
            _take_out(space, sizes, step, fitted, needed, robust or summed)
            fitted = needed
        rows, divisor = sizes.rows - step, divisors[column]
        if has_slopes and robust:
            robust_variances(
                variances, space, sizes, rows, column, start, smoothing, divisor, summed
            )
        elif has_slopes and summed:
            summed_classical_variances(variances, space, sizes, rows, column, j, divisor)
        length = zero
        for m in range(k if has_slopes else 0):
            length = fma(space.directions.load(j, m), space.directions.load(j, m), length)
        size = space.impact.load(j, j) if form == UNIT else one
        for i in range(outcomes):
            fixed = zero  # 1 where a direct regression on impact has its outcome on the right
            for m in range(j + 1 if on_impact and form == DIRECT else 0):
                fixed = fixed + chosen.load(i, m)
            values.store(i, column, if_less(zero, fixed, chosen.load(i, j), values.load(i, column)))
            variance = zero
            if has_slopes:
                squares = space.squares.load(i, 0)
                worst = least(worst, squares / space.squares.load(i, 1) + fixed)
                classical = squares * length / splat(divisor)
                variance = variances.load(i) if robust or summed else classical
            if request.errors != NO_ERRORS:
                variance = variance + through_impact(space, k, i, column, start)
                error = if_less(zero, variance, sqrt(variance) / size, zero)
                variances.store(i, if_less(zero, fixed, zero, error))
    return worst


@inner
def two_stages(
    values: Matrix,
    errors: Matrix,
    space: Space,
    sizes: Sizes,
    request: Request,
    chosen: Matrix,
    step: int,
    smoothing: Smoothing,
    divisors: Array,
) -> Lanes:
    """As `one_horizon`, for an instrument. A variable's row of F holds its coefficients on F^-1 y_t,
    as g does an outcome's, so any two series' product is that of their rows."""
    k, z, s, zero, rows = sizes.k, request.shocks[0], request.scale, splat(0.0), sizes.rows - step
    worst, robust = _solve_step(space, sizes, step, DIRECT), request.errors == ROBUST
    g = space.solved.sub(k + step * sizes.outcomes, columns_at(sizes, sizes.steps - 1))
    instrument, scale = space.innovation.row(z), space.innovation.row(s)
    inverse = splat(1.0) / dot_of_lines(instrument, scale, min(z, s) + 1)
    length = dot_of_lines(instrument, instrument, z + 1) * inverse * inverse
    on_impact = splat(1.0 if sizes.first + step == 0 else 0.0)
    for i in range(sizes.outcomes):
        fixed, value = (
            on_impact * chosen.load(i, s),
            dot_of_lines(g.row(i), instrument, z + 1) * inverse,
        )
        values.store(i, 0, if_less(zero, fixed, fixed, value))
        of_scale = value * value * dot_of_lines(scale, scale, s + 1)
        squares = (
            space.squares.load(i, 0)
            + of_scale
            - (value + value) * dot_of_lines(g.row(i), scale, s + 1)
        )
        worst = least(worst, squares / (space.squares.load(i, 1) + of_scale) + fixed)
        if request.errors == CLASSICAL:
            errors.store(i, 0, squares * length / splat(divisors[0]))
        for t in range(rows if robust else 0):
            space.residuals.store(
                i, t, space.residuals.load(i, t) - value * space.partialled.load(s, t)
            )
    if robust:
        for t in range(rows):
            space.weights.store(0, t, space.partialled.load(z, t) * inverse)
        robust_variances(errors.column(0), space, sizes, rows, 0, k, smoothing, divisors[0], False)
    for i in range(sizes.outcomes if request.errors != NO_ERRORS else 0):
        error = if_less(zero, errors.load(i, 0), sqrt(errors.load(i, 0)), zero)
        errors.store(i, 0, if_less(zero, on_impact * chosen.load(i, s), zero, error))
    return worst
