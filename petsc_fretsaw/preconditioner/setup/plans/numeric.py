"""The numeric phase: factor a matrix in a given plan, and check the result."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from ....cholesky.columns import Numbers
from ....cholesky.numeric import Factor, factorise
from ....cholesky.repair import mark_positions
from ....runtime.arrays import NONE, Flags, Floats
from ....runtime.memory import require_memory
from ...extension.coarse import CoarseSettings, Health
from ...extension.extended import Extended
from ...extension.stiffness import copy_stiffness
from ...extension.storage import PLAIN, SINGLE
from ...levels.cycle import Cycle
from ...methods.problem import Problem
from ...probe.cuts import Softness, harmful_cuts, measure_softness
from ...probe.null_modes import Product, list_null_modes, rigid_candidates, suits_null_modes
from ...probe.outcome import Finding, Outcome
from .hierarchy import ExactSolver, list_levels, penalty_levels
from .plan import Plan

_ROUNDED = 1e3  # times the scores that null modes give in single precision
_LOOSENED = 0.25  # of the least stiffness: from here the supports are looked at again
_PER_ROUND = 3.0  # times the score that is worth mending: each round costs as much, and gains less
_OF_COARSE = {Health.UNSOUND: Finding.COARSE_FAILURE, Health.CRAMPED: Finding.SHORT_OF_WORKSPACE}


class Inputs(NamedTuple):
    """What the tries of one set-up share, besides the blocks."""

    times: Product
    may_shift: bool = False  # the factor of an indefinite matrix is then that of A + s D
    is_local: bool = False  # the last change was, so the factor is to be one that can be repaired
    earlier: list[Factor] | None = None  # the first try takes it out, to overwrite it
    held_stiffness: float = np.inf  # the least, of an earlier factor whose body was held
    may_modify: bool = False  # rounding then adds up, which a Krylov method does not mind


def try_plan(problem: Problem, plan: Plan, inputs: Inputs, exactly: ExactSolver) -> Outcome:
    """Only a good outcome leaves anything behind, or uses the values up. Collective."""
    method, symbolic = plan.strategy.method, plan.symbolic
    last = problem.stack(plan.strategy.depth)[-1]
    if not method.is_exact and not problem.team.any(symbolic.cut.any()):
        return Outcome(Finding.NOTHING_TO_CUT)
    if plan.cuts is not None:
        _require_room(problem, plan)
    with problem.watch("extension"):
        copies = copy_stiffness(symbolic, method.links(last), last.reading.rows.scale, last.halo)
    if copies is None:
        return Outcome(Finding.NOT_LINKS)
    with ExitStack() as cleanup:
        with problem.watch("factor"):
            extended = _factor(last, plan, copies, inputs, cleanup)
        if extended.has_negative_pivot:
            position = extended.factor.failed_at
            joint = NONE if position == NONE else symbolic.columns.joint[position]
            return Outcome(Finding.NEGATIVE_PIVOT, failed_at=joint)
        if extended.coarse_health in _OF_COARSE:
            return Outcome(_OF_COARSE[extended.coarse_health])
        with problem.watch("mend"):
            softness = measure_softness(extended, inputs.held_stiffness)
            harmful = _harmful(last, plan, extended, copies, softness)
        if harmful is not None:
            return Outcome(Finding.HARMFUL_CUTS, harmful=harmful)
        del copies
        return _complete(problem, plan, extended, softness, inputs, exactly, cleanup)


def _require_room(problem: Problem, plan: Plan) -> None:
    entries, remedy = plan.symbolic.structure.entries(problem.part.b), "Use more machines"
    if plan.strategy.method.is_exact:
        remedy += f". {problem.reading.advice or 'Or saw it, with -pc_fretsaw_type patch'}"
    size = np.dtype(plan.storage.precision).itemsize * entries
    require_memory(problem.team.mpi, size, "the factor", remedy)


def _factor(
    last: Problem, plan: Plan, copies: Floats, inputs: Inputs, cleanup: ExitStack
) -> Extended:
    method, storage, reading = plan.strategy.method, plan.storage, last.reading
    blocks, scale = method.links(last).blocks, reading.rows.scale
    numbers = Numbers(blocks.couplings, blocks.diagonal, copies, scale, storage.shift, blocks.b)
    weights = method.weigh(plan.symbolic, numbers, last.halo)
    # The later storages are for null modes, which only a direct solve shows.
    may_be_rough = storage == SINGLE and not plan.strategy.is_exact
    coarse = CoarseSettings(
        last.settings.coarse_prefix,
        reading.dimension,
        may_be_rough,
        reading.motions,
        plan.workspace,
    )
    columns, earlier = plan.symbolic.columns, inputs.earlier.pop() if inputs.earlier else None

    may_modify = inputs.may_modify and storage == PLAIN and plan.symbolic.structure.eliminated > 0

    def own_part() -> Factor:
        marks = mark_positions(columns, numbers, *blocks[:2]) if inputs.is_local else None
        return factorise(
            columns, numbers, plan.symbolic.structure, storage.precision, marks, earlier, may_modify
        )

    return Extended(last.halo, plan.symbolic, numbers, weights, storage, coarse, own_part, cleanup)


def _harmful(
    last: Problem, plan: Plan, extended: Extended, copies: Floats, softness: Softness
) -> Flags | None:
    score, tolerance = plan.strategy.method.harmful_score, _PER_ROUND**plan.rounds
    if score == np.inf:
        return None
    if softness.is_suspect and extended.storage == SINGLE:
        tolerance *= _ROUNDED * (1 + softness.null_modes)
    harmful = harmful_cuts(last.part, extended, copies, softness, score, tolerance)
    return harmful if extended.team.any(harmful.any()) else None


def _complete(
    problem: Problem,
    plan: Plan,
    extended: Extended,
    softness: Softness,
    inputs: Inputs,
    exactly: ExactSolver,
    cleanup: ExitStack,
) -> Outcome:
    """Put the levels around a sound factor, and find the null modes."""
    strategy, stack = plan.strategy, problem.stack(plan.strategy.depth)
    continuum = None if strategy.is_exact else problem.reading.continuum
    finding = suits_null_modes(plan.storage, softness)
    if finding is not Finding.GOOD:
        return Outcome(finding)
    with problem.watch("mend"):
        # A level has the rigid motions of the one above, so one that came loose would be soft.
        is_held = (
            strategy.method.is_exact and softness.stiffness > _LOOSENED * inputs.held_stiffness
        )
        rigid = rigid_candidates(problem, None if is_held else continuum)
    with problem.watch("levels"):
        swept = stack if strategy.method.smooths(stack[-1]) else stack[:-1]
        penalties = penalty_levels(swept, exactly, cleanup)
        if penalties is None:
            return Outcome(Finding.PENALTIES_NOT_DEFINITE)
        # No finding comes after this in single precision, so the sweeps may have the values.
        is_final = plan.storage.precision == np.float32
        levels = list_levels(plan, swept, penalties, extended, is_final)
        cycle = Cycle(problem.part, problem.reading.rows.scale, levels, extended)
        cycle.least_stiffness = softness.stiffness
    with problem.watch("mend"):
        finding = list_null_modes(cycle, inputs.times, softness, rigid, strategy.is_exact)
    if finding is not Finding.GOOD:
        return Outcome(finding)
    cycle.cleanup.push(cleanup.pop_all())
    return Outcome(finding, cycle)
