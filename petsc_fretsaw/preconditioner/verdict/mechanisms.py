"""Tell mechanisms from the rigid motions of free pieces, and name the joints that move."""

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Flags, Floats
from ...runtime.ranks.operators import times
from ..fretsaw.links.recognise import BEAM
from ..multigrid.vectors import random_loads
from ..probe.null_motions import Budget, driven_motion, null_component
from ..setup.preconditioner import Preconditioner

# Of the largest motion. A floppy network's null modes are mixed with its softest other motions.
_MOVING, _MOVING_IF_FLOPPY = 1e-6, 1e-3
_LEAST_WORK = 1e-3  # of a random load on a null mode, which is near 1 as a rule
_SUPPORTED = 1e-9  # of a row's scale: a shift of a free piece leaves only rounding


def moving_joints(solver: Preconditioner, motion: Floats) -> Flags:
    """Per local joint. Collective."""
    size = np.abs(solver.built.part.by_joint(motion)).max(axis=1, initial=0)
    least = _MOVING_IF_FLOPPY if solver.cycle.is_floppy or solver.cycle.rounding.error else _MOVING
    return size > least * solver.team.max(size.max(initial=0))


def remedy(solver: Preconditioner) -> str:
    link = solver.built.reading.link
    return f"Add a {link} or a support there" if link else "Add a support or a tie there"


def describe_mechanism(solver: Preconditioner, matrix: PETSc.Mat) -> str | None:
    """A warning, unless every null mode is a rigid motion of a free piece. Collective."""
    cycle, part, team = solver.cycle, solver.built.part, solver.team
    if not cycle.is_singular:
        return None
    load = random_loads(cycle, 1)[:, 0]
    motion = driven_motion(cycle, matrix, load, _LEAST_WORK, Budget())
    if motion is None:
        return None
    moving, (free, pieces) = moving_joints(solver, motion), _free_pieces(solver, matrix)
    dimension = solver.built.reading.dimension  # any row beyond those of a solid is a scalar field
    rigid = part.b + (part.b >= dimension) * dimension * (dimension - 1) // 2
    held = moving & ~free
    if cycle.rounding.error and team.any(held.any()):
        held &= _moving_alone(solver, matrix, motion, ~free)
    if team.any(held.any()):
        moving = held
        if _only_turn(solver, matrix, moving):
            return None
    else:
        estimate = cycle.dot(motion, load) ** 2 / 2  # that work squared is near the count
        count = estimate if cycle.is_floppy else cycle.null_count
        if count <= pieces * (part.b if solver.built.reading.link is BEAM else rigid):
            return None
    return (
        f"the structure has a mechanism: {part.name_joints(moving)} can move without straining it."
        f" {remedy(solver)}. Until then, only loads that leave this motion alone can be"
        " solved. (A part too slender or soft for double precision looks the same.)"
    )


def _moving_alone(
    solver: Preconditioner, matrix: PETSc.Mat, motion: Floats, pieces: Flags
) -> Flags:
    """Rounding mixes other pieces' soft motions into a null mode. Alone, those are strained."""
    cycle, part = solver.cycle, solver.built.part
    motion = motion * np.repeat(pieces, part.b)[part.own_slots()]
    least = _MOVING_IF_FLOPPY * cycle.size_of_motion(motion)
    found = null_component(cycle, matrix, motion, least, Budget())
    return np.zeros_like(pieces) if found is None else moving_joints(solver, found)


def _negligible(solver: Preconditioner) -> float:
    return max(_SUPPORTED, 30 * solver.cycle.rounding.error)


def _only_turn(solver: Preconditioner, matrix: PETSc.Mat, moving: Flags) -> bool:
    """Whether these are the rotations of beams among solids, which spin and displace nothing.

    Their rows pass for joints of their own, whose couplings to the true ones are skew.
    """
    part, forces = solver.built.part, []
    if part.b != 3:
        return False
    for axis in np.eye(3):
        force = times(matrix, np.outer(moving, axis).ravel()[part.own_slots()])
        forces.append(part.by_joint(force)[~moving])
    couplings = np.stack(forces, axis=2)
    parts = couplings + couplings.swapaxes(1, 2), couplings
    symmetric, whole = solver.team.max(np.array([np.abs(each).max(initial=0) for each in parts]))
    return bool(symmetric < _negligible(solver) * whole)


def _free_pieces(solver: Preconditioner, matrix: PETSc.Mat) -> tuple[Flags, int]:
    """Which local joints lie in unsupported pieces of several joints, and how many those are."""
    part, team, scale = solver.built.part, solver.team, solver.cycle.scale
    own, piece = slice(part.joints.ghosts, None), part.pieces(solver.built.reading.rows.present)
    shift = np.zeros((part.blocks.joints, part.b))
    shift[:, : solver.built.reading.dimension] = 1
    force = times(matrix, shift.ravel()[part.own_slots()])
    held = np.abs(part.by_joint(force / scale)).max(axis=1, initial=0) > _negligible(solver)
    supported = np.concatenate(team.gather(np.unique(piece[held])))
    several = np.concatenate(
        team.gather(np.unique(piece[own][piece[own] != part.joints.ids()[own]]))
    )
    free = np.setdiff1d(several, supported)
    return np.isin(piece, free), len(free)
