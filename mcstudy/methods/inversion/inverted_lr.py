"""Intervals that invert the likelihood-ratio test of each response (KL 12.7.1-3)."""

import functools
from collections.abc import Callable, Mapping
from typing import Literal, get_args

import numpy as np
from scipy import special

from mcstudy.errors import EstimationError, InputError
from mcstudy.estimators import regression
from mcstudy.estimators.batches import batch_ranges
from mcstudy.estimators.fitted import Fitted
from mcstudy.estimators.var import response_extremes as extremes
from mcstudy.estimators.var.fitted import FittedVAR
from mcstudy.kernels import randomness, stability, var
from mcstudy.kernels.jit import Array, aligned
from mcstudy.kernels.var.least_squares import fit_with_factor
from mcstudy.methods.assembly import Assembly
from mcstudy.methods.base import OFTEN, Outcome, Sample
from mcstudy.methods.driver import Assembled
from mcstudy.methods.models.autoregression import fitted_var
from mcstudy.methods.wording import OPTION_WORDS
from mcstudy.targets.request import Request

CriticalValues = Literal["grid-bootstrap", "local-to-unity"]
# For a horizon, restricted slopes (p, M) and the roots (M,) of their LR statistics: the p-values.
Test = Callable[[int, Array, Array], Array]

_ROOTS = np.arange(1, 10) / 2  # of the LR statistics at which a test is made, on each side
_TABLE_PERIODS, _TABLE_DRAWS = 200, 20_000
_TABLE_C = -10, -7, -5, -4, -3, -2, -1, 0, 1, 2, 3, 5, 7, 10, 15, 25, 50, 100, 200


class InvertedLR(Assembled):
    """The values of an AR(p)'s response psi_h that a likelihood-ratio test does not reject.

    Built from KL 12.7.1-3, which describe Gospodinov (2004) and Mikusheva (2012); the originals
    were not available. For one variable and reduced-form responses, the statistic of a value is

        LR = n log(S_r / S),

    where S is the least sum of squares and S_r the least among the slopes with that psi_h. The
    interval is the hull of the values kept, and the estimate is that of least squares.

    critical_values
        "grid-bootstrap" (Mikusheva): from `draws` samples of each restricted estimate, with
        resampled residuals and a start at zero. "local-to-unity" (Gospodinov): from the simulated
        limit (int J_c dW)^2 / int J_c^2, at the c of the restricted estimate's root 1 - c / T.
    """

    kind = "an inverted likelihood-ratio test (built from Kilian and Lütkepohl, 2017, section 12.7)"
    option_words = OPTION_WORDS | {"critical_values": "local-to-unity critical values"}
    refused = {"band": "It tests each horizon by itself."}
    critical_values: CriticalValues = "grid-bootstrap"
    draws: int = 499

    def assemble(self) -> Assembly:
        self._choice("critical_values", get_args(CriticalValues))
        self._whole("draws", 19)
        if self.critical_values == "local-to-unity":
            self._unused(["draws"], "with tabulated critical values")
        return super().assemble()

    def check(self, periods: int, k: int, request: Request) -> None:
        super().check(periods, k, request)
        if k > 1:
            raise InputError(
                f"InvertedLR is for one variable, and there are {k}. Use PesaventoRossi."
            )
        for target in request.targets:
            if not (form := target.formula) or form.cumulative or target.is_structural:
                raise InputError(
                    f"InvertedLR cannot serve {target!r}: it tests uncumulated reduced-form "
                    'responses. Give targets={"response": mc.IRF()} (--target reduced-form), or '
                    "use GridBootstrap."
                )
        draws = self.draws if self.critical_values == "grid-bootstrap" else _TABLE_DRAWS
        if (draws + 1) * (1 - (level := request.levels[-1])) < 2 - 1e-9:
            fix = "more `draws`" if self.critical_values == "grid-bootstrap" else "a lower level"
            raise InputError(
                f"InvertedLR: {draws} draws are too few for level {level:g}. Use {fix}."
            )

    def memory(self, periods: int, k: int, request: Request) -> float:
        lags = self.parts.spec.most_lags(periods, k, request)
        search = 2 * len(_ROOTS) * (lags + 1) * (lags**2 + request.horizons[-1])
        return 8.0 * self.draws * (periods + search)

    def cautions(self, diagnostics: Mapping[str, float], periods: int, k: int) -> list[str]:
        found = super().cautions(diagnostics, periods, k)
        if diagnostics.get("set_at_grid_edge", 0) >= OFTEN:
            found.append(
                f"InvertedLR accepts the last value that it tries, at LR = {_ROOTS[-1] ** 2:g} (see "
                "set_at_grid_edge), so the interval is cut short. Use a lower level or fewer lags."
            )
        return found

    def answer(self, parts: Assembly, sample: Sample, request: Request, seed: int) -> Outcome:
        model = fitted_var(sample, parts.spec)
        if self.critical_values == "grid-bootstrap":
            test = _grid_bootstrap(model, self.draws, seed)
        else:
            test = _local_to_unity(len(model.y), regression.TERMS[self.trend])
        limits = np.ones((2, len(request.levels), len(request.horizons), 1, 1))  # psi_0 is 1
        disjoint = at_edge = False
        for place, horizon in enumerate(request.horizons):
            if horizon:
                roots = np.tile(_ROOTS, (2, 1))
                null = _restricted(model, horizon, roots)[1]
                p_values = test(horizon, null, roots.ravel()).reshape(roots.shape)
                ends = [[_last_kept(side, level) for level in request.levels] for side in p_values]
                limits[:, :, place, 0, 0] = _restricted(model, horizon, np.array(ends))[0]
                kept = p_values[..., None] > 1 - np.array(request.levels)
                disjoint |= bool((kept[:, 1:] > kept[:, :-1]).any())
                at_edge |= bool(kept[:, -1].any())
        estimates = [model.fits.values(one, request.horizons)[..., 0] for one in request.targets]
        sized = [np.sort(limits * one.shock_size, axis=0) for one in request.targets]
        lower, upper = (request.stack([one[side] for one in sized]) for side in (0, 1))
        notes = model.notes | {"disjoint_set": float(disjoint), "set_at_grid_edge": float(at_edge)}
        return Outcome(request.stack(estimates), lower, upper, notes)


def _restricted(model: FittedVAR, horizon: int, roots: Array) -> tuple[Array, Array]:
    """The responses (2, M) below and above the estimate whose LR statistics are `roots` (2, M)
    squared, and their restricted slopes (p, 2 M)."""
    rows, count = len(model.residuals), roots.size
    params, factor = model.fits.params.repeat(count, 1), model.factor[..., None].repeat(count, 2)
    sets = extremes.within_lr(params, factor, rows - model.regressors, rows, roots.ravel() ** 2)
    sign = np.repeat([-1.0, 1.0], roots.shape[1])
    value, slopes = extremes.climb(sets, horizon, sign, starts=64 * model.lags, steps=20)
    return (sign * value).reshape(roots.shape), slopes


def _last_kept(p_values: Array, level: float) -> float:
    """The root of LR at which the p-value last falls to 1 - level.

    It is interpolated as a normal quantile, which is the root itself if LR is chi-squared.
    """
    roots, critical = np.append(0, _ROOTS), special.ndtri((1 + level) / 2)
    scores = np.append(0, -special.ndtri(p_values / 2))
    last = np.flatnonzero(scores < critical)[-1]
    return float(np.interp(critical, scores[last : last + 2], roots[last : last + 2]))


def _fits(shocks: Array, slopes: Array, terms: int) -> Array:
    """For each series that starts at zero: the slopes, S, and the factor of X'X, stacked."""
    lags, (rows, _, count), parts = len(slopes), shocks.shape, []
    for draws in batch_ranges(count, lags + rows):
        series = aligned(lags + rows, 1, len(draws))
        series[:lags], series[lags:] = 0, shocks[..., draws.start : draws.stop]
        var.recurse(series, slopes[None])
        params, doubtful, factor = fit_with_factor(series, lags, terms, 1.0)
        parts.append(np.where(doubtful, np.nan, np.vstack([params, factor.reshape(lags**2, -1)])))
    return np.hstack(parts)


def _grid_bootstrap(model: Fitted, draws: int, seed: int) -> Test:
    """The same shocks serve every value tested, so that the p-value is smooth in it."""
    rows, lags = len(model.residuals), model.lags
    lanes = range(batch_ranges(draws, rows)[-1].stop)
    shocks = (model.residuals[:, 0] - model.residuals.mean())[
        randomness.integers(seed, lanes, rows, rows)[:, None]
    ]

    @functools.lru_cache(maxsize=4 * len(_ROOTS))  # an AR(1) has the same ones at every horizon
    def fits(slopes: tuple[float, ...]) -> Array:
        return _fits(shocks, np.array(slopes), model.terms)[:, :draws]

    def test(horizon: int, null: Array, roots: Array) -> Array:
        stacked = np.hstack([fits(tuple(slopes)) for slopes in null.T])
        good = np.isfinite(stacked[: lags + 1]).all(axis=0)
        owner = np.arange(len(roots)).repeat(draws)[good]
        params, factor = np.split(stacked.compress(good, axis=1), [lags + 1])
        if good.mean() < 0.5:
            raise EstimationError("the bootstrap samples are singular: the fitted model explodes")
        sets = extremes.within_lr(
            params, factor.reshape(lags, lags, -1), 1, rows, roots[owner] ** 2
        )
        larger = np.bincount(owner, ~extremes.reaches(sets, horizon, null[:, owner]), len(roots))
        usable = np.bincount(owner, minlength=len(roots))
        return np.where(usable > draws / 2, (1 + larger) / (1 + usable), 1 / (1 + draws))

    return test


def _local_to_unity(periods: int, terms: int) -> Test:
    def test(horizon: int, null: Array, roots: Array) -> Array:
        eigenvalues = np.linalg.eigvals(stability.companion(null[None]))
        gap = 1 - eigenvalues[np.arange(len(roots)), np.abs(1 - eigenvalues).argmin(axis=1)]
        c, table = periods * np.abs(gap) * np.sign(gap.real), _limit_p_values(terms)
        columns = table.T[np.searchsorted(_ROOTS, roots)]
        return np.array([np.interp(x, _TABLE_C, one) for x, one in zip(c, columns, strict=True)])

    return test


@functools.cache
def _limit_p_values(terms: int) -> Array:
    """P(LR > root^2) as (c, root), for the root 1 - c / T of a Gaussian AR(1). Simulated once."""
    shocks, table = randomness.normals(0, range(_TABLE_DRAWS), _TABLE_PERIODS)[:, None], []
    for c in _TABLE_C:
        rho = 1 - c / _TABLE_PERIODS
        slope, squares, factor = _fits(shocks, np.array([rho]), terms)
        lr = _TABLE_PERIODS * np.log1p(((slope - rho) * factor) ** 2 / squares)
        table.append((1 + (lr > _ROOTS[:, None] ** 2).sum(axis=1)) / (1 + _TABLE_DRAWS))
    return np.array(table)
