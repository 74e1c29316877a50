"""A solver's matrices, and products with them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats, Ints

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
