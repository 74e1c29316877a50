"""The stiffness matrix of a truss, one rank's rows at a time."""

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ...errors import FretsawError
from ...preconditioner.matrix.modes import modes_of
from ...runtime.arrays import Floats, Ints, offsets
from ...runtime.ranks.team import Team
from .supports import Supports


def bar_axes(points: Floats, bars: Ints) -> tuple[Floats, Floats]:
    """Each bar's unit vector, from its first joint to its second, and its length."""
    first, second = points[bars[:, 0]], points[bars[:, 1]]
    span = second - first
    length = np.linalg.norm(span, axis=1)
    # What is only the coordinates' rounding would let bars in line carry a load across them.
    rounding = 1e-15 * np.maximum(np.maximum(np.abs(first), np.abs(second)), length[:, None])
    span[np.abs(span) <= np.minimum(rounding, 1e-9 * length[:, None])] = 0
    return span / length[:, None], length


def pulls_on_joints(joints: int, bars: Ints, axis: Floats, forces: Floats) -> Floats:
    """What bars with these tensions put on their joints."""
    return np.column_stack(
        [
            np.bincount(bars[:, 0], forces * along, joints)
            - np.bincount(bars[:, 1], forces * along, joints)
            for along in axis.T
        ]
    )


def stiffness_rows(
    points: Floats, bars: Ints, ea: Floats, supports: Supports, own: range
) -> tuple[sp.csr_matrix, Floats]:
    """Also each own joint's scale, which is the stiffness that a held direction gets."""
    dimension = points.shape[1]
    bar, end = np.nonzero((bars >= own.start) & (bars < own.stop))
    row, column = bars[bar, end] - own.start, bars[bar, 1 - end]
    axis, length = bar_axes(points, bars[bar])
    blocks = (ea[bar] / length)[:, None, None] * (axis[:, :, None] * axis[:, None, :])
    sums = [np.bincount(row, entry, len(own)) for entry in blocks.reshape(-1, dimension**2).T]
    diagonal = np.column_stack(sums).astype(float).reshape(-1, dimension, dimension)
    scale = np.trace(diagonal, axis1=1, axis2=2)
    joints = np.arange(own.start, own.stop)
    is_supported, springs = supports.of(joints, supports.springs)
    diagonal[is_supported] += springs

    row, column = np.r_[row, : len(own)], np.r_[column, joints]
    blocks, free = np.concatenate([-blocks, diagonal]), np.eye(dimension) - supports.held
    chosen, projections = supports.of(row + own.start, free)
    blocks[chosen] = projections @ blocks[chosen]
    chosen, projections = supports.of(column, free)
    blocks[chosen] = blocks[chosen] @ projections
    held = supports.of(joints, supports.held)[1]
    blocks[len(bar) :][is_supported] += held * scale[is_supported, None, None]
    order = np.argsort(row * len(points) + column, kind="stable")
    starts = offsets(np.bincount(row, minlength=len(own)), np.int64)
    shape = dimension * len(own), points.size
    rows = sp.bsr_matrix((blocks[order], column[order], starts), shape).tocsr()
    rows.sum_duplicates()
    return rows, scale


def to_petsc(rows: sp.csr_matrix, comm: PETSc.Comm, block_size: int | None = None) -> PETSc.Mat:
    """A square matrix from each rank's rows."""
    if max(rows.nnz, rows.shape[1]) > np.iinfo(PETSc.IntType).max:
        raise FretsawError("the matrix is too large for 32-bit indices: use a 64-bit PETSc")
    sizes = rows.shape[0], rows.shape[1]
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes((sizes, sizes), block_size)
    matrix.setType("aij")
    matrix.setPreallocationCSR(csr)
    matrix.assemble()
    return matrix


def attach_rigid_modes(matrix: PETSc.Mat, points: Floats) -> None:
    """Orthonormal, as GAMG needs them."""
    team, b = Team(matrix.getComm()), matrix.getBlockSize()
    centred = points - team.sum(points.sum(axis=0)) / team.sum(len(points))
    modes = modes_of(centred, b)
    modes = modes.reshape(-1, modes.shape[2])
    for k in range(modes.shape[1]):  # in turn, so that the translations stay pure
        before = team.sum(modes[:, k] @ modes[:, k]) ** 0.5
        modes[:, k] -= modes[:, :k] @ team.sum(modes[:, :k].T @ modes[:, k])
        size = team.sum(modes[:, k] @ modes[:, k]) ** 0.5
        modes[:, k] *= (
            1 / size if size > 1e-8 * before else 0
        )  # a straight truss turns without moving
    moving = np.flatnonzero(team.sum(modes.any(axis=0).astype(int)))
    vectors = [matrix.createVecRight() for _ in moving]
    for vector, k in zip(vectors, moving, strict=True):
        vector.array_w[:] = modes[:, k]
    space = PETSc.NullSpace().create(vectors=vectors, comm=team.comm)
    matrix.setNearNullSpace(space)
    for each in (space, *vectors):
        each.destroy()
