"""An estimator defined outside the package: a VAR(1) whose slopes are shrunk towards zero."""

import numpy as np

import mcstudy as mc
from mcstudy.methods.estimators.of_samples import SampleEstimator


class Ridge(SampleEstimator):
    """Its `se` is that of least squares, which it equals without a penalty."""

    words = "a ridge VAR"

    penalty: float = 0.0

    def __post_init__(self):
        self._real("penalty", above=-1e-12)

    def tuned(self, y, query):
        return self, {"penalty_share": self.penalty / (self.penalty + y.shape[1])}

    def estimates(self, y, query):
        past, now = (x - x.mean(axis=1, keepdims=True) for x in (y[:, :-1], y[:, 1:]))
        gram = past.swapaxes(1, 2) @ past + self.penalty * np.eye(y.shape[2])
        slopes = np.linalg.solve(gram, past.swapaxes(1, 2) @ now)
        errors = now - past @ slopes
        cov = errors.swapaxes(1, 2) @ errors / (y.shape[1] - 2 - y.shape[2])
        powers = range(max(query.horizons) + 1)
        ma = np.stack([np.linalg.matrix_power(slopes.swapaxes(1, 2), h) for h in powers], axis=1)
        estimate = query.target(ma, cov)[:, query.horizons]
        return mc.Estimates(estimate=estimate, se=mc.Delta(lags=1).estimates(y, query).se)
