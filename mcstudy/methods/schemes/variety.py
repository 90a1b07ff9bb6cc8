"""Checks that the draws of a user's scheme differ from each other, from the sample, and by seed."""

from collections.abc import Callable

import numpy as np

from mcstudy.kernels.jit import Array
from mcstudy.methods.functions import ContractError

_LOOKED_AT = 64  # draws
_FEW_DIRECTIONS = 5
_FEWEST_DRAWS, _FEWEST_DATES, _MOST_DATES = 16, 12, 24  # that are compared with the residuals
_ALIKE = 0.85  # a correlation


def check_variety(shocks: Array, label: str) -> None:
    """Refuse `shocks` (draws, n, K) that are copies, multiples or mixtures of a few."""
    some = shocks[:_LOOKED_AT].reshape(min(len(shocks), _LOOKED_AT), -1)
    if len(some) < 2 or not np.isfinite(some).all():
        return
    distinct = len({draw.tobytes() for draw in some})
    if distinct == 1:
        fault = "the same shocks for every draw"
    elif 4 * distinct <= len(some):
        fault = f"only {distinct} different draws among its first {len(some)}"
    elif (rank := _directions(some)) <= min(_FEW_DIRECTIONS, len(some) // 4, shocks.shape[1] // 4):
        fault = f"draws that are all multiples or mixtures of the same {rank}"
    else:
        return
    raise ContractError(
        f"{label} returned {fault}, so their spread is not that of the estimate. Draw new rows or "
        "weights for each draw and each date or short block, as rng.integers(n, size=(draws, n)) "
        "does."
    )


def _directions(draws: Array) -> int:
    sizes = np.abs(draws).max(axis=0)
    scaled = draws / np.where(sizes > 0, sizes, 1)
    values = np.linalg.eigvalsh(scaled @ scaled.T)
    return int((values > 1e-11 * values[-1]).sum())


def has_long_blocks(shocks: Array, residuals: Array) -> bool:
    """Whether the first third of a draw (draws, n, K) is mostly one run of the `residuals` (n, K).

    Runs are found by correlation, since a scheme may recentre them or weight them. Short blocks
    that stay in place often have like weights by chance, so there nearly every draw must show it.
    """
    n = len(residuals)
    if len(shocks) < _FEWEST_DRAWS or n < 2 * _FEWEST_DATES:
        return False
    span = max(n // 3, _FEWEST_DATES)
    count = min(span, _MOST_DATES)
    dates = np.arange(count) * span // count
    bound = 3 * np.sort(np.abs(residuals), axis=0)[n // 2]  # so that no outlier makes a match

    def tamed(values: Array) -> Array:
        return np.asarray(np.clip(values / np.where(bound > 0, bound, np.inf), -1, 1))

    def directions(stretches: Array) -> Array:
        flat = stretches.reshape(len(stretches), -1)
        return np.asarray(flat / np.sqrt(np.einsum("ij,ij->i", flat, flat))[:, None])

    with np.errstate(invalid="ignore", divide="ignore"):
        runs = tamed(residuals).take(np.arange(n)[:, None] + dates, axis=0, mode="wrap")
        drawn = tamed(shocks[:_LOOKED_AT, dates])
        alike = np.abs(directions(drawn) @ directions(runs).T) > _ALIKE  # (draw, start)
    return bool(alike[:, 1:].any(axis=1).mean() > 0.5 or alike.any(axis=1).mean() > 0.9)


def ignores_generator(
    make: Callable[[np.random.Generator], Array],
    shocks: Array,
    used: np.random.Generator,
    seed: int,
) -> bool:
    """Whether `make` gives the same `shocks` whatever its generator. `used` made them, from `seed`.

    A generator that has not moved may still have seeded another, so a second one is then tried.
    """
    if used.bit_generator.state != np.random.default_rng(seed).bit_generator.state:
        return False
    first = shocks.copy()  # the function may fill one array again and again
    same = np.array_equal(first, make(np.random.default_rng(seed + 1)))
    if not same and shocks.flags.writeable:
        shocks[:] = first
    return same
