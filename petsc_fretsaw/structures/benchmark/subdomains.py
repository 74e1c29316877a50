"""The unassembled matrix that PCBDDC needs: each rank's own elements, in a MATIS."""

from contextlib import ExitStack

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ...runtime.arrays import Flags, Floats, Ints
from ...runtime.ranks.operators import owned
from ..gallery.assembled import Structure
from ..model.assembly import bar_axes, to_petsc
from ..model.distribution import Distribution
from ..model.truss import Truss

COORDINATES = "petsc_fretsaw.coordinates"  # an attribute: of each own row, to choose corners by
_ROUNDING = 1e-9  # of a product with the matrix


def unassembled(
    model: Truss | Structure, matrix: PETSc.Mat, spread: Distribution, cleanup: ExitStack
) -> PETSc.Mat | None:
    """None if the elements and a diagonal do not add up to `matrix`. Collective."""
    b, own = matrix.getBlockSize(), spread.own
    elements, matrices, held = _elements(model, b)
    elements = spread.places()[elements]
    is_own = (elements.max(axis=1) >= own.start) & (elements.max(axis=1) < own.stop)
    joints = np.union1d(elements[is_own], own).astype(PETSc.IntType)
    rows = b * np.searchsorted(joints, elements[is_own])[:, :, None] + np.arange(b)
    rows = rows.reshape(-1, width := matrices.shape[1])
    places = np.repeat(rows, width, axis=1).ravel(), np.tile(rows, width).ravel()
    free = sp.diags(1.0 * ~held[spread.order[joints]].ravel())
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

    x, true, found = (owned(cleanup, matrix.createVecRight()) for _ in range(3))
    x.setRandom()
    matrix.mult(x, true)
    result.mult(x, found)
    found.axpy(-1, true)
    return result if found.norm() <= _ROUNDING * true.norm() else None


def _elements(model: Truss | Structure, b: int) -> tuple[Ints, Floats, Flags]:
    """Their joints and matrices, and the held rows of each joint."""
    if isinstance(model, Structure):
        return model.elements, model.matrices, np.repeat(model.held[:, None], b, axis=1)
    axis, length = bar_axes(model.joints, model.bars)
    both = np.c_[axis, -axis]
    return model.bars, np.einsum("e,ei,ek->eik", model.ea / length, both, both), model.held
