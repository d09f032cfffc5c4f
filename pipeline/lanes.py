"""Several numbers in one register, for kernels: `lanes = load(array, at, count)`, arithmetic, and `store`.

The compiler's own vector loops pay off only on hundreds of numbers, and keep nothing in registers from one
sample to the next. Lanes compile to the widest registers that the processor has. They check no bounds.
A plain number beside them stands for itself in every lane, and integers saturate at their type's limits.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, overload, register_model, type_callable

# What a kernel's annotation calls them.
Lanes: TypeAlias = Any


class _Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")

    @property
    def is_float(self) -> bool:
        return isinstance(self.dtype, types.Float)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(
            manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count)
        )


def _address(context: Any, builder: Any, array_kind: Any, array: Any, at: Any, kind: _Lanes) -> Any:
    data = context.make_array(array_kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), context.get_value_type(kind).as_pointer())


def _spread(context: Any, builder: Any, value: Any, own: Any, kind: _Lanes) -> Any:
    if own == kind:
        return value
    number, index = context.cast(builder, value, own, kind.dtype), ir.IntType(32)
    first = builder.insert_element(context.get_value_type(kind)(ir.Undefined), number, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, kind.count)([0] * kind.count))


@intrinsic(prefer_literal=True)
def load(typing_context: Any, array: Any, at: Any, count: Any) -> Any:
    """A constant `count` of numbers of a contiguous array, from this flat index on."""
    kind = _Lanes(array.dtype, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, args[0], args[1], kind)
        return builder.load(address, align=kind.dtype.bitwidth // 8)

    return kind(array, types.intp, count), generate


@intrinsic
def store(typing_context: Any, array: Any, at: Any, lanes: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, array, args[0], args[1], lanes)
        builder.store(args[2], address, align=lanes.dtype.bitwidth // 8)

    return types.void(array, types.intp, lanes), generate


@intrinsic
def any_over(typing_context: Any, lanes: Any, limit: Any) -> Any:
    """Whether any of some integers exceeds the limit."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        over = builder.icmp_signed(">", args[0], _spread(context, builder, args[1], limit, lanes))
        bits = ir.IntType(lanes.count)
        return builder.icmp_unsigned("!=", builder.bitcast(over, bits), bits(0))

    return types.boolean(lanes, limit), generate


@intrinsic
def fma(typing_context: Any, factor: Any, other: Any, term: Any) -> Any:
    """`factor * other + term` of floats or their lanes, in an order that the compiler leaves as it is."""
    kind = _typer(factor, other) or _typer(term, term)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if kind:
            args = [_spread(context, builder, *each, kind) for each in zip(args, signature.args, strict=True)]
        name = f"llvm.fmuladd.v{kind.count}f64" if kind else "llvm.fmuladd.f64"
        function = ir.FunctionType(args[0].type, [args[0].type] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, function, name), args)

    return kind(factor, other, term) if kind else types.float64(*[types.float64] * 3), generate


def _typer(first: Any, second: Any) -> _Lanes | None:
    return next((each for each in (first, second) if isinstance(each, _Lanes)), None)


def _generate(names: tuple[str, str], context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.return_type
    first, second = (
        _spread(context, builder, *each, kind) for each in zip(args, signature.args, strict=True)
    )
    if kind.is_float:
        if names[0] in "<>":
            return builder.select(builder.fcmp_ordered(names[0], first, second), first, second)
        return getattr(builder, names[0])(first, second, flags=("fast",))
    name = f"llvm.{names[1]}.v{kind.count}i{kind.dtype.bitwidth}"
    function = ir.FunctionType(first.type, [first.type, first.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, function, name), [first, second])


def _define(function: Callable[..., Any], for_floats: str, for_integers: str = "") -> None:
    type_callable(function)(lambda context: _typer)
    for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *pair)(partial(_generate, (for_floats, for_integers)))


def larger(first: Any, second: Any) -> Any:
    """The larger number, in each lane."""
    raise TypeError("Lanes exist only inside a kernel.")


def smaller(first: Any, second: Any) -> Any:
    """The smaller one."""
    raise TypeError("Lanes exist only inside a kernel.")


@overload(larger, strict=False)
def _larger_number(first: Any, second: Any) -> Any:
    return None if _typer(first, second) else lambda first, second: max(first, second)


_define(larger, ">", "smax")
_define(smaller, "<", "smin")
_define(operator.add, "fadd", "sadd.sat")
_define(operator.sub, "fsub", "ssub.sat")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
