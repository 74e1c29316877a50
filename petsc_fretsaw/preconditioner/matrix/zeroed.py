"""Rows that were zeroed without their columns, as MatZeroRows leaves [[K, C], [0, d]]."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats, Ints
from ...runtime.ranks.operators import diagonal_of, owned, submatrix


class ZeroedRows:
    """Solves these rows, and moves C to the right-hand side. Every method is collective."""

    def __init__(self, matrix: PETSc.Mat, rows: Ints, cleanup: ExitStack) -> None:
        self.rows, self.diagonal = rows, diagonal_of(matrix)[rows]
        self._columns = owned(cleanup, submatrix(matrix, None, rows))
        self._moved, self._force = (owned(cleanup, each) for each in self._columns.createVecs())

    def clear_columns(self, copy: PETSc.Mat) -> None:
        copy.zeroRowsColumns((copy.getOwnershipRange()[0] + self.rows).astype(PETSc.IntType), 1.0)

    def lifted(self, loads: Floats) -> Floats:
        """What is left for K, of loads given as columns."""
        left = np.empty(loads.shape)
        for k in range(loads.shape[1]):
            self._moved.array_w[:] = loads[self.rows, k] / self.diagonal
            self._columns.mult(self._moved, self._force)
            left[:, k] = loads[:, k] - self._force.array_r
        left[self.rows] = 0
        return left

    def impose(self, loads: Floats, results: Floats) -> None:
        results[self.rows] = loads[self.rows] / self.diagonal[:, None]

    def react(self, load: Floats, result: Floats) -> None:
        """Complete a solve with the transpose, once K's part of it is in `result`."""
        result[self.rows] = 0
        self._force.array_w[:] = result
        self._columns.multTranspose(self._force, self._moved)
        result[self.rows] = (load[self.rows] - self._moved.array_r) / self.diagonal
