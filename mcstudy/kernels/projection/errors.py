"""Robust errors of a projection, from each date's score: its weight times its residual.

Bartlett's weights are the overlaps of moving sums, so a long-run variance is a sum of squared
differences of the scores' running sum. White's variance has a window of one date.
"""

from typing import NamedTuple

from mcstudy.kernels.jit import Array, inlined, inner
from mcstudy.kernels.lanes import Lanes, fma, if_less, splat, sqrt
from mcstudy.kernels.products import SET, SUBTRACT, product, product_shared
from mcstudy.kernels.projection.space import (
    Sizes,
    Space,
    clear,
    columns_at,
    known_at,
    place_of_known,
    remove_trend,
    unwhiten,
    whiten,
)
from mcstudy.kernels.views import Line, Matrix, copy


@inner
def _less_fit(
    out: Matrix, data: Matrix, space: Space, sizes: Sizes, given: int, count: int, step: int
) -> None:
    """out = `count` series less their fit, from whitened `space.coefficients`. The first `given`
    series are in `data`, and any other is zero."""
    coefficients, terms, rows = space.coefficients, sizes.terms, sizes.rows - step
    unwhiten(coefficients, space.triangle, count, columns_at(sizes, step))
    for i in range(count):
        series, source = out.row(i), data.row(i) if i < given else Line(space.zeros.start, 0)
        level = coefficients.load(i, 0) if terms else splat(0.0)
        slope = coefficients.load(i, 1) if terms == 2 else splat(0.0)
        for t in range(rows):
            series.store(t, source.load(t) - level)
        for t in range(rows if terms == 2 else 0):
            series.store(t, fma(slope, splat((sizes.rows - 1) / 2 - t), series.load(t)))
    slopes, depth = coefficients.sub(0, terms), sizes.controls - terms
    product(out.transposed(), space.history, slopes, rows, count, depth, SUBTRACT)
    known = known_at(sizes, step)
    if known:
        for column in range(known):
            own = coefficients.column(place_of_known(sizes, column))
            copy(space.projected.column(column), own, count)
        product_shared(out, space.projected, space.known.transposed(), count, rows, known, SUBTRACT)


@inner
def partial_out(
    space: Space, sizes: Sizes, step: int, with_outcomes: bool, sums_outcomes: bool
) -> None:
    """Bring `space.partialled` up to this step, and if asked put the outcomes less their fit on
    the regressors in `space.residuals`. Each new column changes y_t's fit by a term of rank one."""
    k, outcomes, rows, size = sizes.k, sizes.outcomes, sizes.rows - step, columns_at(sizes, step)
    if step == 0:
        for i in range(k):
            copy(space.coefficients.row(i), space.solved.row(i), size)
        current = space.history.sub(sizes.lags - 1, 0).transposed()
        _less_fit(space.partialled, current, space, sizes, k, k, 0)
    count, new = outcomes if with_outcomes else 0, 1 + sizes.per_step if step else 0
    for i in range(count):
        copy(space.coefficients.row(i), space.solved.row(k + step * outcomes + i), size)
    for a in range(new):
        clear(space.coefficients.row(count + a), 0, size)
        space.coefficients.store(count + a, size - new + a, splat(1.0))
    leads = space.leads.sub(0, sizes.lags - 1 + sizes.first + step)
    for i in range(outcomes if sums_outcomes else 0):
        carried = space.totals.load(i, k) if step else splat(0.0)
        for t in range(rows):
            space.running.store(i, t, fma(carried, space.running.load(i, t), leads.load(i, t)))
    _less_fit(
        space.residuals,
        space.running if sums_outcomes else leads,
        space,
        sizes,
        count,
        count + new,
        step,
    )
    for a in range(new):
        column = space.residuals.row(count + a)  # minus the whitened one, on the rows that are left
        for i in range(k):
            series, weight = space.partialled.row(i), space.solved.load(i, size - new + a)
            for t in range(rows):
                series.store(t, fma(weight, column.load(t), series.load(t)))


@inlined
def _tail(sums: Line, rows: int, width: int, squares: Lanes) -> Lanes:
    """Add the squares of the moving sums that overhang the last date."""
    total = sums.load(rows - 1)
    for t in range(rows - width, rows - 1):
        part = total - sums.load(t)
        squares = fma(part, part, squares)
    return squares


@inner
def date_weights(space: Space, k: int, rows: int, shocks: Array) -> None:
    """`space.weights`, from `space.directions`."""
    for column, j in enumerate(shocks):
        copy(space.small.row(column), space.directions.row(j), k)
    unwhiten(space.small, space.innovation, len(shocks), k)
    by_date, y = space.weights.transposed(), space.partialled.transposed()
    product(by_date, y, space.small, rows, len(shocks), k, SET)


@inner
def _moving_squares(
    scores: Line, sums: Line, residuals: Line, weights: Line, rows: int, width: int, cluster: int
) -> tuple[Lanes, Lanes]:
    """Fill `scores`, and sum the squares of their moving sums of two widths. Zeros precede `sums`."""
    total = own = slow = splat(0.0)
    for t in range(rows):
        score = residuals.load(t) * weights.load(t)
        scores.store(t, score)
        total = total + score
        near, far = total - sums.load(t - width), total - sums.load(t - cluster)
        sums.store(t, total)
        own, slow = fma(near, near, own), fma(far, far, slow)
    return _tail(sums, rows, width, own), _tail(sums, rows, cluster, slow)


@inlined
def _cluster_scale(sizes: Sizes) -> float:
    """What turns moving sums into a root, as in `estimators.regression.clustered_root`."""
    rows, width = sizes.periods - sizes.lags, sizes.cluster
    return float((width * (1 - width / rows + (width**2 - 1) / (3 * rows**2))) ** -0.5)


@inner
def gaussian_noise(space: Space, sizes: Sizes, shocks: Array, unit: bool) -> None:
    """`space.noise_moments` of `impact_noise`, for Gaussian errors."""
    k, rows = sizes.k, sizes.periods - sizes.lags
    for column, j in enumerate(shocks):
        for m in range(k):
            clear(space.noise_moments.row(column * k + m), 0, k)
            share = 1.0 if m > j else 0.0 if unit else 0.5
            space.noise_moments.store(column * k + m, m, splat(share / rows))


@inner
def impact_noise(
    space: Space, sizes: Sizes, slopes: Matrix, shocks: Array, unit: bool, divisor: float, rank: int
) -> None:
    """The long-run error of the Cholesky factor P, from the one-step regression's `slopes`.

    With e = P^-1 u, date t moves the response to shock j by the sum over m >= j of the response to
    shock m times c_m = e_m e_j / divisor, centred. c_j is halved, and is absent with `unit`.
    `space.noise_moments` gets the long-run covariance of c for each shock, and `space.noise` c
    smoothed twice, whose product with any scores is their long-run covariance with c.
    """
    k, lags, width, rows = sizes.k, sizes.lags, sizes.cluster, sizes.periods - sizes.lags
    shock, line, scale = space.partialled, space.weights.row(0), splat(_cluster_scale(sizes))
    for i in range(k):
        copy(shock.row(i), space.history.sub(lags, 0).column(i), rows)
        for lag in range(lags):  # the history has the oldest date first
            oldest_first = space.coefficients.sub(i, (lags - 1 - lag) * k)
            copy(oldest_first.row(0), slopes.sub(i, lag * k).row(0), k)
    product(shock.transposed(), space.history, space.coefficients, rows, k, k * lags, SUBTRACT)
    for i in range(k):
        remove_trend(shock.row(i), rows, sizes.terms)
    if rank:
        basis = space.one_step_basis
        product_shared(space.projected, shock, basis, k, rank, rows, SET)
        product_shared(shock, space.projected, basis.transposed(), k, rows, rank, SUBTRACT)
    whiten(shock.transposed(), space.impact.transposed(), rows, k)
    for column, j in enumerate(shocks):
        start = j + unit
        roots = space.noise.sub(column * k + start, 0)
        for m in range(start, k):
            root, total = roots.row(m - start), splat(0.0)
            share = splat((0.5 if m == j else 1.0) / divisor) * scale
            for t in range(rows):
                line.store(t, shock.load(m, t) * shock.load(j, t) * share)
            remove_trend(line, rows, 1)
            clear(line, rows, rows + width)
            for t in range(rows + width):
                total = total + (
                    line.load(t) - line.load(t - width) if t >= width else line.load(t)
                )
                root.store(t, total)
        moments = space.noise_moments.sub(column * k + start, start)
        product(moments, roots, roots, k - start, k - start, rows + width - 1, SET)
        for m in range(k - start):
            root, total = roots.row(m), splat(0.0)
            for t in range(width):
                total = total + root.load(t)
            for t in range(rows):
                change = root.load(t + width) - root.load(t)
                root.store(t, total * scale)
                total = total + change


@inner
def through_impact(space: Space, k: int, outcome: int, column: int, start: int) -> Lanes:
    """The variance of a response that is due to the impact matrix. Shocks from `start` on count."""
    responses, moments = space.responses.row(outcome), space.noise_moments.sub(column * k, 0)
    variance = splat(0.0)
    for m in range(start, k):
        total = splat(0.0)
        for other in range(start, k):
            total = fma(moments.load(m, other), responses.load(other), total)
        variance = fma(total, responses.load(m), variance)
    return variance


class Smoothing(NamedTuple):
    """How one horizon's scores become a variance."""

    width: int  # of the moving sums
    cosines: int  # if there are any, they take the place of those sums
    first_cosine: int  # their place in `space.cosines`


@inner
def _carry(
    total: Line, carried: Lanes, residuals: Line, weights: Line, scale: Lanes, rows: int, dates: int
) -> None:
    """total = carried * total + scale * residuals * weights, where the last two end at `rows`."""
    for t in range(dates):
        score = scale * residuals.load(t) * weights.load(t) if t < rows else splat(0.0)
        total.store(t, fma(carried, total.load(t), score))


@inner
def summed_classical_variances(
    out: Line, space: Space, sizes: Sizes, rows: int, column: int, shock: int, divisor: float
) -> None:
    """Each outcome's variance through the slopes. Two horizons' responses covary by the product of
    their residuals, times that of their `space.directions`."""
    k, dates, scale = sizes.k, sizes.periods - sizes.lags, splat(divisor**-0.5)
    for i in range(sizes.outcomes):
        variance = splat(0.0)
        for m in range(k):
            total = space.running.row((column * sizes.outcomes + i) * k + m)
            weight = Line(space.directions.at(shock, m), 0)
            _carry(
                total, space.totals.load(i, k), space.residuals.row(i), weight, scale, rows, dates
            )
            for t in range(dates):
                variance = fma(total.load(t), total.load(t), variance)
        out.store(i, variance)


@inner
def robust_variances(
    out: Line,
    space: Space,
    sizes: Sizes,
    rows: int,
    column: int,
    start: int,
    smoothing: Smoothing,
    divisor: float,
    sums_scores: bool,
) -> None:
    """Each outcome's variance through the slopes, plus twice its covariance with the part through
    the impact matrix (none if `start` is K), whose correlation is the long-run one."""
    k, zero, outcomes = sizes.k, splat(0.0), sizes.outcomes
    sums, slow = space.sums.sub(0, sizes.periods).row(0), space.coefficients.column(0)
    dates, scale = (sizes.periods - sizes.lags, 1.0) if sums_scores else (rows, rows / divisor)
    for i in range(outcomes):
        residuals, weights = space.residuals.row(i), space.weights.row(column)
        if sums_scores:
            total, carried = space.running.row(column * outcomes + i), space.totals.load(i, k)
            _carry(total, carried, residuals, weights, splat((rows / divisor) ** 0.5), rows, dates)
            residuals, weights = total, Line(space.small.start, 0)  # the same weight at every date
            weights.store(0, splat(1.0))
        series = space.scores.row(i), sums, residuals, weights
        own, clustered = _moving_squares(*series, dates, smoothing.width, sizes.cluster)
        out.store(i, own * splat(scale / smoothing.width))
        slow.store(i, clustered)
    count = smoothing.cosines
    if count:
        cosines = space.cosines.sub(smoothing.first_cosine, 0)
        product_shared(space.projected, space.scores, cosines, outcomes, count, dates, SET)
        for i in range(outcomes):
            own = zero
            for c in range(count):
                own = fma(space.projected.load(i, c), space.projected.load(i, c), own)
            out.store(i, own * splat(scale))
    cross, noise = space.small, space.noise.sub(column * k + start, 0)
    product(cross.transposed(), noise, space.scores, k - start, outcomes, dates, SET)
    twice = splat(2 / _cluster_scale(sizes))
    for i in range(outcomes):
        shared, variance = zero, out.load(i)
        for m in range(start, k):
            shared = fma(cross.load(i, m - start), space.responses.load(i, m), shared)
        rescaling = if_less(zero, slow.load(i), twice * sqrt(variance / slow.load(i)), zero)
        out.store(i, fma(rescaling, shared, variance))
