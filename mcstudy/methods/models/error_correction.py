"""The vector error-correction model."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.errors import InputError
from mcstudy.estimators.batches import Series
from mcstudy.estimators.controls import Controls
from mcstudy.estimators.fitted import Fitted
from mcstudy.estimators.unit_root import critical_values
from mcstudy.estimators.vecm import johansen
from mcstudy.estimators.vecm.fitted import FittedVECM
from mcstudy.kernels.jit import Array
from mcstudy.methods.models.role import Model
from mcstudy.methods.models.spec import Spec
from mcstudy.targets.request import Request

Deterministic = Literal["none", "restricted-constant", "constant", "restricted-trend", "trend"]


class Johansen(Model):
    """A VECM of the given `rank`, or with `rank="trace"` the first that the trace test accepts at 5%.

    dy_t = alpha beta' y_(t-1) + G_1 dy_(t-1) + ... + u_t is fitted by Johansen's maximum likelihood.

    The method's `lags` is the order in levels. Bootstrap draws keep the sample's rank and
    estimate the cointegrating vectors afresh (KL 12.6.2). The test's tables for "constant" and
    "trend" assume that the data have a linear or a quadratic trend.

    `beta` gives known vectors as the columns of a K x r matrix, and so the rank. They are imposed
    in the sample and in every draw. A restricted constant or trend is still estimated, unless
    `beta` has one more row, last, which fixes it.
    """

    takes_trend = False  # it has `deterministic`
    has_start = has_robust_errors = takes_controls = forecasts = True
    words = "an error-correction model (Johansen, 1995)"

    rank: int | Literal["trace"] | None = None
    deterministic: Deterministic = "constant"
    beta: ArrayLike | None = None

    def __post_init__(self) -> None:
        self._choice("deterministic", get_args(Deterministic))
        if self.beta is not None:
            self._check_beta()
        if self.rank is None:
            raise InputError('Johansen needs `rank`, a number or "trace", or known vectors `beta`.')
        if isinstance(self.rank, str):
            self._choice("rank", ["trace"])
        else:
            self._whole("rank", 0)

    def _check_beta(self) -> None:
        beta = self._array("beta")
        self._set("beta", beta := beta[:, None] if beta.ndim == 1 else beta)
        if beta.ndim != 2 or not 0 < beta.shape[1] < len(beta):
            raise self._refuse("beta", "must be K x r with r < K: each column is a vector.")
        if self.rank not in (None, beta.shape[1]):
            raise self._refuse("rank", f"is not the {beta.shape[1]} of `beta`. Leave it out.")
        self._set("rank", beta.shape[1])

    @property
    def known(self) -> Array | None:
        """`beta` as an array."""
        return None if self.beta is None else np.asarray(self.beta)

    def terms(self, trend: str) -> int:
        return sum(johansen.CASES[self.deterministic])

    def check(self, periods: int, k: int) -> None:
        if (beta := self.known) is not None:
            restricted = johansen.CASES[self.deterministic][1]
            if len(beta) not in (k, k + restricted):
                more = ", and may have one more for the restricted term" * restricted
                raise self._refuse("beta", f"must have a row for each of the {k} variables{more}.")
            if not np.linalg.matrix_rank(beta[:k]) == beta.shape[1] < k:
                raise self._refuse(
                    "beta", f"must have under {k} columns, independent of each other."
                )
        assert self.rank is not None
        fix = f"variables. Give a rank from 0 to {k}."
        if self.rank != "trace" and self.rank > k:
            raise self._refuse("rank", f"exceeds {k} {fix}")
        if self.rank == "trace" and k > (known := len(critical_values()["trace"]["none"])):
            raise self._refuse("rank", f"is tabulated for up to {known} {fix}")

    def for_request(self, request: Request) -> Model:
        if (beta := self.known) is None or np.linalg.matrix_rank(
            beta[: beta.shape[1]]
        ) == self.rank:
            return self
        if any(target.cointegrating_rank for target in request.targets):
            raise InputError(
                f"IRF(relations={self.rank}) normalises the vectors on the first {self.rank} "
                "variable(s), and `beta` cannot be. List its vectors instead, one to a row."
            )
        return self

    def check_exog(self) -> None:
        if self.rank == "trace":
            why = "uses tables that do not hold with `exog`, such as a step dummy. Give a number."
            raise self._refuse("rank", why)

    def estimates_vectors(self, k: int) -> bool:
        restricted = johansen.CASES[self.deterministic][1]
        assert self.rank is not None
        return self.rank == "trace" or 0 < self.rank < k + restricted

    @property
    def reads_data(self) -> bool:
        return self.rank == "trace"

    def fit(self, y: Array, spec: Spec, controls: Controls | None) -> Fitted:
        terms = self.terms(spec.trend)
        lags = spec.lags.choose(y, terms, controls)
        if controls is not None:
            controls.check_rank(terms, len(y) - lags)
        assert self.rank is not None
        rank = (
            johansen.trace_rank(y, lags, self.deterministic, controls)
            if self.rank == "trace"
            else self.rank
        )
        estimator = johansen.ErrorCorrection(
            lags, rank, self.deterministic, spec.cov_divisor, controls, self.known
        )
        slopes, residuals, regressors = estimator.in_levels(y)
        notes = {"lag_chosen": float(lags), "rank_chosen": float(rank)}
        return FittedVECM(
            data=y,
            y=y,
            slopes=slopes,
            residuals=residuals,
            terms=terms,
            regressors=regressors,
            fitter=estimator,
            draw_fitter=estimator,
            fits=replace(estimator.fit(Series(y[..., None])), series=lambda: y[..., None]),
            notes=notes,
            trending=terms == 2,
            controls=controls,
        )
