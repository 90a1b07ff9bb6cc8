"""Schemes that draw each date by itself, or reweight it."""

import math
from dataclasses import field
from typing import Literal, get_args

import numpy as np

from mcstudy.kernels import randomness
from mcstudy.kernels.jit import Array
from mcstudy.methods.schemes.role import RowScheme, ShockScheme
from mcstudy.targets.request import Request


class IID(ShockScheme):
    """Residual vectors drawn with replacement (KL 12.2.1)."""

    is_plain = True
    keeps_dependence = False

    def write(self, residuals: Array, drift: Array, seed: int, draws: range, out: Array) -> None:
        rows = randomness.integers(seed, draws, len(out), len(out))
        randomness.gather(residuals, rows, drift, out)


class Gaussian(ShockScheme):
    """Normal shocks with the covariance of the residuals (KL 12.2.1)."""

    words = "Gaussian draws"

    keeps_dependence = False

    def write(self, residuals: Array, drift: Array, seed: int, draws: range, out: Array) -> None:
        n, k, _ = out.shape
        factor = np.linalg.cholesky(residuals @ residuals.T / n)
        normals = randomness.normals(seed, draws, n * k).reshape(out.shape)
        randomness.combine(np.repeat(factor[None], n, axis=0), normals, drift, out)

    def future(self, residuals: Array, steps: int, count: int, seed: int) -> Array:
        k, n = residuals.shape
        normals = randomness.normals(seed, range(count), steps * k).reshape(steps, k, -1)
        return np.asarray(np.linalg.cholesky(residuals @ residuals.T / n) @ normals)


Weights = Literal["normal", "rademacher", "mammen"]


class Wild(ShockScheme):
    """u*_t = w_t u_t, with independent weights of mean 0 and variance 1: see KL 12.2.3.

    `weights` is "normal", "rademacher" or "mammen".
    With `length` > 1, one weight serves a whole block: the wild block bootstrap (KL 12.2.5).
    """

    words = "wild resampling (Gonçalves and Kilian, 2004)"

    weights: Weights = field(default="normal", kw_only=False)
    length: int = 1

    def __post_init__(self) -> None:
        self._choice("weights", get_args(Weights))
        self._whole("length", 1)

    @property
    def keeps_dependence(self) -> bool:
        return self.length > 1

    def write(self, residuals: Array, drift: Array, seed: int, draws: range, out: Array) -> None:
        count, root = -(-len(out) // self.length), math.sqrt(5)
        if self.weights == "normal":
            weights = randomness.normals(seed, draws, count)
        else:
            two_points = (1 - root) / 2, (1 + root) / 2, (root + 1) / (2 * root)
            low, high, chance = two_points if self.weights == "mammen" else (-1.0, 1.0, 0.5)
            weights = (randomness.integers(seed, draws, count, 2**31) >= int(chance * 2**31)) * (
                high - low
            )
            weights += low
        if self.length > 1:
            weights = weights.repeat(self.length, axis=0)[: len(out)]
        loadings = np.ascontiguousarray(residuals.T)[..., None]
        randomness.combine(loadings, weights[:, None], drift, out)

    def caution(self, request: Request, robust_errors: bool) -> str | None:
        if not request.instruments:
            return super().caution(request, robust_errors)
        return (
            "the wild bootstrap is invalid with an instrument: it gets the error of the "
            "instrument's covariance with the residuals wrong, however large T is (Jentsch & "
            'Lunsford 2019). Use resample="iid" or a MovingBlock.'
        )

    def structural_caution(self, robust_errors: bool) -> str | None:
        return (
            "the wild bootstrap gets the error of the residual covariance wrong (KL 12.2.3), so "
            "structural responses miss their level at short horizons, however large T is. For "
            'those, use resample="iid" or a MovingBlock.'
        )


class Pairs(RowScheme):
    """Rows of the regression drawn with replacement (KL 12.2.4)."""

    words = "resampled pairs (Freedman, 1981)"

    def rows(self, count: int, seed: int, draws: range) -> Array:
        return randomness.integers(seed, draws, count, count)

    def structural_caution(self, robust_errors: bool) -> str | None:
        if robust_errors:
            return None
        return (
            'resample="pairs" breaks up volatility clusters, so under GARCH it understates the '
            "error of the residual covariance, and structural responses miss their level at short "
            "horizons, however large T is. If volatility clusters, resample long blocks, such as "
            'BlocksOfBlocks(30), or use interval="symmetric-t" with variance="robust".'
        )
