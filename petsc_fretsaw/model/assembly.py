"""The stiffness matrix of a truss, one rank's rows at a time."""

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..arrays import Flags, Floats, Ints, offsets


def bar_axes(points: Floats, bars: Ints) -> tuple[Floats, Floats]:
    """Each bar's unit vector, from its first joint to its second, and its length."""
    span = points[bars[:, 1]] - points[bars[:, 0]]
    length = np.hypot(span[:, 0], span[:, 1])
    return span / length[:, None], length


def own_joints(joints: int, comm: PETSc.Comm) -> range:
    return range(joints * comm.rank // comm.size, joints * (comm.rank + 1) // comm.size)


def stiffness_rows(
    points: Floats, bars: Ints, ea: Floats, held: Flags, own: range
) -> sp.csr_matrix:
    """A held row and its column are zero but for the diagonal, which keeps the joint's scale."""
    mine = (bars >= own.start) & (bars < own.stop)
    bar, end = np.nonzero(mine)
    row, column = bars[bar, end] - own.start, bars[bar, 1 - end]
    axis, length = bar_axes(points, bars[bar])
    blocks = (ea[bar] / length)[:, None, None] * (axis[:, :, None] * axis[:, None, :])
    sums = [np.bincount(row, entry, len(own)) for entry in blocks.reshape(-1, 4).T]
    diagonal = np.column_stack(sums).astype(float).reshape(-1, 2, 2)
    scale = np.trace(diagonal, axis1=1, axis2=2)

    row, column = np.r_[row, : len(own)], np.r_[column, own.start : own.stop]
    blocks = np.concatenate([-blocks, diagonal])
    blocks *= ~held[row + own.start][:, :, None] & ~held[column][:, None, :]
    blocks[len(bar) :, [0, 1], [0, 1]] += held[own.start : own.stop] * scale[:, None]
    order = np.argsort(row * len(points) + column, kind="stable")
    starts = offsets(np.bincount(row, minlength=len(own)), np.int64)
    shape = 2 * len(own), points.size
    rows = sp.bsr_matrix((blocks[order], column[order], starts), shape).tocsr()
    rows.sum_duplicates()
    return rows


def to_petsc(rows: sp.csr_matrix, comm: PETSc.Comm, block_size: int | None = None) -> PETSc.Mat:
    """A square matrix from each rank's rows."""
    sizes = rows.shape[0], rows.shape[1]
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes((sizes, sizes), block_size)
    matrix.setType("aij")
    matrix.setPreallocationCSR(csr)
    matrix.assemble()
    return matrix


def attach_rigid_modes(matrix: PETSc.Mat, points: Floats) -> None:
    coordinates = matrix.createVecRight()
    coordinates.array_w[:] = points.ravel()
    modes = PETSc.NullSpace().createRigidBody(coordinates)
    matrix.setNearNullSpace(modes)
    modes.destroy()
    coordinates.destroy()
