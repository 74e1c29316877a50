"""A solver's matrices, and products with them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats, Ints
from .team import Team

Owned = TypeVar("Owned", bound=PETSc.Object)


def owned(cleanup: ExitStack, made: Owned) -> Owned:
    cleanup.callback(made.destroy)
    return made


@contextmanager
def operators_of(solver: PETSc.KSP | PETSc.PC) -> Iterator[tuple[PETSc.Mat, PETSc.Mat]]:
    """The operator and the preconditioning matrix. No reference to them is left over."""
    operators = solver.getOperators()
    try:
        yield operators
    finally:
        for each in operators:
            each.destroy()


def times(matrix: PETSc.Mat, values: Floats, transposed: bool = False) -> Floats:
    """The product with a vector of own rows."""
    Team(matrix.getComm()).check_in()
    x, y = matrix.createVecs()[:: -1 if transposed else 1]
    x.array_w[:] = values
    (matrix.multTranspose if transposed else matrix.mult)(x, y)
    product = y.array_r.copy()
    x.destroy()
    y.destroy()
    return product


def diagonal_of(matrix: PETSc.Mat) -> Floats:
    with ExitStack() as cleanup:
        vector = owned(cleanup, matrix.createVecLeft())
        matrix.getDiagonal(vector)
        return vector.array_r.copy()


def scale_rows(matrix: PETSc.Mat, rows: Floats | None, columns: Floats | None = None) -> None:
    """In place, by a factor for each own row, and each own column."""
    with ExitStack() as cleanup:
        right, left = (owned(cleanup, each) for each in matrix.createVecs())
        left.array_w[:] = 1 if rows is None else rows
        right.array_w[:] = 1 if columns is None else columns
        matrix.diagonalScale(left, right)


def submatrix(matrix: PETSc.Mat, rows: Ints | None, columns: Ints | None) -> PETSc.Mat:
    """Of these own rows and own columns, in this order; None takes all."""
    first, end = matrix.getOwnershipRange()
    with ExitStack() as cleanup:
        chosen = [np.arange(end - first) if each is None else each for each in (rows, columns)]
        sets = [
            PETSc.IS().createGeneral((first + each).astype(PETSc.IntType), matrix.getComm())
            for each in chosen
        ]
        return matrix.createSubMatrix(*(owned(cleanup, each) for each in sets))


def null_spaces(matrix: PETSc.Mat, cleanup: ExitStack) -> list[PETSc.NullSpace]:
    """Those that are attached, on either side."""
    spaces = matrix.getNullSpace(), matrix.getTransposeNullSpace()
    return [owned(cleanup, each) for each in spaces if each.handle]


def copy_as_aij(matrix: PETSc.Mat, with_diagonal: bool = False) -> PETSc.Mat:
    """`with_diagonal` stores all of that, zeros too, as some of PETSc's routines need."""
    with ExitStack() as cleanup:
        if matrix.getType().endswith("mpibaij"):  # PETSc would take it apart, and so change it
            matrix = owned(cleanup, matrix.copy())
        converted = matrix.convert("aij", PETSc.Mat())
        if not with_diagonal:
            return converted
        rows = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)
        zeros = np.arange(len(rows) + 1, dtype=PETSc.IntType), rows, np.zeros(len(rows))
        sizes = matrix.getSizes(), matrix.getBlockSizes()
        result = PETSc.Mat().createAIJ(*sizes, None, zeros, matrix.getComm())
        result.axpy(1, owned(cleanup, converted))
        return result
