"""The driver of the set-up: cut, order, factor, and mend until the cuts are good."""

from typing import NamedTuple

import numpy as np

from ...cholesky.columns import Numbers
from ...errors import FretsawError
from ...runtime.arrays import NONE, Flags, Floats
from ...runtime.graph import graph_of
from ..cuts.layout import Cuts
from ..extension.extended import Extended
from ..extension.pattern import Pattern, pattern_of
from ..extension.stiffness import copy_stiffness
from ..extension.storage import FLOPPY, SINGLE, Storage
from ..levels.cycle import Cycle
from ..levels.level import Level
from ..levels.sweep import Sweep
from ..matrix.modes import modes_of
from ..methods.exact import EXACT
from ..methods.method import Choice
from ..methods.problem import Problem
from .null_space import MOST_NULL_MODES, Product, find_null_modes, null_modes_among, overshoots
from .probes import Softness, harmful_cuts, measure_softness

_MOST_ROUNDS = 5  # each costs a factor; after these the exact one is the cheaper way
_ROUNDED = 1e3  # times the scores that null modes give in single precision


class Plan(NamedTuple):
    """All that depends on the values only through the decisions, and so may outlive them."""

    choice: Choice
    pattern: Pattern
    remark: str
    mended: int
    tolerance: float  # for the score from which it is worth factoring again


class Trial(NamedTuple):
    """A cycle; or else the cuts to mend; or else neither, and why."""

    cycle: Cycle | None = None
    harmful: Flags | None = None
    failed_at: int = NONE  # the local joint with a negative pivot


def build(problem: Problem, choice: Choice, times: Product) -> tuple[Plan, Cycle]:
    """Collective."""
    with problem.watch("cuts"):
        cuts = choice.method.cut(problem)
        problem.forget_partition()
    mended, reason = 0, "mending does not make the cuts harmless"
    for attempt in range(_MOST_ROUNDS):
        # Each further round costs as much as the first, and gains less.
        plan = Plan(choice, _arrange(problem, choice, cuts), cuts.remark, mended, 3.0**attempt)
        if not choice.method.is_exact and not problem.team.any(plan.pattern.cut.any()):
            reason = "there is nothing to cut"
            break
        trial = try_plan(problem, plan, times)
        if trial.cycle is not None:
            return plan, trial.cycle
        del plan
        if choice.method.is_exact:
            raise _indefinite(problem, trial.failed_at)
        if trial.harmful is None:
            reason = "the sawn structure is not definite where the matrix may be"
            break
        mended += problem.count(trial.harmful)
        cuts = cuts._replace(uncut=cuts.uncut | trial.harmful)
    del cuts
    return build(problem, Choice(EXACT, reason), times)


def _arrange(problem: Problem, choice: Choice, cuts: Cuts) -> Pattern:
    with problem.watch("extension"):
        layout = cuts.lay_out(cuts.uncut)
        graph = graph_of(len(layout.joint), layout.edges.ends)
    with problem.watch("order"), problem.team.together():
        return pattern_of(layout, graph, choice.method.order(graph, layout, problem.part.b))


def try_plan(problem: Problem, plan: Plan, times: Product) -> Trial:
    """Factor in each of the method's ways in turn, until one suits the matrix. Collective."""
    method, trial, null_modes = plan.choice.method, Trial(), 0.0
    with problem.watch("extension"):
        copies = copy_stiffness(
            plan.pattern, method.links(problem), problem.reading.rows.scale, problem.halo
        )
    if copies is None:
        return trial
    for storage in method.storages:
        if null_modes > 2 * MOST_NULL_MODES and storage != FLOPPY:
            continue
        with problem.watch("factor"):
            extended = _factor(problem, plan, copies, storage)
        if extended.is_definite:
            with problem.watch("mend"):
                softness = measure_softness(extended)
                harmful = _harmful(plan, extended, copies, softness)
            null_modes = softness.null_modes
            trial = Trial(harmful=harmful)
            if harmful is None:
                trial = Trial(_cycle(problem, plan, extended, softness, times))
        elif extended.factor.failed_at != NONE:
            trial = Trial(failed_at=plan.pattern.columns.joint[extended.factor.failed_at])
        if trial.cycle is None:
            extended.destroy()
            del extended
        if trial.cycle is not None or trial.harmful is not None:
            break
    return trial


def _factor(problem: Problem, plan: Plan, copies: Floats, storage: Storage) -> Extended:
    method, pattern, halo = plan.choice.method, plan.pattern, problem.halo
    blocks, scale = method.links(problem).blocks, problem.reading.rows.scale
    numbers = Numbers(blocks.couplings, blocks.diagonal, copies, scale, storage.shift, blocks.b)
    weights = method.weigh(pattern, numbers, halo)
    return Extended(halo, pattern, numbers, weights, storage, problem.settings.coarse_prefix)


def _harmful(plan: Plan, extended: Extended, copies: Floats, softness: Softness) -> Flags | None:
    score, tolerance = plan.choice.method.harmful_score, plan.tolerance
    if score == np.inf:
        return None
    if softness.is_suspect and extended.storage == SINGLE:
        tolerance *= _ROUNDED * (1 + softness.null_modes)
    harmful = harmful_cuts(extended, copies, softness, score, tolerance)
    return harmful if extended.team.any(harmful.any()) else None


def _cycle(
    problem: Problem, plan: Plan, extended: Extended, softness: Softness, times: Product
) -> Cycle | None:
    """None if this storage cannot cope with the null modes."""
    method, storage, reading = plan.choice.method, extended.storage, problem.reading
    is_nearby = reading.is_nearby and not method.is_exact
    if softness.is_suspect and not _finds_null_modes(storage, softness):
        return None
    if is_nearby and storage == FLOPPY:  # the truss's null modes would say nothing of the matrix's
        return None
    with problem.watch("factor"):
        is_final = storage == SINGLE  # nothing below can refuse it
        sweep = Sweep(problem.part, reading.rows, is_final) if method.smooths(problem) else None
        cycle = Cycle(problem.part, reading.rows.scale, [Level(sweep, extended.sharing)], extended)
    with problem.watch("mend"):
        if softness.is_suspect:
            modes = find_null_modes(cycle, times, softness.null_modes)
            if modes is None:
                return None
            cycle.null_modes = modes
            return None if not method.is_exact and overshoots(cycle, times) else cycle
        # A nearby truss may seem held where the matrix is not, as on one pin.
        if is_nearby and reading.points is not None:
            rigid = modes_of(reading.points, problem.part.b) * ~reading.rows.supporting[:, :, None]
            rigid = rigid.reshape(-1, rigid.shape[2])[problem.part.own_slots()]
            cycle.null_modes = null_modes_among(cycle, times, rigid.T.copy())
    return cycle


def _finds_null_modes(storage: Storage, softness: Softness) -> bool:
    is_fine = storage.shift > 0 and storage.precision == np.float64
    return is_fine and softness.null_modes <= 2 * MOST_NULL_MODES


def _indefinite(problem: Problem, joint: int) -> FretsawError:
    shown = np.arange(problem.part.blocks.joints) == joint
    where = "the joints that ranks share"
    if problem.count(shown):
        where = problem.part.name_joints(shown)
    return FretsawError(
        f"the matrix is indefinite: a pivot is negative at {where}. Look for a negative"
        " stiffness, a Lagrange multiplier, a load past buckling or a shift past the lowest"
        " eigenvalue, or choose a preconditioner for indefinite matrices"
    )
