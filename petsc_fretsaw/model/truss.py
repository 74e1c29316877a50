"""A truss, its supports and its loads; and its solution."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from ..arrays import Floats
from ..errors import FretsawError
from ..topology.faces import distinct_pairs
from . import validation
from .assembly import attach_rigid_modes, bar_axes, own_joints, stiffness_rows, to_petsc
from .solving import solve_system


@dataclass(frozen=True)
class Solution:
    """Whole, on every rank."""

    displacements: Floats  # (joints, 2)
    forces: Floats  # per bar; tension is positive
    reactions: Floats  # (joints, 2): what the supports put on the truss
    iterations: int
    residuals: Floats  # the KSP's convergence history


class Truss:
    """Pin-jointed bars in the plane. Under MPI, every rank describes the whole truss.

    `bars` keep their order. The sides of `triangles` that are not among them follow, sorted by
    their joints. `ea` is the area times the elastic modulus: one number, or one for each bar.
    """

    def __init__(
        self,
        joints: ArrayLike,
        bars: ArrayLike = (),
        *,
        triangles: ArrayLike = (),
        ea: ArrayLike = 1.0,
    ) -> None:
        self.joints = validation.checked_points(joints)
        given = validation.checked_cells(bars, "bar", 2, len(self.joints))
        faces = validation.checked_cells(triangles, "triangle", 3, len(self.joints))
        pairs, number = distinct_pairs(np.r_[given, faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)])
        self.bars = np.r_[given, np.delete(pairs, number[: len(given)], axis=0)]
        validation.check_bars(self.joints, self.bars)
        self.ea = validation.checked_stiffness(ea, len(self.bars))
        self.held = np.zeros(self.joints.shape, bool)
        self.loads = np.zeros(self.joints.shape)

    def pin(self, joints: ArrayLike) -> None:
        """Hold joints in both directions. Give one joint, a list, or a boolean mask."""
        self.held[validation.checked_selection(joints, len(self.joints))] = True

    def roller(self, joints: ArrayLike, along: str = "x") -> None:
        """Let joints slide along "x" or "y", and hold them across it."""
        if along not in ("x", "y"):
            raise FretsawError(f"a roller slides along 'x' or 'y', not {along!r}")
        self.held[validation.checked_selection(joints, len(self.joints)), int(along == "x")] = True

    def load(self, joints: ArrayLike, force: ArrayLike) -> None:
        """Add the force (fx, fy) to each of the joints, or one row of `force` to each."""
        chosen = validation.checked_selection(joints, len(self.joints))
        values = validation.numbers(force, "a force")
        if values.shape not in ((2,), (len(chosen), 2)):
            raise FretsawError(f"a force must be (fx, fy), or {len(chosen)} such rows")
        bad = np.broadcast_to(~np.isfinite(values).all(axis=-1), len(chosen))
        if bad.any():
            raise FretsawError(f"the load on joint {chosen[bad][0]} is not finite: correct it")
        np.add.at(self.loads, chosen, values)

    def assemble(self, comm: Any = None) -> tuple[PETSc.Mat, PETSc.Vec]:
        """The distributed stiffness matrix, with its rigid-body modes, and the load. Collective."""
        comm = PETSc.COMM_WORLD if comm is None else PETSc.Comm(comm)
        own = own_joints(len(self.joints), comm)
        ea = validation.checked_stiffness(self.ea, len(self.bars))
        matrix = to_petsc(stiffness_rows(self.joints, self.bars, ea, self.held, own), comm, 2)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        mine = slice(own.start, own.stop)
        attach_rigid_modes(matrix, self.joints[mine])
        load = matrix.createVecLeft()
        load.array_w[:] = np.where(self.held[mine], 0, self.loads[mine]).ravel()
        return matrix, load

    def solve(self, comm: Any = None, *, options_prefix: str | None = None) -> Solution:
        """Solve through a KSP that obeys PETSc's options. Collective."""
        validation.check_supports(self.joints, self.bars, self.held)
        with ExitStack() as cleanup:
            matrix, load = self.assemble(comm)
            cleanup.callback(matrix.destroy)
            cleanup.callback(load.destroy)
            solved = solve_system(matrix, load, options_prefix)
        moved = np.where(self.held, 0, solved.x.reshape(-1, 2))
        axis, length = bar_axes(self.joints, self.bars)
        stretch = np.sum((moved[self.bars[:, 1]] - moved[self.bars[:, 0]]) * axis, axis=1)
        forces = self.ea / length * stretch
        pulls = (forces[:, None] * axis)[:, None, :] * [[1], [-1]]
        on_joints = np.column_stack(
            [np.bincount(self.bars.ravel(), pulls[:, :, k].ravel(), len(moved)) for k in range(2)]
        )
        reactions = np.where(self.held, -on_joints - self.loads, 0)
        return Solution(moved, forces, reactions, solved.iterations, solved.residuals)
