"""A solver's matrices, and products with them."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from ..arrays import Floats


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
    x, y = matrix.createVecs()
    x.array_w[:] = values
    (matrix.multTranspose if transposed else matrix.mult)(x, y)
    product = y.array_r.copy()
    x.destroy()
    y.destroy()
    return product
