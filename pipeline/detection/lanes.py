"""Operations on 32 short integers at once, for the rows of the fold and of the chain.

Rows can be as short as 40 numbers, and the compiler's own vector loops only pay off on hundreds. These
compile to the widest registers that the processor has. They check no bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 32
_VECTOR = ir.VectorType(ir.IntType(16), LANES)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@intrinsic
def copy_lanes(typing_context: Any, target: Any, at: Any, source: Any, first: Any) -> Any:
    """Copy `LANES` numbers from source[first] to target[at]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        values = builder.load(_address(context, builder, source, args[2], args[3]), align=2)
        builder.store(values, _address(context, builder, target, args[0], args[1]), align=2)

    return types.void(target, types.intp, source, types.intp), generate


@intrinsic
def add_lanes(typing_context: Any, work: Any, at: Any, first: Any, second: Any) -> Any:
    """work[at:] = work[first:] + work[second:], for `LANES` numbers, saturating at the type's limits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target, *sources = (_address(context, builder, work, args[0], index) for index in args[1:])
        builder.store(
            _apply(builder, "sadd.sat", *(builder.load(each, align=2) for each in sources)), target, align=2
        )

    return types.void(work, types.intp, types.intp, types.intp), generate


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))


def _apply(builder: Any, name: str, first: Any, second: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}i16"), [first, second]
    )


@intrinsic
def best_lanes(
    typing_context: Any, work: Any, at: Any, first: Any, toll: Any, second: Any, price: Any
) -> Any:
    """work[at:] = max(work[first:] - toll, work[second:] - price), for `LANES` numbers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        options = [
            _apply(
                builder,
                "ssub.sat",
                builder.load(_address(context, builder, work, args[0], index), align=2),
                _spread(builder, less),
            )
            for index, less in (args[2:4], args[4:6])
        ]
        builder.store(
            _apply(builder, "smax", *options), _address(context, builder, work, args[0], args[1]), align=2
        )

    return types.void(work, types.intp, types.intp, types.int16, types.intp, types.int16), generate


@intrinsic
def any_lane_over(typing_context: Any, source: Any, at: Any, limit: Any) -> Any:
    """Whether any of the `LANES` numbers from source[at] exceeds the limit."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = builder.load(_address(context, builder, source, args[0], args[1]), align=2)
        over = builder.bitcast(builder.icmp_signed(">", values, _spread(builder, args[2])), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", over, ir.IntType(LANES)(0))

    return types.boolean(source, types.intp, types.int16), generate
