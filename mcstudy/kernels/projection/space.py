"""The sizes and the work space of a run of consecutive horizons, and its triangular solves."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.kernels.jit import Array, inlined, inner
from mcstudy.kernels.lanes import LANES_BYTES, fma, splat
from mcstudy.kernels.products import SUBTRACT, product
from mcstudy.kernels.tables import table_of
from mcstudy.kernels.views import Line, Matrix


class Sizes(NamedTuple):
    periods: int
    k: int
    lags: int  # dates on the right, y_t included
    terms: int
    controls: int  # C, the deterministic terms and the dates before t
    outcomes: int  # R
    first: int  # horizon
    steps: int  # horizons from `first` on. Step s has dropped s rows, and so has s dummies
    rows: int  # of the first horizon
    cluster: int  # the width of the window that allows for volatility clusters
    at_first: int  # known columns, such as seasons, that every step has
    per_step: int  # known columns that each step adds behind its dummy: `exog` at one more date
    summed: int  # 1 if any outcome is cumulated. The run then has every horizon from 0 on


@inlined
def columns_at(sizes: Sizes, step: int) -> int:
    """How many regressors a step has, beside y_t: the controls, and those added to them."""
    return sizes.controls + sizes.at_first + step * (1 + sizes.per_step)


@inlined
def known_at(sizes: Sizes, step: int) -> int:
    """How many of those are known columns, which are the same in every draw."""
    return sizes.at_first + step * sizes.per_step


@inlined
def place_of_known(sizes: Sizes, column: int) -> int:
    """Where one of them is among the regressors."""
    dummies = 0 if column < sizes.at_first else (column - sizes.at_first) // sizes.per_step + 1
    return sizes.controls + column + dummies


class Space:
    """It exists only in compiled code, which gets one from `space_at`."""

    history: Matrix  # (T, K), less its mean or line
    leads: Matrix  # (R, T + steps): the outcomes, and then zeros
    triangle: Matrix  # the cross-products of [controls, added columns], and then their factor
    # A row for each variable of y_t, and then for each step and outcome. The columns hold its
    # products with [controls, added columns], later whitened; then with y_t; and last with itself.
    solved: Matrix
    scales: Matrix  # one row: the sum of squares that each regressor's pivot is compared with
    zeros: Matrix  # one row
    innovation: Matrix  # (K, K), the factor of y_t's cross-products, given controls and dummies
    impact: Matrix  # (K, K), a shock to a row
    directions: Matrix  # (K, K), the same in the units of `innovation`
    responses: Matrix  # (R, K), to every shock
    squares: Matrix  # (R, 2): the residuals' sum of squares, and the outcome's
    small: Matrix  # (max(R, K), K), for any passing use
    coefficients: Matrix  # a row for each of `residuals` or of y_t, on the regressors
    partialled: Matrix  # (K, n), y_t less its fit on the controls
    residuals: Matrix  # (R + 1 + per_step, n), and last the newest columns less their fit
    weights: Matrix  # (S, n), each date's weight in the response to a shock
    scores: Matrix  # (R, n), one shock's weights times the residuals
    sums: Matrix  # one row: T zeros, and then running sums
    noise: Matrix  # (S K, n + cluster): see `errors.impact_noise`
    noise_moments: Matrix  # (S K, K)
    white: Matrix  # (4 + C, 1 + N + H): see `bias.persistence`
    projected: Matrix  # for passing use: series' products with known columns, or with cosines
    totals: Matrix  # (R, K + 1): the responses' running sums, and last 1 if the outcome is summed
    running: Matrix  # series of n dates that are summed over the steps
    # The rest hold plain doubles, which every lane shares.
    known: Matrix  # (known columns, n)
    added_products: Matrix  # of the added columns with [terms, added columns]
    one_step_basis: Matrix  # (rank, n), orthonormal: the one-step regression's known columns
    cosines: Matrix  # each horizon's in turn, one to a row


@functools.lru_cache(maxsize=256)
def layout(
    sizes: Sizes, shocks: int, by_date: bool, lags_of_bias: int, cosines: int, running: int
) -> tuple[Array, int]:
    """Where each matrix of a `Space` starts, with its steps, and the elements in all."""
    k, outcomes, periods = sizes.k, sizes.outcomes, sizes.periods
    known, series = sizes.at_first + sizes.steps * sizes.per_step, outcomes + 1 + sizes.per_step
    wide = sizes.controls + sizes.steps + known + k
    dates = (periods + sizes.cluster) * by_date | 1  # an odd length spreads rows over cache sets
    shapes = {
        "history": (periods, k),
        "leads": (outcomes, periods + sizes.steps),
        "triangle": (wide, wide | 1),
        "solved": (k + sizes.steps * outcomes, wide | 1),
        "scales": (1, wide),
        "zeros": (1, wide),
        "innovation": (k, k),
        "impact": (k, k),
        "directions": (k, k),
        "responses": (outcomes, k),
        "squares": (outcomes, 2),
        "small": (max(outcomes, k), k),
        "coefficients": (max(series, k), wide),
        "partialled": (k, dates),
        "residuals": (series, dates),
        "weights": (shocks, dates),
        "scores": (outcomes, dates),
        "sums": (1, 2 * dates),
        "noise": (shocks * k, dates),
        "noise_moments": (shocks * k, k),
        "white": ((4 + sizes.controls) * (lags_of_bias > 0), (periods + lags_of_bias + 2) | 1),
        "projected": (
            max(k * sizes.lags, sizes.steps, series),
            max(known + sizes.per_step, cosines),
        ),
        "totals": (outcomes, k + 1),
        "running": (running, (periods + sizes.cluster) | 1),
    }
    own = list(Space.__annotations__)[: len(shapes)]
    rows, columns = np.array([shapes[name] for name in own], dtype=np.int64).T
    ends = np.cumsum(rows * columns)
    places = np.column_stack([ends - rows * columns, columns, np.ones_like(ends)]) * LANES_BYTES
    return places, int(ends[-1])


def table(places: Array, work: Array, shared: Sequence[Array]) -> Array:
    """What `space_at` reads: the matrices of a `layout` in `work`, and then the `shared` ones."""
    return np.vstack(
        [
            places + np.array([work.ctypes.data, 0, 0]),
            [(one.ctypes.data, *one.strides) for one in shared],
        ]
    )


space_at = table_of(Space)


@inlined
def clear(line: Line, start: int, stop: int) -> None:
    """line[start:stop] = 0."""
    for i in range(start, stop):
        line.store(i, splat(0.0))


@inner
def remove_trend(line: Line, count: int, terms: int) -> None:
    """Take the mean (terms = 1) or the fitted line (terms = 2) off `line`."""
    if not terms:
        return
    middle, total, tilt = (count - 1) / 2, splat(0.0), splat(0.0)
    for t in range(count):
        total = total + line.load(t)
    mean = total / splat(count)
    for t in range(count):
        line.store(t, line.load(t) - mean)
    if terms == 2:
        for t in range(count):
            tilt = fma(line.load(t), splat(t - middle), tilt)
        slope = tilt / splat(count * (count * count - 1.0) / 12)
        for t in range(count):
            line.store(t, fma(slope, splat(middle - t), line.load(t)))


@inner
def whiten(x: Matrix, lower: Matrix, rows: int, size: int) -> None:
    """x = x L'^-1 for x (rows, size): forward substitution in each row, four columns at a time."""
    for start in range(0, size, 4):
        stop = min(start + 4, size)
        if start:
            block = x.sub(0, start).transposed()
            product(block, lower.sub(start, 0), x, stop - start, rows, start, SUBTRACT)
        for m in range(start, stop):
            scale = splat(1.0) / lower.load(m, m)
            for i in range(rows):
                value = x.load(i, m)
                for j in range(start, m):
                    value = value - x.load(i, j) * lower.load(m, j)
                x.store(i, m, value * scale)


@inlined
def unwhiten(x: Matrix, lower: Matrix, rows: int, size: int) -> None:
    """x = x L^-1, which turns coefficients on whitened regressors into ordinary ones."""
    backwards = Matrix(x.at(0, size - 1), x.row_step, -x.column_step)
    flipped = Matrix(lower.at(size - 1, size - 1), -lower.column_step, -lower.row_step)
    whiten(backwards, flipped, rows, size)
