"""Local projections as a method's estimator: which design serves each target, and what none can."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from mcstudy.errors import EstimationError
from mcstudy.estimators.batches import Series
from mcstudy.estimators.projection.by_kernel import Projector, has_kernel
from mcstudy.estimators.projection.design import ProjectionDesign, Question
from mcstudy.estimators.projection.direct import DirectProjections
from mcstudy.estimators.projection.estimator import ProjectionEstimator
from mcstudy.estimators.projection.instrumented import InstrumentedProjections
from mcstudy.estimators.projection.long_run import LongRunProjections
from mcstudy.estimators.projection.reduced_form import Projections
from mcstudy.estimators.role import Estimator
from mcstudy.methods.assembly import Assembly, Case
from mcstudy.methods.base import Sample
from mcstudy.methods.biases.role import NO_FORMULA_WITH_EXOG
from mcstudy.methods.estimators.role import Centre, EstimatorPart, InLanes
from mcstudy.methods.models.autoregression import LEVELS, Levels
from mcstudy.methods.models.orders import check_order, fixed
from mcstudy.methods.models.spec import Spec, fitted
from mcstudy.methods.parts import Fact
from mcstudy.methods.schemes.independent import Pairs
from mcstudy.options import Options, refusal
from mcstudy.targets.base import Target
from mcstudy.targets.dynamics import Horizons, up_to
from mcstudy.targets.request import Request


class Projected(Levels):
    """What a projection's regressions need of a sample. Its `lags` count y_t."""

    def exog_regressors(self, request: Request) -> int:
        return request.exog and request.exog * (1 + max(request.last_needed, 1))

    def most_rows_lost(self, request: Request) -> int:
        return max(request.last_needed - 1, 0)

    def impact_lags(self, order: int) -> int:
        return order - 1


class LocalProjections(EstimatorPart):
    words = "Jordà's (2005) local projections"

    variance: str
    bandwidth: int | None
    is_direct: bool
    is_corrected: bool  # by Herbst and Johannsen's formula
    by_rows: bool  # whether draws resample rows, which all horizons must then share

    def bind(
        self, parts: Assembly, sample: Sample, request: Request, seed: int, with_errors: bool
    ) -> list[Estimator]:
        spec, variance = parts.spec, self.variance if with_errors else None
        lags, lost = _chosen_lags(spec, sample), spec.model.most_rows_lost(request)
        terms = spec.terms + spec.control_count(request)
        check_order(lags + spec.augment, *sample.shape, terms, lost)
        if (controls := sample.controls(spec.seasons)) is not None:
            controls.check_rank(spec.terms, len(sample.y) - lags)
        found: list[Estimator] = []
        for target in request.targets:
            design = self._design(spec, sample, lags, target, request.horizons)
            if why := design.shortage(request.horizons[-1], variance):
                raise EstimationError(why)
            asked = target, request.horizons, variance
            found.append(ProjectionEstimator(design, *asked, sample.y, sample.once, lags))
        return found

    def _design(
        self, spec: Spec, sample: Sample, lags: int, target: Target, horizons: Horizons
    ) -> ProjectionDesign:
        system, direct = self.variance == "system", self.is_direct
        wanted = target.combines(horizons) or horizons
        if system or self.is_corrected:
            wanted = up_to(wanted)
        form: Callable[..., ProjectionDesign] = DirectProjections if direct else Projections
        if target.is_long_run:
            form = LongRunProjections
        if columns := target.instrumentation:
            known = ~np.isnan(sample.given[:, columns.instrument])
            form = partial(InstrumentedProjections, target=target, columns=columns, observed=known)
            direct, wanted = True, wanted if self.is_corrected else horizons
        return form(
            periods=len(sample.y),
            k=sample.y.shape[1],
            lags=lags + spec.augment,
            terms=spec.terms,
            cov_divisor=spec.cov_divisor,
            horizons=wanted if direct else tuple(h for h in wanted if h) or (1,),
            bandwidth=self.bandwidth,
            common=system or self.by_rows,
            corrected=self.is_corrected,
            controls=sample.controls(spec.seasons),
            exog_at_origin=direct or spec.augment > 0,
        )

    @property
    def has_rows(self) -> bool:
        return True

    @property
    def has_errors(self) -> bool:
        return True

    @property
    def has_precise_covariance(self) -> Fact:
        return Fact(self.variance != "ewc", "variance")

    @property
    def has_robust_errors(self) -> bool:
        return self.variance not in ("system", "homoskedastic")

    @property
    def centre(self) -> Centre:
        return "estimate" if self.by_rows else "world"

    def world_spec(self, spec: Spec, sample: Sample) -> Spec:
        return _of_the_var(spec)._replace(lags=fixed(_chosen_lags(spec, sample)))

    def row_count(self, case: Case) -> int:
        return (
            case.periods - case.most_lags - case.parts.spec.augment - case.request.last_needed + 1
        )

    def reached(self, parts: Assembly, sample: Sample, request: Request) -> list[Horizons]:
        """The first horizon is always tried."""
        lags = _chosen_lags(parts.spec, sample)
        variance = self.variance if parts.rule.uses_errors else None

        def of(target: Target, horizons: Horizons) -> Horizons:
            while len(horizons) > 1:
                design = self._design(parts.spec, sample, lags, target, horizons)
                if not design.shortage(horizons[-1], variance):
                    break
                horizons = horizons[:-1]
            return horizons

        return [of(target, request.horizons) for target in request.targets]

    def check(self, case: Case) -> None:
        _, parts, periods, k, request = case
        self._check_targets(case)
        spec, order = parts.spec, case.most_lags + parts.spec.augment
        terms, lost = spec.terms + spec.control_count(request), spec.model.most_rows_lost(request)
        check_order(order, periods, k, terms, lost)
        if (self.bandwidth or 0) >= (rows := periods - order - request.last_needed + 1):
            raise case.refuse("bandwidth", f"must be below the {rows} rows of the last horizon.")
        for caution in self._doubts(parts, request, order, rows / (periods - order)):
            warnings.warn(caution, stacklevel=2)

    def _check_targets(self, case: Case) -> None:
        targets, system = case.request.targets, self.variance == "system"
        if self.is_direct and not all(map(_is_a_coefficient, targets)):
            raise case.refuse(
                "regression",
                'estimates only mc.IRF("cholesky", unit=True), without `cumulative` or '
                "`relations`. Ask for that target, or leave `regression` out.",
            )
        if any(target.is_long_run for target in targets) and (not system or self.by_rows):
            raise case.refuse(
                "variance",
                'cannot serve long-run identification, which needs variance="system", with '
                'interval="normal" or a studentized bootstrap of residuals.',
            )
        for target in targets:
            if (columns := target.instrumentation) and system:
                raise case.refuse("variance", "has no form for an instrument. Leave it out.")
            is_summed = target.combines(case.request.horizons) is not None
            if columns and self.is_corrected and (columns.scale != columns.instrument or is_summed):
                raise case.refuse(
                    "bias",
                    "is derived for the plain responses to an observed shock, so an IV target "
                    "needs scale equal to instrument, and no `cumulative`.",
                )

    def _doubts(self, parts: Assembly, request: Request, order: int, share: float) -> Iterator[str]:
        """Warnings. `share` is the part of the sample that the last horizon's regression keeps."""
        variance, direct, last = self.variance, self.is_direct, request.last_needed
        no_spare_lag = not parts.spec.augment and (order == 1 or parts.spec.lags.reads_data)
        if variance == "system" and no_spare_lag:
            yield (
                'variance="system" needs one more lag than the process has, and otherwise '
                "misses its level however large T is. Add augment=1."
            )
        by_pairs = parts.by_option.get("resample") == Pairs() and not parts.rule.uses_errors
        if (variance in ("robust", "homoskedastic") or by_pairs) and last > 1 and no_spare_lag:
            option = 'resample="pairs"' if by_pairs else f'variance="{variance}"'
            yield (
                f"{option} ignores the serial correlation of a projection's errors. Beyond horizon "
                "1 that needs one more lag than the process has, and otherwise misses its level "
                "however large T is. Add augment=1."
            )
        from_a_var = parts.source.count is not None and not self.by_rows
        lacks_a_lag = no_spare_lag or (from_a_var and not parts.spec.augment)
        if lacks_a_lag and (direct or request.instruments):
            yield (
                ('regression="direct"' if direct else "LP-IV")
                + " controls for one lag fewer than `lags`, which counts y_t, so "
                "its shock is not the innovation of a VAR with `lags` lags. Add augment=1."
            )
        elif self.is_corrected and no_spare_lag:
            yield (
                'bias="herbst-johannsen" takes y_t, given its lags, to be white noise, which needs '
                "one more lag than the process has. Add augment=1."
            )
        if (variance == "system" or self.by_rows) and share < 0.8:
            option = 'variance="system"' if variance == "system" else "resampling rows"
            yield (
                f"{option} fits every horizon on the dates of the last one, which leaves out over "
                "a fifth of the sample, so the results at short horizons depend on the last "
                "horizon. Ask for fewer horizons, or use the default variance and resample."
            )

    def check_exog(self, method: Options) -> None:
        if self.is_corrected:
            raise refusal(method, "bias", NO_FORMULA_WITH_EXOG)

    def covers_lanes(self, options: Mapping[str, object], request: Request) -> bool:
        plain = options.keys() <= {"augment", "variance", "bandwidth", "regression", "bias"}
        return plain and all(has_kernel(target, self.variance) for target in request.targets)

    def in_lanes(self, parts: Assembly, samples: Sequence[Sample], request: Request) -> InLanes:
        lags, horizons = _chosen_lags(parts.spec, samples[0]), request.horizons
        batch = Series(np.stack([sample.y for sample in samples], axis=-1))
        found = [
            Projector(
                self._design(parts.spec, samples[0], lags, target, horizons),
                Question(target, horizons, self.variance),
            ).by_kernel_alone(batch)
            for target in request.targets
        ]
        errors = [one.errors for one in found if one.errors is not None]
        notes = {"lag_chosen": np.full(len(samples), float(lags))}
        return [one.values for one in found], errors, notes


def _of_the_var(spec: Spec) -> Spec:
    return spec._replace(model=LEVELS, cov_divisor="df", augment=0)


def _chosen_lags(spec: Spec, sample: Sample) -> int:
    if spec.lags.reads_data:  # then other methods may share the choice
        return int(fitted(sample, _of_the_var(spec)).notes["lag_chosen"])
    return spec.lags.choose(sample.y, spec.terms, sample.controls(spec.seasons))


def _is_a_coefficient(target: Target) -> bool:
    if (formula := target.formula) is None:
        return target.instrumentation is not None
    return formula.identification == "cholesky" and formula.unit and not formula.cumulative
