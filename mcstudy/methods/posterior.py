"""Bayesian bands (KL 12.10, 12.11.2)."""

from functools import partial
from typing import Any

import numpy as np

from mcstudy.estimators import regression
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.lags import order_for
from mcstudy.estimators.posterior import Minnesota, NormalInverseWishart, posterior
from mcstudy.estimators.var import VARForm
from mcstudy.kernels.order import quantiles
from mcstudy.methods import bands
from mcstudy.methods.banded import Banded, Spreads
from mcstudy.methods.base import Sample
from mcstudy.methods.rules import Ranking, Spread
from mcstudy.methods.wald_sets import true_parameters
from mcstudy.targets.base import Request
from mcstudy.targets.dynamics import Dynamics


class Posterior(Banded):
    """Credible bands from a VAR's normal-inverse-Wishart posterior; the estimate is its median.

    `prior` is None (diffuse), `Minnesota` or `NormalInverseWishart`. `interval` is
    "equal-tailed" or "hpd". Beyond the usual bands there are "sims-zha" and Inoue & Kilian's
    joint "credible-set" of recursively identified models.
    """

    _bands = (*bands.COMMON, "sims-zha", "credible-set")
    draws: int = 2000
    prior: Any = None
    interval: str = "equal-tailed"

    def __post_init__(self) -> None:
        self._whole("draws", 2)
        self._choice("interval", ("equal-tailed", "hpd"))
        self._check_lags()
        self._check_band("equal-tailed")
        if not isinstance(self.prior, Minnesota | NormalInverseWishart | None):
            raise self._refuse("prior", "must be None, mc.Minnesota() or mc.NormalInverseWishart.")

    def _spreads(self, sample: Sample, request: Request, seed: int, joint: bool) -> Spreads:
        terms = regression.TERMS[self.trend]
        lags = order_for(self.lags, sample.y, terms)
        law = posterior(sample.y, lags, terms, self.prior)
        fits = sample.once(
            ("posterior", lags, terms, self.prior, self.draws, seed),
            lambda: Fits(law.draw(self.draws, seed), VARForm(sample.y.shape[1])),
        )

        def of_truth(dynamics: Dynamics) -> float:
            return float(-law.log_response_density(true_parameters(dynamics, lags))[0])

        ranking, spreads = None, []
        if self.band == "credible-set":
            ranking = Ranking(-law.log_response_density(fits.params), of_truth)
        for target in request.targets:
            draws = fits.values(target, request.horizons)
            median = quantiles(draws, np.array([0.5]))[..., 0]
            linear = partial(fits.linearised, target, request.horizons)
            spreads.append(Spread(median, draws, ranking=ranking, linearise=linear, is_median=True))
        return spreads, {"lag_chosen": float(lags)}
