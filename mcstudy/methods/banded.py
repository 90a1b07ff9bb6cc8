"""What the methods built from spreads share: their options, hybrid lags and bands."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from mcstudy.errors import InputError
from mcstudy.estimators import johansen, lags, regression, unit_root
from mcstudy.estimators.arfima import Fractional
from mcstudy.methods import bands
from mcstudy.methods.base import Method, Outcome, Sample, substream
from mcstudy.methods.rules import Spread
from mcstudy.targets.base import Request
from mcstudy.targets.responses import HalfLife

Spreads = tuple[list[Spread], dict[str, float]]


class Lagged(Method):
    """A method that fits `lags` lags and a `trend`: "n" none, "c" intercept, "ct" both."""

    lags: Any = None
    trend: str = "c"

    def _check_lags(self, in_draws: bool = False) -> None:
        name = type(self).__name__
        self._choice("trend", regression.TERMS)
        model = getattr(self, "model", None)
        kinds = Fractional | johansen.Johansen | unit_root.Differences | unit_root.Pretest | None
        if not isinstance(model, kinds):
            raise self._refuse(
                "model",
                "must be None (a VAR in levels), Differences(), Pretest(), Johansen(rank=), "
                "CSS(), Whittle() or LocalWhittle().",
            )
        if isinstance(model, Fractional):
            self._unused(["lags", "augment"], "for an ARFIMA model, whose orders are p and q")
            return
        if isinstance(model, johansen.Johansen):
            self._unused(["trend", "augment"], "for a VECM (see Johansen's `deterministic`)")
        if self.lags is None:
            raise InputError(f"{name} needs `lags`: a number, or a rule such as mc.AIC().")
        self._set("lags", lags.checked_rule(self.lags, f"{name}: lags"))
        if self._rechooses and not in_draws:
            raise self._refuse(
                "lags",
                "cannot choose in each draw here: that needs a recursive VAR bootstrap without "
                "BootstrapBias, augment, studentizing or a Wald set. Leave each_draw out.",
            )

    @property
    def _rechooses(self) -> bool:
        parts = [getattr(self.lags, name, self.lags) for name in ("short", "long")]
        return any(getattr(part, "each_draw", False) for part in parts)

    def _most_lags(self, periods: int, request: Request) -> int:
        if self.lags is None:
            return 0
        parts = lags.by_horizon(self.lags, request.horizons)
        return max(lags.largest_order(rule, periods) for rule, _ in parts)

    def _check(self, periods: int, k: int, request: Request) -> None:
        model, terms = getattr(self, "model", None), regression.TERMS[self.trend]
        if isinstance(model, Fractional):
            model._check(periods, k)
            return
        if isinstance(model, johansen.Johansen):
            terms, known = (
                sum(johansen.CASES[model.deterministic]),
                len(unit_root.critical_values()["trace"]["none"]),
            )
            if k > known if model.rank == "trace" else model.rank > k:
                why = f"is tabulated for up to {known}" if model.rank == "trace" else f"exceeds {k}"
                raise model._refuse("rank", f"{why} variables. Give a rank from 0 to {k}.")
        if isinstance(model, unit_root.Differences) and max(model.variables or [0]) >= k:
            raise model._refuse("variables", f"must count from 0 to {k - 1}.")
        order = self._most_lags(periods, request) + getattr(self, "augment", 0)
        lost = isinstance(model, unit_root.Differences | unit_root.Pretest)
        lags.check_order(order, periods, k, terms, int(lost))
        hybrid = isinstance(self.lags, lags.Hybrid)
        if hybrid and any(isinstance(target, HalfLife) for target in request.targets):
            raise self._refuse("lags", "depends on the horizon, and a half-life has none.")

    def _compute(self, sample: Sample, request: Request, seed: int) -> Outcome:
        if not isinstance(self.lags, lags.Hybrid):
            return self._answer(sample, request, seed)
        parts = [
            replace(self, lags=rule)._answer(sample, replace(request, horizons=horizons), seed)
            for rule, horizons in lags.by_horizon(self.lags, request.horizons)
        ]

        def whole(name: str) -> Any:
            arrays = [getattr(part, name) for part in parts]
            return None if arrays[0] is None else np.concatenate(arrays, axis=-3)

        notes = parts[-1].diagnostics | {"lag_chosen_short": parts[0].diagnostics["lag_chosen"]}
        return Outcome(whole("estimate"), whole("lower"), whole("upper"), notes)

    def _answer(self, sample: Sample, request: Request, seed: int) -> Outcome:
        raise NotImplementedError


class Banded(Lagged):
    """`band` is "pointwise" or joint: over each path's "horizons", or over "all" responses too."""

    _bands: ClassVar[tuple[str, ...]] = bands.COMMON
    band: str = "pointwise"
    joint_over: str = "horizons"

    @property
    def _rule(self) -> str:
        return str(getattr(self, "interval", "normal"))

    def _check_band(self, default_rule: str) -> None:
        self._choice("band", self._bands)
        self._choice("joint_over", ("horizons", "all"))
        if self.band == "pointwise":
            self._unused(["joint_over"], "for a pointwise band")
            return
        if isinstance(self.lags, lags.Hybrid):
            raise self._refuse("band", "needs one model for the whole path, so no Hybrid lags.")
        if self.band in ("wald-parameters", "credible-set"):
            self._unused(["joint_over"], "for a set of whole models, which is joint over all")
        plain = self._rule == default_rule or self.band in ("bonferroni", "sidak")
        if not plain and (self.band != "sup-t" or self._rule in ("bc", "bca", "hpd")):
            raise self._refuse("interval", f'does not combine with band="{self.band}". Drop one.')

    def _check(self, periods: int, k: int, request: Request) -> None:
        super()._check(periods, k, request)
        if self.band != "pointwise" and any(isinstance(t, HalfLife) for t in request.targets):
            raise self._refuse("band", "is joint over a path, and a half-life is one number.")
        if draws := getattr(self, "draws", None):
            size = len(request.horizons) * (k * k if self.joint_over == "all" else 1)
            bands.warn_if_few(draws, self.band, size, request.levels[-1])

    def _memory(self, periods: int, k: int, request: Request) -> float:
        last = max(request.horizons[-1], *(getattr(t, "max_horizon", 0) for t in request.targets))
        parameters, cells = k * k * (self._most_lags(periods, request) + 1), k * k * (last + 1)
        draws = getattr(self, "draws", None) or 2 * parameters
        first_stage = getattr(getattr(self, "bias", None), "draws", 0)
        per_draw = 4 * parameters + (2 + len(request.targets)) * cells
        return 8.0 * (draws * per_draw + 2 * first_stage * parameters + 64 * periods * k)

    def _spreads(self, sample: Sample, request: Request, seed: int, joint: bool) -> Spreads:
        """One spread for each target. `joint` asks for covariances across horizons."""
        raise NotImplementedError

    def _band(self, spread: Spread, levels: tuple[float, ...], seed: int) -> bands.Band:
        stream = substream(seed, 3) if self.band == "sup-t" else 0
        return bands.limits(spread, self._rule, self.band, self.joint_over, levels, stream)

    def _answer(self, sample: Sample, request: Request, seed: int) -> Outcome:
        spreads, notes = self._spreads(sample, request, seed, self.band not in bands.RECTANGLES[:3])
        found = [self._band(spread, request.levels, seed) for spread in spreads]
        return Outcome(
            np.array([spread.estimate for spread in spreads]),
            np.array([band.lower for band in found]),
            np.array([band.upper for band in found]),
            notes,
            contains=[band.contains for band in found if band.contains] or None,
        )
