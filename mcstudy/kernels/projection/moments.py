"""The cross-products of every horizon's regression, and their one factorisation.

Row t of the regressors, [y_(t-lags+1), ..., y_t], is K lags adjacent elements of the history, so
`space.history` read beyond its K columns is the matrix of regressors. Only the products with the
oldest date are summed over the sample. Moving both factors one date on changes a sum at its ends.
"""

from mcstudy.kernels.algebra import factor
from mcstudy.kernels.jit import inlined, inner
from mcstudy.kernels.lanes import LANES_BYTES, Lanes, fma, if_less, load_scalar, splat
from mcstudy.kernels.products import ADD, SET, product, product_shared
from mcstudy.kernels.projection.space import (
    Sizes,
    Space,
    clear,
    columns_at,
    known_at,
    place_of_known,
    whiten,
)
from mcstudy.kernels.views import Matrix, copy

_DATES = 40  # summed at a time, so that they stay in the first-level cache


@inlined
def least(so_far: Lanes, value: Lanes) -> Lanes:
    """The smaller of the two, where a `value` that is negative or NaN counts as 0."""
    zero = splat(0.0)
    return if_less(zero, value, if_less(value, so_far, value, so_far), zero)


@inner
def _over_dates(out: Matrix, a: Matrix, b: Matrix, rows: int, columns: int, dates: int) -> None:
    """out = a' b, for a (dates, rows) and b (dates, columns)."""
    for t in range(0, dates, _DATES):
        left, right = a.sub(t, 0).transposed(), b.sub(t, 0).transposed()
        product(out, left, right, rows, columns, min(_DATES, dates - t), ADD if t else SET)


@inner
def _with_terms(out: Matrix, x: Matrix, rows: int, k: int, width: int, terms: int) -> None:
    """out (width, terms) = x' [1, centred trend], where x[t, m + k] is x[t + 1, m]."""
    middle = (rows - 1) / 2
    for m in range(width if terms else 0):
        total = tilt = splat(0.0)
        if m < k:
            for t in range(rows):
                total = total + x.load(t, m)
            for t in range(rows if terms == 2 else 0):
                tilt = fma(x.load(t, m), splat(t - middle), tilt)
        else:
            leaving, entering = x.load(0, m - k), x.load(rows - 1, m)
            total = out.load(m - k, 0) - leaving + entering
            ends = splat(middle) * leaving + splat(rows - middle) * entering
            tilt = out.load(m - k, terms - 1) + ends - total
        out.store(m, 0, total)
        if terms == 2:
            out.store(m, 1, tilt)


@inner
def _regressors(space: Space, sizes: Sizes) -> None:
    """The lower triangle of X'X for X = [controls, y_t], and the scales of its pivots."""
    k, terms, rows, width = sizes.k, sizes.terms, sizes.rows, sizes.k * sizes.lags
    gram, x, scales = space.triangle, space.history, space.scales.row(0)
    block = gram.sub(terms, terms)
    for term in range(terms):
        gram.store(term, 0, splat(0.0))
        gram.store(term, term, splat(rows * (rows * rows - 1.0) / 12 if term else rows))
        scales.store(term, gram.load(term, term))
    _with_terms(gram.sub(terms, 0), x, rows, k, width, terms)
    _over_dates(block, x, x, width, k, rows)
    for m in range(k, width):
        leaving, entering = splat(0.0) - x.load(0, m - k), x.load(rows - 1, m)
        for j in range(k, m + 1):
            shortened = fma(leaving, x.load(0, j - k), block.load(m - k, j - k))
            block.store(m, j, fma(entering, x.load(rows - 1, j), shortened))
    for m in range(width):
        own, oldest = block.load(m, m), block.load(m % k, m % k)
        scales.store(terms + m, if_less(own, oldest, oldest, own))


@inner
def _outcome(space: Space, sizes: Sizes, outcome: int, is_summed: bool) -> None:
    """One outcome's rows of `space.solved`, before they are whitened."""
    k, terms, rows, steps = sizes.k, sizes.terms, sizes.rows, sizes.steps
    x, width, size = space.history, k * sizes.lags, columns_at(sizes, steps - 1)
    leads = Matrix(space.leads.at(outcome, sizes.lags - 1 + sizes.first), LANES_BYTES, LANES_BYTES)
    row_step = sizes.outcomes * space.solved.row_step
    own = Matrix(space.solved.at(k + outcome, 0), row_step, LANES_BYTES)  # a step to a row
    cross = own.sub(0, terms)
    _with_terms(own, leads, rows, 1, steps, terms)
    _over_dates(cross.transposed(), x, leads, width, 1, rows)
    _over_dates(cross.sub(1, 0), leads.sub(0, 1), x, steps - 1, k, rows)
    for step in range(1, steps):
        leaving = splat(0.0) - leads.load(0, step - 1)
        for m in range(width - k):
            cross.store(step, m + k, fma(leaving, x.load(0, m), cross.load(step - 1, m)))
    squares = splat(0.0)
    for t in range(rows - 1, -1, -1):  # step t leaves out the first t values
        squares = fma(leads.load(t, 0), leads.load(t, 0), squares)
        if t < steps:
            own.store(t, size + k, squares)
    for step in range(steps):  # move y_t's columns behind the added ones
        for m in range(k - 1, -1, -1):
            own.store(step, size + m, own.load(step, sizes.controls + m))
        clear(own.row(step), sizes.controls, size)  # the outcome is 0 where a dummy is not
    for top in range(0, steps if known_at(sizes, steps - 1) else 0, 4):
        height = min(4, steps - top)
        count = known_at(sizes, steps - 1 if is_summed else top + height - 1)
        product_shared(space.projected, leads.sub(top, 0), space.known, height, count, rows, SET)
        for column in range(count):
            to = own.sub(top, place_of_known(sizes, column))
            copy(to.column(0), space.projected.column(column), height)
    if is_summed:
        _sum_over_steps(own, leads, space, sizes, outcome)


@inner
def _sum_over_steps(own: Matrix, leads: Matrix, space: Space, sizes: Sizes, outcome: int) -> None:
    """Turn the products of an outcome's leads into those of their running sum."""
    size, k = columns_at(sizes, sizes.steps - 1), sizes.k
    total, carried = space.running.row(outcome), space.totals.load(outcome, k)
    clear(total, 0, sizes.rows)
    for step in range(sizes.steps):
        for m in range(size + k if step else 0):
            own.store(step, m, fma(carried, own.load(step - 1, m), own.load(step, m)))
        squares = splat(0.0)
        for t in range(sizes.rows):
            value = fma(carried, total.load(t), leads.load(step, t))
            total.store(t, value)
            squares = fma(value, value, squares)
        own.store(step, size + k, squares)
        for dummy in range(step):
            own.store(step, columns_at(sizes, dummy), total.load(sizes.rows - 1 - dummy))


@inner
def _added_columns(space: Space, sizes: Sizes) -> None:
    """Their products with all the regressors, and with y_t."""
    k, terms, controls, last = sizes.k, sizes.terms, sizes.controls, sizes.steps - 1
    lagged, added = controls - terms, space.triangle.sub(controls, 0)
    for a in range(columns_at(sizes, last) - controls):
        for m in range(terms + a + 1):
            value = load_scalar(space.added_products.at(a, m))
            added.store(a, m if m < terms else lagged + m, value)
    count, past = known_at(sizes, last), space.history.transposed()
    product_shared(space.projected, past, space.known, lagged + k, count, sizes.rows, SET)
    for column in range(count + last):
        if column < count:
            place, products = place_of_known(sizes, column), space.projected.column(column)
        else:  # a dummy picks out its own row
            dummy = column - count
            place, products = columns_at(sizes, dummy), space.history.row(sizes.rows - 1 - dummy)
        copy(space.triangle.sub(place, terms).row(0), products, lagged)
        for i in range(k):
            space.solved.store(i, place, products.load(lagged + i))


@inner
def factorise(space: Space, sizes: Sizes, sums_outcomes: bool) -> tuple[Lanes, Lanes]:
    """Fill `space.triangle` and `space.solved`. Gives the least relative pivot of the controls,
    and that of the added columns. A dummy's is one less its row's leverage."""
    k, controls = sizes.k, sizes.controls
    triangle, solved, size = space.triangle, space.solved, columns_at(sizes, sizes.steps - 1)
    _regressors(space, sizes)
    for i in range(k):
        copy(solved.row(i), triangle.row(controls + i), controls)
        copy(solved.sub(i, size).row(0), triangle.sub(controls + i, controls).row(0), i + 1)
    _added_columns(space, sizes)
    for outcome in range(sizes.outcomes):
        _outcome(space, sizes, outcome, sums_outcomes)
    clear(space.zeros.row(0), 0, size + k)
    factor(triangle, size, space.zeros.row(0))
    whiten(solved, triangle, k, size)
    for step in range(0, sizes.steps, 8):  # an outcome needs only the dummies up to its own
        count = min(8, sizes.steps - step)
        outcomes = solved.sub(k + step * sizes.outcomes, 0)
        whiten(outcomes, triangle, count * sizes.outcomes, columns_at(sizes, step + count - 1))
    of_controls = of_added = splat(1.0)
    for m in range(size):
        pivot = triangle.load(m, m) * triangle.load(m, m)
        if m < controls:
            of_controls = least(of_controls, pivot / space.scales.load(0, m))
        else:
            of_added = least(of_added, pivot)
    return of_controls, of_added
