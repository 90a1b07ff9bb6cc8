"""An estimator as a part of a method: what it offers and refuses, and its binding to a sample."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Literal

from mcstudy.estimators.role import Estimator
from mcstudy.kernels.jit import Array
from mcstudy.methods.base import Sample
from mcstudy.methods.models.spec import Spec
from mcstudy.methods.parts import Fact, Part
from mcstudy.options import Options
from mcstudy.targets.dynamics import Horizons
from mcstudy.targets.request import Request

if TYPE_CHECKING:
    from mcstudy.methods.assembly import Assembly, Case

# What the draws' errors are measured from: the sample's "estimate"; the generating "model"'s value;
# or the truth of the "world", from which rules that read the draws first move them to the estimate.
Centre = Literal["estimate", "model", "world"]
# For each target the estimates and the standard errors (H, R, S, samples), and the diagnostics.
InLanes = tuple[list[Array], list[Array], dict[str, Array]]


class EstimatorPart(Part):
    """A new one needs only `bind`. One that is a function of whole samples is simpler to write as a
    `SampleEstimator`. By itself this class stands for no estimator, as a posterior has none."""

    stands_alone: ClassVar[bool] = False  # whether it ignores the method's lags, trend and the like
    is_a_fit: ClassVar[bool] = False  # of a model, with the target read off it

    def bind(
        self, parts: "Assembly", sample: Sample, request: Request, seed: int, with_errors: bool
    ) -> list[Estimator]:
        """One for each target. `with_errors` says that the rule may read standard errors."""
        raise NotImplementedError

    @property
    def option(self) -> str:
        """The one that chooses it, for a refusal."""
        return "estimator"

    @property
    def reads_query(self) -> bool:
        """Whether it shows a user's function the target's name and the cell."""
        return False

    @property
    def has_rows(self) -> bool:
        return False

    @property
    def has_errors(self) -> bool:
        """False only if it is sure to have none."""
        return False

    @property
    def has_covariance(self) -> bool:
        """Across horizons."""
        return self.has_errors

    @property
    def has_precise_covariance(self) -> Fact:
        """Enough for a chi-squared statistic."""
        return Fact(True, "")

    @property
    def has_choice_of_errors(self) -> bool:
        """Whether the method's `variance` can ask for robust ones."""
        return False

    @property
    def has_robust_errors(self) -> bool:
        """Whether its errors allow for volatility clusters."""
        return False

    @property
    def takes_controls(self) -> bool:
        return True

    @property
    def seasons(self) -> int | None:
        """Those of its own regressions, if it stands alone and is known to have any."""
        return None

    @property
    def centre(self) -> Centre:
        return "world"

    def fits_by_gmm(self, parts: "Assembly") -> bool:
        """Whether it can serve an overidentified impact matrix."""
        return False

    def world_spec(self, spec: Spec, sample: Sample) -> Spec:
        """That of the model that makes a bootstrap's draws, from the method's."""
        return spec

    def row_count(self, case: "Case") -> int | None:
        """The fewest that a scheme of rows resamples, if those are not the model's."""
        return None

    def reached(self, parts: "Assembly", sample: Sample, request: Request) -> list[Horizons]:
        """For each target, the horizons for which an instrument's gaps leave enough dates."""
        return [request.horizons] * len(request.targets)

    def lender(self, case: "Case") -> "Case | None":
        """The same case for the method whose estimator this is, if that is another."""
        return None

    def check(self, case: "Case") -> None:
        """Raise InputError if it cannot serve this case, and warn if it misleads there."""

    def check_exog(self, method: Options) -> None:
        """Raise InputError unless it uses `Sample.exog`."""

    def cautions(self, parts: "Assembly", diagnostics: Mapping[str, float]) -> list[str]:
        return []

    def covers_lanes(self, options: Mapping[str, object], request: Request) -> bool:
        """Whether it offers `in_lanes`, where the method has these changed `options`."""
        return False

    def in_lanes(self, parts: "Assembly", samples: Sequence[Sample], request: Request) -> InLanes:
        """Bit for bit what `bind` gives for each sample, or NaN where that must be done alone."""
        raise NotImplementedError


def notes_of(estimators: Sequence[Estimator]) -> dict[str, float]:
    """The sample's diagnostics. Of several J tests, they keep that of the worst fit."""
    ordered = sorted(estimators, key=lambda one: -one.notes.get("j_p_value", 2.0))
    return {name: value for one in ordered for name, value in one.notes.items()}
