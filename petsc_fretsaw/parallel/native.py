"""The few functions of PETSc's C library that petsc4py does not wrap in every release."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_char_p, c_int, c_void_p
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats, Ints

# Looking a symbol up in petsc4py's extension finds the very libpetsc that it is linked to.
_LIBRARY = ctypes.PyDLL(PETSc.__file__)
_INDEX: Any = np.ctypeslib.as_ctypes_type(np.dtype(PETSc.IntType))


def _call(name: str, *arguments: Any) -> None:
    code = getattr(_LIBRARY, name)(*arguments)
    if code:
        raise PETSc.Error(code)


def _view(pointer: c_void_p, count: int, dtype: type) -> Any:
    if count == 0:
        return np.empty(0, dtype)
    memory: Any = (ctypes.c_char * (count * np.dtype(dtype).itemsize)).from_address(
        pointer.value or 0
    )
    return np.frombuffer(memory, dtype)


@contextmanager
def borrowed_csr(handle: int) -> Iterator[tuple[Ints, Ints, Floats]]:
    """The arrays of a sequential AIJ matrix, to be read only.

    `Mat.getValuesCSR` would copy them, which costs a fifth of the whole set-up.
    """
    matrix, rows, done = c_void_p(handle), _INDEX(), c_int()
    start, column, value = c_void_p(), c_void_p(), c_void_p()
    pattern = matrix, _INDEX(0), 0, 0, byref(rows), byref(start), byref(column), byref(done)
    _call("MatGetRowIJ", *pattern)
    _call("MatSeqAIJGetArrayRead", matrix, byref(value))
    try:
        starts = _view(start, rows.value + 1, PETSc.IntType)
        count = int(starts[-1])
        yield starts, _view(column, count, PETSc.IntType), _view(value, count, PETSc.RealType)
    finally:
        _call("MatSeqAIJRestoreArrayRead", matrix, byref(value))
        _call("MatRestoreRowIJ", *pattern)


def split_mpiaij(matrix: PETSc.Mat) -> tuple[int, int, Ints]:
    """Handles of the diagonal and the off-diagonal part, and the latter's global columns."""
    inner, outer, columns, count = c_void_p(), c_void_p(), c_void_p(), _INDEX()
    handle = c_void_p(matrix.handle)
    _call("MatMPIAIJGetSeqAIJ", handle, byref(inner), byref(outer), byref(columns))
    _call("MatGetSize", outer, None, byref(count))
    return inner.value or 0, outer.value or 0, _view(columns, count.value, PETSc.IntType).copy()


def _get(name: str, handle: c_void_p, kind: type = c_void_p) -> Any:
    result = kind()
    _call(name, handle, byref(result))
    return result


def negative_pivots(pc: PETSc.PC) -> int:
    """Those of PETSc's own Cholesky, alone or inside `redundant`; 0 for any other solver."""
    handle, count = c_void_p(pc.handle), _INDEX()
    if pc.getType() == "redundant":
        inner = _get("PCRedundantGetKSP", handle)
        _call("KSPSetUp", inner)  # PETSc 3.26 would keep an outdated factor until the next solve
        handle = _get("KSPGetPC", inner)
    if (
        _get("PCGetType", handle, c_char_p).value == b"cholesky"
        and _get("PCFactorGetMatSolverType", handle, c_char_p).value == b"petsc"
    ):
        _call("MatGetInertia", _get("PCFactorGetMatrix", handle), byref(count), None, None)
    return int(count.value)


def disarm(handle: int) -> None:
    """Give a PC the type `none`, which releases its Python context."""
    _call("PCSetType", c_void_p(handle), b"none")
