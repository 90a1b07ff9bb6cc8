"""Giannone, Lenza and Primiceri's (2015) prior, whose tightness the data choose."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import scipy.linalg
import scipy.optimize
from scipy import special

from mcstudy.errors import EstimationError
from mcstudy.estimators import regression
from mcstudy.estimators.controls import Controls
from mcstudy.estimators.regression import SINGULAR
from mcstudy.estimators.var.posterior import Dummies, VARPosterior, posterior
from mcstudy.kernels.jit import Array
from mcstudy.methods.assembly import Assembly
from mcstudy.methods.base import OFTEN
from mcstudy.methods.parts import Fact, Needs
from mcstudy.methods.priors.conjugate import Conjugate
from mcstudy.options import is_number

_INTERCEPT_VARIANCE = 1e7
# For lambda, theta and mu: the gamma hyperprior's mode and standard deviation, and the range.
_MODES, _DEVIATIONS = np.array([0.2, 1, 1]), np.array([0.4, 1, 1])
_LEAST, _MOST = 1e-4, np.array([5.0, 50, 50])
_RATIOS = (_MODES / _DEVIATIONS) ** 2
_SHAPES = (2 + _RATIOS + np.sqrt(_RATIOS * (4 + _RATIOS))) / 2
_SCALES = _DEVIATIONS / np.sqrt(_SHAPES)


class Hierarchical(Conjugate):
    """A Minnesota prior whose hyperparameters maximise the marginal likelihood times their own prior.

    Given S, the slope on variable j at lag l has variance S lambda^2 / (l^2 psi_j), where psi_j is the
    residual variance of that variable's AR(1). S is inverse Wishart around diag(psi), with K + 2
    degrees of freedom. The hyperparameters are then held fixed, as in Li, Plagborg-Moller & Wolf
    (2024), and lambda is the diagnostic `tightness`. The search for them is local, as theirs is: it
    starts at the modes of their prior, and of two peaks it may find the lower.

    own
        The prior mean of each variable's first own lag. 0 is the white-noise form. 1 is the
        random-walk form, which adds artificial rows for a single unit root and for the sums of
        coefficients. Their tightnesses, theta and mu, are chosen too.
    """

    takes_controls = False
    words = "a hierarchical prior (Giannone, Lenza and Primiceri, 2015)"

    own: Literal[0, 1] = 1

    def __post_init__(self) -> None:
        if not is_number(self.own) or self.own not in (0, 1):
            raise self._refuse("own", "must be 1, for random walks, or 0, for white noise.")
        self._set("own", int(self.own))

    def needs(self, parts: Assembly) -> Needs:
        return {
            "is defined for a VAR with an intercept alone": Fact(parts.spec.trend == "c", "trend")
        }

    def posterior(
        self, y: Array, lags: int, terms: int, controls: Controls | None = None
    ) -> VARPosterior:
        chosen = (family := _Family(y, lags, self.own)).mode()
        share = (chosen - _LEAST) / (_MOST[: len(chosen)] - _LEAST)
        at_edge = (chosen < 2 * _LEAST).any() or (share > 0.99).any()
        notes = {"tightness": float(chosen[0]), "tightness_at_edge": float(at_edge)}
        return replace(posterior(y, lags, 1, family.dummies(chosen), None, False), notes=notes)

    def cautions(self, diagnostics: Mapping[str, float]) -> list[str]:
        return [
            "a hyperparameter of the prior ends at the edge of its range (see tightness_at_edge), so "
            "that limit set it. The prior may not suit the data: use own=1 for persistent series, and "
            "own=0 for stationary ones."
        ] * (diagnostics.get("tightness_at_edge", 0) >= OFTEN)


class _Family:
    """The priors for one sample. Each is rows like those of the regression [1, lags, y_t], and each
    hyperparameter divides one group of them."""

    def __init__(self, y: Array, lags: int, own: int) -> None:
        k, rows = y.shape[1], len(y) - lags
        data = np.hstack([np.ones((rows, 1)), *regression.lagged(y, lags), y[lags:]])
        self._size, self._psi = 1 + k * lags, _own_variances(y[lags:])
        weights = np.outer(np.arange(1, lags + 1), np.sqrt(self._psi)).reshape(-1, 1)
        groups = [np.hstack([np.eye(k * lags, self._size, 1), own * np.eye(k * lags, k)]) * weights]
        if own:
            start = y[:lags].mean(axis=0)
            groups.append(np.append(1, np.tile(start, lags + 1))[None])
            groups.append(np.hstack([np.zeros((k, 1)), np.tile(np.diag(start), lags + 1)]))
        self._rows = np.vstack(groups)
        self._group = np.repeat(range(len(groups)), [len(one) for one in groups])
        self._intercept = np.eye(1, self._size + k) / math.sqrt(_INTERCEPT_VARIANCE)
        self._df = k + 2 + own * (k + 1)
        scale = np.hstack([np.zeros((k, self._size)), np.diag(np.sqrt(self._psi))])
        self._fixed = _upper(np.vstack([data, self._intercept, scale]))
        self._posterior_df = rows + self._df

    def dummies(self, values: Array) -> Dummies:
        rows = np.vstack([self._intercept, self._rows / values[self._group, None]])
        return rows.T, np.diag(self._psi), self._df

    def loss(self, logits: Array) -> tuple[float, Array]:
        """Up to a constant, minus the log of the hyperparameters' posterior; and its gradient.

        That is (K / 2) (ln det P - ln det P*) + (df / 2) ln det S less the log hyperprior, where P*
        is the prior's precision and P the posterior's. A log determinant moves with the log of a
        hyperparameter by -2 times the leverage of its rows.
        """
        count, size, k = len(logits), self._size, len(self._psi)
        share, span = special.expit(logits), _MOST[:count] - _LEAST
        values = _LEAST + span * share
        rows = self._rows / values[self._group, None]
        weights = np.where(np.arange(size + k) < size, k, self._posterior_df)
        loss, leverage = _weighted(_upper(np.vstack([self._fixed, rows])), rows, weights)
        alone = _upper(np.vstack([rows, self._intercept])[:, :size])
        of_prior, own_leverage = _weighted(alone, rows[:, :size], weights[:size])
        shapes, scales = _SHAPES[:count], _SCALES[:count]
        loss += float(values @ (1 / scales) - np.log(values) @ (shapes - 1)) - of_prior
        slope = np.bincount(self._group, own_leverage - leverage) - (shapes - 1) + values / scales
        return loss, slope / values * span * share * (1 - share)

    def mode(self) -> Array:
        """By a local search from the hyperpriors' modes, on the logit of each range."""
        count = self._group[-1] + 1
        span = _MOST[:count] - _LEAST
        start = special.logit((_MODES[:count] - _LEAST) / span)
        limits = {"ftol": 0, "gtol": 1e-6}
        found = scipy.optimize.minimize(
            self.loss, start, jac=True, method="L-BFGS-B", options=limits
        )
        if not np.isfinite(found.fun):
            raise EstimationError(SINGULAR)
        return np.asarray(_LEAST + span * special.expit(found.x))


def _own_variances(y: Array) -> Array:
    past, now = (x - x.mean(axis=0) for x in (y[:-1], y[1:]))
    with np.errstate(invalid="ignore", divide="ignore"):
        left = ((now - past * (past * now).sum(axis=0) / (past**2).sum(axis=0)) ** 2).sum(axis=0)
    if not (left > 1e-22 * (now**2).sum(axis=0)).all():
        raise EstimationError(SINGULAR)
    return np.asarray(left / (len(y) - 3))


def _upper(rows: Array) -> Array:
    """The R of a QR decomposition."""
    return np.triu(scipy.linalg.lapack.dgeqrf(rows)[0][: rows.shape[1]])


def _weighted(upper: Array, rows: Array, weights: Array) -> tuple[float, Array]:
    """The weighted sum of the logs of a factor's pivots, and each row's leverage, weighted alike."""
    white = scipy.linalg.lapack.dtrtrs(upper, rows.T, trans=1)[0]
    return float(weights @ np.log(np.abs(upper.diagonal()))), weights @ white**2
