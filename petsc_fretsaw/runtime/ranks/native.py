"""The few functions of PETSc's C library that petsc4py does not wrap in every release."""

import ctypes
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import byref, c_char_p, c_int, c_void_p
from functools import cache
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats, Ints

# Looking a symbol up in petsc4py's extension finds the very libpetsc that it is linked to.
_LIBRARY = ctypes.PyDLL(PETSc.__file__)
_LIBC = ctypes.CDLL(None)
_LIBRARIES = "libpetsc", "libslepc"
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


_VALUES = {
    "aij": "MatSeqAIJ{}ArrayRead",
    "baij": "MatSeqBAIJ{}Array",
    "sbaij": "MatSeqSBAIJ{}Array",
}


@contextmanager
def borrowed_rows(handle: int, family: str, size: int) -> Iterator[tuple[Ints, Ints, Floats]]:
    """The arrays of a sequential matrix of `size` by `size` blocks, to be read only.

    `Mat.getValuesCSR` would copy them, which costs a fifth of the whole set-up.
    """
    matrix, rows, done = c_void_p(handle), _INDEX(), c_int()
    start, column, value = c_void_p(), c_void_p(), c_void_p()
    found = byref(rows), byref(start), byref(column), byref(done)
    pattern = matrix, _INDEX(0), 0, int(family != "aij"), *found
    _call("MatGetRowIJ", *pattern)
    _call(_VALUES[family].format("Get"), matrix, byref(value))
    try:
        starts = _view(start, rows.value + 1, PETSc.IntType)
        count = int(starts[-1])
        values = _view(value, count * size * size, PETSc.RealType)
        yield starts, _view(column, count, PETSc.IntType), values
    finally:
        _call(_VALUES[family].format("Restore"), matrix, byref(value))
        _call("MatRestoreRowIJ", *pattern)


def split_parallel(matrix: PETSc.Mat, family: str, size: int) -> tuple[int, int, Ints]:
    """Handles of the diagonal and the off-diagonal part, and the latter's global columns."""
    inner, outer, columns, count = c_void_p(), c_void_p(), c_void_p(), _INDEX()
    name = "MatMPI{0}GetSeq{0}".format(family.upper())
    _call(name, c_void_p(matrix.handle), byref(inner), byref(outer), byref(columns))
    _call("MatGetSize", outer, None, byref(count))
    blocks = _view(columns, count.value // size, PETSc.IntType)
    return inner.value or 0, outer.value or 0, (size * blocks[:, None] + np.arange(size)).ravel()


def _get(name: str, handle: c_void_p, kind: type = c_void_p) -> Any:
    result = kind()
    _call(name, handle, byref(result))
    return result


def version_of(matrix: PETSc.Mat) -> tuple[int, int]:
    """Its id, which no later object gets, and a counter that rises whenever it changes."""
    handle = c_void_p(matrix.handle)
    identity = int(_get("PetscObjectGetId", handle, ctypes.c_int64).value)
    if hasattr(matrix, "stateGet"):
        return identity, int(matrix.stateGet())
    return identity, int(_get("PetscObjectStateGet", handle, ctypes.c_int64).value)


def pattern_of(matrix: PETSc.Mat) -> tuple[int, int]:
    """Its id, and a counter that rises whenever its pattern changes."""
    state = _get("MatGetNonzeroState", c_void_p(matrix.handle), ctypes.c_int64)
    return version_of(matrix)[0], int(state.value)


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


def factor_failure(pc: PETSc.PC) -> int:
    """Its PCFailedReason, which is 0 if there is none."""
    return int(_get("PCGetFailedReason", c_void_p(pc.handle), c_int).value)


def has_default_test(ksp: int) -> bool:
    """Of convergence, by the KSP's handle."""
    test, context, destroy = c_void_p(), c_void_p(), c_void_p()
    _call("KSPGetConvergenceTest", c_void_p(ksp), *map(byref, (test, context, destroy)))
    return test.value == ctypes.cast(_LIBRARY.KSPConvergedDefault, c_void_p).value


def method_of(ksp: int) -> str:
    return str((_get("KSPGetType", c_void_p(ksp), c_char_p).value or b"").decode())


def stops_at_negative_curvature(ksp: int) -> bool:
    """Whether that counts as a success. PETSc 3.18 has no such setting."""
    name = "KSPGetConvergedNegativeCurvature"
    return hasattr(_LIBRARY, name) and bool(_get(name, c_void_p(ksp), c_int).value)


def close_solve(pc: PETSc.PC, ksp: PETSc.KSP) -> None:
    """Call PCPostSolve, which an exception skips. PETSc refuses a PC with three solves open."""
    _call("PCPostSolve", c_void_p(pc.handle), c_void_p(ksp.handle))


def unlock(vector: PETSc.Vec) -> None:
    """Take back one lock for reading, which an exception has left."""
    if hasattr(_LIBRARY, "VecLockGet"):  # PETSc 3.18 locks only in a debugging build
        handle = c_void_p(vector.handle)
        if _get("VecLockGet", handle, _INDEX).value > 0:
            _call("VecLockReadPop", handle)


def coordinates_of(dm: PETSc.DM, with_ghosts: bool) -> Floats | None:
    """Those of its vertices, in a row. Collective."""
    vector = dm.getCoordinatesLocal() if with_ghosts else dm.getCoordinates()
    values = vector.array_r.copy() if vector.handle else None
    vector.destroy()
    return values


def plex_rigid_body(dm: PETSc.DM) -> PETSc.NullSpace | None:
    """The rigid-body modes of a DMPlex's one field, if that is a finite element of vectors."""
    field, kind = c_void_p(), c_int()
    _call("DMGetField", c_void_p(dm.handle), _INDEX(0), None, byref(field))
    _call("PetscObjectGetClassId", field, byref(kind))
    is_element = kind.value == c_int.in_dll(_LIBRARY, "PETSCFE_CLASSID").value
    if not is_element or _get("PetscFEGetNumComponents", field, _INDEX).value != dm.getDimension():
        return None
    # petsc4py cannot wrap a handle, so a matrix carries the modes over.
    made, carrier = c_void_p(), PETSc.Mat().createAIJ(0, nnz=0, comm=dm.getComm())
    _call("DMPlexCreateRigidBody", c_void_p(dm.handle), _INDEX(0), byref(made))
    _call("MatSetNearNullSpace", c_void_p(carrier.handle), made)
    _call("MatNullSpaceDestroy", byref(made))
    space = carrier.getNearNullSpace()
    carrier.destroy()
    return space


def is_option_used(name: str) -> bool:
    used = c_int()
    _call("PetscOptionsUsed", None, name.encode(), byref(used))
    return bool(used.value)


class _Symbol(ctypes.Structure):
    """Dl_info."""

    _fields_ = (("file", c_char_p), ("base", c_void_p), ("name", c_char_p), ("start", c_void_p))


@cache
def _symbol_at(address: int) -> tuple[str, str]:
    symbol = _Symbol()
    _LIBC.dladdr(c_void_p(address), byref(symbol))
    return (symbol.name or b"").decode(), os.path.basename(os.fsdecode(symbol.file or b""))


def _stack() -> list[tuple[str, str]]:
    """Functions and their files, innermost first; none if this C library cannot tell."""
    addresses = (c_void_p * 96)()
    try:
        return [
            _symbol_at(each) for each in addresses[: _LIBC.backtrace(addresses, len(addresses))]
        ]
    except AttributeError:
        return []


def callers() -> list[str]:
    """PETSc's and SLEPc's functions between us and the nearest code of a user's, innermost first.

    So what lies beyond a callback does not show. Nor do functions that have no public name.
    """
    runs = groupby(_stack(), lambda frame: frame[1].startswith(_LIBRARIES))
    return next(([name for name, _ in run if name] for is_ours, run in runs if is_ours), [])


def is_called_from_python() -> bool:
    """Whether each call into PETSc on the stack was made by petsc4py or slepc4py."""
    files = [file for _, file in _stack()]
    return bool(files) and all(
        outer.startswith((*_LIBRARIES, "PETSc.", "SLEPc."))
        for inner, outer in pairwise(files)
        if inner.startswith(_LIBRARIES)
    )


def disarm(handle: int) -> None:
    """Give a PC the type `none`, which releases its Python context."""
    _call("PCSetType", c_void_p(handle), b"none")


_SetCoordinates = ctypes.CFUNCTYPE(c_int, c_void_p, _INDEX, _INDEX, c_void_p)


def coordinate_receiver(receive: Callable[[int, Floats], None]) -> Any:
    """A C function that passes a PC's handle and a copy of its coordinates on."""

    def callback(handle: int, dimension: int, count: int, values: int | None) -> int:
        given = _view(c_void_p(values), dimension * count if values else 0, PETSc.RealType)
        receive(handle, given.reshape(-1, max(dimension, 1)).copy())
        return 0

    return _SetCoordinates(callback)


def route_coordinates(handle: int, receiver: Any) -> None:
    """Make `PCSetCoordinates` on this PC call the receiver, or nothing if that is None."""
    _call("PetscObjectComposeFunction_Private", c_void_p(handle), b"PCSetCoordinates_C", receiver)
