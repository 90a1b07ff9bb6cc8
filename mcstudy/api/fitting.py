"""The building blocks for methods made by hand: fits of one sample, or of a batch of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.api.data import as_exog, as_sample
from mcstudy.api.seasons import check_seasons
from mcstudy.errors import InputError, suggest
from mcstudy.estimators import regression
from mcstudy.estimators.batches import Series, batch_ranges
from mcstudy.estimators.controls import controls_for
from mcstudy.estimators.fits import joined
from mcstudy.estimators.fitted import Fitted
from mcstudy.estimators.var.least_squares import LeastSquares, VARForm, split
from mcstudy.estimators.var_fit import VARFit, as_matrices, drift_coefficients
from mcstudy.estimators.vecm import johansen
from mcstudy.kernels import layout
from mcstudy.kernels.jit import Array, aligned
from mcstudy.methods.intervals.delta import PointEstimate
from mcstudy.methods.models.error_correction import Deterministic, Johansen
from mcstudy.methods.models.orders import Hybrid, Order
from mcstudy.methods.models.spec import Divisor, Spec, Trend, fitted
from mcstudy.targets.request import Request

Information = Literal["expected", "observed"]


def _checked(method: PointEstimate, periods: int, k: int, exog: Array | None) -> Spec:
    if isinstance(method.lags, Hybrid):
        raise InputError("one fit has one lag order, so lags cannot be a Hybrid.")
    request = Request((), (0,), (), exog=0 if exog is None else exog.shape[1])
    if request.exog:
        method.check_exog()
    method.check(periods, k, request)
    return method.parts.spec.settled(periods, k, request)


def _fitted(y: ArrayLike, method: PointEstimate, exog: ArrayLike | None) -> tuple[Array, Fitted]:
    sample = as_sample(y, exog)[0]
    check_seasons(y, method.seasons)
    return sample.y, fitted(sample, _checked(method, *sample.shape, sample.exog))


def fit_var(
    y: ArrayLike,
    *,
    lags: int | Order,
    trend: Trend = "c",
    cov_divisor: Divisor = "df",
    seasons: int | None = None,
    exog: ArrayLike | None = None,
) -> VARFit:
    """A VAR by least squares, for one sample (T, K) or for each of a batch (B, T, K).

    `trend` is "n" (nothing), "c" (an intercept) or "ct" (a trend too). The residuals' cross-product
    is divided by n less the regressors ("df"), by "n" = T - p, or by "T". In a batch, a sample whose
    regression is singular gives NaN.

    `seasons`, such as 4 or 12, adds centred seasonal dummies, and `exog` (T, m) adds exogenous
    variables at their own date. All the samples of a batch share them.
    """
    method = PointEstimate(lags=lags, trend=trend, cov_divisor=cov_divisor, seasons=seasons)
    if np.ndim(y) == 3:
        return _fit_batch(np.asarray(y), method, exog)
    data, model = _fitted(y, method, exog)
    slopes, cov = split(model.fits.params, data.shape[1])
    n, terms = len(model.residuals), regression.TERMS[trend]
    fit = VARFit(as_matrices(slopes)[0], cov[..., 0], n, terms, data.copy, controls=model.controls)
    vars(fit)["residuals"] = model.residuals  # from the QR factor, which is the more accurate
    return fit


def _fit_batch(samples: Array, method: PointEstimate, exog: ArrayLike | None) -> VARFit:
    count, periods, k = samples.shape
    if samples.dtype.kind not in "iuf" or not count or not 0 < k < periods:
        raise InputError(
            f"y has shape {samples.shape} and type {samples.dtype}. A batch must be real numbers "
            "(B, T, K), with the samples first."
        )
    if method.parts.spec.lags.reads_data:
        raise InputError(
            "a batch has one lag order, so `lags` cannot depend on the data. Choose it first, as "
            "with lags=len(fit.ar)."
        )
    columns = as_exog(exog, None, samples[0])
    lags = _checked(method, periods, k, columns).lags.largest(periods)
    terms, controls = regression.TERMS[method.trend], controls_for(periods, method.seasons, columns)
    if controls is not None:
        controls.check_rank(terms, periods - lags)
    estimator = LeastSquares(
        VARForm(k), periods, lags, terms, method.cov_divisor, np.ones(k), controls=controls
    )
    parts, no_shift = [], np.zeros(periods * k)
    for draws in batch_ranges(count, periods * k):
        own = samples[draws.start : draws.stop]
        lanes = aligned(periods * k, len(own))
        layout.to_lanes(own, no_shift, lanes)
        parts.append(estimator.fit(Series(lanes.reshape(periods, k, -1))))
    slopes, cov = split(joined(parts).params, k)
    matrices = as_matrices(slopes), np.moveaxis(cov, -1, 0)
    return VARFit(*matrices, periods - lags, terms, _while_unchanged(samples), controls=controls)


def _while_unchanged(samples: Array) -> Callable[[], Array]:
    """A batch is too large to copy for results that are seldom read, so its ends are remembered."""
    ends = samples[:, [0, -1]].copy()

    def data() -> Array:
        if not np.array_equal(samples[:, [0, -1]], ends, equal_nan=True):
            raise InputError("the samples have been changed since they were fitted. Fit a copy.")
        return np.array(samples, dtype=float)

    return data


@dataclass(frozen=True, eq=False, kw_only=True)
class VECMFit(VARFit):
    """A VECM as its VAR in levels, with Johansen's statistics.

    alpha, beta
        (K, r), with `beta` normalised to [I_r; *], or as it was given.
    restricted
        (r,), each relation's restricted constant, or its slope on the number of the lagged row;
        zeros if neither is restricted.
    eigenvalues, trace, max_eigenvalue
        (K,): the squared canonical correlations, and the two test statistics for rank 0, 1, ...
        Known vectors do not change them.
    """

    alpha: Array
    beta: Array
    restricted: Array
    eigenvalues: Array
    trace: Array
    max_eigenvalue: Array
    deterministic_terms: Array = field(repr=False)
    model: Johansen = field(repr=False)
    information: Information = field(repr=False)

    @property
    def beta_se(self) -> Array:
        """(K, r), the asymptotic standard errors of `beta`; zero where it is normalised or known."""
        return self._vector_errors[: len(self.beta)]

    @property
    def restricted_se(self) -> Array:
        """(r,), those of `restricted`."""
        return np.asarray(self._vector_errors[len(self.beta) :].sum(axis=0))

    @cached_property
    def lr_test(self) -> johansen.LikelihoodRatio:
        """The likelihood-ratio test of the known vectors: `statistic`, `df` and `p_value`."""
        if self.model.known is None:
            raise InputError("there are no known vectors to test. Give fit_vecm their `beta`.")
        confined = self._canonical(self.model.known)
        return johansen.likelihood_ratio(self._canonical(None), confined, self.beta.shape[1])

    def _canonical(self, known: Array | None) -> johansen.Canonical:
        series, case = self.data()[..., None], self.model.deterministic
        return johansen.canonical(series, len(self.ar), case, self.controls, known)

    @cached_property
    def _vector_errors(self) -> Array:
        """For the rows of `beta`, and then for any restricted term."""
        found, rank = self._canonical(None), self.beta.shape[1]
        vectors = np.vstack([self.beta, self.restricted])[: len(found.vectors)]
        first = rank if self.model.known is None else len(self.model.known)
        mean = self.data().mean(axis=0) * (self.model.deterministic == "restricted-constant")
        moments, errors = johansen.level_moments(found, mean), np.zeros(vectors.shape)
        if self.information == "observed":
            information = johansen.observed_information(moments, vectors, first, self.n)
        else:
            information = johansen.expected_information(moments[0], self.alpha, self.cov, first)
        errors[first:] = np.sqrt(np.linalg.inv(information).diagonal()).reshape(
            errors[first:].shape
        )
        return errors

    @cached_property
    def _deterministic(self) -> Array:
        return self.deterministic_terms

    @cached_property
    def se(self) -> Array:
        raise InputError(
            "a VECM's slopes in levels have no classical standard errors. For those of its "
            "responses, use mc.Delta(model=mc.Johansen(rank=...))."
        )


def fit_vecm(
    y: ArrayLike,
    *,
    lags: int | Order,
    rank: int | Literal["trace"] | None = None,
    beta: ArrayLike | None = None,
    deterministic: Deterministic = "constant",
    cov_divisor: Divisor = "df",
    seasons: int | None = None,
    exog: ArrayLike | None = None,
    information: Information = "expected",
) -> VECMFit:
    """Johansen's estimates for one sample. `lags` is the order in levels; see `Johansen`.

    `seasons` and `exog` are as in `fit_var`, and stay outside the relations.

    The result is a `VARFit` in levels that also has `alpha`, `beta` and `restricted` (each
    relation's constant or trend), the standard errors `beta_se` and `restricted_se`, and the rank
    tests' `eigenvalues`, `trace` and `max_eigenvalue`. With known vectors `beta`, `lr_test` is their
    likelihood-ratio test against free vectors of the same rank.

    The standard errors come from the "expected" `information`, as Johansen's do, or from the
    "observed" curvature of the likelihood, as Pesaran & Shin's (1998) do. The two have the same
    limit. The second is larger where a relation is weak, and does not depend on `cov_divisor`.
    """
    if information not in (known := get_args(Information)):
        raise InputError(f"information={information!r} is not known. {suggest(information, known)}")
    spec = Johansen(rank=rank, deterministic=deterministic, beta=beta)
    method = PointEstimate(lags=lags, model=spec, cov_divisor=cov_divisor, seasons=seasons)
    data, model = _fitted(y, method, exog)
    (n, k), dynamics = model.residuals.shape, model.fits.dynamics
    assert dynamics.beta is not None
    ar, beta = as_matrices(model.slopes[..., None])[0], dynamics.beta[..., 0]
    product = ar.sum(axis=0) - np.eye(k)
    if spec.known is None:
        beta, alpha = beta @ np.linalg.inv(beta[: beta.shape[1]]), product[:, : beta.shape[1]]
    else:
        beta, alpha = spec.known[:k], product @ np.linalg.pinv(spec.known[:k].T)
    (free, is_restricted), terms = johansen.CASES[deterministic], spec.terms("c")
    line = drift_coefficients(model.drift, model.lags, terms, model.controls)
    restricted = np.linalg.pinv(alpha) @ line[free] if is_restricted else np.zeros(beta.shape[1])
    if spec.known is not None and len(spec.known) > k:
        restricted = spec.known[k]
    found = johansen.canonical(data[..., None], model.lags, deterministic, model.controls)
    return VECMFit(
        ar,
        dynamics.cov[..., 0],
        n,
        terms,
        data.copy,
        controls=model.controls,
        alpha=alpha,
        beta=beta,
        restricted=restricted,
        eigenvalues=found.values[:, 0],
        trace=found.trace()[:, 0],
        max_eigenvalue=-n * np.log1p(-found.values[:, 0]),
        deterministic_terms=line,
        model=spec,
        information=information,
    )
