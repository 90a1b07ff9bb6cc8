"""Resampling schemes (KL 12.2): each writes shocks, or picks rows of the regression."""

import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.errors import InputError
from mcstudy.kernels import layout, randomness
from mcstudy.kernels.jit import Array
from mcstudy.methods.base import seed_from
from mcstudy.methods.functions import BadValues, ContractError, labelled, ours, returned_array
from mcstudy.methods.parts import Needs, Part
from mcstudy.methods.schemes import variety
from mcstudy.options import whole
from mcstudy.targets.request import Request

if TYPE_CHECKING:
    from mcstudy.methods.assembly import Assembly


# writer(draws, drift, out) puts drift (n, K) plus the shocks of those draws in out (n, K, B).
Writer = Callable[[range, Array, Array], None]

_NUMBERS_AT_ONCE = 2**23  # 64 MB of shocks from one call of a user's scheme
_FEWEST_BLOCKS = 6
_IGNORES_RNG, _LONG_BLOCKS = "scheme_ignores_rng", "scheme_has_long_blocks"  # diagnostics


class Scheme(Protocol):
    """The role of `resample=`: from centred residuals (n, K), make shocks (draws, n, K)."""

    def __call__(self, residuals: Array, draws: int, rng: np.random.Generator, /) -> ArrayLike: ...


class Resampling(Part):
    """What schemes of shocks and schemes of rows share."""

    def check(self, rows: int) -> None:
        """Raise InputError if a regression of so many rows cannot be resampled."""
        if getattr(self, "length", 0) >= rows:
            raise InputError(
                f"resample={self!r} has blocks as long as the sample or longer: the regression "
                f"has {rows} rows. Use a length well below that."
            )

    def cautions(self, diagnostics: Mapping[str, float], periods: int) -> list[str]:
        """Its part of `Method.cautions`."""
        if _FEWEST_BLOCKS * getattr(self, "length", 0) <= periods:
            return []
        return [
            f"resample={self!r} leaves fewer than six separate blocks in {periods} dates, so the "
            "draws are too like the sample, and intervals and tests can miss their level by far. "
            f"Use a length of at most {periods // _FEWEST_BLOCKS}."
        ]

    def caution(self, request: Request, robust_errors: bool) -> str | None:
        """A warning, if the scheme is not valid for some of these targets."""
        structural = any(target.is_structural for target in request.targets)
        return self.structural_caution(robust_errors) if structural else None

    def structural_caution(self, robust_errors: bool) -> str | None:
        """A warning, if the scheme gets the error of the residual covariance wrong.

        `robust_errors` says that draws are studentized by errors that allow for volatility clusters.
        """
        return None


class ShockScheme(Resampling):
    """A built-in `Scheme`. A new one needs only `write`."""

    # Whether draw b is the same however many draws are made, so that methods can share draws.
    is_addressable: ClassVar[bool] = True
    # Whether it draws single residuals with replacement, which one kernel does with the whole fit.
    is_plain: ClassVar[bool] = False

    @property
    def keeps_dependence(self) -> bool:
        """Whether the shocks may be serially correlated, as the residuals are."""
        return True

    def write(self, residuals: Array, drift: Array, seed: int, draws: range, out: Array) -> None:
        """Put `drift` (n, K) plus shocks like the centred `residuals` (K, n) in `out` (n, K, B)."""
        raise NotImplementedError

    def writer(self, residuals: Array, count: int, seed: int, notes: dict[str, float]) -> Writer:
        """A writer for successive batches of `count` draws, the last perhaps running over. It may
        add diagnostics to `notes`."""
        return lambda draws, drift, out: self.write(residuals, drift, seed, draws, out)

    def future(self, residuals: Array, steps: int, count: int, seed: int) -> Array:
        """Independent shocks (steps, K, count) like the `residuals` (K, n), for a forecast."""
        rows = randomness.integers(seed, range(count), steps, residuals.shape[1])
        return residuals[:, rows].swapaxes(0, 1)

    def __call__(self, residuals: Array, draws: int, rng: np.random.Generator) -> Array:
        given = np.array(residuals, dtype=float).reshape(len(residuals), -1)
        self.check(len(given))
        for caution in self.cautions({}, len(given)):
            warnings.warn(caution, stacklevel=2)
        out = np.empty((*given.shape, whole(draws, "draws", 1)))
        self.write(given.T.copy(), np.zeros(given.shape), seed_from(rng), range(draws), out)
        return np.moveaxis(out, -1, 0)


class RowScheme(Resampling):
    """Draws rows of the regression. A new one needs only `rows`."""

    def needs(self, parts: "Assembly") -> Needs:
        return {"draws the rows of a least-squares regression": parts.has_rows}

    def rows(self, count: int, seed: int, draws: range) -> Array:
        """Row numbers (count, B), each below `count`."""
        raise NotImplementedError


class UsersScheme(ShockScheme):
    """It is asked for all the draws at once, or where those are too many to hold, for a part of
    them at a time from the same generator. The parts depend on the shapes alone."""

    is_addressable = False
    function: Scheme

    def phrases(self) -> list[str]:
        return [ours("resampling scheme", self.function)]

    def cautions(self, diagnostics: Mapping[str, float], periods: int) -> list[str]:
        faults = {
            _IGNORES_RNG: "ignores its `rng`, so the seed changes nothing, and every replication "
            "of a study has the same draws, whose error does not average out. Draw from `rng`, and "
            "do not seed a generator of your own.",
            _LONG_BLOCKS: f"keeps runs of about a third of the {periods} dates or more, so the "
            "draws are too like the sample, and intervals and tests can miss their level by far. "
            f"Use blocks of at most {periods // _FEWEST_BLOCKS} dates.",
        }
        label = labelled("resample", self.function)
        return [f"{label} {why}" for name, why in faults.items() if diagnostics.get(name, 0) > 0]

    def writer(self, residuals: Array, count: int, seed: int, notes: dict[str, float]) -> Writer:
        rng, label = np.random.default_rng(seed), labelled("resample", self.function)
        (k, n), at_once = residuals.shape, max(8, _NUMBERS_AT_ONCE // residuals.size)
        held, shocks = range(0), np.empty((0, n * k))

        def make(generator: np.random.Generator) -> Array:
            made = self.function(residuals.T.copy(), len(held), generator)
            dims = {"draw": None, "time": None, "variable": range(k)}
            return returned_array(made, label, "draws, n, K", (len(held), n, k), dims)

        def check_first_part() -> None:
            variety.check_variety(shocks, label)
            if variety.has_long_blocks(shocks, residuals.T):
                notes[_LONG_BLOCKS] = 1.0
            if variety.ignores_generator(make, shocks, rng, seed):
                notes[_IGNORES_RNG] = 1.0
                if count > at_once:
                    raise ContractError(
                        f"{label} ignores its `rng`, and is asked for {at_once} draws at a time, "
                        "so it would repeat them. Draw from `rng`."
                    )

        def write(draws: range, drift: Array, out: Array) -> None:
            nonlocal held, shocks
            lanes, first, stop = out.reshape(n * k, -1), draws.start, min(draws.stop, count)
            while first < stop:
                if first not in held:
                    held = range(first, min(first + at_once, count))
                    shocks = make(rng)
                    if not first:
                        check_first_part()
                last = min(stop, held.stop)
                part = shocks[first - held.start : last - held.start]
                if not layout.to_lanes(part, drift, lanes, first - draws.start):
                    raise BadValues(f"{label} returned NaN or infinite shocks")
                first = last
            lanes[:, stop - draws.start :] = lanes[:, :1]  # padding, whose results are dropped

        return write
