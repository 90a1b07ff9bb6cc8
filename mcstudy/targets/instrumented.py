"""Responses to a shock that an instrument measures."""

import functools
from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np

from mcstudy.kernels.algebra import cholesky, solve_lower, solve_upper
from mcstudy.kernels.jit import Array
from mcstudy.targets.base import Instrumentation, Target, TrueProcess, TrueValue
from mcstudy.targets.derivatives import MovedImpact, Moves
from mcstudy.targets.dynamics import Dynamics, Horizons, up_to
from mcstudy.targets.frame import Frame
from mcstudy.targets.responses import IRF, checked_size

_ROUNDING, _INVERTIBLE = 1e-12, 1e-6  # as correlations


class IV(Target):
    """Responses to the shock that column `instrument` measures, scaled so that column `scale` moves
    by 1 on impact. Columns count from 0.

    With z the instrument, s the scale and S the covariance of the innovations, the response at
    horizon h is Phi_h S e_z / S_sz. That is the response to the instrument's own innovation, which
    needs no invertibility (Plagborg-Moller & Wolf 2021). For an observed shock, let s be z.

    cumulative
        Sum over horizons: True for every variable, or a list of variable numbers.
    responses
        The variables wanted; by default all but the instrument.
    size
        What `scale` moves by on impact, if not 1: 0.25 is 25 basis points of a rate in percent.
        "sd" is a shock of one standard deviation, signed so that `scale` rises. Its impact is
        g / sqrt(g' S^-1 g), where S is the covariance of the other columns' innovations and g their
        covariance with the instrument. That assumes invertibility, and needs `model=Proxy()`.
    """

    identification: ClassVar[str] = "instrument"
    instrument: int
    scale: int
    cumulative: bool | Sequence[int] = False
    responses: Sequence[int] | None = None
    size: float | Literal["sd"] = 1.0

    def __post_init__(self) -> None:
        for name in ("instrument", "scale"):
            if isinstance(getattr(self, name), str):
                raise self._refuse(name, "must be the column's number, counting from 0.")
            self._whole(name, 0)
        if isinstance(self.size, str):
            self._choice("size", ["sd"], "Or give a number.")
        else:
            self._set("size", checked_size(self, self.size))
        self._flag_or_indices("cumulative")
        if self.responses is not None:
            self._indices(
                "responses", "must list variables by their numbers from 0, as [0, 2] does."
            )

    def frame(self, k: int) -> Frame:
        for name in ("instrument", "scale", "cumulative", "responses"):
            value = getattr(self, name)
            if not isinstance(value, bool | None) and np.max(value) >= k:
                why = f"must count from 0 to {k - 1}. The instrument is one of the data's columns."
                raise self._refuse(name, why)
        if self.assumes_invertibility and self.instrument in (self.scale, *(self.responses or ())):
            why = "keeps the instrument outside the VAR, so it is neither `scale` nor a response."
            raise self._refuse("size", why)
        others = [i for i in range(k) if i != self.instrument] or [self.instrument]
        return Frame(True, tuple(self.responses or others), (self.instrument,))

    def is_summed(self, variable: int) -> bool:
        return self.cumulative if isinstance(self.cumulative, bool) else variable in self.cumulative

    @property
    def instrumentation(self) -> Instrumentation:
        return Instrumentation(self.instrument, self.scale)

    @property
    def denominator(self) -> Target | None:
        return None if self.assumes_invertibility else _FirstStage(of=self)

    @property
    def assumes_invertibility(self) -> bool:
        return self.size == "sd"

    @property
    def is_structural(self) -> bool:
        return True

    @property
    def shock_size(self) -> float:
        return 1.0 if isinstance(self.size, str) else self.size

    def in_words(self, name: str) -> str:
        summed = "cumulated " * (self.cumulative is True)
        size = " of one standard deviation" * self.assumes_invertibility
        return f"{summed}responses to a shock{size} that an instrument identifies"

    def combines(self, horizons: Horizons) -> Horizons | None:
        return up_to(horizons) if self.cumulative else None

    def values(self, dynamics: Dynamics, horizons: Horizons) -> Array:
        cov, z = dynamics.cov, self.instrument
        unscaled = _to_the_innovation(self, len(cov)).values(dynamics, horizons)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(unscaled / (self._unit(cov) / np.sqrt(cov[z, z])) * self.shock_size)

    def _unit(self, cov: Array) -> Array:
        """What the covariances with the instrument are divided by, to give the impact."""
        z, of_scale = self.instrument, cov[self.scale, self.instrument]
        if not self.assumes_invertibility:
            return np.asarray(of_scale)
        others = [i for i in range(len(cov)) if i != z]
        white = solve_lower(cholesky(cov[np.ix_(others, others)]), cov[others, z][:, None])
        return np.asarray(np.sign(of_scale) * np.sqrt((white**2).sum(axis=(0, 1))))

    def moved_impact(self, dynamics: Dynamics, moves: Moves) -> MovedImpact | None:
        if type(self).values is not IV.values:  # a subclass may differ
            return None
        cov, z = dynamics.cov, self.instrument
        unit, change = self._unit(cov), moves.cov[self.scale, z]
        if self.assumes_invertibility:  # with w = S^-1 g, its square moves by 2 w' dg - w' dS w
            others = [i for i in range(len(cov)) if i != z]
            lower = cholesky(cov[np.ix_(others, others)])
            w = solve_upper(lower, solve_lower(lower, cov[others, z][:, None]))
            of_cov = (moves.cov[np.ix_(others, others)] * w).sum(axis=1)
            change = (w * (moves.cov[others, z] - of_cov / 2)).sum(axis=0) / unit
        column = MovedImpact(cov, moves.cov).columns([z])
        return column.over(unit[None], change[None]).times(self.shock_size)

    def true_value(self, process: TrueProcess) -> TrueValue:
        z, s, cov = self.instrument, self.scale, process.dynamics.cov[..., 0]
        self.frame(process.k)  # refuses a column that the process lacks
        if abs(cov[s, z]) <= _ROUNDING * np.sqrt(cov[s, s] * cov[z, z]):
            why = "is not moved on impact by the instrument, so the responses have no scale."
            raise self._refuse("scale", f"{why} Choose a variable that is.")
        if self.assumes_invertibility:
            self._check_invertibility(process)
        return super().true_value(process)

    def _check_invertibility(self, process: TrueProcess) -> None:
        """If past shocks can be recovered from the other columns, the instrument predicts nothing."""
        deviations = np.sqrt(process.dynamics.cov[..., 0].diagonal())
        later = process.dynamics.ma(tuple(range(1, max(process.horizons[-1], 12) + 1)))[..., 0]
        predicted = np.delete(later[..., self.instrument] / deviations, self.instrument, axis=1)
        if np.abs(predicted).max(initial=0) * deviations[self.instrument] > _INVERTIBLE:
            raise self._refuse(
                "size",
                "assumes invertibility, and in this process the instrument predicts the other "
                "variables. Its Wold form does not then give the shock's size. Leave `size` out.",
            )


@functools.lru_cache(maxsize=64)
def _to_the_innovation(target: IV, k: int) -> IRF:
    frame = target.frame(k)
    return IRF(
        "generalized", cumulative=target.cumulative, responses=frame.responses, shocks=frame.shocks
    )


class _FirstStage(Target):
    """The denominator of an `IV` target: the scale's impact response to a unit of the instrument."""

    of: IV

    def values(self, dynamics: Dynamics, horizons: Horizons) -> Array:
        z = self.of.instrument
        return np.asarray(dynamics.cov[self.of.scale, z] / dynamics.cov[z, z])[None, None, None]
