"""Rows that constrain the others: A = [[K, C^T], [C, -E]], where E is zero or definite.

Let W = (E + C diag(K)^-1 C^T / g)^-1, taken on its diagonal, T = [[I, 0], [W C, I]] and
J = diag(I, -I).

Ties, which touch few rows, become penalties. K + C^T W C is definite even if only they hold the
structure. With the stand-in B = diag(K + C^T W C, W^-1), T J B^-1 T^T is the inverse of A with W^-1
for E.

A field of pressures touches most rows, and its penalties would defeat any level. But W^-1 is near
its Schur complement. With B = diag(K, W^-1), T J B^-1 inverts the lower triangle of A's factors.
So a load gives pressures at once, and GMRES's first norm holds them, however large their unit.
"""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Flags, Floats, Ints
from ...runtime.kernels.jit import kernel
from ...runtime.ranks.operators import owned, scale_rows, submatrix, times
from ...runtime.ranks.team import Team

_STIFFNESS = 10.0  # g: a stiffer penalty is nearer to the constraint, and harder on the levels
_OF_PRESSURES = 0.25  # g for those: half or twice this costs up to a tenth more iterations
MOST_PENALISED = 0.25  # of the joints: with more, their factor costs as much as the whole one


class Multipliers:
    """Every method is collective."""

    def __init__(
        self, matrix: PETSc.Mat, chosen: Flags, diagonal: Floats, cleanup: ExitStack
    ) -> None:
        self.rows, self._others, team = np.flatnonzero(chosen), ~chosen, Team(matrix.getComm())
        self._constraints = owned(cleanup, submatrix(matrix, self.rows, None))
        scale_rows(self._constraints, None, 1.0 * self._others)
        flexibility = np.divide(1, diagonal, np.zeros(len(chosen)), where=diagonal > 0)
        start, column, value = self._constraints.getValuesCSR()
        with ExitStack() as held:
            squares = owned(held, _like(self._constraints, start, column, value**2))
            touched = np.count_nonzero(times(squares, np.ones(len(self.rows)), True))
            schur = times(squares, flexibility)
        self.are_pressures = bool(team.sum(touched - MOST_PENALISED * self._others.sum()) > 0)
        stiffness = _OF_PRESSURES if self.are_pressures else _STIFFNESS
        self._softness = np.abs(diagonal[self.rows]) + schur / stiffness
        self._softness[self._softness == 0] = 1

    def stand_in(self, copy: PETSc.Mat) -> PETSc.Mat:
        """B, from a copy of A that this spoils."""
        marks = np.where(self._others, 1, np.nan)  # other zeros stay stored: they show the joints
        scale_rows(copy, marks, marks)
        start, column, value = copy.getValuesCSR()
        _drop_marked(
            start, column, value, copy.getOwnershipRange()[0], self._others, self._softness
        )
        result = _like(copy, start, column[: start[-1]], value[: start[-1]])
        if not self.are_pressures:
            with ExitStack() as cleanup:
                weighted = owned(cleanup, self._constraints.copy())
                scale_rows(weighted, 1 / self._softness)
                penalties = owned(cleanup, self._constraints.transposeMatMult(weighted))
                result.axpy(1, penalties, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        return result

    def press(self, loads: Floats, transposed: bool) -> Floats:
        """T^T, on columns."""
        if self.are_pressures and not transposed:
            return loads
        forces = (loads[self.rows] / self._softness[:, None]).T
        return loads + np.transpose([times(self._constraints, each, True) for each in forces])

    def react(self, results: Floats, transposed: bool) -> None:
        """T J, in place."""
        results[self.rows] *= -1
        if not (transposed and self.are_pressures):
            gaps = np.transpose([times(self._constraints, each) for each in results.T])
            results[self.rows] += gaps / self._softness[:, None]


def _like(matrix: PETSc.Mat, start: Ints, column: Ints, value: Floats) -> PETSc.Mat:
    given = matrix.getSizes(), matrix.getBlockSizes(), None, (start, column, value)
    return PETSc.Mat().createAIJ(*given, matrix.getComm())


@kernel
def _drop_marked(
    start: Ints, column: Ints, value: Floats, first: int, others: Flags, softness: Floats
) -> None:
    """In place. A multiplier's row, which has some entry, is left with its softness."""
    count = begin = multipliers = 0
    for row in range(len(others)):
        for at in range(begin, start[row + 1]):
            if not np.isnan(value[at]):
                column[count], value[count], count = column[at], value[at], count + 1
        if not others[row]:
            column[count], value[count] = first + row, softness[multipliers]
            count, multipliers = count + 1, multipliers + 1
        begin, start[row + 1] = start[row + 1], count
