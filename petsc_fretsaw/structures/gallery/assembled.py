"""A structure of finite elements, and its assembly."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ...runtime.arrays import Flags, Floats, Ints
from ..model.assembly import attach_rigid_modes, to_petsc
from ..model.distribution import Distribution, in_order
from .integration import Elements
from .shapes import Random, held_and_loaded


@dataclass(frozen=True)
class Structure:
    """Made by `gallery.structure`."""

    joints: Floats
    elements: Ints
    matrices: Floats  # of the elements, joint by joint
    held: Flags  # per joint
    loads: Floats  # per joint, on its translations

    def assemble(self, comm: Any = None) -> tuple[PETSc.Mat, PETSc.Vec]:
        """The matrix and the load on `comm`, as from `Truss.assemble`. Collective."""
        return assemble_structure(self, in_order(len(self.joints), comm))


def assemble_structure(given: Structure, spread: Distribution) -> tuple[PETSc.Mat, PETSc.Vec]:
    own, mine, elements = spread.own, spread.mine, spread.places()[given.elements]
    b = given.matrices.shape[1] // elements.shape[1]
    near: Any = slice(None)
    if spread.comm.size > 1:
        near = ((elements >= own.start) & (elements < own.stop)).any(axis=1)
    dofs = (b * elements[near, :, None] + np.arange(b)).astype(np.int32)
    dofs = dofs.reshape(-1, given.matrices.shape[1])
    places = np.repeat(dofs, dofs.shape[1], axis=1).ravel(), np.tile(dofs, dofs.shape[1]).ravel()
    rows = sp.csr_matrix((given.matrices[near].ravel(), places), (b * len(given.joints),) * 2)
    matrix = to_petsc(rows[b * own.start : b * own.stop], spread.comm, b)
    held = b * own.start + np.flatnonzero(np.repeat(given.held[mine], b))
    matrix.zeroRowsColumns(held.astype(PETSc.IntType))
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    attach_rigid_modes(matrix, given.joints[mine])
    load = matrix.createVecLeft()
    load.array_w[:] = np.pad(given.loads[mine], ((0, 0), (0, b - given.loads.shape[1]))).ravel()
    return matrix, load


def make_structure(
    build: Callable[[int, Random], Elements], joints: int, random: Random
) -> Structure:
    points, elements, matrices = build(joints, random)
    stiffest = np.zeros(len(points))
    np.maximum.at(stiffest, elements, np.trace(matrices, axis1=1, axis2=2)[:, None])
    return Structure(points, elements, matrices, *held_and_loaded(points, stiffest, random))
