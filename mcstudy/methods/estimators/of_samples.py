"""An estimator that is a function of whole samples, as a user's is."""

import math
from types import MappingProxyType
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.estimators.role import Estimator
from mcstudy.kernels.jit import Array, read_only
from mcstudy.methods.assembly import Assembly
from mcstudy.methods.base import Query, Sample
from mcstudy.methods.estimators.checked_calls import CheckedCalls
from mcstudy.methods.estimators.estimates import Estimates, EstimatorQuery
from mcstudy.methods.estimators.role import EstimatorPart
from mcstudy.methods.functions import (
    ContractError,
    Function,
    labelled,
    ours,
)
from mcstudy.options import Options, refusal
from mcstudy.targets.request import Request
from mcstudy.targets.users import for_plugins


class SampleEstimator(EstimatorPart):
    """A built-in `estimator=`. A new one needs only `estimates`."""

    stands_alone = True

    def estimates(self, y: Array, query: Query) -> ArrayLike | Estimates:
        """For samples `y` (B, T, K). It is called on the sample, as a batch of one, and on draws."""
        raise NotImplementedError

    def tuned(self, y: Array, query: Query) -> tuple["SampleEstimator", dict[str, float]]:
        """The estimator with what the sample (1, T, K) decides for all draws, and diagnostics.
        Those of several targets are reported by their median."""
        return self, {}

    def bind(
        self, parts: Assembly, sample: Sample, request: Request, seed: int, with_errors: bool
    ) -> list[Estimator]:
        queries = [
            EstimatorQuery(
                target=for_plugins(target),
                horizons=read_only(np.array(request.horizons)),
                level=math.nan,
                target_name=request.names[g] if request.names else "",
                cell=MappingProxyType(request.cell),
            )
            for g, target in enumerate(request.targets)
        ]
        tunings = [self.tuned(sample.given[None].copy(), query) for query in queries]
        notes = {
            name: float(np.median([own[name] for _, own in tunings])) for name in tunings[0][1]
        }
        found = list[Estimator]()
        for target, query, (tuned, _) in zip(request.targets, queries, tunings, strict=True):
            bound = CheckedCalls(
                tuned.estimates, self.label, query, target, sample.given, with_errors, notes
            )
            if parts.rule.needs_errors and with_errors and not bound.has_errors:
                other = 'variance="bootstrap"' if parts.source.has_draws else "mc.Bootstrap"
                raise ContractError(
                    f"{self.label} gives no standard errors, and this interval needs them. Return "
                    f"mc.Estimates(estimate=, se=), or use {other}."
                )
            found.append(bound)
        return found

    @property
    def label(self) -> str:
        return f"estimator={self!r}"

    @property
    def has_errors(self) -> bool:
        """It may have them. Its first call will tell."""
        return True

    @property
    def has_covariance(self) -> bool:
        return False

    def fits_by_gmm(self, parts: Assembly) -> bool:
        return not parts.source.has_draws  # whose world would not obey the zeros

    def check_exog(self, method: Options) -> None:
        why = "is a function of `y` alone, and cannot be given `exog`. Drop one."
        raise refusal(method, "estimator", why)


class UsersEstimator(SampleEstimator):
    function: Function

    @property
    def reads_query(self) -> bool:
        return True

    def estimates(self, y: Array, query: Query) -> ArrayLike | Estimates:
        return cast(ArrayLike | Estimates, self.function(y, query))

    @property
    def label(self) -> str:
        return labelled("estimator", self.function)

    def phrases(self) -> list[str]:
        return [ours("estimator", self.function)]
