"""Sets of small integers as rows of 64-bit words, for kernels."""

from typing import Any

from llvmlite import ir

from .lanes import address, call_intrinsic, instruction

CHUNK = 4  # words that one instruction handles

_WORD = ir.IntType(64)
_WORDS = ir.VectorType(_WORD, CHUNK)


@instruction(int)
def lowest_bit(builder: Any, word: Any) -> Any:
    return call_intrinsic(builder, "llvm.cttz.i64", _WORD, word, ir.IntType(1)(1))


@instruction(int)
def merge_chunk(builder: Any, words: Any, target: Any, source: Any, mask: Any) -> Any:
    """Set the chunk at `target` to (target | source) & mask, and count its members."""
    own, other, kept = (
        builder.load(address(builder, words, at, CHUNK), align=8) for at in (target, source, mask)
    )
    union = builder.and_(builder.or_(own, other), kept)
    builder.store(union, address(builder, words, target, CHUNK), align=8)
    counts = call_intrinsic(builder, f"llvm.ctpop.v{CHUNK}i64", _WORDS, union)
    return call_intrinsic(builder, f"llvm.vector.reduce.add.v{CHUNK}i64", _WORD, counts)


@instruction(int)
def count_bits(builder: Any, word: Any) -> Any:
    return call_intrinsic(builder, "llvm.ctpop.i64", _WORD, word)
