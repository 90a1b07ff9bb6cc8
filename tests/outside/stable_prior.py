"""A prior defined outside the package: flat, but only on VARs whose roots are below a limit."""

from dataclasses import dataclass

import numpy as np

from mcstudy.estimators.laws import Law
from mcstudy.methods.priors.conjugate import Diffuse
from mcstudy.methods.priors.role import Prior


class Stable(Prior):
    words = "a prior that is flat on stable VARs"
    takes_controls = True

    largest_root: float = 1.0

    def posterior(self, y, lags, terms, controls=None):
        return Truncated(Diffuse().posterior(y, lags, terms, controls), self.largest_root)


@dataclass
class Truncated(Law):
    whole: Law
    largest_root: float

    def draws(self, count, seed):
        fits = self.whole.draws(10 * count, seed)[0]
        kept = fits.public().roots[:, 0] < self.largest_root
        return fits.only(kept & (np.cumsum(kept) <= count)), {"accepted": kept.mean()}
