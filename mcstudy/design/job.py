"""A design checked whole and made ready to run: all that the engine knows of econometrics."""

import hashlib
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.design import grid
from mcstudy.design.design import Design
from mcstudy.design.fingerprint import Fingerprinter
from mcstudy.design.loading import beside, explained
from mcstudy.dgp.processes import check_covariance
from mcstudy.errors import InputError
from mcstudy.kernels.jit import Array, JitDisabled
from mcstudy.methods import plugin
from mcstudy.methods.base import Method, Query, Sample
from mcstudy.targets.base import Request, evaluate
from mcstudy.targets.dynamics import of_process

Answer = dict[str, Any]  # the fields of one stored replication
DIAGNOSTIC = "diagnostic_"
_MOST_ELEMENTS = 20_000_000


@dataclass(frozen=True, eq=False)
class Cell:
    values: dict[str, Any]  # as the results label them
    identity: str
    process: Any
    truth: Array  # (G, H, K, K)
    keys: dict[str, str]  # for each method, the identity of its results

    @property
    def periods(self) -> int:
        return int(self.values["T"])

    @property
    def k(self) -> int:
        return int(self.truth.shape[-1])

    @cached_property
    def defined(self) -> Array:
        return ~np.isnan(self.truth)

    def __str__(self) -> str:
        return grid.describe(self.values)


@dataclass(frozen=True, eq=False)
class Job:
    seed: int
    replications: int
    axes: dict[str, list[Any]]
    cells: list[Cell]
    methods: dict[str, Any]
    request: Request
    modules: list[Any]  # the user's own, whose code travels with the job
    imports: dict[str, Any]  # those of them that functions import as they run
    file: Path | None
    sender: object = None  # the process that packed it for workers

    def sample(self, cell: Cell, rng: np.random.Generator) -> Sample:
        y = np.array(cell.process.simulate(cell.periods, rng), dtype=float, order="C")
        if y.shape != (cell.periods, cell.k):
            raise InputError(
                f"cell {cell}: the DGP's simulate(T, rng) must return shape (T, K) = "
                f"{(cell.periods, cell.k)}, not {y.shape}."
            )
        if not np.isfinite(y).all():
            raise FloatingPointError("the DGP returned NaN or infinite values")
        return Sample(y)

    def answer(self, cell: Cell, name: str, sample: Sample, fresh: plugin.Streams) -> Answer:
        """One method on one sample. Raises if it fails."""
        out = plugin.apply(self.methods[name], sample, self.request, fresh)
        plugin.verify(out, cell.defined)
        names = ("estimate", "lower", "upper", "p_value")
        fields = {n: getattr(out, n) for n in names if getattr(out, n) is not None}
        if out.contains:
            dynamics = of_process(cell.process)
            pairs = zip(out.contains, cell.truth, strict=True)
            fields["in_set"] = np.array([inside(truth, dynamics) for inside, truth in pairs], float)
        return fields | {DIAGNOSTIC + n: value for n, value in out.diagnostics.items()}

    def first_query(self) -> Query:
        asked = self.request
        return Query(
            target=asked.targets[0], horizons=np.array(asked.horizons), level=asked.levels[0]
        )

    def is_plugin(self, name: str) -> bool:
        return not isinstance(self.methods[name], Method)

    def record_bytes(self, cell: Cell) -> int:
        """What one replication of one method takes on disk, at most."""
        return 8 * cell.truth.size * (1 + 2 * len(self.request.levels)) + 100

    def memory_bytes(self, cell: Cell, name: str) -> float:
        own = (
            0
            if self.is_plugin(name)
            else self.methods[name]._memory(cell.periods, cell.k, self.request)
        )
        return own + 200.0 * cell.periods * cell.k**2 + 4 * self.record_bytes(cell)


def _truth(process: Any, targets: dict[str, Any], horizons: tuple[int, ...]) -> Array:
    for part in ("simulate", "ma", "cov"):
        if not hasattr(process, part):
            raise InputError(
                f"dgp gave {process!r}, which has no `{part}`. Return a process: anything with "
                "simulate(T, rng), ma(horizon) and cov."
            )
    check_covariance(np.atleast_2d(np.array(process.cov, dtype=float)), "dgp")
    dynamics, found = of_process(process), []
    if (horizons[-1] + 1) * dynamics.cov.size > _MOST_ELEMENTS:
        raise InputError(f"horizons: {horizons[-1]:,} is too long to hold in memory. Use fewer.")
    for name, target in targets.items():
        try:
            found.append(evaluate(target, dynamics, horizons)[..., 0])
        except InputError as error:
            raise InputError(f"targets[{name!r}]: {error}") from None
        if np.isnan(found[-1]).all():
            raise InputError(f"targets[{name!r}] is NaN everywhere for this process.")
    return np.array(found)


def prepare(design: Design) -> Job:
    """Check every cell against every method and target, and give each result its identity."""
    if not isinstance(design, Design):
        raise InputError(f"{design!r} is not a design. Use mc.Design(...) or mc.load_design(name).")
    with beside(design._file):
        return _prepare(design)


def _prepare(design: Design) -> Job:
    given = grid.cells_of(design.grid)
    axes, labels = grid.labelled(given)
    request = Request(tuple(design.targets.values()), design.horizons, design.levels)
    fingerprint = Fingerprinter(design._file.parent if design._file else None)
    methods = {name: fingerprint(m, f"methods[{name!r}]") for name, m in design.methods.items()}
    targets = [fingerprint(t, f"targets[{name!r}]") for name, t in design.targets.items()]
    cells, shapes = [], set()
    cautions: dict[str, None] = {}
    for values, label in zip(given, labels, strict=True):
        at = f"cell {grid.describe(label)}"
        try:
            process = design._process(values)
            identity = grid.identity(values)
            common = design.seed, identity, fingerprint(process, "dgp"), targets
            truth = _truth(process, design.targets, design.horizons)
        except JitDisabled as error:
            raise InputError(str(error)) from None
        except Exception as error:
            raise InputError(f"{at}: {explained(error)}") from None
        shape = values["T"], truth.shape[-1]
        for name, method in design.methods.items() if shape not in shapes else ():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    if isinstance(method, Method):
                        method._check(*shape, request)
                except InputError as error:
                    raise InputError(f"{at}: methods[{name!r}]: {error}") from None
            cautions |= {f"methods[{name!r}]: {one.message}": None for one in caught}
        shapes.add(shape)
        described = {
            n: repr((common, m, request.horizons, request.levels)) for n, m in methods.items()
        }
        keys = {n: hashlib.sha256(text.encode()).hexdigest()[:24] for n, text in described.items()}
        cells.append(Cell(label, identity, process, truth, keys))
    for caution in cautions:
        warnings.warn(caution, stacklevel=4)
    own = list(fingerprint.modules.values()), fingerprint.imports, design._file
    return Job(design.seed, design.replications, axes, cells, design.methods, request, *own)
