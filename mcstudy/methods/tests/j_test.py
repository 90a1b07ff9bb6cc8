"""The test of an impact matrix's overidentifying zeros."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.estimators.fits import check_enough
from mcstudy.estimators.var.gmm import RestrictedVAR
from mcstudy.methods.assembly import Assembly
from mcstudy.methods.base import Outcome, Sample
from mcstudy.methods.driver import Assembled
from mcstudy.methods.estimators.model_fit import OwnFit
from mcstudy.methods.models.autoregression import LEVELS, fitted_var
from mcstudy.methods.models.spec import Divisor, Spec
from mcstudy.methods.parts import Needs
from mcstudy.methods.schemes.spellings import scheme_for
from mcstudy.methods.sources.world import Recipe, world_for
from mcstudy.targets.impact import Pattern, check_size, checked_pattern, zeros_of
from mcstudy.targets.request import Request

_INFLATED = 1.25  # a mean of J so far above the chi-squared's makes a 5% test reject about 8%


class JTest(Assembled):
    """Tests the zeros of `impact` beyond those that identify it (KL 12.13.3).

    J = n m' W m at its minimum, where m = vech(S - B B') and W is the inverse second moment of
    vech(u_t u_t'). It is chi-squared, with a degree of freedom for each surplus zero, if those
    products are not autocorrelated. With `draws`, the p-value is from the recentred residual
    bootstrap (Hall & Horowitz 1996), which a VAR with many lags needs.

    The diagnostics hold `j_statistic`. Every path of every target gets the same `p_value`, so a
    study of power can use any target.
    """

    kind = "a test of overidentifying restrictions (Kilian and Lütkepohl, 2017, section 12.13.3)"
    is_of_the_model = takes_exog = True

    impact: ArrayLike
    draws: int | None = None
    cov_divisor: Divisor = "df"
    seasons: int | None = None

    def assemble(self) -> Assembly:
        self._set("impact", checked_pattern(self.impact, "JTest"))
        if not zeros_of(self._pattern).surplus:
            raise self._refuse("impact", "is exactly identified, and fits any data. Add a zero.")
        if self.draws is not None:
            self._whole("draws", 2)
        spec = self._spec(cov_divisor=self.cov_divisor, seasons=self.seasons)
        return Assembly(spec=spec, estimator=OwnFit(model=LEVELS))

    def option_needs(self, parts: Assembly) -> Mapping[str, Needs]:
        return {"lags": {"depends on the horizon, and this test has none": parts.is_one_model}}

    @property
    def _pattern(self) -> Pattern:
        assert isinstance(self.impact, tuple)
        return self.impact

    def check(self, periods: int, k: int, request: Request) -> None:
        super().check(periods, k, request)
        check_size(self._pattern, k, "JTest")

    def answer(self, parts: Assembly, sample: Sample, request: Request, seed: int) -> Outcome:
        spec = parts.spec
        model = fitted_var(sample, spec)
        restricted = model.restricted(zeros_of(self._pattern))
        notes = model.notes | {"j_statistic": restricted.notes["j_statistic"]}
        p_value = restricted.notes["j_p_value"]
        if self.draws is not None:
            p_value, notes["singular_draws"] = self._bootstrapped(sample, spec, restricted, seed)
        paths = [np.full(frame.shape(1)[1:], p_value) for frame in request.frames]
        return Outcome(None, None, None, notes, p_value=request.stack_paths(paths))

    def _bootstrapped(
        self, sample: Sample, spec: Spec, restricted: RestrictedVAR, seed: int
    ) -> tuple[float, float]:
        """The p-value, and the number of draws that could not be fitted."""
        gmm, world = (
            restricted.draw_fitter,
            world_for(sample, Recipe(spec, scheme_for("iid")), seed),
        )
        assert self.draws is not None
        parts = [gmm.solve(one, gmm.inner.fit(one)).statistic for one in world.batches(self.draws)]
        drawn = np.concatenate(parts)[: self.draws]
        check_enough(np.isfinite(drawn))
        good, beyond = (
            int(np.isfinite(drawn).sum()),
            int((drawn >= restricted.notes["j_statistic"]).sum()),
        )
        return (1 + beyond) / (1 + good), float(self.draws - good)

    def cautions(self, diagnostics: Mapping[str, float], periods: int, k: int) -> list[str]:
        found, lags = super().cautions(diagnostics, periods, k), diagnostics.get("lag_chosen", 0)
        rows = periods - lags
        terms = self.parts.spec.terms + (self.seasons or 1) - 1
        ratio = rows / (rows - k * lags - terms)
        if self.draws is None and ratio ** (3 if self.cov_divisor == "df" else 1) > _INFLATED:
            found.append(
                "with so many lags for the sample, the chi-squared p-value of J is too small, and "
                "the test rejects too often. Add draws=2000."
            )
        return found
