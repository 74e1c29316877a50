"""The driver of the set-up: cut, order, factor, and mend until the cuts are good."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...cholesky.columns import Numbers
from ...cholesky.ordering.pivots import all_outer
from ...errors import FretsawError
from ...runtime.arrays import NONE, Flags, Floats
from ...runtime.graph import graph_of
from ..cuts.sawn_graph import Cuts
from ..extension.coarse import CoarseSettings
from ..extension.coarse_solvers import should_take_all
from ..extension.extended import Extended
from ..extension.stiffness import copy_stiffness
from ..extension.storage import FLOPPY, SINGLE, Storage
from ..extension.symbolic import Symbolic, symbolic_factor
from ..levels.cycle import Cycle
from ..matrix.products import times_part
from ..methods.exact import EXACT
from ..methods.method import Strategy
from ..methods.problem import Problem
from .hierarchy import list_levels
from .null_space import MOST_NULL_MODES, Product, find_null_modes, overshoots, with_null_modes_among
from .probes import Softness, harmful_cuts, measure_softness
from .rigid import rigid_candidates

_MOST_ROUNDS = 5  # each costs a factor; after these the exact one is the cheaper way
_ROUNDED = 1e3  # times the scores that null modes give in single precision


class Plan(NamedTuple):
    """All that depends on the values only through the decisions, and so may outlive them."""

    strategy: Strategy
    symbolic: Symbolic
    remark: str
    mended: int
    tolerance: float  # for the score from which it is worth factoring again


class Trial(NamedTuple):
    """A cycle; or else the cuts to mend; or else neither, and why."""

    cycle: Cycle | None = None
    harmful: Flags | None = None
    failed_at: int = NONE  # the local joint with a negative pivot


def build(problem: Problem, strategy: Strategy, times: Product) -> tuple[Plan, Cycle]:
    """Where the choice proves unsound, the exact factor takes its place. Collective."""
    last = problem.stack(strategy.depth)[-1]
    with problem.watch("cuts"):
        cuts = strategy.method.cut(last)
        for each in problem.stack(strategy.depth):
            each.forget_partition()
    mended, reason = 0, "mending does not make the cuts harmless"
    for attempt in range(_MOST_ROUNDS):
        # Each further round costs as much as the first, and gains less.
        plan = Plan(strategy, _arrange(last, strategy, cuts), cuts.remark, mended, 3.0**attempt)
        if not strategy.method.is_exact and not problem.team.any(plan.symbolic.cut.any()):
            reason = "there is nothing to cut"
            break
        trial = try_plan(problem, plan, times)
        if trial.cycle is not None:
            return plan, trial.cycle
        del plan
        if strategy.is_exact:
            raise _indefinite(problem, trial.failed_at)
        if trial.harmful is None:
            what = "a coarser level" if strategy.method.is_exact else "the sawn structure"
            reason = f"{what} is not definite where the matrix may be"
            break
        mended += last.halo.count(trial.harmful)
        cuts = cuts._replace(uncut=cuts.uncut | trial.harmful)
    del cuts
    return build(
        problem,
        Strategy(EXACT, reason, depth=0 if strategy.method.is_exact else strategy.depth),
        times,
    )


def _arrange(problem: Problem, strategy: Strategy, cuts: Cuts) -> Symbolic:
    with problem.watch("extension"):
        sawn = cuts.lay_out(cuts.uncut)
        graph = graph_of(len(sawn.joint), sawn.edges.ends)
    team, b = problem.team, problem.part.b
    with problem.watch("order"):
        with team.together():
            pivots = strategy.method.order(graph, sawn, b)
        entries = b**2 * np.array([pivots.outer_nodes() ** 2 / 2, pivots.blocks()])
        if strategy.is_exact and should_take_all(*team.sum(entries)):
            pivots = all_outer(graph.vertices)
        with team.together():
            return symbolic_factor(sawn, graph, pivots)


def try_plan(problem: Problem, plan: Plan, times: Product) -> Trial:
    """Factor in each of the method's ways in turn, until one suits the matrix. Collective."""
    method, trial, null_modes = plan.strategy.method, Trial(), 0.0
    last = problem.stack(plan.strategy.depth)[-1]
    with problem.watch("extension"):
        copies = copy_stiffness(
            plan.symbolic, method.links(last), last.reading.rows.scale, last.halo
        )
    if copies is None:
        return trial
    for storage in method.storages:
        if null_modes > 2 * MOST_NULL_MODES and storage != FLOPPY:
            continue
        with problem.watch("factor"):
            extended = _factor(last, plan, copies, storage)
        if extended.is_definite:
            with problem.watch("mend"):
                softness = measure_softness(extended)
                harmful = _harmful(last, plan, extended, copies, softness)
            null_modes = softness.null_modes
            trial = Trial(harmful=harmful)
            if harmful is None:
                trial = Trial(_cycle(problem, plan, extended, softness, times))
        elif extended.factor.failed_at != NONE:
            trial = Trial(failed_at=plan.symbolic.columns.joint[extended.factor.failed_at])
        if trial.cycle is None:
            extended.destroy()
            del extended
        if trial.cycle is not None or trial.harmful is not None:
            break
    return trial


def _factor(problem: Problem, plan: Plan, copies: Floats, storage: Storage) -> Extended:
    method, symbolic, halo = plan.strategy.method, plan.symbolic, problem.halo
    blocks, scale = method.links(problem).blocks, problem.reading.rows.scale
    numbers = Numbers(blocks.couplings, blocks.diagonal, copies, scale, storage.shift, blocks.b)
    weights = method.weigh(symbolic, numbers, halo)
    # The later storages are for null modes, which only a direct solve shows.
    may_be_rough, reading = storage == SINGLE and not plan.strategy.is_exact, problem.reading
    coarse_settings = CoarseSettings(
        problem.settings.coarse_prefix, reading.dimension, may_be_rough, reading.motions
    )
    return Extended(halo, symbolic, numbers, weights, storage, coarse_settings)


def _harmful(
    problem: Problem, plan: Plan, extended: Extended, copies: Floats, softness: Softness
) -> Flags | None:
    score, tolerance = plan.strategy.method.harmful_score, plan.tolerance
    if score == np.inf:
        return None
    if softness.is_suspect and extended.storage == SINGLE:
        tolerance *= _ROUNDED * (1 + softness.null_modes)
    harmful = harmful_cuts(problem.part, extended, copies, softness, score, tolerance)
    return harmful if extended.team.any(harmful.any()) else None


def _cycle(
    problem: Problem, plan: Plan, extended: Extended, softness: Softness, times: Product
) -> Cycle | None:
    """None if this storage cannot cope with the null modes."""
    strategy, storage, rows = plan.strategy, extended.storage, problem.reading.rows
    continuum = None if strategy.is_exact else problem.reading.continuum
    if softness.is_suspect and not _finds_null_modes(storage, softness):
        return None
    if continuum and storage == FLOPPY:  # B's null modes would say nothing of the matrix's
        return None
    stack = problem.stack(strategy.depth)
    with problem.watch("mend"):
        rigid = rigid_candidates(problem, continuum) if continuum else np.empty((0, 0))
    with problem.watch("factor"):
        is_final = storage == SINGLE  # nothing below can refuse it
        try:
            levels = list_levels(
                stack, extended, strategy.method.smooths(stack[-1]), is_final, _exactly
            )
        except FretsawError:  # a part of the matrix is indefinite, and the exact factor says where
            return None
        cycle = Cycle(problem.part, rows.scale, levels, extended)
    with problem.watch("mend"):
        if softness.is_suspect:
            modes = find_null_modes(cycle, times, softness.null_modes)
            if modes is None:
                return None
            cycle.null_modes = modes
        if len(rigid):
            cycle.null_modes = with_null_modes_among(cycle, times, rigid)
        if softness.is_suspect and not strategy.is_exact and overshoots(cycle, times):
            return None
    return cycle


def _exactly(problem: Problem) -> Cycle:
    return build(problem, Strategy(EXACT), partial(times_part, problem.part))[1]


def _finds_null_modes(storage: Storage, softness: Softness) -> bool:
    is_fine = storage.shift > 0 and storage.precision == np.float64
    return is_fine and softness.null_modes <= 2 * MOST_NULL_MODES


def _indefinite(problem: Problem, joint: int) -> FretsawError:
    shown = np.arange(problem.part.blocks.joints) == joint
    where = "the joints of the coarse system"
    if problem.halo.count(shown):
        where = problem.part.name_joints(shown)
    return FretsawError(
        f"the matrix is indefinite: a pivot is negative at {where}. Look for a negative"
        " stiffness, a Lagrange multiplier, a load past buckling or a shift past the lowest"
        " eigenvalue, or choose a preconditioner for indefinite matrices"
    )
