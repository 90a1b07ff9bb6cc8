"""Rules for the lag order."""

import functools
import math
from collections.abc import Mapping
from dataclasses import field, replace
from typing import TYPE_CHECKING, ClassVar, Literal, Protocol, Self

import numpy as np

from mcstudy.errors import InputError
from mcstudy.estimators.controls import Controls, count_of
from mcstudy.estimators.fitted import Fitted
from mcstudy.kernels.jit import Array
from mcstudy.methods.base import OFTEN
from mcstudy.methods.functions import (
    BadValues,
    ContractError,
    check_signature,
    is_function,
    labelled,
    ours,
)
from mcstudy.methods.parts import Needs, Part
from mcstudy.options import is_number, whole
from mcstudy.targets.dynamics import Horizons

if TYPE_CHECKING:
    from mcstudy.methods.assembly import Assembly


class Order(Protocol):
    """The role of `lags=`: choose the lag order, 1 or more, for data `y` of shape (T, K)."""

    def __call__(self, y: Array, /) -> int: ...


class OrderRule(Part):
    """A built-in `Order`. Called like a user's, it assumes an intercept."""

    is_one_model: ClassVar[bool] = True  # for all horizons

    @property
    def keeps_order(self) -> bool:
        """Whether a bootstrap's draws have the sample's."""
        return True

    @property
    def reads_data(self) -> bool:
        return False

    def __call__(self, y: Array) -> int:
        return self.choose(np.array(y, dtype=float).reshape(len(y), -1), 1)

    def largest(self, periods: int, k: int | None = None) -> int:
        """The most lags that a sample of this length, and `k` variables, must be able to fit."""
        raise NotImplementedError

    def choose(self, y: Array, terms: int, controls: Controls | None = None) -> int:
        """The order for `y` (T, K), in a regression with `terms` of an intercept and a trend, and
        with the `controls`."""
        return self.largest(len(y))

    def within(self, room: int, lengths: list[int], k: int) -> Self:
        """This rule, with any default limit lowered to `room` lags and to what samples of these
        `lengths` can bear."""
        return self

    def most(self, periods: int, lost: int) -> int:
        """`largest`, where a transformation of the data takes `lost` of the rows."""
        return self.largest(periods)

    def by_horizon(self, horizons: Horizons) -> "list[tuple[OrderRule, Horizons]]":
        """Rules for one model, each with the horizons that it serves, in order of horizon."""
        return [(self, horizons)]

    def for_each(self, series: Array, terms: int, controls: Controls | None) -> list[int | None]:
        """`choose` for each of the series (T, K, B), or None if it has no quicker way."""
        return [None] * series.shape[2]

    def for_draws(self, model: Fitted) -> Fitted:
        """The model, with the way in which a bootstrap's draws get their order."""
        return model

    def diagnostics(self, notes: Mapping[str, float], periods: int, k: int) -> dict[str, float]:
        return {}

    def cautions(self, diagnostics: Mapping[str, float]) -> list[str]:
        if diagnostics.get("lag_at_maximum", 0) < OFTEN:
            return []
        return [
            "the lag criterion ended at the largest order that it may choose (see "
            "lag_at_maximum), so that limit set the order. If the sample is long, raise "
            "max_lags. If it is short for its variables, lower max_lags or use AICc or BIC."
        ]


class Fixed(OrderRule):
    order: int

    def phrases(self) -> list[str]:
        return ["one lag" if self.order == 1 else f"{self.order} lags"]

    def largest(self, periods: int, k: int | None = None) -> int:
        return self.order


@functools.lru_cache(maxsize=256)
def fixed(order: int) -> Fixed:
    return Fixed(order=order)


class LogSquared(OrderRule):
    """p = c ln(T)^2 + plus, rounded to the nearest whole number and at least 1."""

    words = "a lag order that grows with the squared logarithm of the sample size"

    c: float = field(default=1.0, kw_only=False)
    plus: int = 0

    def __post_init__(self) -> None:
        self._real("c", above=0)
        self._whole("plus", 0)

    def largest(self, periods: int, k: int | None = None) -> int:
        return max(1, math.floor(self.c * math.log(periods) ** 2 + 0.5) + self.plus)


class UsersOrder(OrderRule):
    function: Order

    def phrases(self) -> list[str]:
        return [ours("lag rule", self.function)]

    @property
    def reads_data(self) -> bool:
        return True

    def largest(self, periods: int, k: int | None = None) -> int:
        return 1  # all that is known beforehand; each order is checked as it comes

    def choose(self, y: Array, terms: int, controls: Controls | None = None) -> int:
        order, label = self.function(y.copy()), labelled("lags", self.function)
        if not is_number(order) or (math.isfinite(order) and order != int(order)):
            raise ContractError(f"{label} must return one whole number, not {order!r}.")
        most = feasible_order(len(y), y.shape[1], terms + count_of(controls))
        if not 1 <= order <= most:
            raise BadValues(f"{label} returned {order}, and this sample can fit 1 to {most} lags")
        return int(order)


class Hybrid(OrderRule):
    """One lag rule up to horizon `cutoff` and another beyond it. `short="h+1"` is p = h + 1.

    From Baillie, Kapetanios & Papailias (2014), conclusion (c).
    """

    is_one_model = False
    words = "a lag order that depends on the horizon (Baillie, Kapetanios and Papailias, 2014)"

    short: int | Order | Literal["h+1"]
    long: int | Order
    cutoff: int = 10

    def __call__(self, y: Array) -> int:
        raise InputError("a Hybrid has an order for each horizon. Call its `short` or `long` rule.")

    def __post_init__(self) -> None:
        self._whole("cutoff", 0)
        for name in self._named_rules:
            if isinstance(getattr(self, name), Hybrid):
                raise self._refuse(name, "cannot itself be a hybrid.")
            self._set(name, checked_lags(getattr(self, name), f"Hybrid: {name}"))

    @property
    def _named_rules(self) -> dict[str, int | Order]:
        rules = {"short": self.short, "long": self.long}
        return {name: rule for name, rule in rules.items() if name == "long" or rule != "h+1"}  # type: ignore[misc]

    @property
    def _rules(self) -> list[OrderRule]:
        return [order_rule(rule) for rule in self._named_rules.values()]

    def needs(self, parts: "Assembly") -> Needs:
        return {why: fact for rule in self._rules for why, fact in rule.needs(parts).items()}

    @property
    def keeps_order(self) -> bool:
        return all(rule.keeps_order for rule in self._rules)

    @property
    def reads_data(self) -> bool:
        return any(rule.reads_data for rule in self._rules)

    def within(self, room: int, lengths: list[int], k: int) -> Self:
        rules = {n: rule for n, rule in self._named_rules.items() if isinstance(rule, OrderRule)}
        bounded = {name: rule.within(room, lengths, k) for name, rule in rules.items()}
        return self if bounded == rules else replace(self, **bounded)  # type: ignore[arg-type]

    def by_horizon(self, horizons: Horizons) -> list[tuple[OrderRule, Horizons]]:
        near = tuple(h for h in horizons if h <= self.cutoff)
        parts: list[tuple[int | Order, Horizons]] = (
            [(h + 1, (h,)) for h in near] if isinstance(self.short, str) else [(self.short, near)]
        )
        parts.append((self.long, horizons[len(near) :]))
        return [(order_rule(rule), own) for rule, own in parts if own]


Lags = int | Order | Hybrid


def checked_lags(lags: object, label: str) -> object:
    if is_number(lags):
        return whole(lags, label, 1)
    if is_function(lags):
        check_signature(lags, label, "y")
    elif not isinstance(lags, OrderRule):
        raise InputError(
            f"{label}={lags!r} must be a whole number, a function of the data, or a rule: "
            "mc.LogSquared(0.5), mc.AIC(), mc.AICc(), mc.HQ(), mc.BIC() or mc.Hybrid(short=, long=)."
        )
    return lags


def order_rule(lags: int | Order) -> OrderRule:
    if isinstance(lags, OrderRule):
        return lags
    return fixed(lags) if isinstance(lags, int) else UsersOrder(function=lags)


def comparable_order(periods: int, k: int) -> int:
    """The largest order that a criterion can weigh: T - p - (K p + 1) >= 6 + 2 K + K p / 2.

    As the degrees of freedom run out, ln det S falls faster than any linear penalty rises.
    """
    return 2 * (periods - 7 - 2 * k) // (3 * k + 2)


def feasible_order(periods: int, k: int, terms: int, lost: int = 0) -> int:
    """The largest order that leaves enough rows for a positive definite residual covariance."""
    return (periods - lost - terms - k - 2) // (k + 1)


def check_order(lags: int, periods: int, k: int, terms: int, lost: int = 0) -> None:
    most = feasible_order(periods, k, terms, lost)
    if lags > most:
        fewer = f"Use at most {most} lags, or" if most > 0 else "Use"
        horizon = f" at horizon {lost + 1}" if lost > 1 else ""
        raise InputError(
            f"lags={lags} is more than T={periods} can fit with {k} variable(s){horizon}. "
            f"{fewer} T of at least {lags * (k + 1) + lost + terms + k + 2}."
        )
