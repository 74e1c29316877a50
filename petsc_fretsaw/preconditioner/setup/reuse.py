"""Keep the cuts and the ordering for a matrix with new values, as long as they stay good."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Flags, Floats, Ints
from ...runtime.ranks.team import Team
from ..levels.cycle import Cycle
from ..methods import METHODS
from ..methods.method import Choice
from ..methods.problem import Problem
from ..methods.settings import Settings
from .null_space import Product
from .planning import Plan, build, try_plan

_SAMPLE = 20_000  # couplings on a rank: enough to see a hundred of `_FEW`
# If more than a few links have changed by this factor against the others, the cuts are not tried.
_STRONG, _FEW = 10.0, 0.005


class SavedPlan(NamedTuple):
    """A plan, and what a new matrix must have in common with the one that it was made for."""

    plan: Plan
    setting: tuple[Settings, str]  # with the kind of structure
    pattern: tuple[Ints, ...]
    present: Flags
    sizes: Floats  # of some couplings, when the plan was made
    reused: bool = False


def plan_or_reuse(
    problem: Problem, old: SavedPlan | None, times: Product
) -> tuple[SavedPlan, Cycle]:
    """Collective."""
    part, team, present = problem.part, problem.team, problem.reading.rows.present
    setting = problem.settings, problem.reading.kind
    pattern = part.slot, part.blocks.start, part.blocks.column, part.joints.ghost_ids
    sample = part.blocks.couplings[:: len(present) // _SAMPLE + 1 | 1]
    sizes = np.abs(sample).max(axis=(1, 2), initial=0)
    if old is not None and team.any(
        old.setting != setting
        or not all(map(np.array_equal, old.pattern, pattern))
        or (present & ~old.present).any()
    ):
        old = None

    @cache
    def choose() -> Choice:
        with problem.watch("cuts"):
            return METHODS[problem.settings.method].choose(problem)

    if old is not None:
        strong = _share_changed(old.sizes, sizes, team)
        # An exact factor's order does not depend on the values.
        if strong <= _FEW or (old.plan.choice.method.is_exact and choose().method.is_exact):
            cycle = try_plan(problem, old.plan, times).cycle
            if cycle is not None:
                kept = sizes if strong > _FEW else old.sizes
                return old._replace(pattern=pattern, sizes=kept, reused=True), cycle
    del old
    plan, cycle = build(problem, choose(), times)
    return SavedPlan(plan, setting, pattern, present, sizes), cycle


def _share_changed(before: Floats, now: Floats, team: Team) -> float:
    with np.errstate(divide="ignore"):
        change = np.log(now[before > 0] / before[before > 0])
    finite = change[np.isfinite(change)]
    total, count = team.sum(np.array([finite.sum(), len(finite)]))
    change = np.abs(change - total / max(count, 1))
    count, strong = team.sum(np.array([len(change), np.sum(change > np.log(_STRONG))]))
    return strong / max(count, 1)
