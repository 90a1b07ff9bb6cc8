"""Kilian's bootstrap-after-bootstrap, and what `bias=` may be."""

from functools import partial
from typing import Literal

import numpy as np

from mcstudy.errors import InputError, suggest
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.fitted import Fitted, SlopeChange
from mcstudy.estimators.var.least_squares import split
from mcstudy.kernels.jit import Array
from mcstudy.methods.assembly import Assembly
from mcstudy.methods.biases.pope import IteratedPope, Pope
from mcstudy.methods.biases.role import Bias, Correction, FirstStage, UsersBias
from mcstudy.methods.functions import check_signature, is_function
from mcstudy.methods.parts import Needs


class BootstrapBias(Correction):
    """Kilian's (1998) bootstrap-after-bootstrap: one bias estimate, from `draws` first-stage
    draws, corrects the sample's slopes and those of every second-stage draw.

    The corrected slopes are A - s (mean of A* - A), where s falls from 1 in steps of 0.01 until the
    VAR is stable. An unstable fit is left alone (KL 12.3). With `each_draw`, every second-stage draw
    has a first stage of its own, on the same random numbers as the sample's. That multiplies the
    time by about `draws`.
    """

    draws: int = 1000
    each_draw: bool = False

    def __post_init__(self) -> None:
        self._whole("draws", 2)
        self._flag("each_draw")

    def needs(self, parts: Assembly) -> Needs:
        found = {
            "needs a bootstrap that keeps the lag order": parts.simulates_series & parts.keeps_order
        }
        if self.each_draw:
            found["corrects each draw's fit of a VAR in levels"] = (
                parts.is_var_in_levels & parts.fits_the_draws
            )
        return {**super().needs(parts), **found}

    def phrases(self) -> list[str]:
        afresh = ["a bias that is estimated afresh in each draw"] * self.each_draw
        return ["a bootstrap bias correction (Kilian, 1998)", *afresh]

    @property
    def first_stage(self) -> int:
        return self.draws

    def change(self, model: Fitted, first_stage: FirstStage | None) -> SlopeChange:
        assert first_stage is not None
        if self.each_draw:
            return partial(self._afresh, first_stage)
        drawn = first_stage(self.draws).params[: model.slopes.size]
        mean = drawn.sum(axis=1).reshape(model.slopes.shape) / drawn.shape[1]
        change = (model.slopes - mean)[..., None]
        return lambda fits, stable: change

    def _afresh(self, first_stage: FirstStage, fits: Fits, stable: Array) -> Array:
        assert fits.series is not None
        series = fits.series()
        slopes = split(fits.params, series.shape[1])[0]
        change = np.zeros(slopes.shape)
        for b in np.flatnonzero(stable):
            drawn = first_stage(self.draws, series[..., b].copy())
            change[..., b] = slopes[..., b] - split(drawn.params, len(slopes))[0].mean(axis=-1)
        return change


BiasOption = Literal["pope", "iterated-pope"] | Bias | Correction | None
_NAMED = {"pope": Pope(), "iterated-pope": IteratedPope()}


def correction_for(bias: BiasOption, label: str = "bias") -> Correction | None:
    if isinstance(bias, Correction | None):
        return bias
    if isinstance(bias, str):
        if bias in _NAMED:
            return _NAMED[bias]
    elif is_function(bias):
        check_signature(bias, label, "fits")
        return UsersBias(function=bias)
    known = suggest(bias, [None, *_NAMED, "mc.BootstrapBias()"])
    raise InputError(f"{label}={bias!r} is not known. {known} Or give a function(fits).")
