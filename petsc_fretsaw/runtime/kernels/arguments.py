"""A kernel's arguments, as the 64-bit words that numba's calling convention passes."""

import struct
from array import array
from functools import cache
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


@cache
def _array_kind(dtype: np.dtype[Any], ndim: int, is_contiguous: bool) -> ArrayKind:
    return ArrayKind(dtype, ndim, "C" if is_contiguous else "A")


@cache
def _size_kind(count: int) -> TupleKind:
    return TupleKind(tuple, (), (int,) * count)


def flatten(value: Any, words: "array[int]") -> Signature:
    """Append its words, and return what it is."""
    if isinstance(value, np.ndarray):
        # Numba's array starts with two pointers for counting references, which kernels never use.
        words.extend((0, 0, value.size, value.itemsize, value.ctypes.data))
        words.extend(value.shape + value.strides)
        return _array_kind(value.dtype, value.ndim, value.flags.c_contiguous)
    if type(value) is tuple and {*map(type, value)} == {int}:  # a `Size`
        words.extend(value)
        return _size_kind(len(value))
    if isinstance(value, tuple):
        members = tuple([flatten(each, words) for each in value])
        return TupleKind(type(value), getattr(value, "_fields", ()), members)
    if isinstance(value, float | np.floating):
        words.frombytes(struct.pack("d", value))
        return float
    words.append(int(value))
    return bool if isinstance(value, bool | np.bool_) else int
