"""Refuse a matrix that no method here can solve, and say why."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ...errors import FretsawError
from ...runtime.arrays import Flags, Ints
from ...runtime.ranks.team import Team

# Of the geometric mean of the two diagonal entries. Files with 8 digits must pass.
_ASYMMETRY = 1e-6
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


def check_entries(
    matrix: PETSc.Mat, team: Team, users_rows: Ints | None, zeroed_rows: bool = False
) -> Ints | None:
    """Two products with a random vector show any bad row, without a copy of the transpose.

    With `zeroed_rows`, an unsymmetric matrix is not refused: this returns its own rows that hold
    only a diagonal entry, for a second check without their columns.
    """
    with ExitStack() as cleanup:
        probe, product = matrix.createVecs()
        cleanup.callback(probe.destroy)
        cleanup.callback(product.destroy)
        start = matrix.getOwnershipRange()[0]

        def refuse(bad: Flags, message: str) -> None:
            rows = start + np.flatnonzero(bad)
            rows = rows if users_rows is None else users_rows[rows]
            team.refuse(message.format(row=rows.min()) if len(rows) else None)

        matrix.getDiagonal(product)
        diagonal = product.array_r.copy()
        not_finite = (
            "row {row} of the matrix holds NaN or infinity: look for a bar of zero length or an"
            " undefined stiffness at that row's joint"
        )
        refuse(~np.isfinite(diagonal), not_finite)
        root = np.sqrt(np.abs(diagonal))
        x = np.random.default_rng(start).random(len(root)) + 1
        np.divide(x, root, out=x, where=root > 0)
        probe.array_w[:] = x
        matrix.mult(probe, product)
        plain = product.array_r.copy()
        refuse(~np.isfinite(plain), not_finite)
        matrix.multTranspose(probe, product)
        uneven = np.abs(plain - product.array_r) > _ASYMMETRY * root + 1e-12 * np.abs(plain)
        if zeroed_rows and team.any(uneven.any()):
            return np.flatnonzero((plain == diagonal * x) & (diagonal != 0))
        refuse(
            uneven,
            "the matrix is not symmetric: row {row} differs from column {row}. Assemble both"
            " triangles, or choose a preconditioner for unsymmetric matrices",
        )
        refuse(
            diagonal < 0,
            "the matrix is indefinite: row {row} has a negative diagonal entry. Check the"
            " signs of the stiffnesses and supports at that row's joint",
        )
    return None
