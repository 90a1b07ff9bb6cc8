"""Many matrices that compiled functions pass to each other as one address.

A tuple of them would be copied field by field at every call, which is slow to compile. So a table in
memory has a row [start, row step, column step] for each, and a field is read where it is used.
"""

from collections.abc import Callable
from typing import TypeVar

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.datamodel.manager import DataModelManager
from numba.core.types.containers import NamedUniTuple
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model

from mcstudy.kernels.lanes import Address, emit_pointer
from mcstudy.kernels.views import Matrix

Matrices = TypeVar("Matrices")
_INTEGER = ir.IntType(64)


class _Table(types.Type):
    def __init__(self, name: str, fields: tuple[str, ...]) -> None:
        super().__init__(name=name)
        self.fields = fields


@register_model(_Table)
class _TableModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, front: _Table) -> None:
        super().__init__(manager, front, _INTEGER)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Table

    def generic_resolve(self, table: _Table, name: str) -> NamedUniTuple | None:
        return NamedUniTuple(types.int64, 3, Matrix) if name in table.fields else None


@lower_getattr_generic(_Table)
def _read(
    context: BaseContext, builder: ir.IRBuilder, table: _Table, start: ir.Value, name: str
) -> ir.Value:
    numbers, first = emit_pointer(builder, start, _INTEGER), 3 * table.fields.index(name)
    row = [builder.load(builder.gep(numbers, [_INTEGER(first + i)])) for i in range(3)]
    for one in row:  # no kernel changes a table, so loops need not read it again
        one.set_metadata("invariant.load", builder.module.add_metadata([]))
    return cgutils.pack_array(builder, row)


def table_of(matrices: type[Matrices]) -> Callable[[Address], Matrices]:
    """For a class that declares `Matrix` fields: a compiled function from a table's address to them."""
    signature = _Table(matrices.__name__, tuple(matrices.__annotations__))(types.int64)
    typed = signature, lambda context, builder, _, arguments: arguments[0]
    at: Callable[[Address], Matrices] = intrinsic(lambda context, start: typed)
    return at
