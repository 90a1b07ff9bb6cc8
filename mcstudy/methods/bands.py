"""Pointwise and joint bands from any spread.

A family is the set of elements that a band covers jointly. Elements without variance belong to
no family.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import special

from mcstudy.errors import InputError
from mcstudy.kernels import randomness
from mcstudy.kernels.jit import Array
from mcstudy.kernels.order import depths
from mcstudy.methods import rules
from mcstudy.methods.base import Contains
from mcstudy.methods.rules import RULES, Spread
from mcstudy.targets.dynamics import Dynamics

RECTANGLES = ("pointwise", "bonferroni", "sidak", "sup-t")
COMMON = (*RECTANGLES, "scheffe", "wald")
_SIMULATIONS = 20_000


@dataclass(frozen=True)
class Band:
    lower: Array  # (L, H, K, K)
    upper: Array
    contains: Contains | None = None
    members: Array | None = None  # (L, K, K, B): the draws in the set


class SingularCovariance(InputError):
    """A path's covariance has no inverse."""


def families(spread: Spread, joint_over: str) -> list[Array]:
    if joint_over == "all":
        return [spread.varies] if spread.varies.any() else []
    k = spread.estimate.shape[1]
    marks = np.eye(k * k, dtype=bool).reshape(k * k, 1, k, k) & spread.varies
    return [family for family in marks if family.any()]


def triangle(root: Array) -> Array:
    """A lower triangular matrix with the same outer product."""
    return np.asarray(np.linalg.qr(root.T, mode="r")).T


def path_factor(root: Array, noise: float = 1e-7) -> Array:
    """The lower Cholesky factor of root root', by QR so that no accuracy is lost to squaring.

    `noise` is the relative error of the root. The default suits numerical derivatives.
    """
    size = len(root)
    finite = root.shape[1] >= size and np.isfinite(root).all()
    upper = triangle(root).T if finite else np.zeros((size, size))
    rank = int((np.abs(np.diag(upper)) > noise * np.abs(upper).max(axis=0)).sum())
    if rank < size:
        raise SingularCovariance(
            f"the covariance of these {size} responses is singular: there are more of them than "
            "the model has parameters or draws to move them. Ask for fewer horizons, use "
            'Delta(variance="sieve") or LocalProjection, or choose band="sup-t".'
        )
    return np.asarray(upper.T * np.sign(np.diag(upper)))


def regular_factor(spread: Spread, family: Array) -> Array:
    """The factor for a chi-squared statistic, which needs full rank to first order."""
    if spread.linear is not None:
        path_factor(spread.linear[family])
    return path_factor(spread.root(family))


def distance(factor: Array, errors: Array) -> Array:
    """Squared Mahalanobis lengths of the columns of `errors`."""
    return np.asarray((np.linalg.solve(factor, errors) ** 2).sum(axis=0))


def limits(
    spread: Spread, rule: str, band: str, joint_over: str, levels: tuple[float, ...], seed: int
) -> Band:
    level = np.array(levels)[:, None, None, None]
    if band == "pointwise":
        return Band(*RULES[rule](spread, (1 - level) / 2))
    groups = families(spread, joint_over)
    if band in ("bonferroni", "sidak"):
        size = np.maximum(sum((family * family.sum() for family in groups), 0 * spread.varies), 1)
        tail = (1 - level) / size if band == "bonferroni" else 1 - level ** (1 / size)
        return Band(*RULES[rule](spread, tail / 2))
    if band == "sup-t":
        return _sup_t(spread, rule, groups, levels, seed)
    if spread.ranking is not None:
        return _ranked(spread, levels)
    if band == "sims-zha":
        return _sims_zha(spread, groups, levels)
    return _ellipsoid(spread, band, groups, levels)


def _sup_t(
    spread: Spread, rule: str, groups: list[Array], levels: tuple[float, ...], seed: int
) -> Band:
    """Montiel Olea & Plagborg-Moller (2019)."""
    found = np.zeros((len(levels), *spread.estimate.shape))
    if rule == "normal":
        most = max((int(family.sum()) for family in groups), default=0)
        z = randomness.normals(seed, range(_SIMULATIONS), most)
        for family in groups:
            root = spread.root(family) / spread.se[family][:, None]
            values, vectors = np.linalg.eigh(np.nan_to_num(root @ root.T))
            paths = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T @ z[: len(root)]
            found[:, family] = np.quantile(np.abs(paths).max(axis=0), levels)[:, None]
        return Band(*rules.normal(spread, special.ndtr(-found)))
    if rule in ("standard-error", "symmetric-t"):
        for family in groups:
            largest = np.abs(spread.studentized[family]).max(axis=0)
            found[:, family] = np.quantile(largest, levels)[:, None]
        return Band(*rules.around(spread, found))
    pivots = spread.studentized if rule == "percentile-t" else spread.values
    count = pivots.shape[-1]
    outside = [math.floor((1 - level) * count + 1e-9) for level in levels]
    for family in groups:
        depth = np.sort(depths(pivots[family], min((outside[0] / 2 + 3) / (count - 1), 0.5)))
        found[:, family] = np.minimum(depth[outside], np.array(outside) // 2)[:, None] / (count - 1)
    return Band(*RULES[rule](spread, found))


def _envelope(draws: Array, kept: Array) -> tuple[Array, Array]:
    lower = np.array([draws[..., keep].min(axis=-1) for keep in kept])
    return lower, np.array([draws[..., keep].max(axis=-1) for keep in kept])


def _ranked(spread: Spread, levels: tuple[float, ...]) -> Band:
    ranking, k = spread.ranking, spread.estimate.shape[1]
    assert ranking is not None
    critical = np.quantile(ranking.distances, levels, method="higher")
    kept = ranking.distances <= critical[:, None]

    def contains(truth: Array, dynamics: Dynamics) -> Array:
        inside = ranking.of_truth(dynamics) <= critical
        return np.broadcast_to(inside[:, None, None], (len(levels), k, k))

    members = np.broadcast_to(kept[:, None, None], (len(levels), k, k, kept.shape[1]))
    return Band(*_envelope(spread.values, kept), contains, members)


def _at_estimate(spread: Spread, count: int) -> tuple[Array, Array]:
    return np.repeat(spread.estimate[None], count, 0), np.repeat(spread.estimate[None], count, 0)


def _ellipsoid(spread: Spread, band: str, groups: list[Array], levels: tuple[float, ...]) -> Band:
    """Jorda's (2007, eq. 5) Scheffe bounds, or the envelope of the Wald ellipsoid itself."""
    (lower, upper), k = _at_estimate(spread, len(levels)), spread.estimate.shape[1]
    by_draws = band == "wald" and spread.draws is not None
    members = np.ones((len(levels), k, k, spread.values.shape[-1]), bool) if by_draws else None
    nested, sets = spread.nested(groups) if spread.nested else None, []
    for n, family in enumerate(groups):
        size, estimate = int(family.sum()), spread.middle[family]
        if nested:
            factor = nested[n][0]
        elif by_draws:
            factor = path_factor(spread.root(family), 1e-12)
        else:
            factor = regular_factor(spread, family)
        critical = special.chdtri(size, 1 - np.array(levels))
        if members is not None:
            own = distance(factor, spread.values[family] - estimate[:, None])
            critical = np.quantile(nested[n][1] if nested else own, levels, method="higher")
            kept = own <= np.maximum(critical, own.min())[:, None]
            lower[:, family], upper[:, family] = _envelope(spread.values[family], kept)
            members[:, family.any(axis=0)] = kept[:, None]
        else:
            scheffe = np.abs(factor.sum(axis=1)) / np.sqrt(size)
            half = np.sqrt(critical)[:, None] * (spread.se[family] if band == "wald" else scheffe)
            lower[:, family], upper[:, family] = estimate - half, estimate + half
        sets.append((family, factor, critical))

    def contains(truth: Array, dynamics: Dynamics) -> Array:
        inside = np.ones((len(levels), k, k), bool)
        for family, factor, critical in sets:
            far = distance(factor, (truth - spread.middle)[family])
            inside[:, family.any(axis=0)] = (far <= critical)[:, None]
        return inside

    return Band(lower, upper, contains, members)


def _sims_zha(spread: Spread, groups: list[Array], levels: tuple[float, ...]) -> Band:
    """The mean path moved by quantiles of its first principal component (Sims & Zha 1999)."""
    lower, upper = _at_estimate(spread, len(levels))
    tail = (1 - np.array(levels)) / 2
    for family in groups:
        draws, root = spread.values[family], spread.root(family)
        mean, direction = draws.mean(axis=1), np.linalg.eigh(root @ root.T)[1][:, -1]
        scores = np.quantile(direction @ (draws - mean[:, None]), [tail, 1 - tail])
        ends = mean + scores[..., None] * direction
        lower[:, family], upper[:, family] = ends.min(axis=0), ends.max(axis=0)
    return Band(lower, upper)


def warn_if_few(draws: int, band: str, size: int, level: float) -> None:
    """A tail quantile needs at least two draws beyond it."""
    if band in RECTANGLES[1:]:
        needed = math.ceil(4 * size / (1 - level) - 1e-6)
        if draws < needed:
            warnings.warn(
                f'draws={draws} is too few for the tails of a {level:g} "{band}" band over '
                f"{size} responses, and the band will be too narrow. Use at least {needed} draws.",
                stacklevel=2,
            )
