"""The one BLAS routine that kernels call, taken from scipy."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

# Bound by name, not by address, so that cached kernels stay valid in other processes.
_SYMBOL = "petsc_fretsaw_dsyrk"
binding.add_symbol(_SYMBOL, get_cython_function_address("scipy.linalg.cython_blas", "dsyrk"))


@intrinsic
def subtract_gram(_: Any, data: Any, panel: Any, target: Any, shape: Any) -> Any:
    """Lower triangle of C -= P P^T, both stored by column in `data` from the given offsets.

    `shape` is (rows of P, columns of P, distance between columns).
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base = context.make_array(signature.args[0])(context, builder, values[0]).data
        rows, columns, stride = (
            builder.trunc(size, ir.IntType(32)) for size in cgutils.unpack_tuple(builder, values[3])
        )

        def held(value: Any) -> Any:
            return cgutils.alloca_once_value(builder, value)

        byte, double = ir.IntType(8), ir.DoubleType()
        arguments = [
            *map(held, (byte(ord("L")), byte(ord("N")), rows, columns, double(-1.0))),
            builder.gep(base, [values[1]]),
            held(stride),
            held(double(1.0)),
            builder.gep(base, [values[2]]),
            held(stride),
        ]
        prototype = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, _SYMBOL), arguments)
        return context.get_dummy_value()

    return types.none(data, types.int64, types.int64, types.UniTuple(types.int64, 3)), lower
