"""Estimates from many samples, and the delta method for any target."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Protocol, runtime_checkable

import numpy as np

from mcstudy.errors import EstimationError
from mcstudy.estimators.batches import Batch
from mcstudy.estimators.var_fit import VARFit
from mcstudy.kernels.jit import Array
from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import Dynamics, Horizons

_STEP = 2e-5  # in standard errors: balances truncation against rounding at about 1e-9


@dataclass(frozen=True)
class Fits:
    """Parameters (P, B) and their meaning. `root` (P, R, B) times its transpose is their variance.

    `notes` holds one number per draw for the diagnostics. A draw that failed has NaN parameters.
    `series` gives the samples (T, K, B) that were fitted, where they can be had.
    """

    params: Array
    form: Callable[[Array], Dynamics]
    root: Array | None = None
    notes: dict[str, Array] = field(default_factory=dict)
    series: Callable[[], Array] | None = None

    @cached_property
    def dynamics(self) -> Dynamics:
        dynamics, in_levels = self.form(self.params), getattr(self.form, "in_levels", None)
        if self.series is None or in_levels is None:
            return dynamics
        return replace(dynamics, fits=partial(in_levels, self.params, self.series))

    @cached_property
    def good(self) -> Array:
        """The draws that could be fitted. A failure spoils the covariance, whatever else."""
        return np.asarray(np.isfinite(self.dynamics.cov[-1, -1]))

    @property
    def usable(self) -> "Fits":
        return self if self.good.all() else self._only_good

    @cached_property
    def _only_good(self) -> "Fits":
        return self.only(self.good)

    @property
    def mishaps(self) -> dict[str, float]:
        """Diagnostics of the draws: how many had each, and their mean lag order."""
        return {
            name: float(np.count_nonzero(note) if note.dtype == bool else note.mean())
            for name, note in self.notes.items()
            if name != "correction_share"
        }

    def first(self, count: int) -> "Fits":
        return self if count == self.params.shape[1] else self.only(slice(count))

    def only(self, draws: slice | Array) -> "Fits":
        """Some of the draws, by a slice or a mask."""
        params, series = self.params[:, draws], self.series
        return Fits(
            params if isinstance(draws, slice) else np.ascontiguousarray(params),
            self.form,
            None if self.root is None else self.root[..., draws],
            {name: note[draws] for name, note in self.notes.items()},
            None if series is None else lambda: series()[..., draws],
        )

    def public(self) -> VARFit:
        """Draws of a VAR, as they were fitted and as a user's correction receives them."""
        found: VARFit = self.form.public(self.params, self.series)  # type: ignore[attr-defined]
        return found

    def with_cov_times(self, factor: float) -> "Fits":
        """For models whose last K K parameters are the covariance."""
        if factor == 1:
            return self
        weight = np.ones((len(self.params), 1))
        weight[-(len(self.dynamics.cov) ** 2) :] = factor
        root = None if self.root is None else self.root * weight[..., None]
        return replace(self, params=self.params * weight, root=root)

    def values(self, target: Target, horizons: Horizons) -> Array:
        return target.values(self.dynamics, horizons)

    def loadings(self, target: Target, horizons: Horizons) -> Array:
        """The target's derivatives along the columns of `root`, as (H, K, K, R, B)."""
        return np.concatenate(list(self._loadings(target, horizons)), axis=-1)

    def linearised(self, target: Target, horizons: Horizons) -> Array:
        """Loadings (H, K, K, R) at the mean of the draws, along a root of their covariance."""
        mean = self.params.mean(axis=1, keepdims=True)
        upper = np.asarray(np.linalg.qr((self.params - mean).T, mode="r"))
        root = upper.T / np.sqrt(self.params.shape[1])
        return Fits(mean, self.form, root[..., None]).loadings(target, horizons)[..., 0]

    def standard_errors(self, target: Target, horizons: Horizons) -> Array:
        by_chain_rule = self.form.errors if isinstance(self.form, Differentiable) else None
        if by_chain_rule and (found := by_chain_rule(self, target, horizons)) is not None:
            return found
        parts = [np.einsum("...rb,...rb->...b", d, d) for d in self._loadings(target, horizons)]
        return np.sqrt(np.concatenate(parts, axis=-1))

    def _loadings(self, target: Target, horizons: Horizons) -> Iterator[Array]:
        # Central differences, with the displaced parameters taken as draws: exact enough, as
        # fast as the kernels, and no target needs a Jacobian of its own.
        assert self.root is not None
        size, directions, draws = self.root.shape
        cells = (horizons[-1] + 1) * len(self.dynamics.cov) ** 2
        batch = max(1, 200_000 // ((size + cells) * directions))
        for start in range(0, draws, batch):
            centre = self.params[:, None, start : start + batch]
            step = _STEP * self.root[..., start : start + batch]
            moved = np.stack([centre + step, centre - step], axis=1).reshape(size, -1)
            values = target.values(self.form(moved), horizons)
            values = values.reshape(*values.shape[:3], 2, directions, -1)
            with np.errstate(invalid="ignore"):
                change = values[:, :, :, 0] - values[:, :, :, 1]
            yield change / (2 * _STEP)


@runtime_checkable
class Differentiable(Protocol):
    """A form that knows a quicker way than numerical derivatives."""

    def errors(self, fits: Fits, target: Target, horizons: Horizons) -> Array | None:
        """Standard errors (H, R, S, B) along the root of `fits`; None if not for this target."""


class Fitter(Hashable, Protocol):
    """Fits one model to every sample of a batch."""

    def fit(self, batch: Batch, variance: str | None = None) -> Fits:
        """Estimates for each draw; with a `variance`, their roots too."""

    def finish(self, fits: Fits) -> Fits:
        """The steps after the fit, which are quicker on many batches at once."""


def check_enough(good: Array, why: str = "the fitted model explodes") -> None:
    """A spread needs two draws that could be fitted."""
    if np.count_nonzero(good) < 2:
        raise EstimationError(f"the bootstrap samples are singular: {why}")


def true_parameters(dynamics: Dynamics, lags: int) -> Array:
    """[A_1..A_p, covariance] (P, 1) of the VAR(p) that has the same first p responses."""
    ma = dynamics.ma(tuple(range(lags + 1)))[..., 0]
    ar: list[Array] = []
    for h in range(1, lags + 1):
        ar.append(ma[h] - sum(a @ ma[h - 1 - i] for i, a in enumerate(ar)))
    return np.concatenate([np.hstack(ar).ravel(), dynamics.cov.ravel()])[:, None]


def joined(parts: Sequence[Fits]) -> Fits:
    """The draws of `parts`, side by side and without their roots."""
    if len(parts) == 1:
        return replace(parts[0], root=None, series=None)
    notes = {name: np.concatenate([p.notes[name] for p in parts]) for name in parts[0].notes}
    params = np.concatenate([part.params for part in parts], axis=1)
    return replace(parts[0], params=params, root=None, notes=notes, series=None)
