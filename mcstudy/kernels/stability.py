"""Is a VAR stable, and how much of a bias correction leaves it so?

The Schur-Cohn test decides. Where it is unsure, `winding` tries to prove the draw stable and
`instability_proof` to prove it unstable, and what is left goes to LAPACK for its eigenvalues.
All see slopes times `units` (K, K), which puts the variables on one scale and moves no root.
"""

import numpy as np

from mcstudy.kernels.instability_proof import next_candidates, surely_unstable
from mcstudy.kernels.jit import Array, aligned, kernel
from mcstudy.kernels.lanes import (
    ALL_LANES,
    DOUBLE_BYTES,
    WIDTH,
    address,
    fma,
    lane,
    less,
    load,
    splat,
    store,
    widen,
)
from mcstudy.kernels.schur_cohn import (
    STABLE,
    UNSTABLE,
    UNSURE,
    determinant,
    judge,
    judge_size,
    transforms,
)
from mcstudy.kernels.views import look_ahead, packed, view
from mcstudy.kernels.winding import surely_stable

STEPS = 100  # a bias correction shrinks in steps of 1 / STEPS
# 1, 0.99, ..., 0, and more zeros to fill the last lanes.
_SHARES = np.maximum(STEPS - np.arange(STEPS + 1 + WIDTH), 0) / STEPS
_NO_STEP, _UNSURE_STEP = 0, -1
_FEW_ELEMENTS = 500  # LAPACK is as quick for companion matrices with no more than this in all
_MANY_VARIABLES = 4  # from here on, testing eight shares of each draw at once is wasteful


def companion(slopes: Array) -> Array:
    """Companion matrices (B, K p, K p) of slopes (K, K p, B)."""
    k, depth, draws = slopes.shape
    out = np.zeros((draws, depth, depth))
    out[:, :k] = np.moveaxis(slopes, -1, 0)
    out[:, k:, :-k] = np.eye(depth - k)
    return out


def largest_root(slopes: Array) -> Array:
    """The largest modulus among each companion matrix's eigenvalues; inf if not finite."""
    finite = np.isfinite(slopes).all(axis=(0, 1))
    out = np.full(slopes.shape[2], np.inf)
    out[finite] = np.abs(np.linalg.eigvals(companion(slopes[..., finite]))).max(axis=1, initial=0)
    return out


def _prepare(slopes: Array, scale: Array) -> tuple[Array, Array, Array, Array]:
    """The units, the two transforms, and work space for either kernel."""
    k, depth, _ = slopes.shape
    evaluate, interpolate = transforms(k, depth // k)
    work = aligned(4 * k * k + judge_size(k, depth // k, len(evaluate)), WIDTH)
    return scale / scale[:, None], evaluate, interpolate, work


@kernel("void(f8[:,:,:], f8[:,::1], f8[:,::1], f8[:,::1], f8[::1], f8[:,::1])")
def _verdicts(
    slopes: Array, units: Array, evaluate: Array, interpolate: Array, out: Array, work: Array
) -> None:
    k, depth, draws = slopes.shape
    lags, all_slopes = depth // k, view(slopes)
    matrices = packed(address(work), k * k)
    for start in range(0, draws, WIDTH):
        draw = min(start, draws - WIDTH)
        for i in range(k):
            equation = all_slopes.from_draw(draw).row(i)
            look_ahead(equation, depth)
            for j in range(k):
                unit = splat(-units[i, j])
                for lag in range(lags):
                    matrices.store(lag + 1, i * k + j, equation.load(lag * k + j) * unit)
        verdict = judge(matrices.start, k, lags, evaluate, interpolate)
        store(address(out) + draw * DOUBLE_BYTES, verdict)


def is_stable(slopes: Array, scale: Array) -> Array:
    """Whether every root is inside the unit circle. `scale` (K,) is each variable's rough size."""
    k, depth, draws = slopes.shape
    if depth == 0:
        return np.ones(draws, bool)
    units, evaluate, interpolate, work = _prepare(slopes, scale)
    verdict = np.empty(max(draws, WIDTH))
    _verdicts(widen(slopes), units, evaluate, interpolate, verdict, work)
    stable, unsure = verdict[:draws] == STABLE, (verdict[:draws] == UNSURE).nonzero()[0]
    if len(unsure):
        rescaled = slopes[..., unsure] * np.tile(units, depth // k)[..., None]
        stable[unsure] = _settle(rescaled)
    return stable


def _settle(slopes: Array) -> Array:
    """Whether each VAR is stable, by means that do not expand det A(z)."""
    _, depth, draws = slopes.shape
    if draws * depth**2 <= _FEW_ELEMENTS:
        return largest_root(slopes) < 1
    stable = surely_stable(slopes)
    left = (~stable).nonzero()[0]
    if len(left):
        left = left[~surely_unstable(slopes[..., left])]
    if len(left):
        stable[left] = largest_root(slopes[..., left]) < 1
    return stable


@kernel(
    "void(f8[:,:,:], f8[:,:,:], i8[::1], f8[:,::1], f8[:,::1], f8[:,::1], f8[::1], i8[::1],"
    " f8[:,::1])"
)
def _first_stable(
    slopes: Array,
    change: Array,
    draws: Array,
    units: Array,
    evaluate: Array,
    interpolate: Array,
    shares: Array,
    steps: Array,
    work: Array,
) -> None:
    """For each of `draws`, the first step >= 1 at which slopes + shares[step] * change is stable.

    Here the lanes hold eight successive shares of one draw's correction.
    """
    k, depth, _ = slopes.shape
    lags = depth // k
    at_one = packed(address(work), k * k)  # A(1) = fixed + share * moved, each flattened
    real, imag, fixed, moved = at_one.row(0), at_one.row(1), at_one.row(2), at_one.row(3)
    matrices = at_one.sub(4, 0)
    for n in range(len(draws)):
        draw, change_draw = draws[n], min(draws[n], change.shape[2] - 1)
        for i in range(k):
            for j in range(k):
                fixed_sum, moved_sum = 1.0 if i == j else 0.0, 0.0
                for lag in range(lags):
                    fixed_sum -= slopes[i, lag * k + j, draw] * units[i, j]
                    moved_sum -= change[i, lag * k + j, change_draw] * units[i, j]
                fixed.store(i * k + j, splat(fixed_sum))
                moved.store(i * k + j, splat(moved_sum))
        steps[n] = _NO_STEP
        for first in range(1, STEPS + 1, WIDTH):
            share = load(address(shares) + first * DOUBLE_BYTES)
            for entry in range(k * k):
                real.store(entry, fma(share, moved.load(entry), fixed.load(entry)))
                imag.store(entry, splat(0.0))
            # det A(1) < 0 proves a root beyond one, the usual case, at little cost.
            if less(determinant(real.start, imag.start, k)[0], splat(0.0)) == ALL_LANES:
                continue
            for i in range(k):
                for j in range(k):
                    for lag in range(lags):
                        slope = splat(slopes[i, lag * k + j, draw])
                        corrected = fma(share, splat(change[i, lag * k + j, change_draw]), slope)
                        matrices.store(lag + 1, i * k + j, corrected * splat(-units[i, j]))
            verdict = judge(matrices.start, k, lags, evaluate, interpolate)
            for i in range(WIDTH - 1, -1, -1):  # backwards, so that the largest share wins
                if lane(verdict, i) != UNSTABLE:
                    steps[n] = first + i if lane(verdict, i) == STABLE else _UNSURE_STEP
            if steps[n] != _NO_STEP:
                break


@kernel("void(f8[:,:,:], f8[:,:,:], f8[::1], f8[:,:,::1])")
def _shift(original: Array, change: Array, share: Array, out: Array) -> None:
    """out = original + share * change, where all draws may have one change."""
    k, depth, draws = out.shape
    for i in range(k):
        for m in range(depth):
            source, step, to = original[i, m], change[i, m], out[i, m]
            if len(step) == 1:
                for b in range(draws):
                    to[b] = source[b] + share[b] * step[0]
            else:
                for b in range(draws):
                    to[b] = source[b] + share[b] * step[b]


def _of_draws(change: Array, draws: Array) -> Array:
    return change if change.shape[2] == 1 else change[..., draws]


def _search(slopes: Array, change: Array, scale: Array) -> Array:
    """Each draw's first stable step. Only steps that `instability_proof` cannot rule out are tested."""
    k, depth, draws = slopes.shape
    units = np.tile(scale / scale[:, None], depth // k)[..., None]
    slopes, change = slopes * units, change * units
    steps, left = np.zeros(draws, np.int64), np.arange(draws)
    while len(left):
        steps[left] = np.minimum(next_candidates(slopes, change, _SHARES, steps[left]), STEPS)
        stable = is_stable(slopes + _SHARES[steps[left]] * change, np.ones(k))
        again = (~stable & (steps[left] < STEPS)).nonzero()[0]
        left, slopes, change = left[again], slopes[..., again], _of_draws(change, again)
    return steps


def correct(original: Array, change: Array, stable: Array, scale: Array, slopes: Array) -> Array:
    """Write original + share * change to `slopes`, and return the shares (Kilian 1998).

    A share is the first of 1, 0.99, ..., 0 that leaves the draw stable, and 0 for draws not marked
    `stable`. `change` is (K, K p, B) or (K, K p, 1).
    """
    share = stable.astype(float)
    _shift(original, change, share, slopes)
    overshot = (stable & ~is_stable(slopes, scale)).nonzero()[0]
    if not len(overshot):
        return share
    steps = np.full(len(overshot), _UNSURE_STEP)
    if len(slopes) < _MANY_VARIABLES or len(overshot) < WIDTH:
        units, evaluate, interpolate, work = _prepare(slopes, scale)
        _first_stable(
            original, change, overshot, units, evaluate, interpolate, _SHARES, steps, work
        )
    unsure = steps == _UNSURE_STEP
    if unsure.any():
        draws = overshot[unsure]
        steps[unsure] = _search(original[..., draws], _of_draws(change, draws), scale)
    share[overshot] = np.where(steps > 0, _SHARES[steps], 0)
    _shift(original, change, share, slopes)
    return share
