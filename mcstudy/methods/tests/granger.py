"""Tests of Granger causality, asymptotic or with draws under the null (KL 12.12.2)."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from scipy import special

from mcstudy.errors import EstimationError, InputError
from mcstudy.estimators import regression
from mcstudy.estimators.batches import Series, batch_ranges
from mcstudy.estimators.fitted import Fitted
from mcstudy.estimators.var.fitted import FittedVAR
from mcstudy.estimators.var.least_squares import split
from mcstudy.kernels import stability, var
from mcstudy.kernels.algebra import cholesky, inner_products, solve_lower
from mcstudy.kernels.jit import Array, aligned
from mcstudy.methods.assembly import Assembly
from mcstudy.methods.base import OFTEN, Outcome, Sample
from mcstudy.methods.driver import Assembled
from mcstudy.methods.models.autoregression import fitted_var
from mcstudy.methods.schemes.role import Scheme, ShockScheme
from mcstudy.methods.schemes.spellings import scheme_for
from mcstudy.methods.wording import draws_last
from mcstudy.targets.request import Request

Pair = tuple[int, int]  # (response, shock)


class GrangerTest(Assembled):
    """The p-value of "`shock` does not Granger-cause `response`", for each pair (KL 12.12.2).

    The null is that b, the p slopes on that variable in the other's equation of a VAR, is zero:

        W = b' [s^2 V]^-1 b,

    where V is their block of (X'X)^-1 and s^2 the equation's residual variance, over n - k. The
    result is `p_value` (target, response, shock), NaN on the diagonal. The target only chooses
    the pairs, by its `responses` and `shocks`. A study reports the rejection rate at 1 - level.

    draws
        None compares W with the chi-squared law on p degrees of freedom. A number compares it with
        so many samples from the restricted maximum-likelihood VAR, one set for each pair.
    resample
        How those samples draw the unrestricted residuals: "iid", "gaussian", `Wild` (for changing
        volatility), blocks of residuals, or a function (see `Scheme`).
    """

    kind = "a Wald test of Granger causality (Kilian and Lütkepohl, 2017, section 12.12.2)"
    is_of_the_model = True

    draws: int | None = None
    resample: Literal["iid", "gaussian"] | Scheme = "iid"

    def assemble(self) -> Assembly:
        parts = super().assemble()
        if not parts.is_one_model.holds:
            raise self._refuse("lags", "depends on the horizon, and this test has none.")
        if self.draws is None:
            self._unused(["resample"], "without `draws`")
        else:
            self._whole("draws", 19)
        if not isinstance(scheme_for(self.resample), ShockScheme):
            raise self._refuse("resample", "draws rows, which cannot obey the null. Use mc.Wild().")
        return parts

    def check(self, periods: int, k: int, request: Request) -> None:
        super().check(periods, k, request)
        scheme_for(self.resample).check(periods - self.parts.spec.most_lags(periods, k, request))
        for target in request.targets:
            frame = target.frame(k)
            if (
                target.instrumentation
                or len({*frame.responses, *frame.shocks}) < 2
                or not frame.shocks
            ):
                raise InputError(
                    f"GrangerTest needs two variables, one as `shock` and another as `response`, "
                    f"and {target!r} has no such pair among {k} variable(s). Use mc.IRF()."
                )

    def phrases(self) -> list[str]:
        return draws_last(super().phrases() + scheme_for(self.resample).phrases())

    def memory(self, periods: int, k: int, request: Request) -> float:
        return 8.0 * ((self.draws or 0) + 256 * periods * k)

    def cautions(self, diagnostics: Mapping[str, float], periods: int, k: int) -> list[str]:
        found = super().cautions(diagnostics, periods, k)
        found += scheme_for(self.resample).cautions(diagnostics, periods)
        if diagnostics.get("near_unit_root", 0) >= OFTEN:
            found.append(
                "the VAR has a root near one (see near_unit_root), where GrangerTest "
                "may reject too often, above all without `draws`. Test on stationary variables."
            )
        return found

    def answer(self, parts: Assembly, sample: Sample, request: Request, seed: int) -> Outcome:
        model = fitted_var(sample, parts.spec)
        periods, k = sample.shape
        wanted = {(i, j) for one in request.frames for i in one.responses for j in one.shocks}
        p_values, notes = np.full((k, k), np.nan), dict(model.notes)
        for pair in sorted((i, j) for i, j in wanted if i != j):
            statistic = _wald(model.fits.params, model.factor[..., None], k, pair)[0]
            if self.draws is None:
                p_values[pair] = special.chdtrc(model.lags, statistic)
            else:
                draws = self._under_the_null(model, pair, self.draws, seed, notes)
                p_values[pair] = (1 + (draws >= statistic).sum()) / (1 + len(draws))
        root = np.abs(np.linalg.eigvals(stability.companion(model.slopes[..., None]))).max()
        notes["near_unit_root"] = float(root > 1 - 10 / max(periods, 100))
        paths = [p_values[np.ix_(one.responses, one.shocks)] for one in request.frames]
        return Outcome(None, None, None, notes, p_value=request.stack_paths(paths))

    def _under_the_null(
        self, model: FittedVAR, pair: Pair, count: int, seed: int, notes: dict[str, float]
    ) -> Array:
        """The statistic in each draw that could be fitted."""
        scheme, estimator, (n, k) = (
            scheme_for(self.resample),
            model.fitter,
            model.residuals.shape,
        )
        assert isinstance(scheme, ShockScheme)
        slopes, drift = _restricted(model, estimator.terms, pair)
        centred = model.residuals - model.residuals.mean(axis=0)
        write, parts = scheme.writer(np.ascontiguousarray(centred.T), count, seed, notes), []
        for draws in batch_ranges(count, model.y.size):
            series = aligned(*model.y.shape, len(draws))
            series[:-n] = model.y[:-n, :, None]
            write(draws, drift, series[-n:])
            var.recurse(series, slopes)
            fits, factor = estimator.fit_with_factor(Series(series))
            parts.append(_wald(fits.params, factor, k, pair))
        statistics = np.concatenate(parts)[:count]
        if np.isfinite(statistics).sum() < count / 2:
            raise EstimationError("the bootstrap samples are singular: the fitted model explodes")
        return np.asarray(statistics[np.isfinite(statistics)])


def _wald(params: Array, factor: Array, k: int, pair: Pair) -> Array:
    """W for each fit, from the lower `factor` (K p, K p, B) of its X'X."""
    (slopes, cov), (response, cause) = split(params, k), pair
    columns = regression.inverse(factor)[:, cause::k].swapaxes(0, 1).copy()
    tested = slopes[response, cause::k, None].copy()
    white = solve_lower(cholesky(inner_products(columns, columns)), tested)
    return np.asarray((white**2).sum(axis=(0, 1)) / cov[response, response])


def _restricted(model: Fitted, terms: int, pair: Pair) -> tuple[Array, Array]:
    """The slopes (K, K p) and drift (n, K) that maximise the Gaussian likelihood under the null.

    The restricted equation is fitted by least squares. Each other one moves with it, by the
    regression coefficient of its residual on that equation's.
    """
    (response, cause), k = pair, model.y.shape[1]
    z = Series(model.y[..., None]).regression(model.lags, terms)[..., 0]
    x, left = z[:-k].T / np.linalg.norm(z[:-k], axis=1), z[-k:].T
    kept = np.ones(x.shape[1], bool)
    kept[terms + cause :: k] = False
    coefficients, own = np.linalg.lstsq(x, left)[0], np.zeros(len(kept))
    own[kept] = np.linalg.lstsq(x[:, kept], left[:, response])[0]
    moments = model.residuals.T @ model.residuals[:, response]
    coefficients += np.outer(own - coefficients[:, response], moments / moments[response])
    coefficients /= np.linalg.norm(z[:-k], axis=1)[:, None]
    return coefficients[terms:].T.copy(), np.ascontiguousarray(z[:terms].T @ coefficients[:terms])
