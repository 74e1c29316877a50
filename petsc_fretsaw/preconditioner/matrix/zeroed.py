"""Rows that were zeroed without their columns, as MatZeroRows leaves [[K, C], [0, d]].

The transpose is a constraint that keeps its row, as a hanging joint's: its column is eliminated.
"""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats, Ints
from ...runtime.ranks.operators import diagonal_of, owned, submatrix

Solve = Callable[[Floats, Floats], None]


class ZeroedRows:
    """Solves these rows apart from K. Every method is collective."""

    def __init__(
        self, matrix: PETSc.Mat, rows: Ints, are_columns: bool, cleanup: ExitStack
    ) -> None:
        """The matrix, which must be a copy, loses C."""
        self.rows, self.diagonal, self._are_columns = rows, diagonal_of(matrix)[rows], are_columns
        with ExitStack() as held:
            source = owned(held, matrix.transpose(PETSc.Mat())) if are_columns else matrix
            self._columns = owned(cleanup, submatrix(source, None, rows))
        self._moved, self._force = (owned(cleanup, each) for each in self._columns.createVecs())
        matrix.zeroRowsColumns((matrix.getOwnershipRange()[0] + rows).astype(PETSc.IntType), 1.0)

    def around(self, solve: Solve, transposed: bool, loads: Floats, results: Floats) -> None:
        """A solve with the whole matrix, for loads in columns, from `solve` with K."""
        if transposed == self._are_columns:
            solve(self._lifted(loads), results)
            return self.impose(loads, results)
        solve(loads, results)
        results[self.rows] = 0
        for load, result in zip(loads.T, results.T, strict=True):
            self._force.array_w[:] = result
            self._columns.multTranspose(self._force, self._moved)
            result[self.rows] = (load[self.rows] - self._moved.array_r) / self.diagonal

    def _lifted(self, loads: Floats) -> Floats:
        """What is left for K."""
        left = np.empty(loads.shape)
        for k in range(loads.shape[1]):
            self._moved.array_w[:] = loads[self.rows, k] / self.diagonal
            self._columns.mult(self._moved, self._force)
            left[:, k] = loads[:, k] - self._force.array_r
        left[self.rows] = 0
        return left

    def impose(self, loads: Floats, results: Floats) -> None:
        results[self.rows] = loads[self.rows] / self.diagonal[:, None]
