"""A kernel's arguments, as the 64-bit words that numba's calling convention passes."""

import struct
from array import array
from ctypes import c_int64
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
_DATA = object.__basicsize__  # where numpy's C interface has an array's pointer


@cache
def _array_kind(dtype: np.dtype[Any], ndim: int, is_contiguous: bool) -> ArrayKind:
    return ArrayKind(dtype, ndim, "C" if is_contiguous else "A")


@cache
def _tuple_kind(named: Any, members: tuple[Any, ...]) -> TupleKind:
    return TupleKind(named, getattr(named, "_fields", ()), members)


def flatten(value: Any, words: "array[int]") -> Signature:
    """Append its words, and return what it is."""
    if isinstance(value, np.ndarray):
        # Numba's array starts with two pointers for counting references, which kernels never use.
        data = c_int64.from_address(id(value) + _DATA).value  # `ctypes.data` takes far longer
        words.fromlist([0, 0, value.size, value.itemsize, data, *value.shape, *value.strides])
        return _array_kind(value.dtype, value.ndim, value.flags.c_contiguous)
    if type(value) is tuple and {*map(type, value)} == {int}:  # a `Size`
        words.extend(value)
        return _tuple_kind(tuple, (int,) * len(value))
    if isinstance(value, tuple):
        return _tuple_kind(type(value), tuple([flatten(each, words) for each in value]))
    if isinstance(value, float | np.floating):
        words.frombytes(struct.pack("d", value))
        return float
    words.append(int(value))
    return bool if isinstance(value, bool | np.bool_) else int
