"""A linear system from Matrix Market or PETSc binary files."""

import io
import re
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..arrays import Floats, offsets
from ..errors import FretsawError
from .text import decompressed, normalised, read_bytes

_MATRIX_ID, _VECTOR_ID = 1211216, 1211214
_MARKET_ENDINGS = (".mtx", ".mm", ".mtx.gz", ".mtx.bz2")


def holds_matrix(path: Path) -> bool:
    head = read_bytes(path, 64)
    return (
        path.name.lower().endswith(_MARKET_ENDINGS)
        or _index_type(head) is not None
        or normalised(head).lower().startswith(b"%%matrixmarket")
    )


def read_system(path: Path, rhs_path: Path | None) -> tuple[sp.csr_matrix, Floats | None]:
    """The right-hand side is `rhs_path`'s, or else a vector that follows a PETSc binary matrix."""
    matrix, *rest = _read_objects(path)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        shape = " by ".join(map(str, matrix.shape))
        raise FretsawError(f"{path} holds no square matrix, but an array of {shape}")
    if rhs_path is not None:
        rest = _read_objects(rhs_path)[-1:]
    if not rest:
        return sp.csr_matrix(matrix), None
    rows, source = matrix.shape[0], rhs_path or path
    if rest[0].shape not in ((rows,), (rows, 1), (1, rows)):
        raise FretsawError(
            f"the right-hand side in {source} has shape {rest[0].shape}: it must be one vector of"
            f" {rows} values"
        )
    rhs = (rest[0].toarray() if sp.issparse(rest[0]) else rest[0]).ravel()
    if not np.isfinite(rhs).all():
        row = np.isfinite(rhs).argmin()
        raise FretsawError(
            f"row {row} of the right-hand side in {source} is not finite: correct it"
        )
    return sp.csr_matrix(matrix), rhs


def _read_objects(path: Path) -> list[Any]:
    data = decompressed(path)
    index = _index_type(data)
    try:
        return [_read_market(path, data)] if index is None else _read_petsc(data, index)
    except FretsawError:
        raise
    except (ValueError, IndexError, OverflowError, RuntimeError) as error:
        kind = "Matrix Market" if index is None else "PETSc binary"
        raise FretsawError(
            f"{path} is not a readable {kind} file ({error}): write it again"
        ) from None


def _read_market(path: Path, data: bytes) -> Any:
    banner, _, body = normalised(data).partition(b"\n")
    words = banner.lower().split()
    if words[:1] != [b"%%matrixmarket"]:
        raise ValueError("its first line is no %%MatrixMarket banner")
    if b"complex" in words or b"pattern" in words:
        raise FretsawError(f"{path} holds complex values or none: give a real matrix")
    if b"%" in body:
        body = re.sub(rb"(?m)^[ \t]*%.*\n", b"", body)
    body = body.translate(bytes.maketrans(b"dD", b"ee"))  # Fortran's exponents
    # scipy would stop reading a number at such a character, and say nothing.
    stray = body.translate(None, b"0123456789+-.eE \t\nnNaAiIfF")[:1]
    if stray:
        line = body[body.rfind(b"\n", 0, body.index(stray)) + 1 :].partition(b"\n")[0]
        raise ValueError(f"the line {line.decode(errors='replace')!r} is not plain numbers")
    clean = b" ".join([b"%%MatrixMarket", *words[1:]]) + b"\n" + body.lstrip()
    # scipy 1.18 warns unless this is chosen, and older ones lack the choice.
    choice = {"spmatrix": False} if "spmatrix" in signature(scipy.io.mmread).parameters else {}
    return scipy.io.mmread(io.BytesIO(clean), **choice).astype(float)


def _index_type(data: bytes) -> str | None:
    for width in (4, 8):
        if int.from_bytes(data[:width], "big") in (_MATRIX_ID, _VECTOR_ID):
            return f">i{width}"
    return None


def _read_petsc(data: bytes, index: str) -> list[Any]:
    """Read here, not by MatLoad, which takes only its own index width and hangs on a cut file."""
    at, objects = 0, []

    def take(dtype: str, count: int) -> Any:
        nonlocal at
        if count < 0 or at + count * np.dtype(dtype).itemsize > len(data):
            raise ValueError("it ends early, or is not in sparse format")
        values = np.frombuffer(data, dtype, count, at)
        at += values.nbytes
        return values.astype(dtype[1:])

    while at < len(data):
        kind, rows = take(index, 2).tolist()
        if kind == _VECTOR_ID:
            objects.append(take(">f8", rows))
        elif kind == _MATRIX_ID:
            columns, entries = take(index, 2).tolist()
            starts, indices = offsets(take(index, rows), np.int64), take(index, entries)
            objects.append(sp.csr_matrix((take(">f8", entries), indices, starts), (rows, columns)))
            objects[-1].check_format()
        else:
            raise ValueError("it holds more than real matrices and vectors in double precision")
    return objects
