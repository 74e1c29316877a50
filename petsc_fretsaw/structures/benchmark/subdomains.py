"""The unassembled matrix that PCBDDC needs: each rank's own elements, in a MATIS.

A truss or a frame has none that would do: at a rank's border its own bars leave joints dangling.
"""

from contextlib import ExitStack

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ...runtime.ranks.operators import owned
from ..gallery.assembled import Structure
from ..model.assembly import to_petsc
from ..model.distribution import Distribution

COORDINATES = "petsc_fretsaw.coordinates"  # an attribute: of each own row, to choose corners by


def unassembled(
    model: Structure, matrix: PETSc.Mat, spread: Distribution, cleanup: ExitStack
) -> PETSc.Mat:
    """Collective."""
    b, own = matrix.getBlockSize(), spread.own
    elements, matrices = spread.places()[model.elements], model.matrices
    is_own = (elements.max(axis=1) >= own.start) & (elements.max(axis=1) < own.stop)
    joints = np.union1d(elements[is_own], own).astype(PETSc.IntType)
    rows = b * np.searchsorted(joints, elements[is_own])[:, :, None] + np.arange(b)
    rows = rows.reshape(-1, width := matrices.shape[1])
    places = np.repeat(rows, width, axis=1).ravel(), np.tile(rows, width).ravel()
    free = sp.diags(1.0 * np.repeat(~model.held[spread.order[joints]], b))
    local = free @ sp.csr_matrix((matrices[is_own].ravel(), places), free.shape) @ free

    numbering = owned(cleanup, PETSc.LGMap().create(joints, b, spread.comm))
    result = owned(cleanup, PETSc.Mat().create(spread.comm))
    result.setSizes(matrix.getSizes(), b)
    result.setType("is")
    result.setLGMap(numbering, numbering)
    # What the elements leave of the diagonal is a support, which the ranks at that row share.
    everywhere = (b * joints[:, None] + np.arange(b)).ravel()
    mine = np.zeros((3, matrix.getSize()[0]))
    mine[0, everywhere], mine[1, everywhere] = local.diagonal(), 1
    mine[2, b * own.start : b * own.stop] = owned(cleanup, matrix.getDiagonal()).array_r
    summed, holders, diagonal = spread.comm.tompi4py().allreduce(mine)[:, everywhere]
    local = sp.csr_matrix(local + sp.diags((diagonal - summed) / holders))
    local.sort_indices()
    result.setISLocalMat(owned(cleanup, to_petsc(local, PETSc.COMM_SELF, b)))
    result.assemble()
    result.setOption(PETSc.Mat.Option.SPD, True)
    result.setNearNullSpace(owned(cleanup, matrix.getNearNullSpace()))
    result.setAttr(COORDINATES, np.repeat(model.joints[spread.mine], b, axis=0))
    return result
