"""The prior role: from a sample to the posterior of a VAR."""

from collections.abc import Mapping
from typing import ClassVar

from mcstudy.estimators.controls import Controls
from mcstudy.estimators.laws import Law
from mcstudy.kernels.jit import Array
from mcstudy.methods.parts import Part


class Prior(Part):
    """A built-in `prior=`. A new one needs only `posterior`, or `dummies` if it is `Conjugate`."""

    is_conjugate: ClassVar[bool] = False  # then its law also ranks models and predicts
    takes_controls: ClassVar[bool] = False  # on which it is flat

    def posterior(self, y: Array, lags: int, terms: int, controls: Controls | None = None) -> Law:
        """For data (T, K), and `terms` of an intercept and a trend."""
        raise NotImplementedError

    def cautions(self, diagnostics: Mapping[str, float]) -> list[str]:
        return []

    @property
    def is_default(self) -> bool:
        """Whether it stands for `prior=None`."""
        return False
