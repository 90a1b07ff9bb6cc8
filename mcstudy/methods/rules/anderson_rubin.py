"""Anderson and Rubin's set for a ratio, which is valid however small the denominator."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from mcstudy.kernels.jit import Array
from mcstudy.methods.parts import Fact, Needs
from mcstudy.methods.rules.role import Limits, TailRule
from mcstudy.methods.rules.spread import Spread

if TYPE_CHECKING:
    from mcstudy.methods.assembly import Assembly, Case


class AndersonRubin(TailRule):
    """Every b for which a Wald test accepts r - b g = 0 (Montiel Olea, Stock & Watson 2021).

    Let d be b less the estimate r / g, v the estimate's variance, w the variance of log g, and c
    their covariance. With the squared critical value q, the set is (1 - q w) d^2 + 2 q c d <= q v.
    It is an interval if q w < 1, and otherwise two rays or the whole line.
    """

    needs_errors = uses_errors = allows_weak_instruments = True
    predicts = False
    words = "the sets of Anderson and Rubin (1949)"

    def needs(self, parts: "Assembly") -> Needs:
        known = Fact(parts.estimator.has_covariance, parts.estimator.option)
        return {**super().needs(parts), "needs the variance of the first stage": known}

    def check(self, case: "Case") -> None:
        if not all(target.denominator for target in case.request.targets):
            why = "is for responses to an instrument, so every target must be an mc.IV."
            if all(target.instrumentation for target in case.request.targets):
                why = 'is for a ratio of two estimates, and size="sd" gives none. Leave `size` out.'
            raise case.refuse("interval", why)

    def limits(self, spread: Spread, tail: Array) -> Limits:
        lower, upper, bounded = _roots(spread, tail)
        return np.where(bounded, lower, -np.inf), np.where(bounded, upper, np.inf)

    def gap(self, spread: Spread, tail: Array) -> Limits:
        lower, upper, bounded = _roots(spread, tail)
        return np.where(bounded, np.nan, lower), np.where(bounded, np.nan, upper)


def _roots(spread: Spread, tail: Array) -> tuple[Array, Array, Array]:
    """The two ends, NaN if there are none, and whether the set lies between them."""
    assert spread.evidence.denominator is not None
    (covariance, variance), dof = spread.evidence.denominator(), spread.evidence.dof
    critical = (special.ndtri(tail) if dof is None else special.stdtrit(dof, tail)) ** 2
    square, half, constant = 1 - critical * variance, critical * covariance, critical * spread.se**2
    with np.errstate(invalid="ignore", divide="ignore"):
        # This form of the quadratic's roots loses no digits when `square` is near zero.
        larger = -(half + np.copysign(np.sqrt(half**2 + square * constant), half))
        ends = larger / square, -constant / larger
    certain = ~spread.varies  # as the scale's own impact response is; or not defined at all
    low, high = (np.where(certain, 0.0, one(*ends)) for one in (np.minimum, np.maximum))
    return spread.estimate + low, spread.estimate + high, (square >= 0) | certain
