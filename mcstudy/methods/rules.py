"""From a source of uncertainty to limits with a given probability in each tail (KL 12.2.6)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from mcstudy.kernels.jit import Array
from mcstudy.kernels.order import quantiles
from mcstudy.targets.dynamics import Dynamics


@dataclass(frozen=True, eq=False)
class Ranking:
    """An order on whole draws, nearest first, and where the truth would stand in it."""

    distances: Array  # (B,)
    of_truth: Callable[[Dynamics], float]


@dataclass(frozen=True, eq=False)
class Spread:
    """An estimate (H, K, K) of one target, and whatever the method knows of its uncertainty."""

    estimate: Array
    draws: Array | None = None  # (H, K, K, B)
    centre: Array | None = None  # the true value in the bootstrap world
    loadings: Array | None = None  # (H, K, K, R), a root of the asymptotic covariance
    draw_se: Array | None = None  # (H, K, K, B)
    dof: Array | None = None  # (H, 1, 1), for Student's critical values
    jackknife: Array | None = None  # (H, K, K, n)
    ranking: Ranking | None = None
    nested: Callable[[list[Array]], list[tuple[Array, Array]]] | None = None
    linearise: Callable[[], Array] | None = None  # loadings, for a spread of a model's draws
    is_median: bool = False  # whether the estimate is the draws' pointwise median

    @cached_property
    def middle(self) -> Array:
        """The centre of a Wald statistic. Pointwise medians are no path of the model."""
        return np.asarray(self.values.mean(axis=-1)) if self.is_median else self.estimate

    @cached_property
    def linear(self) -> Array | None:
        """Loadings that have the true rank: curvature gives the draws' covariance a false one."""
        return None if self.linearise is None else self.linearise()

    @property
    def values(self) -> Array:
        assert self.draws is not None
        return self.draws

    @cached_property
    def se(self) -> Array:
        if self.loadings is not None:
            return np.asarray(np.sqrt((self.loadings**2).sum(axis=-1)))
        with np.errstate(invalid="ignore", over="ignore"):
            se = (self.values - self.values[..., :1]).std(axis=-1, ddof=1)
        return np.where(np.isnan(se) & ~np.isnan(self.estimate), np.inf, se)

    @cached_property
    def varies(self) -> Array:
        """False where the element is fixed by construction, as a restricted impact response is."""
        if self.loadings is not None:
            return np.asarray(self.se > 1e-9 * np.abs(self.estimate))
        low, high = self.values.min(axis=-1), self.values.max(axis=-1)
        with np.errstate(invalid="ignore"):
            return np.asarray(high - low > 1e-12 * np.minimum(np.abs(low), np.abs(high)))

    @cached_property
    def errors(self) -> Array:
        centre = self.estimate if self.centre is None else self.centre
        with np.errstate(invalid="ignore"):
            return self.values - centre[..., None]

    @cached_property
    def studentized(self) -> Array:
        with np.errstate(invalid="ignore", divide="ignore"):
            t = self.errors / (self.se[..., None] if self.draw_se is None else self.draw_se)
        return np.where(self.varies[..., None] & ~np.isnan(t), t, 0.0)

    def root(self, family: Array) -> Array:
        """A root (M, R) of the covariance of the elements that `family` marks."""
        if self.loadings is not None:
            return np.asarray(self.loadings[family])
        draws = self.values[family]
        return np.asarray(draws - draws.mean(axis=1, keepdims=True)) / np.sqrt(draws.shape[1] - 1)


Limits = tuple[Array, Array]
# A rule takes the probability in each tail, as (L, H, K, K) or broadcastable to it.


def _between(draws: Array, low: Array, high: Array) -> Limits:
    both = np.concatenate([low, high]).transpose(1, 2, 3, 0)
    found = quantiles(draws, both).transpose(3, 0, 1, 2)
    return found[: len(low)], found[len(low) :]


def around(spread: Spread, multiple: Array) -> Limits:
    """estimate -+ multiple * se, which is the whole line where that is not finite."""
    with np.errstate(invalid="ignore"):
        half = np.where(spread.se == 0, 0.0, multiple * spread.se)
        lower, upper = spread.estimate - half, spread.estimate + half
    return _or_everything(spread, lower, upper)


def _or_everything(spread: Spread, lower: Array, upper: Array) -> Limits:
    """The whole line where infinite values, as of a half-life, leave the limits undefined."""
    unbounded = (np.isnan(lower) | np.isnan(upper)) & ~np.isnan(spread.estimate)
    return np.where(unbounded, -np.inf, lower), np.where(unbounded, np.inf, upper)


def normal(spread: Spread, tail: Array) -> Limits:
    if spread.dof is None:
        return around(spread, -special.ndtri(tail))
    return around(spread, -special.stdtrit(spread.dof, tail))


def efron(spread: Spread, tail: Array) -> Limits:
    return _between(spread.values, tail, 1 - tail)


def hall(spread: Spread, tail: Array) -> Limits:
    low, high = efron(spread, tail)
    total = spread.estimate + (spread.estimate if spread.centre is None else spread.centre)
    with np.errstate(invalid="ignore"):
        return _or_everything(spread, total - high, total - low)


def percentile_t(spread: Spread, tail: Array) -> Limits:
    low, high = _between(spread.studentized, tail, 1 - tail)
    with np.errstate(invalid="ignore"):
        ends = spread.estimate - high * spread.se, spread.estimate - low * spread.se
    return _or_everything(spread, *ends)


def symmetric_t(spread: Spread, tail: Array) -> Limits:
    multiple = quantiles(np.abs(spread.studentized), (1 - 2 * tail).transpose(1, 2, 3, 0))
    return around(spread, multiple.transpose(3, 0, 1, 2))


def bias_corrected(spread: Spread, tail: Array) -> Limits:
    """Efron's BC interval, or BCa if the spread has jackknife values."""
    draws, estimate, count = spread.values, spread.estimate[..., None], spread.values.shape[-1]
    below = ((draws < estimate).sum(axis=-1) + (draws <= estimate).sum(axis=-1)) / (2 * count)
    z0, acceleration = special.ndtri(np.clip(below, 0.5 / count, 1 - 0.5 / count)), np.zeros(())
    if spread.jackknife is not None:
        with np.errstate(invalid="ignore", divide="ignore"):
            d = spread.jackknife.mean(axis=-1, keepdims=True) - spread.jackknife
            acceleration = np.nan_to_num((d**3).sum(-1) / (6 * (d**2).sum(-1) ** 1.5))

    def adjusted(z: Array) -> Array:
        return np.asarray(
            special.ndtr(z0 + (z0 + z) / np.maximum(1 - acceleration * (z0 + z), 1e-9))
        )

    return _between(draws, adjusted(special.ndtri(tail)), adjusted(-special.ndtri(tail)))


def shortest(spread: Spread, tail: Array) -> Limits:
    """The shortest interval that holds the draws' share: the HPD interval of a unimodal law."""
    ordered, count = np.sort(spread.values, axis=-1), spread.values.shape[-1]
    spans = np.minimum(np.ceil((1 - 2 * tail) * count - 1e-9), count - 1).astype(int)
    spans = np.broadcast_to(spans, (len(tail), *spread.estimate.shape))
    lower, upper = np.empty(spans.shape), np.empty(spans.shape)
    for span in np.unique(spans):
        with np.errstate(invalid="ignore"):
            widths = np.nan_to_num(ordered[..., span:] - ordered[..., : count - span], nan=np.inf)
        first = widths.argmin(axis=-1)[..., None]
        for out, at in ((lower, first), (upper, first + span)):
            np.copyto(out, np.take_along_axis(ordered, at, -1)[..., 0], where=spans == span)
    return lower, upper


RULES: dict[str, Callable[[Spread, Array], Limits]] = {
    "normal": normal,
    "standard-error": normal,
    "efron": efron,
    "equal-tailed": efron,
    "hall": hall,
    "percentile-t": percentile_t,
    "symmetric-t": symmetric_t,
    "bc": bias_corrected,
    "bca": bias_corrected,
    "hpd": shortest,
}
STUDENTIZED = ("percentile-t", "symmetric-t")
