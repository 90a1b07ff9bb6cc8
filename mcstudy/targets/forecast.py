"""The sample's own future, as a target."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.errors import InputError
from mcstudy.kernels.jit import Array
from mcstudy.targets.base import Target, TrueProcess, TrueValue
from mcstudy.targets.dynamics import Dynamics, Horizons
from mcstudy.targets.frame import Frame


class Forecast(Target):
    """The future of the sample itself: element [h, i] is y_(T+h) of variable i (KL 12.12.1).

    Its intervals are prediction intervals, and it has no shock. Horizon 0 is the last observation,
    which is fixed by construction. A study simulates T + max(horizons) periods, shows each method
    the first T, and scores it against the rest. `Bootstrap`, `Delta`, `Posterior` and
    `PointEstimate` serve it, and a plug-in returns arrays (horizon, variable).

    responses
        Only these variables, counting from 0.
    """

    needs_dynamics, is_future = False, True
    refused = {"shocks": "A forecast has none. Choose variables with `responses`."}
    responses: Sequence[int] | None = None

    def __post_init__(self) -> None:
        if self.responses is not None:
            self._indices(
                "responses", "must list variables by their numbers from 0, as [0, 2] does."
            )

    def __call__(self, ma: ArrayLike, cov: ArrayLike) -> Array:
        raise InputError(
            "a Forecast is no function of `ma` and `cov`. Forecast from `y` in the plug-in itself, "
            "and return arrays (horizon, variable)."
        )

    def frame(self, k: int) -> Frame:
        if max(self.responses or [0]) >= k:
            raise self._refuse("responses", f"must count from 0 to {k - 1}.")
        return Frame(True, tuple(self.responses or range(k)))

    def combines(self, horizons: Horizons) -> Horizons | None:
        return None

    def values(self, dynamics: Dynamics, horizons: Horizons) -> Array:
        raise InputError(
            "this method makes no Forecast. Use Bootstrap, Delta, Posterior or PointEstimate."
        )

    def true_value(self, process: TrueProcess) -> TrueValue:
        """Zeros hold its place, since each sample has a truth of its own."""
        frame = self.frame(process.k)
        zeros = np.zeros(frame.shape(len(process.horizons)))
        return TrueValue(frame, zeros, zeros + np.array(process.horizons)[:, None, None] == 0)

    def in_words(self, name: str) -> str:
        return "each sample's own future values"

    def of_path(self, path: Array, horizons: Horizons) -> Array:
        rows = self.frame(path.shape[1]).responses
        return np.ascontiguousarray(path[np.ix_(horizons, rows)][:, :, None])
