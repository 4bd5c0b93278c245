"""Vector instructions for kernels, where a loop is too short for the compiler to find them."""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

_DOUBLES = ir.VectorType(ir.DoubleType(), 4)


def _add_multiple(_: Any, target: Any, at: Any, factor: Any, source: Any, start: Any) -> Any:
    """target[at : at + 4] += factor * source[start : start + 4], for flat float64 arrays."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def address(place: int) -> Any:
            array = context.make_array(signature.args[place])(context, builder, values[place])
            first = builder.gep(array.data, [values[place + 1]])
            return builder.bitcast(first, _DOUBLES.as_pointer())

        factors, fused = _DOUBLES(ir.Undefined), ("contract",)
        for lane in range(_DOUBLES.count):
            factors = builder.insert_element(factors, values[2], ir.IntType(32)(lane))
        product = builder.fmul(factors, builder.load(address(3), align=8), flags=fused)
        total = builder.fadd(builder.load(address(0), align=8), product, flags=fused)
        builder.store(total, address(0), align=8)

    return types.void(target, types.intp, types.float64, source, types.intp), generate


add_multiple: Any = intrinsic(_add_multiple)
