"""Motions that strain nothing. Every verdict rests on one, checked against the true operator."""

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats
from ..factor.fronts import NULL_ENERGY
from ..methods.method import FLOPPY
from ..parallel.krylov import inner_cg
from ..solver.cycle import Cycle
from ..solver.preconditioner import times

_ROUNDS, _ITERATIONS = 6, 200


def driven_motion(cycle: Cycle, operator: PETSc.Mat, load: Floats, least: float) -> Floats | None:
    """The null mode on which the load does most work, of size 1; None below the work `least`."""
    if len(cycle.null_modes):
        motion = cycle.team.sum(cycle.null_modes @ load) @ cycle.null_modes
        return null_component(cycle, operator, motion, least, rounds=0)
    if not cycle.is_floppy:
        return None
    motion = load[:, None] / cycle.scale[:, None]
    for _ in range(2):  # this keeps null modes, and shrinks all that is stiffer than the shift
        cycle.respond(FLOPPY.shift * cycle.scale[:, None] * motion, motion, raw=True)
    return null_component(cycle, operator, motion[:, 0], least)


def null_component(
    cycle: Cycle, operator: PETSc.Mat, motion: Floats, least: float, rounds: int = _ROUNDS
) -> Floats | None:
    """What a motion leaves once its strain is solved away, at size 1; None below `least`."""
    for left in range(rounds, -1, -1):
        size = cycle.size_of_motion(motion)
        if not least < size < np.inf:
            break
        motion, least = motion / size, least / size
        force = times(operator, motion)
        if abs(cycle.dot(motion, force)) <= NULL_ENERGY:
            return motion
        if left:
            motion = motion - _solve_roughly(cycle, operator, force)
    return None


def _solve_roughly(cycle: Cycle, operator: PETSc.Mat, force: Floats) -> Floats:
    def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
        if cycle.is_floppy:
            cycle.respond(x.array_r[:, None], y.array_w[:, None], raw=True)
        else:
            cycle.apply(x.array_r[:, None], y.array_w[:, None])

    with inner_cg(operator, apply) as (ksp, x, load):
        ksp.setTolerances(rtol=1e-5, atol=1e-11, max_it=_ITERATIONS)
        load.array_w[:] = force
        ksp.solve(load, x)
        return x.array_r.copy()
