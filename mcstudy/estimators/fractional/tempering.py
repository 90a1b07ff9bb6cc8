"""Points of a grid in proportion to a density, which may have several modes."""

from collections.abc import Callable

import numpy as np

from mcstudy.kernels.jit import Array

LogDensity = Callable[[Array], Array]  # from points (K, B), whole numbers, to (B,)

_ENUMERATED = 5000  # the most points of a grid that are all visited
_PARTICLES = 1000
_MOVES = 2  # Metropolis steps at each temperature


def grid_draws(
    log_density: LogDensity, size: int, k: int, count: int, rng: np.random.Generator
) -> Array:
    """`count` points (K, count) of {0, ..., size - 1}^K, in random order."""
    if size**k <= _ENUMERATED:
        points = np.indices((size,) * k).reshape(k, -1)
        log_weights = log_density(points)
    else:
        points, log_weights = tempered(log_density, size, k, rng), np.zeros(_PARTICLES)
    return points[:, rng.permutation(_resampled(log_weights, count, rng))]


def tempered(log_density: LogDensity, size: int, k: int, rng: np.random.Generator) -> Array:
    """Equally weighted particles (K, B), by sequential Monte Carlo.

    They start uniform, and the density's power rises from 0 to 1 in steps that each keep half of
    the effective sample. So every mode gets its weight, even if no move crosses between them. A
    move adds the difference of two other particles, in some coordinates, and a step of one point.
    """
    points = rng.integers(size, size=(k, _PARTICLES))
    values, remaining = log_density(points), 1.0
    while remaining > 0:
        rise = remaining
        while _effective_share(rise * values) < 0.5 * np.isfinite(values).mean():
            rise *= 0.8
        kept, remaining = _resampled(rise * values, _PARTICLES, rng), remaining - rise
        points, values = points[:, kept], values[kept]
        for _ in range(_MOVES if remaining else 2 * _MOVES):
            first, second = rng.integers(_PARTICLES, size=(2, _PARTICLES))
            jump = points[:, first] - points[:, second] + rng.integers(-1, 2, points.shape)
            proposed = points + jump * (rng.random(points.shape) < 1.5 / k)
            new = ((proposed >= 0) & (proposed < size)).all(axis=0) & (proposed != points).any(0)
            found = np.full(_PARTICLES, -np.inf)
            found[new] = log_density(proposed[:, new])
            accepted = (1 - remaining) * (found - values) > -rng.exponential(size=_PARTICLES)
            points[:, accepted], values[accepted] = proposed[:, accepted], found[accepted]
    return points


def _effective_share(log_weights: Array) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / (weights**2).mean())


def _resampled(log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematic resampling: `count` indices, in increasing order."""
    total = np.exp(log_weights - log_weights.max()).cumsum()
    return np.searchsorted(total, (np.arange(count) + 1 - rng.random()) / count * total[-1])
