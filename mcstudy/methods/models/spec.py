"""A model with its lags and deterministic terms: what it needs of a sample, and its fit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

from mcstudy.errors import InputError
from mcstudy.estimators.fitted import Fitted
from mcstudy.methods.base import Sample
from mcstudy.methods.models.orders import OrderRule, check_order, comparable_order, feasible_order
from mcstudy.targets.request import Request

if TYPE_CHECKING:
    from mcstudy.methods.models.role import Model

Trend = Literal["n", "c", "ct"]
Divisor = Literal["df", "n", "T"]


class Spec(NamedTuple):
    """Everything that decides the fit."""

    model: "Model"
    lags: OrderRule
    trend: str
    cov_divisor: str = "df"
    augment: int = 0
    demean: bool = True
    seasons: int | None = None

    @property
    def terms(self) -> int:
        return self.model.terms(self.trend)

    def control_count(self, request: Request) -> int:
        """How many seasonal dummies and exogenous regressors the largest regression has."""
        return (self.seasons or 1) - 1 + self.model.exog_regressors(request)

    def settled(self, periods: int, k: int, request: Request) -> "Spec":
        """With what depends on the sample's shape or on the targets decided."""
        lags = self.feasible_lags(periods, k, request)
        return self._replace(model=self.model.for_request(request), lags=lags)

    def feasible_lags(self, periods: int, k: int, request: Request) -> OrderRule:
        """The lag rule, with a criterion's default `max_lags` lowered if the sample needs that."""
        if not self.lags.reads_data:
            return self.lags
        controls, lost = self.control_count(request), self.model.most_rows_lost(request)
        room = max(feasible_order(periods, k, self.terms + controls, lost) - self.augment, 1)
        if controls:
            room = max(min(room, comparable_order(periods - controls, k)), 1)
        return self.lags.within(room, [max(periods - x, 1) for x in self.model.rows_lost], k)

    def most_lags(self, periods: int, k: int, request: Request) -> int:
        rules = self.settled(periods, k, request).lags.by_horizon(request.horizons)
        return max(rule.most(periods, self.model.rows_lost[0]) for rule, _ in rules)

    def check(self, periods: int, k: int, request: Request) -> None:
        self.model.check(periods, k)
        if count := self.control_count(request):
            for target in (target for target in request.targets if target.is_future):
                raise InputError(f"{target!r} cannot take `seasons` or `exog`. Leave them out.")
            if feasible_order(periods, k, self.terms + count) < 1:
                raise InputError(
                    f"`seasons` and `exog` add {count} regressors, which is more than T={periods} "
                    "can fit. Use fewer of them."
                )
        if self.model.has_lag_order:
            order = self.most_lags(periods, k, request) + self.augment
            check_order(order, periods, k, self.terms + count, self.model.rows_lost[-1])

    def diagnostics(self, notes: Mapping[str, float], sample: Sample) -> dict[str, float]:
        """Those of the lag rule, given the fit's."""
        lost = self.model.rows_lost[-1 if notes.get("variables_differenced") else 0]
        return self.lags.diagnostics(notes, len(sample.y) - lost, sample.y.shape[1])


def fitted(sample: Sample, spec: Spec) -> Fitted:
    """The fit, made once for all the methods that share `spec`."""
    return sample.once(spec, lambda: spec.model.fit(sample.y, spec, sample.controls(spec.seasons)))
