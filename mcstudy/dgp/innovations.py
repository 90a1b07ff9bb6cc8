"""Innovations with mean 0 and variance 1, independent across variables.

A process multiplies them by the Cholesky factor of its covariance.
"""

import math

import numpy as np

from mcstudy.kernels.jit import Array
from mcstudy.options import Options


class Innovations(Options):
    def draw(self, periods: int, k: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError


class StudentT(Innovations):
    """Student's t with `df` > 2 degrees of freedom, scaled to unit variance."""

    df: float

    def __post_init__(self) -> None:
        self._real("df", above=2)

    def draw(self, periods: int, k: int, rng: np.random.Generator) -> Array:
        return rng.standard_t(self.df, (periods, k)) * math.sqrt(1 - 2 / self.df)


class Skewed(Innovations):
    """A standardised gamma variable with the given skewness (2 is the exponential)."""

    skewness: float

    def __post_init__(self) -> None:
        self._real("skewness")
        if abs(self.skewness) < 1e-6:
            raise self._refuse("skewness", "is the normal distribution. Leave `innovations` out.")

    def draw(self, periods: int, k: int, rng: np.random.Generator) -> Array:
        shape = 4 / self.skewness**2
        return (rng.standard_gamma(shape, (periods, k)) - shape) * self.skewness / 2


class GARCH(Innovations):
    """e_t = sqrt(h_t) z_t, h_t = 1 - alpha - beta + alpha e_(t-1)^2 + beta h_(t-1), z_t normal.

    `beta=0` is ARCH(1). The variance is 1 at every date; 500 discarded periods settle the rest.
    """

    alpha: float
    beta: float = 0.0

    def __post_init__(self) -> None:
        self._real("alpha", 0, 1)
        self._real("beta")
        if not 0 <= self.beta < 1 - self.alpha:
            raise self._refuse("beta", "must be at least 0, with alpha + beta below 1.")

    def draw(self, periods: int, k: int, rng: np.random.Generator) -> Array:
        z = rng.standard_normal((periods + 500, k))
        variance, floor = np.empty_like(z), 1 - self.alpha - self.beta
        for i in range(k):
            path = [1.0]
            for growth in (self.alpha * z[:-1, i] ** 2 + self.beta).tolist():
                path.append(floor + growth * path[-1])
            variance[:, i] = path
        return (z * np.sqrt(variance))[500:]
