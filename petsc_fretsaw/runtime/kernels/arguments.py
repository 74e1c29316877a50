"""A kernel's arguments, as the 64-bit words that numba's calling convention passes."""

import struct
from array import array
from typing import Any, NamedTuple, TypeAlias

import numpy as np


class ArrayKind(NamedTuple):
    dtype: np.dtype[Any]
    ndim: int
    layout: str


class TupleKind(NamedTuple):
    named: Any  # its class
    fields: tuple[str, ...]
    members: tuple[Any, ...]


Signature: TypeAlias = Any  # one of those, or `bool`, `int` or `float`


def flatten(value: Any, words: "array[int]") -> Signature:
    """Append its words, and return what it is."""
    if isinstance(value, np.ndarray):
        # Numba's array starts with two pointers for counting references, which kernels never use.
        words.extend((0, 0, value.size, value.itemsize, value.ctypes.data))
        words.extend(value.shape + value.strides)
        return ArrayKind(value.dtype, value.ndim, "C" if value.flags.c_contiguous else "A")
    if isinstance(value, tuple):
        members = tuple([flatten(each, words) for each in value])
        return TupleKind(type(value), getattr(value, "_fields", ()), members)
    if isinstance(value, float | np.floating):
        words.frombytes(struct.pack("d", value))
        return float
    words.append(int(value))
    return bool if isinstance(value, bool | np.bool_) else int
