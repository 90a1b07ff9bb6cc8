"""A target's estimate with its joint uncertainty, and Jorda's (2007) tools for whole paths."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, cast, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mcstudy.errors import InputError, suggest
from mcstudy.kernels.jit import Array
from mcstudy.methods.assembly import Assembly
from mcstudy.methods.base import Sample
from mcstudy.methods.driver import Assembled, limits, settled
from mcstudy.methods.rules import bands, conditional, covariance
from mcstudy.methods.rules.pointwise import Normal
from mcstudy.methods.rules.spread import Evidence, Spread, asymptotic
from mcstudy.targets.frame import Frame
from mcstudy.targets.request import Request

Pair = tuple[int, int]  # (response, shock), counted from 0
ConditionalRule = Literal["normal", "percentile-t"]
Fan = Literal["scheffe", "wald"]


class WaldTest(NamedTuple):
    statistic: float
    df: int
    p_value: float


def _wald(errors: Array, root: Array, linear: Array | None = None) -> WaldTest:
    """Elements without variance are dropped, each with its degree of freedom."""
    size = np.sqrt((root**2).sum(axis=1))
    keep = size > 1e-12 * size.max()
    if not keep.any():
        return WaldTest(np.nan, 0, np.nan)
    if linear is not None:
        covariance.path_factor(linear[keep])  # refuses a path that is singular to first order
    statistic, df = (
        float(covariance.distance(covariance.path_factor(root[keep]), errors[keep])),
        keep.sum(),
    )
    return WaldTest(statistic, int(df), float(special.chdtrc(df, statistic)))


@dataclass(frozen=True, eq=False)
class Distribution:
    """What `mc.distribution` returns. Arrays are (horizon, response, shock) unless stated."""

    horizons: tuple[int, ...]
    _spread: Spread = field(repr=False)
    _parts: Assembly = field(repr=False)
    frame: Frame = field(repr=False)  # the variables whose responses and shocks the arrays hold
    names: tuple[str, ...] = field(default=(), repr=False)  # of the variables

    @property
    def estimate(self) -> Array:
        return self._spread.estimate

    @property
    def se(self) -> Array:
        """Standard errors: asymptotic if the method has them, otherwise from the draws."""
        return self._spread.se.copy()

    @property
    def draws(self) -> Array:
        """The bootstrap or posterior draws, as (draw, horizon, response, shock)."""
        return np.moveaxis(self._spread.lanes, -1, 0)

    @property
    def centre(self) -> Array:
        """The true value in the world that made the draws, so `draws - centre` are their errors.
        It is the estimate, unless another model made them, as a VAR does for a local projection."""
        return self._spread.centre.copy()

    @property
    def mode(self) -> Array:
        """The target in Inoue & Kilian's (2013) modal model (KL 12.11.2): the recursive VAR whose
        first p + 1 responses have the highest posterior density. It is exact, not the best draw."""
        if self._spread.evidence.mode is None:
            raise InputError(
                "only a VAR's posterior has a modal model. Use mc.Posterior(lags=), and any target "
                "but a Forecast."
            )
        return self._spread.evidence.mode()

    def quantile(self, probability: float | Array) -> Array:
        """The draws' quantile, for one probability or one for each element; faster than numpy's."""
        return self._spread.quantile(probability)

    def cov(self, path: Pair) -> Array:
        """The covariance across horizons of one (response, shock) path."""
        root = self._root(path)
        return np.asarray(root @ root.T)

    def conditional_band(
        self, level: float = 0.9, *, interval: ConditionalRule = "normal"
    ) -> tuple[Array, Array]:
        """estimate -+ z times the standard error given all earlier horizons (section 2.1).

        The covariance is that of the draws, if there are any. With "percentile-t" it is the
        asymptotic one, and z comes from the draws' own conditional t-ratios.
        """
        if _choice("interval", interval, get_args(ConditionalRule)) == "percentile-t":
            return conditional.studentized_band(self._spread, _level(level))
        half = np.zeros(self.estimate.shape)
        for family in bands.families(self._spread, "horizons"):
            half[family] = np.diag(covariance.regular_factor(self._spread, family))
        half *= special.ndtri((1 + _level(level)) / 2)
        return self.estimate - half, self.estimate + half

    def fan(
        self, levels: ArrayLike = (0.5, 0.68, 0.9, 0.95), *, band: Fan = "scheffe"
    ) -> tuple[Array, Array]:
        """Bounds for a fan chart (section 2.2), each (level, horizon, response, shock).

        "scheffe" is equation 5. "wald" ranks the draws by their Wald distance from the estimate,
        and gives the envelope of the nearest ones. Draws that another model made are first moved
        from its responses to the estimate.
        """
        wanted = np.array([_level(level) for level in np.ravel(levels)])
        spread = self._spread
        kind: bands.BandKind = bands.Scheffe()
        if _choice("band", band, get_args(Fan)) == "wald":
            moved = spread.lanes + (spread.estimate - spread.centre)[..., None]
            evidence = Evidence(draws=lambda: moved, is_median=spread.evidence.is_median)
            spread, kind = Spread(spread.estimate, evidence), bands.NearestDraws()
        found = kind.band(spread, Normal(), "horizons", wanted, 0)
        return found.lower, found.upper

    def members(self, level: float = 0.68) -> Array:
        """Which draws are in the method's Wald or credible set, as (draw, response, shock)."""
        found = limits(self._parts, self._spread, (_level(level),), 0).members
        if found is None:
            raise InputError(
                'only draws with band="wald", "wald-parameters" or "credible-set" form a set.'
            )
        return np.moveaxis(found[0], -1, 0)

    def share(self, condition: Callable[[Array], ArrayLike], level: float = 0.68) -> float:
        """The share of a joint set's members that meet a condition (KL 12.11.1).

        `condition` takes the members (member, horizon, response, shock), and gives True or False
        for each.
        """
        if not callable(condition):
            raise InputError(
                "the condition must be a function of the members, as lambda m: m[:, 1, 0, 0] > 0 is."
            )
        inside = self.members(level)[:, self._spread.varies.any(axis=0)]
        if (inside != inside[:, :1]).any():
            raise InputError(
                'each path has a set of its own. For one set of whole models, use joint_over="all".'
            )
        members = self.draws[inside.all(axis=1)]
        met = np.asarray(condition(members))
        if met.dtype != bool or met.shape != members.shape[:1]:
            raise InputError(
                f"the condition must give True or False for each of {len(members)} members, not "
                f"{met.dtype} of shape {met.shape}. Reduce over horizons, as .all(axis=1) does."
            )
        return float(met.mean())

    def test(self, path: Pair, *, equals: ArrayLike = 0.0, cumulative: bool = False) -> WaldTest:
        """The Wald test that a path equals given values (equations 2 and 6).

        With `cumulative`, the test is that the sum over `horizons` equals a single number, or the
        sum of a list. Otherwise a single number applies to each response that is not fixed by
        construction.
        """
        values = self._values(equals)
        if cumulative and not np.ndim(equals):
            values = values / len(values)
        errors = self._path(path) - values
        if np.ndim(equals) and not cumulative:
            self._check_fixed(path, errors, "`equals`")
        return self._tested(errors, lambda roots: roots[:, *self._place(path)], cumulative)

    def test_equal(self, path: Pair, other: Pair, *, cumulative: bool = False) -> WaldTest:
        """The Wald test that two paths, or their sums, are equal."""
        errors = self._path(path) - self._path(other)
        return self._tested(
            errors,
            lambda roots: roots[:, *self._place(path)] - roots[:, *self._place(other)],
            cumulative,
        )

    def anchor(self, path: Pair, values: ArrayLike) -> "Distribution":
        """All responses, given that `path` takes `values` (section 3).

        `test(path, equals=values)` says whether the data allow the anchor.
        """
        root, errors = self._root(path), self._values(values) - self._path(path)
        self._check_fixed(path, errors, "the anchor")
        free, family = (
            self._spread.varies[:, *self._place(path)],
            np.zeros(self.estimate.shape, bool),
        )
        if not free.any():  # the whole path is fixed, and at these values
            return self
        family[:, *self._place(path)] = free
        factor = covariance.regular_factor(self._spread, family)
        basis, everything = np.linalg.solve(factor, root[free]), self._roots()
        shared = everything @ basis.T
        estimate = self._spread.middle + shared @ np.linalg.solve(factor, errors[free])
        loadings = everything - shared @ basis
        estimate[:, *self._place(path)], loadings[:, *self._place(path)] = self._values(values), 0
        return replace(self, _spread=asymptotic(estimate, loadings))

    def sensitivity(self, path: Pair, *, anchor: Pair, values: ArrayLike) -> WaldTest:
        """How far `path` moves when `anchor` takes `values`: d' V^-1 d, for the move d and the
        path's anchored covariance V (equation 7).

        The paper calls it chi-squared, but d has the covariance cov(path) - V. If the anchor is true
        it is a sum of chi-squared(1) variables, weighted by the eigenvalues of V^-1 (cov(path) - V).
        The p-value is from that sum.
        """
        anchored = self.anchor(anchor, values)
        if self._place(path) == self._place(anchor):
            raise InputError("`path` is the anchor itself. Use test(anchor, equals=values).")
        plain = self.test(path)  # refuses a covariance that is singular or too noisy
        if not plain.df:
            return plain
        moved = anchored._path(path) - self._path(path)
        free = self._spread.varies[:, *self._place(path)]
        left, whole = anchored._root(path)[free], self._root(path)[free]
        factor = covariance.path_factor(left)
        weights = np.linalg.svd(np.linalg.solve(factor, whole - left), compute_uv=False) ** 2
        statistic = float(covariance.distance(factor, moved[free]))
        p_value = conditional.weighted_chi_squared_tail(weights, statistic)
        return WaldTest(statistic, plain.df, p_value)

    def _check_fixed(self, path: Pair, errors: Array, name: str) -> None:
        if np.abs(errors[~self._spread.varies[:, *self._place(path)]]).max(initial=0) > 1e-12:
            raise InputError(f"{name} moves a response that is fixed by construction. Keep it.")

    def _tested(self, errors: Array, part: Callable[[Array], Array], cumulative: bool) -> WaldTest:
        """`part` takes the tested path's root from that of all the responses."""
        if self._spread.evidence.dof is not None:
            raise InputError(
                'variance="ewc" is too noisy a covariance for a chi-squared test. Use "system".'
            )
        root = part(self._roots())
        if cumulative:
            return _wald(errors.sum(keepdims=True), root.sum(axis=0, keepdims=True))
        linear = self._spread.linear
        return _wald(errors, root, None if linear is None else part(linear))

    def _values(self, values: ArrayLike) -> Array:
        if np.shape(values) not in ((), (len(self.estimate),)):
            raise InputError(f"give one value, or one for each of {len(self.estimate)} horizons.")
        if not np.isfinite(np.asarray(values, dtype=float)).all():
            raise InputError(f"a path's values must be finite numbers, not {values!r}.")
        return np.broadcast_to(np.asarray(values, dtype=float), len(self.estimate))

    def _path(self, path: Pair) -> Array:
        return self._spread.middle[:, *self._place(path)]

    def _place(self, path: Pair) -> Pair:
        """Where a path lies in the arrays, which may hold only some of the variables."""
        responses, shocks = self.frame.responses or (0,), self.frame.shocks or (0,)
        check_pair(path, max(*responses, *shocks) + 1)
        if path[0] not in responses or path[1] not in shocks:
            raise InputError(f"the target's `responses` and `shocks` leave out the path {path}.")
        return responses.index(path[0]), shocks.index(path[1])

    def _roots(self) -> Array:
        root = self._spread.root(np.ones(self.estimate.shape, bool))
        return np.where(self._spread.varies[..., None], root.reshape(*self.estimate.shape, -1), 0)

    def _root(self, path: Pair) -> Array:
        return self._roots()[:, *self._place(path)]


def check_pair(path: Pair, k: int) -> None:
    if np.shape(path) != (2,) or not all(
        isinstance(i, int | np.integer) and not isinstance(i, bool) and 0 <= i < k for i in path
    ):
        raise InputError(f"a path is (response, shock), each from 0 to {k - 1}, not {path!r}.")


def _choice(name: str, value: str, allowed: tuple[str, ...]) -> str:
    if value not in allowed:
        raise InputError(f"{name}={value!r} is not known. {suggest(value, allowed)}")
    return value


def _level(level: float) -> float:
    if not 0 < level < 1:
        raise InputError(f"level={level!r} must lie between 0 and 1, as 0.9 does.")
    return float(level)


def checked_source(method: object) -> Assembled:
    parts = method.parts if isinstance(method, Assembled) else None
    if not (parts and parts.source.gives_limits and parts.is_one_model.holds):
        raise InputError(
            f"{method!r} gives no joint distribution. Use Bootstrap, Delta, LocalProjection or "
            "Posterior, with one lag order for all horizons."
        )
    return cast(Assembled, method)


def distributions(
    method: Assembled, sample: Sample, request: Request, seed: int
) -> tuple[list[Distribution], dict[str, float]]:
    """One for each target, and the diagnostics."""
    parts, sample = settled(method.parts, sample, request)
    spreads, notes = parts.source.spreads(parts, sample, request, seed)
    if spreads[0].evidence.draws is not None:  # then every covariance is theirs
        spreads = [
            replace(s, evidence=replace(s.evidence, se=None, loadings=None, dof=None))
            for s in spreads
        ]
        _ = spreads[0].lanes  # making the draws completes the diagnostics
    pairs = zip(spreads, request.frames, strict=True)
    found = [Distribution(request.horizons, spread, parts, frame) for spread, frame in pairs]
    return found, notes | parts.spec.diagnostics(notes, sample)
