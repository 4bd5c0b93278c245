"""Vector instructions for kernels, where a loop is too short for the compiler to find them.

A kernel's cache does not notice a change here, so never change what one of these does.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

LANES = 8
"""Numbers in a row that all but `add_multiple` take."""

# numba aligns arrays for no wider vector, and one that spans two cache lines is slow.
_FOUR = ir.VectorType(ir.DoubleType(), 4)


def _four(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """The address of four numbers in a contiguous float64 array, counting through all its axes."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _FOUR.as_pointer())


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> list[Any]:
    first = _four(context, builder, kind, array, builder.mul(row, row.type(LANES)))
    return [builder.gep(first, [row.type(part)]) for part in range(LANES // _FOUR.count)]


def _accumulate(builder: Any, target: Any, factors: Any, source: Any) -> None:
    product = builder.fmul(factors, builder.load(source, align=8), flags=["contract"])
    total = builder.fadd(builder.load(target, align=8), product, flags=["contract"])
    builder.store(total, target, align=8)


def _add_multiple(_: Any, target: Any, at: Any, factor: Any, source: Any, start: Any) -> Any:
    """target[at : at + 4] += factor * source[start : start + 4]."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        factors, to = _FOUR(ir.Undefined), _four(context, builder, target, *values[:2])
        for lane in range(_FOUR.count):
            factors = builder.insert_element(factors, values[2], ir.IntType(32)(lane))
        _accumulate(builder, to, factors, _four(context, builder, source, *values[3:]))

    return types.void(target, types.intp, types.float64, source, types.intp), generate


def _add_product(_: Any, target: Any, i: Any, one: Any, j: Any, other: Any, k: Any) -> Any:
    """target[i] += one[j] * other[k]."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        places = zip((target, one, other), values[::2], values[1::2], strict=True)
        for to, factors, given in zip(*(_row(context, builder, *at) for at in places), strict=True):
            _accumulate(builder, to, builder.load(factors, align=8), given)

    return types.void(target, types.intp, one, types.intp, other, types.intp), generate


def _add_gathered(
    _: Any, target: Any, i: Any, one: Any, j: Any, source: Any, rows: Any, at: Any
) -> Any:
    """target[i] += one[j] * source[rows].flat[at], with one of `rows` in each lane.

    What lies three earlier on the source's second axis is fetched meanwhile: a processor's own
    prefetcher loses track of so many walks at once.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        numbers = context.make_array(source)(context, builder, values[4])
        picks = context.make_array(rows)(context, builder, values[5]).data
        first, word = builder.gep(numbers.data, [values[6]]), ir.IntType(32)
        apart, step = cgutils.unpack_tuple(builder, numbers.strides)[:2]
        kinds = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", kinds.args[:1], kinds)
        places = _row(context, builder, target, *values[:2])
        for part, factors in enumerate(_row(context, builder, one, *values[2:4])):
            four = _FOUR(ir.Undefined)
            for lane in range(_FOUR.count):
                row = builder.load(builder.gep(picks, [word(_FOUR.count * part + lane)]))
                place = cgutils.pointer_add(builder, first, builder.mul(row, apart))
                four = builder.insert_element(four, builder.load(place), word(lane))
                back = builder.mul(step, step.type(-3))
                early = cgutils.pointer_add(builder, place, back, cgutils.voidptr_t)
                builder.call(prefetch, [early, word(0), word(3), word(1)])
            _accumulate(builder, places[part], four, factors)

    return types.void(target, types.intp, one, types.intp, source, rows, types.intp), generate


def _clear(_: Any, target: Any, i: Any) -> Any:
    """target[i] = 0."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        for part in _row(context, builder, target, *values):
            builder.store(_FOUR(None), part, align=8)

    return types.void(target, types.intp), generate


add_multiple: Any = intrinsic(_add_multiple)
add_product: Any = intrinsic(_add_product)
add_gathered: Any = intrinsic(_add_gathered)
clear: Any = intrinsic(_clear)
