"""Let compiled code call the methods of a named tuple of integers, such as a view.

numba would compile each method by itself, link it into each caller and inline it there, which takes
far longer than the few instructions are worth. So a method is instead run, while its caller is being
compiled, on stand-ins that write those instructions. It may add, multiply, `load` and `store`.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType
from typing import Any, TypeVar, get_type_hints

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.types.containers import BaseNamedTuple, NamedUniTuple
from numba.core.types.misc import VarArg
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    Signature,
    infer_getattr,
)
from numba.extending import lower_builtin

from mcstudy.kernels.lanes import LANES_TYPE, Lanes, emit_load, emit_store

TupleClass = TypeVar("TupleClass", bound=type)

_calls: dict[tuple[type, str], type] = {}  # by class and name of method


@dataclass(frozen=True)
class _Operand:
    """A value in the code that is being written."""

    builder: ir.IRBuilder
    value: ir.Value

    def __add__(self, other: "_Operand") -> "_Operand":
        return _Operand(self.builder, self.builder.add(self.value, other.value, flags=["nsw"]))

    def __mul__(self, other: "_Operand | int") -> "_Operand":
        factor = self.value.type(other) if isinstance(other, int) else other.value
        return _Operand(self.builder, self.builder.mul(self.value, factor, flags=["nsw"]))

    def load(self) -> "_Operand":
        return _Operand(self.builder, emit_load(self.builder, self.value))

    def store(self, lanes: "_Operand") -> None:
        emit_store(self.builder, self.value, lanes.value)


@infer_getattr
class _Methods(AttributeTemplate):
    key = BaseNamedTuple

    def generic_resolve(self, owner: Any, name: str) -> types.BoundFunction | None:
        call = _calls.get((owner.instance_class, name))
        return types.BoundFunction(call, owner) if call else None


def _numba_type(hint: Any) -> types.Type:
    plain = {int: types.int64, Lanes: LANES_TYPE, type(None): types.none}
    return plain.get(hint) or NamedUniTuple(types.int64, len(hint._fields), hint)


def _call_template(tuple_class: type, method: Callable[..., object]) -> type:
    """Type and emit `owner.method(...)`, by the method's annotations."""
    writers = {"load": _Operand.load, "store": _Operand.store}

    class Call(AbstractTemplate):
        key = method

        def generic(self, arguments: tuple[types.Type, ...], keywords: object) -> Signature | None:
            *wanted, result = map(_numba_type, get_type_hints(method).values())
            if keywords or len(arguments) != len(wanted):
                return None
            for given, one in zip(arguments, wanted, strict=True):
                if not isinstance(
                    given, types.Integer | types.Boolean if one == types.int64 else type(one)
                ):
                    return None
            return Signature(result, wanted, _numba_type(tuple_class))

    @lower_builtin(method, VarArg(types.Any))
    def emit(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        fields = cgutils.unpack_tuple(builder, arguments[0])
        owner = tuple_class(*(_Operand(builder, one) for one in fields))
        writing = FunctionType(method.__code__, method.__globals__ | writers)
        result = writing(owner, *(_Operand(builder, one) for one in arguments[1:]))
        if isinstance(result, tuple):
            return cgutils.pack_array(builder, [one.value for one in result])
        return context.get_dummy_value() if result is None else result.value

    return Call


def compiled_methods(tuple_class: TupleClass) -> TupleClass:
    """Decorate a NamedTuple, so that kernels can call its public methods."""
    for name, method in inspect.getmembers(tuple_class, inspect.isfunction):
        if not name.startswith("_"):
            _calls[tuple_class, name] = _call_template(tuple_class, method)
    return tuple_class
