"""A target defined outside the package: the standard deviation of each variable's forecast error."""

import numpy as np

from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import pick, up_to
from mcstudy.targets.frame import Frame


class ForecastError(Target):
    def frame(self, k):
        return Frame(responses=tuple(range(k)))

    def values(self, dynamics, horizons):
        ma = dynamics.ma(up_to(horizons))
        variances = np.einsum("hijb,jkb,hikb->hib", ma, dynamics.cov, ma).cumsum(axis=0)
        return np.sqrt(pick(variances, horizons))[:, :, None]

    def in_words(self, name):
        return "the standard deviations of forecast errors"
