"""Fingerprints: equal only if two definitions must give the same numbers.

A built-in is its class, its revision and its changed options. A user's code is its bytecode and,
in turn, everything that it refers to, so comments, names and line numbers do not count and an
edited helper does. Installed libraries count by name and version.
"""

import contextlib
import dis
import enum
import functools
import hashlib
import importlib
import importlib.metadata
import logging
import math
import os
import sys
import types
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.design import installed
from mcstudy.design.ownership import is_local
from mcstudy.errors import InputError
from mcstudy.keys.manifest import Likeness
from mcstudy.keys.released_names import EXPORTS, QUALIFIED, members_as_released
from mcstudy.keys.rounding import likeness_of
from mcstudy.options import Options, changed

# Raise this when a change to shared numerics (streams, kernels) alters every result.
NUMERICS = 1

_UNVERSIONED = {"mcstudy", "numpy", "scipy", "pandas", "numba", *sys.stdlib_module_names}
_GLOBAL_RANDOM = getattr(np.random.normal, "__self__", None)
_BOOKKEEPING = {
    "__module__", "__qualname__", "__doc__", "__dict__", "__weakref__", "__annotations__",
    "__firstlineno__", "__static_attributes__", "__dataclass_fields__", "__dataclass_params__",
    "__slotnames__", "__orig_bases__", "__parameters__", "__repr__", "_abc_impl", "__annotate_func__",
    "__annotations_cache__", "__annotate__", "__classdictcell__",
}  # fmt: skip


@functools.cache
def _version(top: str) -> str:
    if top in _UNVERSIONED:
        return ""
    file = getattr(sys.modules.get(top), "__file__", None)
    if file and len(several := installed.versions(file)) > 1:
        return ",".join(several)  # which one is current is not recorded
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        return importlib.metadata.version(top)
    names = importlib.metadata.packages_distributions().get(top, [])
    return ",".join(importlib.metadata.version(name) for name in sorted(set(names)))


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _digest(described: object) -> str:
    return hashlib.sha256(repr(described).encode()).hexdigest()[:24]


def code_name(code: types.CodeType) -> str:
    """The same for one function in every process of a run. A worker's copy may lack its file."""
    return f"{code.co_qualname}:{code.co_firstlineno}"


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    likeness: Likeness = field(hash=False)
    words: frozenset[str] = field(compare=False)  # the names and texts in the user's code
    texts: frozenset[str] = field(compare=False)  # the texts alone
    built_ins: tuple[Options, ...] = field(compare=False)  # the objects that it holds
    held_by_users: tuple[Options, ...] = field(compare=False)  # those inside the user's own objects
    written: frozenset[str] = field(compare=False)  # the words of the user's functions alone
    codes: frozenset[str] = field(compare=False)  # the user's functions in it, by `code_name`
    paths: frozenset[str] = field(compare=False)  # the absolute ones that count as they are spelt


class Fingerprinter:
    """Also collects the user's `modules` that it meets, which workers will need."""

    def __init__(self, root: Path | None = None) -> None:
        self.root = root
        self.modules: dict[str, types.ModuleType] = {}
        self.imports: dict[str, types.ModuleType] = {}  # those imported inside functions
        self._caches: set[functools._lru_cache_wrapper[object]] = set()
        self._begin(floats=None)

    def clear_caches(self) -> None:
        """Of the user's functions, which may hold what an earlier version of a file said."""
        for function in self._caches:
            function.cache_clear()

    def _begin(self, floats: list[Any] | None) -> None:
        """With a list of `floats`, a walk puts them there and describes all the rest."""
        self._seen: dict[Any, Any] = {}
        self._floats = floats
        self._keywords: list[tuple[str, ...]] = []
        self._words: set[str] = set()
        self._texts: set[str] = set()
        self._built_ins: list[Options] = []
        self._held_by_users: list[Options] = []
        self._depth = 0  # of functions, containers and other objects that are no built-in
        self._codes: set[str] = set()
        self._paths: set[str] = set()
        self._written: set[str] = set()

    def __call__(self, value: Any, label: str) -> Fingerprint:
        floats: list[Any] = []
        try:
            self._begin(floats=None)
            exact = _digest((NUMERICS, self._walk(value)))
            self._begin(floats)
            shape = _digest((NUMERICS, self._walk(value)))
        except (TypeError, RecursionError) as error:
            raise InputError(
                f"{label} holds something that cannot be fingerprinted or sent to a worker "
                f"({error}). Create such objects inside the function that uses them."
            ) from None
        return Fingerprint(
            exact,
            likeness_of(shape, _digest(self._keywords), floats),
            frozenset(self._words | self._texts),
            frozenset(self._texts),
            tuple(self._built_ins),
            tuple(self._held_by_users),
            frozenset(self._written),
            frozenset(self._codes),
            frozenset(filter(os.path.isabs, self._texts | self._paths)),
        )

    def _set_aside(self, floats: Any) -> Any:
        """Keep a group of floats for the sketch. What is left is where they are not finite."""
        assert self._floats is not None
        numbers = np.ravel(floats).astype(float)
        finite = np.isfinite(numbers)
        self._floats.append(numbers.reshape(np.shape(floats)))
        return (
            "floats",
            np.shape(floats),
            np.flatnonzero(~finite).tolist(),
            repr(numbers[~finite].tolist()),
        )

    def _walk(self, value: Any, names: frozenset[str] = frozenset()) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, enum.Enum):
            return "enum", value.name, self._walk(value.value)
        if isinstance(value, str):
            self._texts.add(value)
        if isinstance(value, float | complex) and self._floats is not None:
            return self._set_aside(
                [value.real, value.imag] if isinstance(value, complex) else value
            )
        if isinstance(value, float):
            return int(value) if value.is_integer() else value
        if value is None or isinstance(value, int | str | bytes | complex | range | slice):
            return value
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, os.PathLike):
            path = Path(value)
            inside = self.root is not None and path.is_relative_to(self.root)
            self._paths.update([] if inside else [str(path)])
            return "path", str(path.relative_to(self.root or "") if inside else path)
        if type(value) in (tuple, frozenset):  # whether equal ones are one object is chance
            return self._container(value, names)
        if isinstance(value, Options):
            self._built_ins.append(value)
            self._held_by_users += [value] * (self._depth > 0)
            options = {name: self._walk(one) for name, one in sorted(self._changed(value).items())}
            own = self._walk(type(value)) if is_local(type(value).__module__) else None
            return type(value).__name__, value.revision, options, own
        key = id(value), names if isinstance(value, types.ModuleType) else None
        if key in self._seen:
            return "again", self._seen[key][0]
        self._seen[key] = len(self._seen), value
        self._depth += 1
        described = self._compound(value, names)
        self._depth -= 1
        return described

    def _changed(self, options: Options) -> dict[str, Any]:
        found = changed(options)
        for option in fields(options) if self._floats is not None else ():  # type: ignore[arg-type]
            value, default = found.get(option.name), option.default
            floats = isinstance(value, float) and isinstance(default, float)
            if floats and math.isclose(value, default, rel_tol=1e-12):  # type: ignore[arg-type]
                del found[option.name]
        return found

    def _array(self, array: Any) -> Any:
        if array.dtype.hasobject or np.ma.isMaskedArray(array):
            return "objects", self._walk(array.tolist())
        if array.dtype.kind in "fc" and self._floats is not None:
            return self._set_aside([array.real, array.imag] if array.dtype.kind == "c" else array)
        exact = array.dtype.kind in "iu" and np.abs(array).max(initial=0) < 2**53
        array = array.astype(float) if exact else array
        array = array + 0.0 if array.dtype.kind == "f" else array  # -0.0 is 0.0
        return str(array.dtype), array.shape, hashlib.sha256(array.tobytes()).hexdigest()

    def _container(self, value: Any, names: frozenset[str]) -> Any:
        if isinstance(value, Mapping):
            return "dict", [(self._walk(k), self._walk(v, names)) for k, v in value.items()]
        if isinstance(value, set | frozenset):
            return "set", [self._walk(one, names) for one in sorted(value, key=repr)]
        if self._floats is not None and all(isinstance(one, float) for one in value):
            return type(value).__name__, self._set_aside(list(value))
        return type(value).__name__, [self._walk(one, names) for one in value]

    def _compound(self, value: Any, names: frozenset[str]) -> Any:
        if type(value) in (dict, list, set, types.MappingProxyType):
            return self._container(value, names)
        if isinstance(value, types.ModuleType):
            return self._module(value, names)
        if isinstance(value, types.MethodType):
            return "bound", self._walk(value.__func__), self._walk(value.__self__)
        if isinstance(value, staticmethod | classmethod):
            return self._walk(value.__func__)
        if isinstance(value, property | functools.cached_property):
            return self._walk(value.fget if isinstance(value, property) else value.func)
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        is_cache = isinstance(value, functools._lru_cache_wrapper) and is_local(value.__module__)
        if is_cache and value not in self._caches:
            self._caches.add(value)
            value.cache_clear()
        for attribute in ("py_func", "pyfunc", "__wrapped__"):  # numba, vectorize, lru_cache
            if callable(value) and hasattr(value, attribute):
                own = self._walk(vars(value)) if is_local(type(value).__module__) else None
                return type(value).__name__, self._walk(getattr(value, attribute)), own
        if isinstance(value, logging.Logger) or type(value).__name__.endswith("descriptor"):
            return type(value).__name__
        if isinstance(value, np.ufunc):
            return "ufunc", value.__name__
        if value is _GLOBAL_RANDOM:  # scipy's distributions hold it; it differs in every process
            return "global random state"
        home = type(value).__module__
        for name, known in () if is_local(home) else vars(sys.modules[home]).items():
            if known is value and name[0] != "_":  # a library's own object, as scipy.stats.norm
                return self._library(home, name)
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return self._library(getattr(value, "__module__", None) or "builtins", reduced)
        parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
        return "object", self._walk(type(value)), [self._walk(part, names) for part in parts]

    def _library(self, module: str, name: str) -> Any:
        top = module.partition(".")[0]
        if top == "mcstudy":  # whose modules may move
            module, name = top, QUALIFIED.get(name, name)
        return "library", module, name, _version(top)

    def _remember(self, name: str | None) -> None:
        if name in sys.modules and name != "__main__" and is_local(name):
            self.modules[name] = sys.modules[name]

    def _module(self, module: types.ModuleType, names: frozenset[str]) -> Any:
        if module.__name__ == "mcstudy":  # the built-ins that the code names, by revision
            ours = {n: getattr(getattr(module, n), "revision", 1) for n in names & set(dir(module))}
            return "mcstudy", [(n, ours[n]) for n in sorted(ours) if n in EXPORTS or ours[n] != 1]
        if not is_local(module.__name__):
            return self._library(module.__name__, "")
        self._remember(module.__name__)
        everything = {n for n in vars(module) if not n.startswith("__")}
        dynamic = names & {"getattr", "vars", "__dict__"}
        used = sorted(everything if dynamic or not everything & names else everything & names)
        return "module", [(name, self._walk(vars(module)[name], names)) for name in used]

    def _class(self, cls: type) -> Any:
        if not is_local(cls.__module__):
            self._words.add(cls.__name__)
            return self._library(cls.__module__, cls.__qualname__), getattr(cls, "revision", None)
        self._remember(cls.__module__)
        members = members_as_released(cls)
        own = [(n, self._walk(v)) for n, v in sorted(members.items()) if n not in _BOOKKEEPING]
        return "class", [self._walk(base) for base in cls.__bases__], own

    def _function(self, function: types.FunctionType) -> Any:
        home = function.__globals__.get("__name__")
        cells = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # not yet assigned
                cells.append(cell.cell_contents)
        if not is_local(home):  # a library's decorator may still wrap the user's function
            named = self._library(home or "", function.__qualname__)
            made = "<locals>" in function.__code__.co_qualname
            return named, [self._walk(cell) for cell in cells if made]
        self._remember(home)
        codes = list(_codes(function.__code__))
        self._codes.update(map(code_name, codes))
        names = frozenset(name for code in codes for name in code.co_names)
        body, reached = [], []
        constants = [c for code in codes for c in code.co_consts]
        literals = (x for c in constants for x in (c if isinstance(c, tuple) else [c]))
        self._words |= names | {name for code in codes for name in code.co_varnames}
        self._texts |= (texts := {x for x in literals if isinstance(x, str)})
        self._written |= names | texts
        for code in codes:
            steps = list(dis.get_instructions(code))
            flags = code.co_flags & 0x2C  # *args, **kwargs, generator
            body.append((code.co_argcount, code.co_kwonlyargcount, flags, code.co_exceptiontable))
            for n, step in enumerate(steps):
                argument = None if isinstance(step.argval, types.CodeType) else step.argval
                literal = (
                    sorted(map(repr, argument)) if isinstance(argument, frozenset) else argument
                )
                body.append((step.opname, repr(literal)))  # type: ignore[arg-type]
                if step.opname == "KW_NAMES":
                    self._keywords.append(code.co_consts[step.arg or 0])
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and not step.argval.startswith("__"):
                    reached.append(function.__globals__.get(step.argval))
                elif step.opname == "IMPORT_NAME":
                    level, listed = [s.argval for s in steps[:n] if s.opname != "EXTENDED_ARG"][-2:]
                    reached.append(self._imported(step.argval, function, listed, level))
        arguments = codes[0].co_varnames[: codes[0].co_argcount]
        defaults = function.__defaults__, function.__kwdefaults__, vars(function)
        return (
            "function",
            arguments,
            body,
            [self._walk(x, names) for x in (*reached, *cells, *defaults)],
        )

    def _imported(self, name: str, function: types.FunctionType, listed: Any, level: int) -> Any:
        """The module that an import inside a function will give."""
        try:
            module = importlib.__import__(name, function.__globals__, None, listed or (), level)
        except ImportError:
            return None
        reached = module.__name__ if listed else name
        for parent in (reached.rsplit(".", n)[0] for n in range(reached.count(".") + 1)):
            self._remember(parent)
            if parent in self.modules:
                self.imports[parent] = self.modules[parent]
        return module
