"""A number type for Numba that holds one value for each of LANES replicates.

Arithmetic on it compiles straight to the processor's vector instructions, so the kernel can be
written as if for one replicate. This file is plumbing: there is no science in it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 32
Lanes = Any  # the values exist only inside compiled code

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)  # a multiply and an add may fuse, but nothing is reordered


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{LANES}")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _operation(result: Any, emit: Callable[..., Any]) -> Callable[..., Any]:
    """A function of two values for compiled code. A plain number stands for itself in each lane."""

    def typed(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

        return result(a, b), generate

    return intrinsic(typed)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(instruction: str, *operators: Any) -> None:
    apply = _operation(_LANES, lambda build, a, b: getattr(build, instruction)(a, b, flags=_FUSED))
    for each in operators:
        overload(each)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


def _library(name: str, builder: Any, *values: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, values)


_power = _operation(_LANES, lambda build, a, b: _library("pow", build, a, b))
_size = _operation(_LANES, lambda build, a, b: _library("fabs", build, a))
overload(operator.pow)(lambda a, b: (lambda a, b: _power(a, b)) if _LANES in (a, b) else None)
overload(abs)(lambda a: (lambda a: _size(a, a)) if a == _LANES else None)


def _above(build: Any, a: Any, b: Any) -> Any:
    return build.fcmp_ordered(">", a, b)


def _any_above(build: Any, a: Any, b: Any) -> Any:
    bits = ir.IntType(LANES)
    return build.icmp_unsigned("!=", build.bitcast(_above(build, a, b), bits), bits(0))


# `a * b` may fuse with a sum, and then differs in the last digit from a product that was stored.
product = _operation(_LANES, lambda build, a, b: build.fmul(a, b))
larger = _operation(_LANES, lambda build, a, b: build.select(_above(build, a, b), a, b))
smaller = _operation(_LANES, lambda build, a, b: build.select(_above(build, a, b), b, a))
is_above = _operation(_LANES, lambda build, a, b: build.uitofp(_above(build, a, b), _VECTOR))
any_above = _operation(types.boolean, _any_above)


@intrinsic
def everywhere(typing: Any, number: Any) -> Any:
    """`number` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[0], number)

    return _LANES(number), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    position = context.cast(builder, values[1], signature.args[1], types.intp)
    indices = [position] + [context.get_constant(types.intp, 0)] * (kind.ndim - 1)
    pointer = cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _holds_lanes(array: Any) -> bool:
    return array.layout == "C" and array.dtype == types.float64


@intrinsic
def get(typing: Any, array: Any, position: Any) -> Any:
    """The LANES numbers that start at `array[position]`. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_VECTOR)

    return (_LANES(array, position), generate) if _holds_lanes(array) else None


@intrinsic
def put(typing: Any, array: Any, position: Any, lanes: Any) -> Any:
    """The reverse of `get`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = _spread(context, builder, values[2], lanes)
        builder.store(value, _address(context, builder, signature, values), align=8)

    return (types.void(array, position, lanes), generate) if _holds_lanes(array) else None
