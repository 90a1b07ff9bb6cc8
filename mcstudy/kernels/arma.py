"""The least sum of squares of an ARMA(p, q) model for one series u, in time or in frequency.

For a given MA part the AR part is a regression, so only the MA part is searched. `arma` holds
the p AR coefficients and then the q MA coefficients. `gram` is (p + 1, p + 1) of work space.
"""

import math

from mcstudy.kernels import brent
from mcstudy.kernels.jit import Array, inner, reordered
from mcstudy.kernels.sums import dot

BOUNDARY, UNCONVERGED = 1, 2  # the bits of a flag
WORK_ROWS = 7  # that `profile` uses
_LIMIT = 0.999  # of the MA part's partial autocorrelations
_SCAN = 13  # points at which each of them is first tried


@inner
def _eliminate(gram: Array, size: int, solution: Array) -> float:
    """Regress variable `size` on those before it, from their cross-products (destroyed)."""
    for j in range(size):
        for i in range(j + 1, size + 1):
            ratio = gram[i, j] / gram[j, j]
            for m in range(j + 1, i + 1):
                gram[i, m] -= ratio * gram[m, j]
    for j in range(size - 1, -1, -1):
        value = gram[size, j]
        for i in range(j + 1, size):
            value -= gram[i, j] * solution[i]
        solution[j] = value / gram[j, j]
    return float(gram[size, size])


@inner
def _moving_average(partial: Array, theta: Array) -> None:
    """An invertible 1 + theta_1 L + ... from its partial autocorrelations."""
    for n in range(len(partial)):
        for j in range((n + 1) // 2):
            a, b = theta[j], theta[n - 1 - j]
            theta[j], theta[n - 1 - j] = a + partial[n] * b, b + partial[n] * a
        theta[n] = partial[n]


@reordered
def _squares(
    u: Array, waves: Array, partial: Array, arma: Array, filtered: Array, gram: Array
) -> float:
    """The sum of squares for a given MA part, minimised over the AR part; both go to `arma`.

    With `waves` (cosines, then sines, of each lag times each frequency), `u` is an amplitude
    spectrum. Otherwise it is a series that is zero before its first date.
    """
    q, n = len(partial), len(u)
    p, theta = len(arma) - q, arma[len(arma) - q :]
    spectral = waves.shape[2] > 0
    _moving_average(partial, theta)
    if spectral:
        for t in range(n):
            re, im = 1.0, 0.0
            for j in range(q):
                re, im = re + theta[j] * waves[0, j + 1, t], im + theta[j] * waves[1, j + 1, t]
            filtered[t] = u[t] * u[t] / (re * re + im * im)
    elif q:
        for t in range(n):
            filtered[t] = u[t]
            for j in range(min(q, t)):
                filtered[t] -= theta[j] * filtered[t - 1 - j]
        u = filtered
    for gap in range(p + 1):
        total = dot(filtered, waves[0, gap]) if spectral else dot(u[gap:], u[: n - gap])
        for lag in range(p + 1 - gap):  # lag 0, the dependent variable, is stored last
            if lag == 0:
                gram[p, gap - 1 if gap else p] = total
            else:
                total -= 0.0 if spectral else u[n - lag] * u[n - lag - gap]
                gram[lag + gap - 1, lag - 1] = total
    return _eliminate(gram, p, arma)


@inner
def profile(
    u: Array, waves: Array, q: int, arma: Array, work: Array, gram: Array
) -> tuple[float, int]:
    """The sum of squares minimised over the ARMA part, and a flag.

    Each MA partial autocorrelation in turn is searched over its whole range, until none moves.
    """
    filtered, partial, trial = work[0, : len(u)], work[1, :q], work[2, :q]
    points, values, state, earlier = work[3, :_SCAN], work[4, :_SCAN], work[5], work[6, :q]
    partial[:] = 0.0
    best, flag = _squares(u, waves, partial, arma, filtered, gram), UNCONVERGED if q else 0
    for sweep in range(200 if q else 0):
        start = best
        for j in range(q):
            earlier[j] = trial[j] = partial[j]
        for j in range(q):
            for i in range(_SCAN):
                trial[j] = points[i] = -_LIMIT * math.cos(math.pi * i / (_SCAN - 1))
                values[i] = _squares(u, waves, trial, arma, filtered, gram)
            for i in range(_SCAN):
                if brent.is_dip(values, i):
                    brent.begin(state, points, values, i)
                    value, steps = values[i], 0
                    while not brent.step(state, value, 1e-7) and steps < 80:
                        trial[j], steps = state[brent.NEXT], steps + 1
                        value = _squares(u, waves, trial, arma, filtered, gram)
                    if state[brent.LEAST] < best:
                        best, partial[j] = state[brent.LEAST], state[brent.BEST]
            trial[j] = partial[j]
        while sweep:  # follow a narrow valley in the direction that the sweep took
            for j in range(q):
                trial[j] = min(max(2 * partial[j] - earlier[j], -_LIMIT), _LIMIT)
            value = _squares(u, waves, trial, arma, filtered, gram)
            if not value < best:
                break
            best = value
            for j in range(q):
                partial[j] = trial[j]
        if q == 1 or start - best <= 1e-12 * best:
            flag = 0
            break
    for j in range(q):
        flag |= BOUNDARY if abs(partial[j]) > _LIMIT - 1e-5 else 0
    return (_squares(u, waves, partial, arma, filtered, gram) if q else best), flag
