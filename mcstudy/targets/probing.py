"""Which elements of a target are fixed by construction, found by trying it."""

import ast
from collections.abc import Callable

import numpy as np

from mcstudy.kernels.jit import Array
from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import Dynamics, Horizons, from_path
from mcstudy.targets.responses import FEVD, IRF, HalfLife

_ARBITRARY_MODELS = 3


def arbitrary_dynamics(k: int, rank: int | None) -> Dynamics:
    """A few models that share nothing but what every model has: an impact of the identity."""
    rng, count = np.random.default_rng(0), _ARBITRARY_MODELS
    loadings = np.eye(k)[..., None] + rng.uniform(-0.4, 0.4, (k, k, count)) / k
    root = np.eye(k)[..., None] + rng.uniform(-0.4, 0.4, (k, k, count)) / k

    def path(horizon: int) -> Array:
        decay = (1.0 + np.arange(horizon + 1)[:, None]) ** -np.linspace(0.5, 1.5, count)
        decay[:, 0] = 2 - decay[:, 0]  # one rises for ever, so its peak is always ahead
        ma = decay[:, None, None] * loadings
        ma[0] = np.eye(k)[..., None]
        return np.asarray(ma)

    beta = None if rank is None else rng.normal(size=(k, rank, count))
    return Dynamics(from_path(path), np.einsum("imb,jmb->ijb", root, root), lambda: loadings, beta)


def fixed_values(target: Target, k: int, horizons: Horizons) -> Array:
    """(H, K, K): the value of each element that is the same in every model, and NaN elsewhere.

    Such are the reduced form's impact and the zeros of a recursive ordering.
    """
    dynamics = arbitrary_dynamics(k, target.cointegrating_rank)
    try:
        with np.errstate(all="ignore"):
            values = target.values(dynamics, horizons)
            same = np.ptp(values, axis=-1) <= 1e-13 * np.abs(values).max(axis=-1)
    except Exception:  # a user's target need not be defined for every model
        return np.full(target.frame(k).shape(len(horizons)), np.nan)
    return np.where(same & np.isfinite(values).all(axis=-1), values[..., 0], np.nan)


def is_fixed(truth: Array, values: Array) -> Array:
    """Where a process's `truth` is the value that every model has (see `fixed_values`)."""
    return np.asarray(np.isclose(truth, values, rtol=1e-12, atol=0))


def built_in_from(text: str) -> Target | None:
    """The built-in target whose repr is `text`, if there is one. Nothing is executed."""
    classes: dict[str, Callable[..., Target]] = {"IRF": IRF, "FEVD": FEVD, "HalfLife": HalfLife}
    try:
        call = ast.parse(text, mode="eval").body
        if not isinstance(call, ast.Call):
            return None
        options = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
        return classes[ast.unparse(call.func)](**options)
    except (SyntaxError, KeyError, ValueError):
        return None
