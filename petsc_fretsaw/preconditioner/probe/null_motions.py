"""Motions that strain nothing. Every verdict rests on one, checked against the true operator."""

import numpy as np
from petsc4py import PETSc

from ...cholesky.fronts import NULL_ENERGY
from ...runtime.arrays import Floats
from ...runtime.ranks.krylov import inner_ksp
from ...runtime.ranks.operators import times
from ..extension.storage import FLOPPY
from ..levels.cycle import Cycle

_ROUNDS, _ITERATIONS = 6, 200  # of inner CG: more would only tell softer motions from null ones
# What that energy implies in a semidefinite matrix. In any other, work can cancel by chance.
_NULL_FORCE = 1e-6
_PER_ROUND = 1e-5  # of the strain: a closer solve would be lost in rounding
_UNSTRAINED = 1e-11  # a strain whose energy is far below that of any sound motion


class Budget:
    """The products with the operator that our own searches may still take in one solve."""

    def __init__(self, products: float = np.inf) -> None:
        self.left, self.is_spent = products, False

    def take(self, wanted: int) -> int:
        """Returns as many as there are."""
        granted = int(min(wanted, self.left))
        self.left -= granted
        self.is_spent |= granted == 0
        return granted


def driven_motion(
    cycle: Cycle, operator: PETSc.Mat, load: Floats, least: float, budget: Budget
) -> Floats | None:
    """The null mode on which the load does most work, of size 1; None below the work `least`."""
    if cycle.is_floppy:
        column = load[:, None] / cycle.scale[:, None]
        for _ in range(2):  # this keeps null modes, and shrinks all that is stiffer than the shift
            cycle.respond(FLOPPY.shift * cycle.scale[:, None] * column, column, raw=True)
        motion, rounds = column[:, 0], _ROUNDS
    else:
        motion = cycle.team.sum(cycle.null_modes @ load) @ cycle.null_modes
        budget, rounds = Budget(), 0
    motion[cycle.empty] = load[cycle.empty] / cycle.scale[cycle.empty]
    return null_component(cycle, operator, motion, least, budget, rounds)


def null_component(
    cycle: Cycle,
    operator: PETSc.Mat,
    motion: Floats,
    least: float,
    budget: Budget,
    rounds: int = _ROUNDS,
) -> Floats | None:
    """What a motion leaves once its strain is solved away, at size 1; None below `least`."""
    for left in range(rounds, -1, -1):
        size = cycle.size_of_motion(motion)
        if not least < size < np.inf or not budget.take(1):
            break
        motion, least = motion / size, least / size
        force = times(operator, motion)
        if abs(cycle.dot(motion, force)) <= NULL_ENERGY and cycle.size_of_load(force) < _NULL_FORCE:
            return motion
        if left:
            motion = motion - _solve_roughly(cycle, operator, force, budget)
    return None


def unsettled(
    cycle: Cycle, operator: PETSc.Mat, force: Floats, allowed: float, most: int
) -> Floats | None:
    """The response to a force, unless CG soon leaves no row more than is `allowed` in its scale."""
    if len(modes := cycle.null_modes):
        force = force - cycle.scale * (cycle.team.sum(modes @ force) @ modes)
    limit = allowed * cycle.root
    limit[cycle.empty] = np.inf

    def is_settled(residual: Floats) -> bool:
        return not cycle.team.any((np.abs(residual) > limit).any())

    def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
        if is_settled(x.array_r):
            y.set(0)  # which ends the solve
        else:
            cycle.apply(x.array_r[:, None], y.array_w[:, None])

    if most < 1 or is_settled(force):
        return None
    with inner_ksp(operator, apply) as (ksp, x, load):
        ksp.setTolerances(rtol=0.0, max_it=most)
        load.array_w[:] = force
        ksp.solve(load, x)
        return None if ksp.getResidualNorm() == 0 else x.array_r.copy()


def _solve_roughly(cycle: Cycle, operator: PETSc.Mat, force: Floats, budget: Budget) -> Floats:
    def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
        if cycle.is_floppy:
            cycle.respond(x.array_r[:, None], y.array_w[:, None], raw=True)
        else:
            cycle.apply(x.array_r[:, None], y.array_w[:, None])

    granted = budget.take(_ITERATIONS + 1) - 1  # CG may take one product more than it counts
    if granted < 1:
        return np.zeros(len(force))
    with inner_ksp(operator, apply) as (ksp, x, load):
        ksp.setTolerances(rtol=_PER_ROUND, atol=_UNSTRAINED, max_it=granted)
        load.array_w[:] = force
        ksp.solve(load, x)
        budget.left += granted - ksp.its
        return x.array_r.copy()
