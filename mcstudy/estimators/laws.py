"""A posterior, as the source of a method's draws sees it."""

from mcstudy.estimators.fits import Fits
from mcstudy.estimators.role import Ranking
from mcstudy.kernels.jit import Array


class Law:
    """A new one needs only `draws`. The rest serves a prior that `is_conjugate`."""

    def draws(self, count: int, seed: int) -> tuple[Fits, dict[str, float]]:
        """Models from the posterior, and its diagnostics."""
        raise NotImplementedError

    def ranking(self, fits: Fits) -> Ranking:
        """By the density of their responses."""
        raise NotImplementedError

    def modal(self) -> Fits | None:
        """The model that comes first in that ranking."""
        return None

    def predictive(self, fits: Fits, steps: int, seeds: tuple[int, int]) -> Array:
        """Each draw's future (1 + steps, K, B), from the last observation on."""
        raise NotImplementedError
