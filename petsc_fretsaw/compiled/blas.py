"""The BLAS and LAPACK routines that kernels call, taken from scipy.

Matrices are stored by column in one array, and are named by their offsets. Integers are passed in
64 bits: a BLAS with 32-bit integers reads the half of each that holds the value.
"""

import sys
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

if sys.byteorder != "little":
    raise ImportError("petsc_fretsaw needs a little-endian processor: choose another machine")

# Bound by name, not by address, so that cached kernels stay valid in other processes.
for _name, _module in (("dsyrk", "blas"), ("dtrsm", "blas"), ("dpotrf", "lapack")):
    _address = get_cython_function_address(f"scipy.linalg.cython_{_module}", _name)
    binding.add_symbol(f"petsc_fretsaw_{_name}", _address)


def _call(builder: Any, name: str, *values: Any) -> list[Any]:
    """Pass each value by reference, and return the references."""

    def reference(value: Any) -> Any:
        if isinstance(value, str):
            value = ir.IntType(8)(ord(value))
        elif isinstance(value, float):
            value = ir.DoubleType()(value)
        is_pointer = isinstance(value.type, ir.PointerType)
        return value if is_pointer else cgutils.alloca_once_value(builder, value)

    arguments = [reference(each) for each in values]
    prototype = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
    routine = cgutils.get_or_insert_function(builder.module, prototype, f"petsc_fretsaw_{name}")
    builder.call(routine, arguments)
    return arguments


@intrinsic
def eliminate_columns(_: Any, data: Any, corner: Any, pivots: Any, below: Any, stride: Any) -> Any:
    """Cholesky on `pivots` columns from the diagonal entry at `corner`, with `below` more rows.

    The rest of the lower triangle is updated. Returns 0, or 1 plus the first column that failed.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base = context.make_array(signature.args[0])(context, builder, values[0]).data
        _, corner, pivots, below, stride = values
        first = builder.gep(base, [corner])
        panel = builder.gep(first, [pivots])
        rest = builder.gep(panel, [builder.mul(pivots, stride)])
        failed = _call(builder, "dpotrf", "L", pivots, first, stride, pivots.type(0))[-1]
        _call(builder, "dtrsm", *"RLTN", below, pivots, 1.0, first, stride, panel, stride)
        _call(builder, "dsyrk", *"LN", below, pivots, -1.0, panel, stride, 1.0, rest, stride)
        return builder.load(failed)

    return types.int64(data, *[types.int64] * 4), lower
