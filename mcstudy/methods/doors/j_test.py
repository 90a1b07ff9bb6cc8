"""The test of an impact matrix's overidentifying zeros."""

from collections.abc import Mapping
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.errors import EstimationError
from mcstudy.estimators.gmm import RecentredGMM
from mcstudy.methods.base import Outcome, Sample
from mcstudy.methods.doors.lagged import Divisor, Lagged
from mcstudy.methods.models.overidentified import by_gmm
from mcstudy.methods.models.role import Fitted, Spec, fitted
from mcstudy.methods.needs import Need
from mcstudy.methods.sources.schemes import scheme_for
from mcstudy.methods.sources.world import Recipe, world_for
from mcstudy.targets.base import Request
from mcstudy.targets.impact import Pattern, check_size, checked_pattern, zeros_of

_INFLATED = 1.25  # a mean of J so far above the chi-squared's makes a 5% test reject about 8%


class JTest(Lagged):
    """Tests the zeros of `impact` beyond those that identify it (KL 12.13.3).

    J = n m' W m at its minimum, where m = vech(S - B B') and W is the inverse second moment of
    vech(u_t u_t'). It is chi-squared, with a degree of freedom for each surplus zero, if those
    products are not autocorrelated. With `draws`, the p-value is from the recentred residual
    bootstrap (Hall & Horowitz 1996), which a VAR with many lags needs.

    The diagnostics hold `j_statistic`. Every path of every target gets the same `p_value`, so a
    study of power can use any target.
    """

    impact: ArrayLike
    draws: int | None = None
    cov_divisor: Divisor = "df"
    seasons: int | None = None

    def __post_init__(self) -> None:
        self._set("impact", checked_pattern(self.impact, "JTest"))
        if not zeros_of(self._pattern).surplus:
            raise self._refuse("impact", "is exactly identified, and fits any data. Add a zero.")
        if self.draws is not None:
            self._whole("draws", 2)
        self._choice("cov_divisor", get_args(Divisor))
        self._check_lags()
        self._match(self._given([], {}), {}, {"lags": [Need.ONE_MODEL]})

    @property
    def _pattern(self) -> Pattern:
        assert isinstance(self.impact, tuple)
        return self.impact

    @property
    def _fits_by_gmm(self) -> bool:
        return True

    def check(self, periods: int, k: int, request: Request) -> None:
        super().check(periods, k, request)
        check_size(self._pattern, k, "JTest")

    def _answer(self, sample: Sample, request: Request, seed: int) -> Outcome:
        spec = Spec(
            self.fitted_model, self.order, self.trend, self.cov_divisor, seasons=self.seasons
        )
        model = fitted(sample, spec)
        restricted = by_gmm(model, model.fits, model.estimator, zeros_of(self._pattern))
        notes = model.notes | {"j_statistic": restricted.notes["j_statistic"]}
        p_value = restricted.notes["j_p_value"]
        if self.draws is not None:
            p_value, notes["singular_draws"] = self._bootstrapped(sample, spec, restricted, seed)
        paths = [np.full(frame.shape(1)[1:], p_value) for frame in request.frames]
        return Outcome(None, None, None, notes, p_value=request.stack_paths(paths))

    def _bootstrapped(
        self, sample: Sample, spec: Spec, restricted: Fitted, seed: int
    ) -> tuple[float, float]:
        """The p-value, and the number of draws that could not be fitted."""
        gmm, world = restricted.estimator, world_for(sample, Recipe(spec, scheme_for("iid")), seed)
        assert isinstance(gmm, RecentredGMM) and self.draws is not None
        parts = [gmm.solve(one, gmm.inner.fit(one)).statistic for one in world.batches(self.draws)]
        drawn = np.concatenate(parts)[: self.draws]
        if (good := int(np.isfinite(drawn).sum())) < 2:
            raise EstimationError("the bootstrap samples are singular: the fitted model explodes")
        beyond = int((drawn >= restricted.notes["j_statistic"]).sum())
        return (1 + beyond) / (1 + good), float(self.draws - good)

    def cautions(self, diagnostics: Mapping[str, float], periods: int, k: int) -> list[str]:
        found, lags = super().cautions(diagnostics, periods, k), diagnostics.get("lag_chosen", 0)
        rows = periods - lags
        terms = self.fitted_model.terms(self.trend) + (self.seasons or 1) - 1
        ratio = rows / (rows - k * lags - terms)
        if self.draws is None and ratio ** (3 if self.cov_divisor == "df" else 1) > _INFLATED:
            found.append(
                "with so many lags for the sample, the chi-squared p-value of J is too small, and "
                "the test rejects too often. Add draws=2000."
            )
        return found
