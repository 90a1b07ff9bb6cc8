"""A correction of a VAR's slopes, which is applied to the sample's fit and to every draw's.

Whatever the correction, it is shrunk until the VAR is stable, and is not applied to an unstable
fit (Kilian 1998). `LeastSquares.finish` does that.
"""

from typing import TYPE_CHECKING, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.estimators.fits import Fits
from mcstudy.estimators.fitted import Fitted, SlopeChange
from mcstudy.estimators.var_fit import VARFit, as_lanes
from mcstudy.kernels.jit import Array
from mcstudy.methods.functions import BadValues, labelled, ours, returned_array
from mcstudy.methods.parts import Needs, Part

if TYPE_CHECKING:
    from mcstudy.methods.assembly import Assembly


NO_FORMULA_WITH_EXOG = (
    "has no formula with `exog`. Drop one, or use Bootstrap(bias=mc.BootstrapBias())."
)


class FirstStage(Protocol):
    """So many bootstrap draws of the uncorrected estimator, for the sample or for a draw `y`."""

    def __call__(self, count: int, y: Array | None = None) -> Fits: ...


class Bias(Protocol):
    """The role of `bias=`: the bias of the slopes of a batch of `fits`, shaped like `fits.ar`.

    It is the expected estimate less the truth, and is subtracted. Every fit in the batch is stable.
    """

    def __call__(self, fits: VARFit, /) -> ArrayLike: ...


class Correction(Part):
    """A built-in `bias=`. A new one needs only `change`, or only `bias` if it is a `Formula`."""

    takes_exog: ClassVar[bool] = True

    def needs(self, parts: "Assembly") -> Needs:
        return {"corrects the slopes of a plain VAR": parts.is_var}

    @property
    def first_stage(self) -> int:
        """How many draws it makes."""
        return 0

    def change(self, model: Fitted, first_stage: FirstStage | None) -> SlopeChange:
        """What to add to the slopes of any fits. Only a bootstrap has a `first_stage`."""
        raise NotImplementedError


class Formula(Correction):
    """A correction that follows from each fit alone, as a user's does."""

    def bias(self, fits: VARFit) -> Array:
        """As `Bias`."""
        raise NotImplementedError

    def change(self, model: Fitted, first_stage: FirstStage | None) -> SlopeChange:
        def change(fits: Fits, stable: Array) -> Array:
            k, augment = model.residuals.shape[1], fits.form.augment  # type: ignore[attr-defined]
            depth = len(fits.params) // k - k
            orders = fits.notes.get("lag_in_draws")
            if orders is None and stable.all():
                return -as_lanes(self.bias(fits.public()))
            orders = np.full(len(stable), depth // k) if orders is None else orders + augment
            out = np.zeros((k, depth, len(stable)))
            for lags in np.unique(orders[stable]):  # each order is a batch of its own
                these = stable & (orders == lags)
                batch = fits.only(these).public().with_order(int(lags))
                out[:, : k * lags, these] = -as_lanes(self.bias(batch))
            return out

        return change


class UsersBias(Formula):
    function: Bias

    def phrases(self) -> list[str]:
        return [ours("bias correction", self.function)]

    def bias(self, fits: VARFit) -> Array:
        label = labelled("bias", self.function)
        variables = range(fits.ar.shape[-1])
        lags = range(1, fits.ar.shape[1] + 1)
        dims = {"fit": None, "lag": lags, "equation": variables, "variable": variables}
        found = returned_array(self.function(fits), label, "B, p, K, K", fits.ar.shape, dims)
        if not np.isfinite(found).all():
            raise BadValues(f"{label} returned NaN or infinite values")
        return found
