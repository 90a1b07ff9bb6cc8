"""The target role, and plain functions in that role."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.kernels.jit import Array
from mcstudy.options import Options
from mcstudy.targets.dynamics import Dynamics, Horizons, from_path, pick, up_to


class Target(Options):
    """A built-in target. Like a user's, it can be called as `target(ma, cov)`."""

    def __call__(self, ma: Array, cov: Array) -> Array:
        """The target at horizons 0..H, from `ma` (H + 1, K, K) and `cov` (K, K)."""
        path = np.array(ma, dtype=float)[..., None]
        matrix = np.atleast_2d(np.array(cov, dtype=float))[..., None]

        def long_run() -> Array:
            size = np.abs(path).sum(axis=0)
            if (np.abs(path[-max(1, len(path) // 10) :]) > 1e-8 * size).any():
                raise InputError(
                    "long-run identification sums all responses, and these have not died out. "
                    "Pass a longer `ma`, such as fit.ma(2000), and keep the horizons you need."
                )
            return np.asarray(path.sum(axis=0))

        dynamics = Dynamics(from_path(lambda _: path), matrix, long_run)
        return self._evaluate(dynamics, tuple(range(len(path))))[..., 0]

    def _evaluate(self, dynamics: Dynamics, horizons: Horizons) -> Array:
        raise NotImplementedError

    def _needs(self, horizons: Horizons) -> Horizons | None:
        """The horizons of `ma` that it combines; None if each horizon stands alone."""
        return up_to(horizons)


AnyTarget = Callable[[Array, Array], Any]


def evaluate(target: AnyTarget, dynamics: Dynamics, horizons: Horizons) -> Array:
    """The target for every draw, as (len(horizons), K, K, B). NaN where it is not defined."""
    if isinstance(target, Target):
        return target._evaluate(dynamics, horizons)
    ma = np.moveaxis(dynamics.ma(up_to(horizons)), -1, 0).copy()
    cov = np.moveaxis(dynamics.cov, -1, 0).copy()
    out = np.full(ma.shape, np.nan)
    for b in np.flatnonzero(np.isfinite(ma).all(axis=(1, 2, 3))):
        value = np.asarray(target(ma[b], cov[b]), dtype=float)
        if value.shape != ma[b].shape:
            raise InputError(
                f"a target must return the shape of `ma`, {ma[b].shape}, not {value.shape}. "
                "Fill elements that it does not define with NaN."
            )
        out[b] = value
    return np.ascontiguousarray(pick(np.moveaxis(out, 0, -1), horizons))


def needs(target: AnyTarget, horizons: Horizons) -> Horizons | None:
    return target._needs(horizons) if isinstance(target, Target) else up_to(horizons)


@dataclass(frozen=True)
class Request:
    """What every method of a study is asked for. Horizons and levels are sorted."""

    targets: tuple[AnyTarget, ...]
    horizons: Horizons
    levels: tuple[float, ...]
