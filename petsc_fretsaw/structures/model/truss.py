"""A truss, its supports and its load cases; and their solutions."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from ...errors import FretsawError
from ...preconditioner.setup.reading import LABELS
from ...runtime.arrays import Floats, Ints
from ...runtime.graph import distinct_pairs
from ...runtime.progress import report
from . import validation
from .assembly import (
    attach_rigid_modes,
    bar_axes,
    pulls_on_joints,
    stiffness_rows,
    to_petsc,
)
from .distribution import Distribution, by_coordinates, in_order
from .loading import LoadCase
from .solving import Solved, solve_system
from .supports import Directed, Supports, check_supports, gather_supports


@dataclass(frozen=True)
class Solution:
    """Whole, on every rank."""

    displacements: Floats  # per joint
    forces: Floats  # per bar; tension is positive
    reactions: Floats  # per joint: what the supports and springs put on the truss
    iterations: int
    residuals: Floats  # the KSP's convergence history
    stresses: Floats | None = None  # per bar, if the areas are known
    loads: Floats | None = None  # per joint, with the self-weight


class Truss(LoadCase):
    """Pin-jointed bars, in the plane or in space. Under MPI, every rank describes the whole truss.

    `joints` are rows of coordinates, and `bars` and `triangles` rows of joints, counted from 0.
    `bars` keep their order. The sides of `triangles` that are not among them follow, sorted by
    their joints. The stiffness is `ea`, or `area` times `modulus`: each one number, or one for each
    bar. `joint_labels` and `bar_labels` are what messages and result files call them.
    """

    def __init__(
        self,
        joints: ArrayLike,
        bars: ArrayLike = (),
        *,
        triangles: ArrayLike = (),
        ea: ArrayLike | None = None,
        area: ArrayLike | None = None,
        modulus: ArrayLike | None = None,
        joint_labels: ArrayLike | None = None,
        bar_labels: ArrayLike | None = None,
    ) -> None:
        self.joints = validation.checked_points(joints)
        self.bars = validation.checked_cells(bars, "bar", 2, len(self.joints))
        faces = validation.checked_cells(triangles, "triangle", 3, len(self.joints))
        if len(faces):
            sides = faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
            pairs, number = distinct_pairs(np.r_[self.bars, sides])
            self.bars = np.r_[self.bars, np.delete(pairs, number[: len(self.bars)], axis=0)]
        self.joint_labels = validation.checked_labels(joint_labels, len(self.joints), "joint")
        self.bar_labels = labels = validation.checked_labels(bar_labels, len(self.bars), "bar")
        validation.check_geometry(self.joints, self.bars, self.joint_labels, labels)
        self.area = None if area is None else validation.checked_positive(area, labels, "area")
        if modulus is not None and ea is None and self.area is not None:
            ea = self.area * validation.checked_positive(modulus, labels, "modulus")
        elif modulus is not None or (ea is None and area is not None):
            raise FretsawError("give ea, or area and modulus, or ea and area")
        self.ea = validation.checked_positive(1.0 if ea is None else ea, labels, "ea")
        self.held = np.zeros(self.joints.shape, bool)
        self.groups: dict[str, Ints] = {}
        self.bar_groups: dict[str, Ints] = {}
        self.cases: dict[str, LoadCase] = {}
        self._directed: list[Directed] = []
        super().__init__(self)

    def pin(self, joints: ArrayLike) -> None:
        """Hold joints in all directions. Give one joint, a list, a boolean mask or a group."""
        self.held[self._joints(joints)] = True

    def roller(self, joints: ArrayLike, along: str | ArrayLike = "x") -> None:
        """Let joints slide along an axis, two axes such as "xy", or a vector; hold all else."""
        chosen, axes = self._joints(joints), validation.AXES[: self.joints.shape[1]]
        if isinstance(along, str):
            if not 0 < len(along) == len(set(along) & set(axes)) < len(axes):
                known = "'x' or 'y'" if len(axes) == 2 else "one or two of 'x', 'y' and 'z'"
                raise FretsawError(f"a roller slides along {known}, or a vector, not {along!r}")
            self.held[chosen] |= [axis not in along for axis in axes]
            return
        unit = validation.checked_directions(along, self.joint_labels[chosen], len(axes))
        for across in np.linalg.svd(unit[:, None, :])[2].swapaxes(0, 1)[1:]:
            self.hold(chosen, across)

    def hold(self, joints: ArrayLike, direction: str | ArrayLike) -> None:
        """Hold joints in one `direction`: "x", "y", "z", a vector, or a vector for each."""
        chosen = self._joints(joints)
        unit = validation.checked_directions(
            direction, self.joint_labels[chosen], self.held.shape[1]
        )
        is_axis = np.count_nonzero(unit, axis=1) == 1
        self.held[chosen[is_axis], np.abs(unit[is_axis]).argmax(axis=1)] = True
        rigid = np.full(np.count_nonzero(~is_axis), np.inf)
        self._directed.append(Directed(chosen[~is_axis], unit[~is_axis], rigid))

    def spring(self, joints: ArrayLike, stiffness: ArrayLike, direction: str | ArrayLike) -> None:
        """Springs to the ground, of one `stiffness` or one each. `direction` is as in `hold`."""
        chosen = self._joints(joints)
        labels, given = self.joint_labels[chosen], validation.numbers(stiffness, "a stiffness")
        if given.shape not in ((), chosen.shape):
            raise FretsawError(f"a spring's stiffness must be one number, or {len(chosen)} of them")
        given = np.broadcast_to(given, chosen.shape)
        message = "the spring at joint {} is not positive and finite: correct it"
        validation.refuse_first(~((given > 0) & np.isfinite(given)), labels, message)
        unit = validation.checked_directions(direction, labels, self.held.shape[1])
        self._directed.append(Directed(chosen, unit, given))

    def case(self, name: str) -> LoadCase:
        """The load case of this name, new if need be. The truss's own loads are no part of it."""
        if name not in self.cases:
            self.cases[name] = LoadCase(self)
        return self.cases[name]

    def assemble(self, comm: Any = None) -> tuple[PETSc.Mat, PETSc.Vec]:
        """The stiffness matrix, with its rigid-body modes, and the load, in the joints' own order.

        `comm` is a communicator of PETSc or mpi4py, and the whole world by default. Collective.
        """
        return assemble_truss(self, in_order(len(self.joints), comm))

    def solve(self, comm: Any = None, *, options_prefix: str | None = None) -> Solution:
        """Solve for the truss's own loads. The joints are spread over `comm` in compact parts.

        The KSP obeys those of PETSc's options that start with `options_prefix`. Collective.
        """
        if self.cases and not (self.loads.any() or self.settlements.any() or self.strains.any()):
            raise FretsawError("all loads are in load cases: call solve_cases")
        return self._solve({"": self}, comm, options_prefix)[""]

    def solve_cases(
        self, comm: Any = None, *, options_prefix: str | None = None
    ) -> dict[str, Solution]:
        """Solve all `cases` on one set-up. `comm` and `options_prefix` are as in `solve`."""
        if not self.cases:
            raise FretsawError("there is no load case: add one with case(name), or call solve")
        if self.loads.any() or self.settlements.any() or self.strains.any():
            raise FretsawError("the truss's own loads are in no load case: add them to one")
        return self._solve(self.cases, comm, options_prefix)

    def _solve(
        self, cases: dict[str, LoadCase], comm: Any, prefix: str | None
    ) -> dict[str, Solution]:
        supports = supports_of(self)
        check_supports(self.joints, self.bars, supports, self.joint_labels)
        loads = {name: self._free_load(case, supports) for name, case in cases.items()}
        report(f"assembling {len(self.bars)} bars")
        with ExitStack() as cleanup:
            spread = by_coordinates(self.joints, comm)
            matrix, _ = self._matrix(supports, spread)
            cleanup.callback(matrix.destroy)
            own_loads = {name: load[spread.mine].ravel() for name, load in loads.items()}
            solved = solve_system(matrix, own_loads, prefix)
        return {
            name: self._solution(cases[name], supports, spread, each)
            for name, each in solved.items()
        }

    def _matrix(self, supports: Supports, spread: Distribution) -> tuple[PETSc.Mat, Floats]:
        ea, place = validation.checked_positive(self.ea, self.bar_labels, "ea"), spread.places()
        given = self.joints[spread.order], place[self.bars], ea, supports.renumbered(place)
        rows, scale = stiffness_rows(*given, spread.own)
        matrix = to_petsc(rows, spread.comm, self.joints.shape[1])
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setAttr(LABELS, self.joint_labels[spread.order])
        attach_rigid_modes(matrix, self.joints[spread.mine])
        return matrix, scale

    def _bar_forces(self, case: LoadCase, moved: Floats) -> tuple[Floats, Floats]:
        """Their tensions, and all forces on each joint but those of rigid supports and springs."""
        axis, length = bar_axes(self.joints, self.bars)
        stretch = np.sum((moved[self.bars[:, 1]] - moved[self.bars[:, 0]]) * axis, axis=1)
        forces = self.ea * (stretch / length - case.strains)
        return forces, case.loads + pulls_on_joints(len(moved), self.bars, axis, forces)

    def _free_load(self, case: LoadCase, supports: Supports) -> Floats:
        """What is unbalanced once the supports have settled and all else is still."""
        settled, load = case.settlements, case.loads
        if settled.any() or case.strains.any():
            astray = np.abs(settled - supports.times(supports.held, settled)).max(axis=1)
            message = "joint {} settles in a direction that is not held: add a support there"
            bad = astray > 1e-9 * np.abs(settled).max(axis=1)
            validation.refuse_first(bad, self.joint_labels, message)
            load = self._bar_forces(case, settled)[1] - supports.times(supports.springs, settled)
        free = load - supports.times(supports.held, load)
        message = "the forces on joint {} are too large for double precision: use other units"
        validation.refuse_first(~np.isfinite(free).all(axis=1), self.joint_labels, message)
        return free

    def _solution(
        self, case: LoadCase, supports: Supports, spread: Distribution, solved: Solved
    ) -> Solution:
        moved = spread.in_users_order(solved.x.reshape(self.joints.shape))
        moved = moved - supports.times(supports.held, moved) + case.settlements
        forces, acting = self._bar_forces(case, moved)
        of_springs = -supports.times(supports.springs, moved)
        reactions = of_springs - supports.times(supports.held, acting + of_springs)
        stresses = None if self.area is None else forces / self.area
        loads = case.loads.copy()
        return Solution(
            moved, forces, reactions, solved.iterations, solved.residuals, stresses, loads
        )


def supports_of(truss: Truss) -> Supports:
    return gather_supports(truss.held, truss._directed)


def assemble_truss(truss: Truss, spread: Distribution) -> tuple[PETSc.Mat, PETSc.Vec]:
    supports, mine = supports_of(truss), spread.mine
    load = truss._free_load(truss, supports)
    matrix, scale = truss._matrix(supports, spread)
    vector = matrix.createVecLeft()
    vector.array_w[:] = (load[mine] + scale[:, None] * truss.settlements[mine]).ravel()
    return matrix, vector
