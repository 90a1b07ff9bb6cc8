"""The estimator of a sample's own future, from a model's fits."""

from functools import cached_property

import numpy as np

from mcstudy.estimators.fits import Fits
from mcstudy.estimators.from_fits import FromFits
from mcstudy.estimators.samples import Samples
from mcstudy.kernels.algebra import cholesky, matmul
from mcstudy.kernels.jit import Array


class Forecaster(FromFits):
    """For a target that is the sample's future (KL 12.12.1). Every path starts from the sample's own
    last observations, whatever sample gave its parameters."""

    def _of_path(self, ahead: Array) -> Array:
        return self.target.of_path(self.model.path_of_data(ahead), self.horizons)

    @cached_property
    def _expected(self) -> Array:
        no_shocks = np.zeros((max(self.horizons[-1], 1), len(self.model.slopes), 1))
        return self.model.ahead(self.model.fits, no_shocks)

    @cached_property
    def estimate(self) -> Array:
        return self._of_path(self._expected)[..., 0]

    def _values(self, fits: Fits, samples: Samples) -> Array:
        shocks = samples.future_shocks(len(self._expected), fits.params.shape[1])
        return self._of_path(self.model.ahead(fits, shocks))

    def linearised(self, samples: Samples, with_errors: bool) -> None:
        return None

    @cached_property
    def _loadings(self) -> Array:
        """The error of future shocks, plus that of the coefficients by the delta method."""
        ahead, dynamics = self._expected[..., 0], self.model.fits.dynamics
        responses = matmul(dynamics.ma(tuple(range(len(ahead)))), cholesky(dynamics.cov))[..., 0]
        root = self.model.forecast_loadings(ahead, responses)
        return self.target.of_path(np.concatenate([np.zeros_like(root[:1]), root]), self.horizons)
