"""Motions that strain nothing. Every verdict rests on one, checked against the true operator."""

import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...cholesky.fronts import NULL_ENERGY
from ...runtime.arrays import Floats
from ...runtime.ranks.krylov import inner_ksp
from ...runtime.ranks.operators import times
from ..matrix.rows import SOFT
from ..multigrid.cycle import Cycle

_ROUNDS, _ITERATIONS = 6, 200  # of inner CG: more would only tell softer motions from null ones
# Times the root of a null mode's energy: the force that this implies in a semidefinite matrix. In
# any other, work can cancel by chance.
_NULL_FORCE = 20.0
_PER_ROUND = 1e-5  # of the strain: a closer solve would be lost in rounding
_UNSTRAINED = 1e-11  # a strain whose energy is far below that of any sound motion
_HIDDEN = 30.0  # times the root of the energy of one apply: that of the solution is less
_FINEST = 1e-9  # of a load: a closer solve would be lost in rounding
ROUNDING = 1e-15  # of a motion's size: the load that a product with the matrix leaves unbalanced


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


def null_energy(cycle: Cycle, motion: Floats) -> float:
    """The most that rounding leaves in a null mode of size 1 that is like this motion."""
    return max(NULL_ENERGY, cycle.blur(motion, motion))


def driven_modes(
    cycle: Cycle, operator: PETSc.Mat, load: Floats, is_own: bool, least: float, budget: Budget
) -> Floats | None:
    """Null modes, in rows, that take the load's whole share: all, under the cycle's own matrix."""
    if is_own and len(cycle.null_modes) and not cycle.team.any(load[cycle.empty].any()):
        return cycle.null_modes
    motion = driven_motion(cycle, operator, load, least, budget)
    return None if motion is None else motion[None]


class Imbalance(NamedTuple):
    motion: Floats  # the null mode on which a load does most work, of size 1
    work: float
    slack: float  # the work that rounding would explain


def imbalance(
    cycle: Cycle, operator: PETSc.Mat, modes: Floats, load: Floats, allowed: float, budget: Budget
) -> Imbalance:
    """Of a load f, on null modes that are only estimates. Work within what is `allowed` is rough.

    An estimate z + e takes f^T e = x^T A (z + e) too much work, where x solves for the rest of the
    load. That is under the root of the two energies. So where it could matter, x is found, and
    the residual's work counts: that of a refined mode, for all modes in one solve.
    """

    def weigh(force: Floats, x: Floats | None) -> Imbalance:
        works = cycle.team.sum(modes @ force)
        work = math.hypot(*works)
        motion = works / (work or 1) @ modes
        if x is None or has_swollen(cycle, x, load):  # as by a mode that is not known
            return Imbalance(motion, work, 0.0)
        return Imbalance(motion, work, slack_of(cycle, x, motion))

    if (found := weigh(load, None)).work <= allowed:
        return found
    found, strain = (
        weigh(load, x := cycle.solve(load, modes)),
        null_energy(cycle, found.motion) ** 0.5,
    )
    least, most = ROUNDING * cycle.size_of_motion(x), _HIDDEN * abs(cycle.dot(x, load)) ** 0.5
    if not least < found.work < most * strain:
        return found
    x = _solve_roughly(cycle, operator, load, (_FINEST, allowed / strain / 10), budget, modes)
    return weigh(load - times(operator, x), x)


def has_swollen(cycle: Cycle, solution: Floats, load: Floats) -> bool:
    if not (size := cycle.size_of_motion(solution)) > 0:
        return False
    motion = solution / size
    return abs(cycle.dot(motion, load)) < size * max(SOFT, cycle.blur(motion, motion))


def slack_of(cycle: Cycle, solution: Floats, mode: Floats) -> float:
    """The work on a null mode that rounding leaves in a solution's residual."""
    return ROUNDING * cycle.size_of_motion(solution) + cycle.blur(solution, mode)


def driven_motion(
    cycle: Cycle, operator: PETSc.Mat, load: Floats, least: float, budget: Budget
) -> Floats | None:
    """The null mode on which the load does most work, of size 1; None below the work `least`."""
    if cycle.is_floppy:
        column = load[:, None] / cycle.scale[:, None]
        for _ in range(2):  # this keeps null modes, and shrinks all that is stiffer than the shift
            cycle.respond(cycle.coarsest.shift * cycle.scale[:, None] * column, column, raw=True)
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
        force, limit = times(operator, motion), null_energy(cycle, motion)
        is_slack = abs(cycle.dot(motion, force)) <= limit
        if is_slack and cycle.size_of_load(force) < _NULL_FORCE * limit**0.5:
            return motion
        if left:  # a closer solve would take the mode too, for the stiffness that rounding lends it
            goal = _PER_ROUND, max(_UNSTRAINED, (limit - NULL_ENERGY) ** 0.5 / 10)
            motion = motion - _solve_roughly(cycle, operator, force, goal, budget)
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


def _solve_roughly(
    cycle: Cycle,
    operator: PETSc.Mat,
    force: Floats,
    goal: tuple[float, float],
    budget: Budget,
    ignored: Floats | None = None,
) -> Floats:
    """The `goal` is relative, and absolute."""

    def apply(x: PETSc.Vec, y: PETSc.Vec) -> None:
        if cycle.is_floppy and ignored is None:
            cycle.respond(x.array_r[:, None], y.array_w[:, None], raw=True)
        else:
            cycle.apply(x.array_r[:, None], y.array_w[:, None], ignored)

    granted = budget.take(_ITERATIONS + 1) - 1  # CG may take one product more than it counts
    if granted < 1:
        return np.zeros(len(force))
    with inner_ksp(operator, apply) as (ksp, x, load):
        ksp.setTolerances(*goal, max_it=granted)
        load.array_w[:] = force
        ksp.solve(load, x)
        budget.left += granted - ksp.its
        budget.is_spent |= budget.left < 1
        return x.array_r.copy()
