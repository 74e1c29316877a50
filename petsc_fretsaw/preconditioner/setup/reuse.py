"""Keep the cuts and the ordering for a matrix with new values, as long as they stay good."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Flags, Floats, Ints
from ...runtime.ranks.team import Team
from ..levels.cycle import Cycle
from ..methods.method import Strategy
from ..methods.problem import Problem
from ..methods.settings import Settings
from .auto import METHODS
from .null_space import Product
from .planning import Plan, build, try_plan

_SAMPLE = 20_000  # couplings on a rank: enough to see a hundred of `_FEW`
# If more than a few links have changed by this factor against the others, the cuts are not tried.
_STRONG, _FEW = 10.0, 0.005


class _Matrix(NamedTuple):
    """What a new matrix must have in common with the one that a plan was made for."""

    setting: tuple[Settings, str, int]  # with the kind of structure, and its levels
    pattern: tuple[Ints, ...]  # of the last level
    present: Flags
    sizes: Floats  # of some couplings


class SavedPlan(NamedTuple):
    plan: Plan
    matrix: _Matrix
    reused: bool = False


def plan_or_reuse(
    problem: Problem, old: SavedPlan | None, times: Product
) -> tuple[SavedPlan, Cycle]:
    """Collective."""

    @cache
    def choose() -> Strategy:
        with problem.watch("cuts"):
            return METHODS[problem.settings.method].choose(problem)

    if old is not None:
        was, new = old.plan.strategy, _describe(problem, old.plan.strategy.depth)
        if not problem.team.any(
            old.matrix.setting != new.setting
            or not all(map(np.array_equal, old.matrix.pattern, new.pattern))
            or (new.present & ~old.matrix.present).any()
        ):
            strong = _share_changed(old.matrix.sizes, new.sizes, problem.team)
            # An exact factor's order does not depend on the values.
            if strong <= _FEW or (
                was.method.is_exact and choose().method.is_exact and choose().depth == was.depth
            ):
                cycle = try_plan(problem, old.plan, times).cycle
                if cycle is not None:
                    sizes = new.sizes if strong > _FEW else old.matrix.sizes
                    kept = new._replace(present=old.matrix.present, sizes=sizes)
                    return SavedPlan(old.plan, kept, reused=True), cycle
        del was, new
    del old
    # Before the build, whose sweeps use the couplings up.
    described = [_describe(problem, depth) for depth in range(choose().depth + 1)]
    plan, cycle = build(problem, choose(), times)
    return SavedPlan(plan, described[plan.strategy.depth]), cycle


def _describe(problem: Problem, depth: int) -> _Matrix:
    stack = problem.stack(depth)
    part, present = stack[-1].part, stack[-1].reading.rows.present
    pattern = part.slot, part.blocks.start, part.blocks.column, part.joints.ghost_ids
    sample = part.blocks.couplings[:: len(present) // _SAMPLE + 1 | 1]
    setting = problem.settings, problem.reading.kind, len(stack)
    return _Matrix(setting, pattern, present, np.abs(sample).max(axis=(1, 2), initial=0))


def _share_changed(before: Floats, now: Floats, team: Team) -> float:
    with np.errstate(divide="ignore"):
        change = np.log(now[before > 0] / before[before > 0])
    finite = change[np.isfinite(change)]
    total, count = team.sum(np.array([finite.sum(), len(finite)]))
    change = np.abs(change - total / max(count, 1))
    count, strong = team.sum(np.array([len(change), np.sum(change > np.log(_STRONG))]))
    return strong / max(count, 1)
