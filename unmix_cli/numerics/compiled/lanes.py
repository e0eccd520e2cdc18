"""A Numba type that holds a float for each of `WIDTH` pixels, so that a kernel reads as if for one.

Numbers turn into it as needed. A comparison gives 1 or 0, and `where` takes the place of `if`.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from unmix_cli.numerics.compiled.argument_types import WIDTH

Lanes = Any  # one value of the type, or an array of them

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ZERO = ir.Constant(_VECTOR, None)


class _LanesType(types.Type):
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number | types.Boolean) else None


lanes = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@lower_cast(types.Boolean, _LanesType)
@lower_cast(types.Number, _LanesType)
def _broadcast(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    value = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_ZERO, value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, _ZERO, ir.VectorType(cgutils.int32_t, WIDTH)(None))


@intrinsic
def where(context: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.select(_holds(builder, arguments[0]), *arguments[1:])

    return lanes(lanes, lanes, lanes), emit


@intrinsic
def in_any(context: Any, condition: Any) -> Any:
    """Whether the condition holds for some pixel."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        bits = builder.bitcast(_holds(builder, arguments[0]), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(lanes), emit


@intrinsic
def read(context: Any, row: Any, first: Any) -> Any:
    """`WIDTH` values of a contiguous row of floats."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        values = builder.load(_place(context, builder, row, *arguments), align=1)
        return values if row.dtype == types.float64 else builder.fpext(values, _VECTOR)

    return lanes(row, types.intp), emit


@intrinsic
def write(context: Any, row: Any, first: Any, values: Any) -> Any:
    """The reverse of `read`, for float64."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _place(context, builder, row, *arguments[:2]), align=1)
        return context.get_dummy_value()

    return types.void(row, types.intp, lanes), emit


def _place(context: Any, builder: Any, kind: Any, row: Any, first: Any) -> Any:
    start = builder.gep(context.make_array(kind)(context, builder, row).data, [first])
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    return builder.bitcast(start, vector.as_pointer())


def _holds(builder: Any, value: Any) -> Any:
    return builder.fcmp_unordered("!=", value, _ZERO)


def _truth(builder: Any, bits: Any) -> Any:
    return builder.select(bits, _VECTOR(1.0), _ZERO)


def _define(emit: Callable[..., Any], arity: int, *functions: Any) -> None:
    """Let the functions take lanes, by `emit(builder, *values)`."""

    def typed(*kinds: Any) -> Any:
        return lanes(*[lanes] * arity) if lanes in kinds else None

    typers = lambda a: typed(a), lambda a, b: typed(a, b)
    for function in functions:
        type_callable(function)(lambda context: typers[arity - 1])
        lower_builtin(function, *[_LanesType] * arity)(
            lambda context, builder, signature, values: emit(builder, *values)
        )


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: _truth(builder, builder.fcmp_ordered(sign, a, b))


def _extreme(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _logic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: _truth(
        builder, getattr(builder, name)(*(_holds(builder, value) for value in values))
    )


def _llvm(name: str) -> Callable[..., Any]:
    kind, full = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f64"
    return lambda builder, a: builder.call(
        cgutils.get_or_insert_function(builder.module, kind, full), [a]
    )


_define(_arithmetic("fadd"), 2, operator.add, operator.iadd)
_define(_arithmetic("fsub"), 2, operator.sub, operator.isub)
_define(_arithmetic("fmul"), 2, operator.mul, operator.imul)
_define(_arithmetic("fdiv"), 2, operator.truediv)
_define(_comparison("<"), 2, operator.lt)
_define(_comparison("<="), 2, operator.le)
_define(_comparison(">"), 2, operator.gt)
_define(_comparison(">="), 2, operator.ge)
_define(_comparison("=="), 2, operator.eq)
_define(_logic("and_"), 2, operator.and_, operator.iand)
_define(_logic("or_"), 2, operator.or_, operator.ior)
_define(_logic("not_"), 1, operator.invert)
_define(_extreme("<"), 2, min)
_define(_extreme(">"), 2, max)
_define(_llvm("fabs"), 1, abs)
_define(_llvm("sqrt"), 1, np.sqrt)
