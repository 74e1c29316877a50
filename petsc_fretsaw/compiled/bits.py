"""Sets of small integers as rows of 64-bit words, for kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .tiles import address, instruction

CHUNK = 4  # words that one instruction handles

_WORD = ir.IntType(64)
_WORDS = ir.VectorType(_WORD, CHUNK)


def _call(builder: Any, name: str, returns: Any, *values: Any) -> Any:
    prototype = ir.FunctionType(returns, [each.type for each in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), values)


@instruction(types.intp)
def lowest_bit(builder: Any, word: Any) -> Any:
    return _call(builder, "llvm.cttz.i64", _WORD, word, ir.IntType(1)(1))


@instruction(types.intp)
def merge_chunk(builder: Any, words: Any, target: Any, source: Any, mask: Any) -> Any:
    """Set the chunk at `target` to (target | source) & mask, and count its members."""
    own, other, kept = (
        builder.load(address(builder, words, at, CHUNK), align=8) for at in (target, source, mask)
    )
    union = builder.and_(builder.or_(own, other), kept)
    builder.store(union, address(builder, words, target, CHUNK), align=8)
    counts = _call(builder, f"llvm.ctpop.v{CHUNK}i64", _WORDS, union)
    return _call(builder, f"llvm.vector.reduce.add.v{CHUNK}i64", _WORD, counts)
