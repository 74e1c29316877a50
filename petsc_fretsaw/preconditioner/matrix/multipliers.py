"""Rows that constrain the others: A = [[K, C^T], [C, -E]], where E is zero or definite.

With W = (E + C diag(K)^-1 C^T / g)^-1, taken on its diagonal, K + C^T W C is definite even if only
the constraints hold the structure. The stand-in is B = diag(K + C^T W C, W^-1). With
T = [[I, 0], [W C, I]] and J = diag(I, -I), T J B^-1 T^T is the inverse of A with W^-1 for E.
"""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Flags, Floats, offsets
from ...runtime.ranks.operators import owned, scale_rows, submatrix, times

_STIFFNESS = 10.0  # g: a stiffer penalty is nearer to the constraint, and harder on the levels


class Multipliers:
    """Every method is collective."""

    def __init__(
        self, matrix: PETSc.Mat, chosen: Flags, diagonal: Floats, cleanup: ExitStack
    ) -> None:
        self.rows, self._others = np.flatnonzero(chosen), 1.0 * ~chosen
        self._constraints = owned(cleanup, submatrix(matrix, self.rows, None))
        scale_rows(self._constraints, None, self._others)
        flexibility = np.divide(1, diagonal, np.zeros(len(chosen)), where=diagonal > 0)
        self._softness = np.abs(diagonal[self.rows]) + self._squared(flexibility) / _STIFFNESS
        self._softness[self._softness == 0] = 1

    def _squared(self, weights: Floats) -> Floats:
        """The diagonal of C diag(weights) C^T."""
        start, column, value = self._constraints.getValuesCSR()
        given = self._constraints.getSizes(), None, None, (start, column, value**2)
        with ExitStack() as cleanup:
            squares = owned(cleanup, PETSc.Mat().createAIJ(*given, self._constraints.getComm()))
            return times(squares, weights)

    def turn_into_penalties(self, copy: PETSc.Mat) -> None:
        """A becomes B."""
        scale_rows(copy, self._others, self._others)
        start, first = offsets(self._others == 0, PETSc.IntType), copy.getOwnershipRange()[0]
        entries = start, (first + self.rows).astype(PETSc.IntType), self._softness
        with ExitStack() as cleanup:
            weighted = owned(cleanup, self._constraints.copy())
            scale_rows(weighted, 1 / self._softness)
            added = PETSc.Mat().createAIJ(copy.getSizes(), csr=entries, comm=copy.getComm())
            owned(cleanup, added).axpy(
                1, owned(cleanup, self._constraints.transposeMatMult(weighted))
            )
            copy.axpy(1, added, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)

    def press(self, loads: Floats) -> Floats:
        """T^T, on columns."""
        forces = (loads[self.rows] / self._softness[:, None]).T
        return loads + np.transpose([times(self._constraints, each, True) for each in forces])

    def react(self, results: Floats) -> None:
        """T J, in place."""
        gaps = np.transpose([times(self._constraints, each) for each in results.T])
        results[self.rows] = gaps / self._softness[:, None] - results[self.rows]
