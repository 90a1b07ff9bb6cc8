"""Conjugate priors for a VAR (KL 12.10.1), each written as dummy observations."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.dgp.processes import check_covariance
from mcstudy.estimators.controls import Controls, count_of
from mcstudy.estimators.var.least_squares import fit_one
from mcstudy.estimators.var.posterior import Dummies, VARPosterior, posterior
from mcstudy.kernels.jit import Array
from mcstudy.methods.priors.role import Prior


class Conjugate(Prior):
    is_conjugate = True
    takes_controls = True  # it is flat on all deterministic terms, so the data may be detrended

    def dummies(self, y: Array, lags: int, terms: int, controls: Controls | None = None) -> Dummies:
        raise NotImplementedError

    def posterior(
        self, y: Array, lags: int, terms: int, controls: Controls | None = None
    ) -> VARPosterior:
        dummies = self.dummies(y, lags, terms, controls)
        return posterior(y, lags, terms, dummies, controls, detrends=self.takes_controls)


class Diffuse(Conjugate):
    """Flat on the coefficients. With `jeffreys`, each regressor costs a degree of freedom."""

    jeffreys: bool = False

    @property
    def is_default(self) -> bool:
        return not self.jeffreys

    def dummies(self, y: Array, lags: int, terms: int, controls: Controls | None = None) -> Dummies:
        k = y.shape[1]
        regressors = terms + k * lags
        lost = (regressors + count_of(controls)) * self.jeffreys
        return np.empty((regressors + k, 0)), np.zeros((k, k)), -float(lost)


def prior_for(prior: Literal["jeffreys"] | Prior | None) -> Prior:
    return prior if isinstance(prior, Prior) else Diffuse(jeffreys=bool(prior))


class Minnesota(Conjugate):
    """The conjugate Minnesota prior, flat on deterministic terms.

    Each variable's first own lag has mean `own` (1: a random walk) and other slopes 0. The
    slope on variable j at lag l in equation i has standard deviation about
    tightness s_i / (l^decay s_j), where s are residual standard deviations of univariate
    autoregressions. The covariance is inverse Wishart with mean diag(s^2), K + 2 degrees of freedom.

    `sum_of_coefficients` = tau adds Doan, Litterman & Sims' (1984) pull towards a unit root in every
    equation (KL 12.10.1). Variable j gets a dummy observation in which it and all its lags are
    m_j / tau, for the mean m_j of its first p values. So element (i, j) of I - A_1 - ... - A_p has
    a standard deviation of at most about tau s_i / |m_j|, and a smaller tau is tighter.
    """

    tightness: float = 0.2
    decay: float = 1.0
    own: float = 1.0
    sum_of_coefficients: float | None = None

    def phrases(self) -> list[str]:
        sums = "a sum-of-coefficients prior (Doan, Litterman and Sims, 1984)"
        return ["a Minnesota prior", *[sums] * (self.sum_of_coefficients is not None)]

    def __post_init__(self) -> None:
        self._real("tightness", above=0)
        self._real("decay", -1e-12, 10)
        self._real("own")
        if self.sum_of_coefficients is not None:
            self._real("sum_of_coefficients", above=0)
            if self.own != 1:
                raise self._refuse("own", "contradicts the unit roots of `sum_of_coefficients`.")

    def dummies(self, y: Array, lags: int, terms: int, controls: Controls | None = None) -> Dummies:
        k = y.shape[1]
        s = np.sqrt([fit_one(y[:, [i]], lags, terms, "df", controls)[1][0, 0] for i in range(k)])
        weight = np.outer(np.arange(1, lags + 1) ** self.decay, s).ravel() / self.tightness
        mean = self.own * np.eye(k, k * lags)
        rows = np.vstack([np.zeros((terms, k * lags)), np.eye(k * lags), mean]) * weight
        if self.sum_of_coefficients is not None:
            levels = np.diag(y[:lags].mean(axis=0)) / self.sum_of_coefficients
            rows = np.hstack([rows, np.vstack([np.zeros((terms, k)), *[levels] * (lags + 1)])])
        return rows, np.diag(s**2), k + 2


class NormalInverseWishart(Conjugate):
    """S ~ IW(scale, df), and A = [intercept, A_1, ..., A_p] normal around `mean` with variance
    `spread` (x) S. With trend="ct", the trend's column, centred in the sample, comes second."""

    takes_controls = False
    words = "a normal-inverse-Wishart prior"
    mean: ArrayLike
    spread: ArrayLike
    scale: ArrayLike
    df: float

    def __post_init__(self) -> None:
        for name in ("mean", "spread", "scale"):
            self._set(name, np.atleast_2d(self._array(name)))
        mean, spread, scale = self._matrices
        check_covariance(spread, "NormalInverseWishart: spread")
        check_covariance(scale, "NormalInverseWishart: scale")
        self._real("df", above=len(scale) - 1)
        if mean.shape != (len(scale), len(spread)):
            raise self._refuse("mean", "must have the rows of `scale` and the columns of `spread`.")

    @property
    def _matrices(self) -> tuple[Array, Array, Array]:
        return np.asarray(self.mean), np.asarray(self.spread), np.asarray(self.scale)

    def dummies(self, y: Array, lags: int, terms: int, controls: Controls | None = None) -> Dummies:
        (mean, spread, scale), shape = self._matrices, (y.shape[1], terms + y.shape[1] * lags)
        if mean.shape != shape:
            raise self._refuse("mean", f"must be {shape[0]} x {shape[1]} for these lags and trend.")
        weight = np.linalg.inv(np.linalg.cholesky(spread)).T
        return np.vstack([weight, mean @ weight]), scale, self.df
