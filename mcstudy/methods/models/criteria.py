"""Lag orders that an information criterion chooses."""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, Self

import numpy as np

from mcstudy.estimators import orders
from mcstudy.estimators.controls import Controls, count_of
from mcstudy.estimators.fitted import Fitted
from mcstudy.kernels.jit import Array
from mcstudy.methods.assembly import Assembly
from mcstudy.methods.models.orders import LogSquared, OrderRule, comparable_order
from mcstudy.methods.parts import Needs

_DEFAULT_MAXIMUM = LogSquared(0.5)


class Criterion(OrderRule):
    """The order from 1 to `max_lags` that minimises ln det S + penalty.

    With sample="common", every order is fitted to the last n = T - max_lags rows; with "own", order
    p is fitted to all T - p that it can use. The penalty has the same n in both. S is the
    residuals' cross-product over the rows fitted (divisor="n") or their degrees of freedom ("df").
    With divisor="T", the length of the series divides the cross-product and is the penalty's n. On
    own samples that favours long orders, whose cross-products have fewer terms. It is offered
    because it gives the results of Baillie, Kapetanios & Papailias (2014).

    The default `max_lags` is lowered where the sample is short for its number of variables, so
    that an equation keeps 6 + 2 K degrees of freedom and half of one for each slope. With
    `each_draw`, a bootstrap chooses again in every draw.
    """

    max_lags: int | LogSquared = _DEFAULT_MAXIMUM
    each_draw: bool = False
    sample: Literal["common", "own"] = "common"
    divisor: Literal["n", "df", "T"] = "n"

    def __post_init__(self) -> None:
        self._choice("sample", ("common", "own"))
        self._choice("divisor", ("n", "df", "T"))
        self._flag("each_draw")
        if not isinstance(self.max_lags, LogSquared):
            self._whole("max_lags", 1)

    def needs(self, parts: Assembly) -> Needs:
        fitted = parts.refits & parts.simulates_series & parts.has_rows
        return {"needs a VAR that is fitted again in each draw": fitted} if self.each_draw else {}

    def phrases(self) -> list[str]:
        return [f"lags chosen by {type(self).__name__}"]

    @property
    def keeps_order(self) -> bool:
        return not self.each_draw

    @property
    def reads_data(self) -> bool:
        return True

    @property
    def has_default_maximum(self) -> bool:
        return self.max_lags == _DEFAULT_MAXIMUM

    def penalty(self, regressors: Array, k: int, rows: int) -> Array:
        """For equations with these numbers of `regressors`."""
        raise NotImplementedError

    def largest(self, periods: int, k: int | None = None) -> int:
        most = self.max_lags if isinstance(self.max_lags, int) else self.max_lags.largest(periods)
        if k is None or not self.has_default_maximum:
            return most
        return max(1, min(most, comparable_order(periods, k)))

    def choose(self, y: Array, terms: int, controls: Controls | None = None) -> int:
        return int(self.choose_each(y[..., None], self.largest(*y.shape), terms, controls)[0])

    def most(self, periods: int, lost: int) -> int:
        return self.largest(max(periods - lost * self.has_default_maximum, 1))

    def for_each(self, series: Array, terms: int, controls: Controls | None) -> list[int | None]:
        most = self.largest(*series.shape[:2])
        return list(self.choose_each(np.ascontiguousarray(series), most, terms, controls).tolist())

    def for_draws(self, model: Fitted) -> Fitted:
        if not self.each_draw:
            return model
        choose = functools.partial(self.choose_each, controls=model.controls)
        return model.choosing_orders(choose, self.largest(len(model.y)))

    def diagnostics(self, notes: Mapping[str, float], periods: int, k: int) -> dict[str, float]:
        """Whether it had a choice, and took the largest order in it."""
        return {"lag_at_maximum": float(notes["lag_chosen"] == self.largest(periods, k) > 1)}

    def choose_each(
        self, series: Array, most: int, terms: int, controls: Controls | None = None
    ) -> Array:
        """The order, up to `most`, for each of the series (T, K, B)."""
        periods, k, _ = series.shape
        lags = np.arange(1, most + 1)
        regressors, common = terms + count_of(controls) + k * lags, periods - most
        is_common = self.sample == "common"
        rows = np.full(most, common) if is_common else periods - lags
        if controls is not None:
            fit = orders.controlled_log_determinants(series, most, terms, controls, is_common)
        elif is_common:
            fit = orders.log_determinants(series, most, terms)
        else:
            fit = orders.own_log_determinants(series, most, terms)
        if self.divisor == "T":
            penalty = self.penalty(regressors, k, periods)
        else:
            divisors = rows - regressors if self.divisor == "df" else rows
            penalty = self.penalty(regressors, k, common) - k * np.log(divisors / common)
        return np.asarray((fit + penalty[:, None]).argmin(axis=0) + 1)

    def within(self, room: int, lengths: list[int], k: int) -> Self:
        if not self.has_default_maximum:
            return self
        bounded = [min(room, self.largest(periods, k)) for periods in lengths]
        unbounded = [self.largest(periods) for periods in lengths]
        return self if bounded == unbounded else replace(self, max_lags=min(bounded))


class AIC(Criterion):
    """Akaike's criterion: the order up to `max_lags` that minimises ln det S + 2 K m / n.

    S is the residual covariance, m the regressors in an equation, and n = T - max_lags. With
    `sample="own"` each order is fitted to all the rows that it can use, and `divisor="df"` divides
    S by its degrees of freedom. With `each_draw`, a bootstrap chooses again in every draw.
    """

    def penalty(self, regressors: Array, k: int, rows: int) -> Array:
        return 2 * k * regressors / rows


class AICc(Criterion):
    """The small-sample AIC: K (n + m) / (n - m - K - 1), with m regressors an equation. The options are those of `AIC`."""

    def penalty(self, regressors: Array, k: int, rows: int) -> Array:
        return k * (rows + regressors) / (rows - regressors - k - 1)


class HQ(Criterion):
    """Hannan and Quinn's criterion: 2 ln ln n / n for each coefficient. The options are those of `AIC`."""

    def penalty(self, regressors: Array, k: int, rows: int) -> Array:
        return 2 * math.log(math.log(rows)) * k * regressors / rows


class BIC(Criterion):
    """Schwarz's criterion: ln n / n for each coefficient. The options are those of `AIC`."""

    def penalty(self, regressors: Array, k: int, rows: int) -> Array:
        return math.log(rows) * k * regressors / rows
