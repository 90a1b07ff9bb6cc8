"""What `estimator=` may be, and the part that each spelling stands for."""

from collections.abc import Callable
from typing import TypeVar, cast

from numpy.typing import ArrayLike

from mcstudy.kernels.jit import Array
from mcstudy.methods.base import Query
from mcstudy.methods.estimators.estimates import Estimates
from mcstudy.methods.estimators.of_batches import Estimating
from mcstudy.methods.estimators.of_samples import SampleEstimator, UsersEstimator
from mcstudy.methods.estimators.role import EstimatorPart
from mcstudy.methods.functions import check_signature, is_function, labelled
from mcstudy.options import Options, refusal

_T = TypeVar("_T")
EstimatorOption = Callable[[Array, Query], ArrayLike | Estimates] | Estimating | SampleEstimator


def as_option(estimator: _T) -> _T:
    """A user's object that has `estimates` stands for that method of it."""
    own = None if isinstance(estimator, Options | type) else getattr(estimator, "estimates", None)
    return cast(_T, own) if callable(own) else estimator


def estimator_for(method: Options, estimator: object) -> EstimatorPart:
    if isinstance(estimator, EstimatorPart):
        return estimator
    if isinstance(estimator, Estimating):
        return estimator.lent
    if is_function(estimator):
        check_signature(estimator, labelled("estimator", estimator), "y, query")
        return UsersEstimator(function=estimator)
    raise refusal(
        method,
        "estimator",
        "is no estimator. Give a function(y, query), a LocalProjection, a Delta, a PointEstimate, "
        "CSS(), Whittle() or LocalWhittle().",
    )
