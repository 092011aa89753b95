"""What lets Numba treat NumPy tables as one C structure, and call back into Python.

Passing dozens of arrays between compiled functions costs more than an event does, and makes
compilation slow. So functions get one pointer, to a record that holds the tables' addresses.
"""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model


class _Table(types.Type):
    """The address of an array of records."""

    def __init__(self, row: types.Record) -> None:
        self.row = row
        super().__init__(f"table of {row}")


register_model(_Table)(models.OpaqueModel)


@intrinsic
def _row(context: Any, table: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = builder.bitcast(args[0], context.get_value_type(table.row))
        return builder.gep(rows, [context.cast(builder, args[1], index, types.intp)])

    return table.row(table, index), generate


@overload(operator.getitem)
def _getitem(table, index):  # type: ignore[no-untyped-def]
    if isinstance(table, _Table):
        return lambda table, index: _row(table, index)  # type: ignore[call-arg]
    return None


class _Structure(types.Record):
    """A record in which the fields named in `tables` are addresses."""

    def __init__(self, layout: np.dtype[Any], tables: Mapping[str, np.dtype[Any]]) -> None:
        self._layout = layout
        fields: list[Any] = []
        for name, (kind, offset, *_) in (layout.fields or {}).items():
            member = numba.from_dtype(tables.get(name, kind))
            if name in tables:
                member = _Table(member) if tables[name].names else types.CPointer(member)
            fields.append((name, {"type": member, "offset": offset}))
        super().__init__(fields, layout.itemsize, True)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._layout


register_model(_Structure)(models.RecordModel)


def structure_at(layout: np.dtype[Any], tables: Mapping[str, np.dtype[Any]]) -> Any:
    """A function for compiled code that gives the structure at an address."""
    structure = _Structure(layout, tables)

    @intrinsic
    def view(context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(structure))

        return structure(types.intp), generate

    return view


@intrinsic
def call(context: Any, function: Any, argument: Any) -> Any:
    """Call the C function `double f(intptr_t)` at the address `function`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = ir.FunctionType(ir.DoubleType(), [cgutils.intp_t]).as_pointer()
        return builder.call(builder.inttoptr(args[0], pointer), [args[1]])

    return types.float64(types.intp, types.intp), generate
