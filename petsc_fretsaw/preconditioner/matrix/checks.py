"""Refuse a matrix that no method can solve, and survey any other."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...errors import BadMatrixError, FretsawError
from ...runtime.arrays import Flags, Floats, Ints
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.noise import random_bits
from ...runtime.ranks.operators import times
from ...runtime.ranks.team import Team
from .reader import read_diagonal

_ROUNDING = 1e-13  # of a sum along a row, which its column adds up in another order
_CANCELLED = 1e-3  # of that sum: the unit of a row with next to no diagonal, as a pressure's
_FAINT = 1e8  # times less than any other row: the probe at a row with no diagonal
_READABLE = ("seqaij", "mpiaij", "seqbaij", "mpibaij", "seqsbaij")
_MATRIX_FREE = ("shell", "python", "mffd", "schurcomplement", "composite", "lrc", "normal")


def readable(matrix: PETSc.Mat, cleanup: ExitStack) -> PETSc.Mat:
    """The matrix itself if its rows can be read in place, else a temporary copy."""
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise FretsawError(
            f"this PETSc has {np.dtype(PETSc.ScalarType)} scalars, and only real double precision"
            " is supported, not complex or single: use a build with --with-scalar-type=real"
        )
    kind = matrix.getType()
    unassembled = FretsawError(
        f"the preconditioning matrix, of type '{kind}', is matrix-free and has no entries to read:"
        " pass an assembled matrix as Pmat, as in ksp.setOperators(A, P)"
    )
    if kind in _MATRIX_FREE:
        raise unassembled
    if not matrix.isAssembled():
        raise FretsawError("the matrix is not assembled: call its assemble() before solving")
    rows, columns = matrix.getSize()
    if rows != columns:
        raise FretsawError(
            f"the matrix is not square, but {rows} by {columns}: remove the columns of supports"
            " together with their rows"
        )
    if not np.array_equal(matrix.getOwnershipRanges(), matrix.getOwnershipRangesColumn()):
        raise FretsawError(
            "the ranks own different rows than columns: give both the same local size"
        )
    if kind in _READABLE:
        return matrix
    copy = PETSc.Mat()
    cleanup.callback(copy.destroy)
    try:
        return matrix.convert("mpibaij" if kind == "mpisbaij" else "aij", copy)
    except PETSc.Error as error:
        raise unassembled from error


class Survey(NamedTuple):
    """Per own row. Two products with a random vector x show any bad row, with no copy."""

    diagonal: Floats
    product: Floats  # A x
    transposed: Floats  # A^T x
    is_alone: Flags  # the row holds only its diagonal entry
    is_column_alone: Flags
    asymmetry: Floats  # against its column, over the geometric mean of the diagonal entries


def survey(matrix: PETSc.Mat, team: Team, users_rows: Ints | None) -> Survey:
    """NaN is refused. Collective."""
    first = matrix.getOwnershipRange()[0]

    def check_finite(values: Floats) -> None:
        if (row := first_row(~np.isfinite(values), matrix, team, users_rows)) is not None:
            raise BadMatrixError(
                f"row {row} of the matrix holds NaN or infinity: look for a bar of zero length, an"
                " inverted element or an undefined stiffness at that row's joint"
            )

    diagonal = read_diagonal(matrix)
    check_finite(diagonal)
    # A multiplier's column must not swamp the rows that it meets.
    faint = _FAINT * team.max(max(diagonal.max(initial=0), -diagonal.min(initial=0))) ** 0.5 or 1.0
    _draw(diagonal, int(first), faint, x := np.empty(len(diagonal)))
    check_finite(product := times(matrix, x))
    alone = np.empty((2, len(x)), bool)
    found = Survey(diagonal, product, times(matrix, x, True), alone[0], alone[1], x)
    _compare(found)
    return found


@kernel
def _draw(diagonal: Floats, first: int, faint: float, x: Floats) -> None:
    for row in range(len(x)):
        root = np.sqrt(abs(diagonal[row]))
        x[row] = (1 + random_bits(first + row) / 2**32) / (root if root > 0 else faint)


@kernel
def _compare(found: Survey) -> None:
    """The asymmetry takes the place of x."""
    for row in range(len(found.diagonal)):
        own, product = found.diagonal[row], found.product[row]
        found.is_alone[row] = product == own * found.asymmetry[row]
        found.is_column_alone[row] = found.transposed[row] == own * found.asymmetry[row]
        gap = abs(product - found.transposed[row]) - _ROUNDING * abs(product)
        unit = max(np.sqrt(abs(own)), _CANCELLED * abs(product))
        found.asymmetry[row] = gap / unit if gap > 0 else 0.0


def first_row(chosen: Flags, matrix: PETSc.Mat, team: Team, users_rows: Ints | None) -> int | None:
    """The lowest of all ranks' chosen rows, as the user numbers them. Collective."""
    if not team.any(chosen.any()):
        return None
    rows = matrix.getOwnershipRange()[0] + np.flatnonzero(chosen)
    return team.smallest(rows if users_rows is None else users_rows[rows], 1)[0]
