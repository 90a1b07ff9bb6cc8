"""State that cells share: a part that changes when a later cell is built.

Every cell is built before any is run. So if a design's function sets an attribute, an array or a
global that an earlier cell's process or method reads, that cell would run with the last cell's
value. Where the part holds that state itself, a copy from the time of its making is used. Otherwise
the design is refused. A part that only fills a cache behaves as before, and is left alone.
"""

import contextlib
import functools
import io
import itertools
import pickle
import types
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcstudy.design import grid
from mcstudy.design.by_cell import ByCell
from mcstudy.design.design import Design
from mcstudy.design.ownership import is_local
from mcstudy.errors import InputError
from mcstudy.job.compiled import DIAGNOSTIC, Cell, Job, spaced
from mcstudy.kernels.jit import Array
from mcstudy.keys.fingerprint import Fingerprint, Fingerprinter
from mcstudy.methods.functions import is_function
from mcstudy.options import Options, changed

CORRECTION = "state-shared-between-cells"
_CELLS_TRIED, _SAMPLES = 8, 3
_LARGEST_COPIED = 2**16  # bytes of an array, which thousands of cells may hold


class Snapshot:
    """A part's own state as it is now. Functions, classes and large arrays are not copied."""

    def __init__(self, part: object) -> None:
        shared: list[object] = []

        class Pickler(pickle.Pickler):
            def persistent_id(self, value: object) -> int | None:
                large = isinstance(value, np.ndarray) and value.nbytes > _LARGEST_COPIED
                if large or isinstance(value, type | types.FunctionType | types.ModuleType):
                    shared.append(value)
                    return len(shared) - 1
                return None

        self._part, self._shared, self._content = part, shared, b""
        with contextlib.suppress(Exception):
            Pickler(buffer := io.BytesIO()).dump(part)
            self._content = buffer.getvalue()

    def restored(self) -> object:
        """A copy of the part as it was; or the part itself, if it cannot be copied."""
        shared = self._shared

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, number: int) -> object:
                return shared[number]

        try:
            return Unpickler(io.BytesIO(self._content)).load()
        except Exception:
            return self._part


class Watched:
    """A part, and how it was when it was named. One that is `made_for_cell` can be restored."""

    def __init__(self, part: object, fingerprint: Fingerprint, made_for_cell: bool) -> None:
        self.part, self.digest = part, fingerprint.digest
        self.is_frozen = isinstance(part, Options) and all(map(_is_plain, fingerprint.built_ins))
        self._snapshot = Snapshot(part) if made_for_cell and not self.is_frozen else None

    def as_made(self) -> object:
        return self._snapshot.restored() if self._snapshot else self.part


def _is_plain(options: Options) -> bool:
    """Whether it is a built-in that holds none of the user's functions."""
    return not is_local(type(options).__module__) and not any(
        map(is_function, changed(options).values())
    )


class Use(NamedTuple):
    cell: Cell
    method: str | None  # None is the process
    watched: Watched


def mark(part_name: str, stream: str) -> str:
    """How a folder remembers a part that once ran with another cell's state. It must, since the
    mended design would otherwise give the keys of those results again."""
    return f"{part_name} {stream}"


def _behaviour(job: Job, cell: Cell, name: str | None) -> list[bytes]:
    """The answers of the method `name` on a few samples, or for None the samples themselves. Each
    is empty where it fails."""

    def numbers(seed: int) -> Iterable[object]:
        sample = job.sample(cell, np.random.default_rng(seed))
        if name is None:
            return [sample.given]
        answer = job.answer(cell, name, sample, lambda: np.random.default_rng([seed, 1]))
        return [value for field, value in answer.items() if not field.startswith(DIAGNOSTIC)]

    found = [b""] * _SAMPLES
    for seed in range(_SAMPLES):
        with contextlib.suppress(Exception):
            found[seed] = b"".join(np.asarray(x, dtype=float).tobytes() for x in numbers(seed))
    return found


def _acted_otherwise(job: Job, use: Use) -> bool:
    cell, name, made = use.cell, use.method, use.watched.as_made()
    if made is use.watched.part:
        return False
    changes = {"process": made} if name is None else {"methods": {name: made}}
    then = _behaviour(job, replace(cell, **changes), name)
    # One that is not repeatable is for the contract check to refuse.
    return any(then) and then != _behaviour(job, cell, name) == _behaviour(job, cell, name)


class SharedState:
    """Watches the parts of a design while its cells are built."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._fingerprint = Fingerprinter(design.file.parent if design.file else None)
        self._uses: list[Use] = []
        self._values: dict[Cell, grid.Cell] = {}
        self._targets: dict[str, Watched] = {}

    def add(self, cell: Cell, values: grid.Cell, parts: Mapping[str | None, Watched]) -> None:
        self._values[cell] = values
        self._uses += [Use(cell, name, one) for name, one in parts.items() if not one.is_frozen]
        self._targets = self._targets or {
            name: Watched(target, self._fingerprint(target, f"targets[{name!r}]"), False)
            for name, target in (self._design.targets or {}).items()
        }

    def _digest(self, watched: Watched) -> str:
        try:
            return (
                watched.digest if watched.is_frozen else self._fingerprint(watched.part, "").digest
            )
        except InputError:  # it has come to hold an open file, say
            return ""

    @functools.cached_property
    def _changed(self) -> list[Use]:
        parts = {use.watched for use in self._uses}
        drifted = {watched for watched in parts if self._digest(watched) != watched.digest}
        return [use for use in self._uses if use.watched in drifted]

    def restore(self, job: Job) -> set[str]:
        """The `mark` of each part that later cells have altered. If there are any, every part goes
        back to how it was made."""
        spoilt = {
            mark(cell.process_name if name is None else cell.made_of[name].method, cell.identity)
            for cell, name, watched in self._changed
            if _acted_otherwise(job, Use(cell, name, watched))
        }
        for watched in {use.watched for use in self._uses} if spoilt else ():
            watched.part = watched.as_made()
        return spoilt

    def check(self, job: Job, truth: Callable[[Cell, grid.Cell], Array]) -> None:
        """Refuse any state that the cells share outside their parts, where it cannot be copied."""
        for name in (None, *job.methods):
            for cell, other in self._varying([use for use in self._changed if use.method == name]):
                if self._acts_otherwise_after(other, job, cell, name):
                    raise _refusal(cell, "the process" if name is None else f"methods[{name!r}]")
        for label, watched in self._targets.items():
            drifted = self._digest(watched) != watched.digest
            for cell, other in self._varying([Use(c, None, watched) for c in job.cells if drifted]):
                self._build(cell)
                own = truth(cell, self._values[cell])
                if not np.allclose(own, cell.truth, rtol=1e-8, atol=1e-12, equal_nan=True) or any(
                    self._acts_otherwise_after(other, job, cell, name) for name in job.methods
                ):
                    raise _refusal(cell, f"targets[{label!r}]")

    def _build(self, cell: Cell) -> None:
        """Call the design's functions for a cell again, for what they do besides returning."""
        design, values = self._design, self._values[cell]
        design.process({axis: values[axis] for axis in design.data_axes})
        for method in design.methods.values():
            if isinstance(method, ByCell):
                method.function(**method.arguments(values))

    def _varying(self, uses: Sequence[Use]) -> Iterator[tuple[Cell, Cell]]:
        """Some cells, each with the first or the last cell if building that alters the part."""
        cells = list(self._values)
        ends = cells[0], cells[-1]
        for (cell, _, watched), other in itertools.product(spaced(uses, _CELLS_TRIED), ends):
            self._build(cell)
            own = self._digest(watched)
            self._build(other)
            if self._digest(watched) != own:
                yield cell, other

    def _acts_otherwise_after(self, other: Cell, job: Job, cell: Cell, name: str | None) -> bool:
        self._build(cell)
        own, again = _behaviour(job, cell, name), _behaviour(job, cell, name)
        self._build(other)
        return own == again != _behaviour(job, cell, name)


def _refusal(cell: Cell, label: str) -> InputError:
    return InputError(
        f"cell {cell}: {label} reads something that the design's functions change from cell to "
        "cell, such as a global, a closure's variable or a class's attribute. All cells are built "
        "before any is run, so each would get another cell's value. Make a new object for each "
        "cell, which holds its own values; a plug-in can read query.cell, and a truth can take the "
        "grid's axes. Any results that this design has stored are wrong, so use a new folder."
    )
