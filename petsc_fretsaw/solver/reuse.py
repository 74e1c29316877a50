"""Keep the cuts and the ordering for a matrix with new values, as long as they stay good."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..matrix.bars import ABSENT, BAR, sizes
from ..parallel.team import Team
from .extended import Extended
from .planning import Plan, Planner, Split
from .settings import Settings

# If no bar has changed by more than this factor against another, the cuts need no new probe.
_MILD = 4.0


class Precedent(NamedTuple):
    """A plan, and what a new matrix must have in common with the one that it was made for."""

    plan: Plan
    settings: Settings
    pattern: tuple[Ints, ...]
    nearby: bool  # the plan saws a truss near the matrix
    kind: Ints
    understood: int
    sizes: Floats  # of the couplings, when the plan was last found good
    reused: bool = False


def plan_or_reuse(planner: Planner, old: Precedent | None) -> tuple[Precedent, Extended]:
    """Collective."""
    matrix, sawn, team = planner.matrix, planner.sawn, planner.team
    blocks, nearby = matrix.part.blocks, sawn is not matrix
    pattern = matrix.part.slot, blocks.start, blocks.column, matrix.part.joints.ghost_ids
    understood = team.sum(np.count_nonzero(sawn.bars.understood))
    if old is not None and not team.any(
        (old.settings, old.nearby) != (planner.settings, nearby)
        or not all(map(np.array_equal, old.pattern, pattern))
        or not _fits(old, matrix if old.plan.exact else sawn)
    ):
        now, extended = sizes(blocks), None
        if not old.plan.exact:
            probe = not _changed_mildly(old.sizes, now, team)
            extended, _ = planner.try_plan(old.plan, probe)
            old = old._replace(sizes=now) if probe else old
        # An exact factor stays while its cause does: uneven stiffness, or no bars to saw.
        elif understood <= 1.1 * old.understood and (
            _spread(now, team) >= 0.7 * _spread(old.sizes, team)
        ):
            extended = planner.factor_exactly(old.plan)
        if extended is not None:
            return old._replace(pattern=pattern, reused=True), extended
    plan, extended = planner.plan()
    kind = (matrix if plan.exact else sawn).bars.kind
    made = Precedent(plan, planner.settings, pattern, nearby, kind, understood, sizes(blocks))
    return made, extended


def _fits(old: Precedent, truss: Split) -> bool:
    """Whether the old layout has a place for every coupling, and cuts only what may be cut."""
    kind, layout = truss.bars.kind, old.plan.layout
    changed = np.flatnonzero(kind != old.kind)
    was, now = old.kind[changed], kind[changed]
    if old.plan.exact:
        return not (was == ABSENT).any()
    sound = (now == ABSENT) | ((now == BAR) & (was != ABSENT))
    return bool(sound.all() and not (layout.cut & ~truss.bars.understood).any())


def _changed_mildly(before: Floats, now: Floats, team: Team) -> bool:
    with np.errstate(all="ignore"):
        ratio = now / before  # NaN for absent couplings, which fmax and fmin pass over
    extremes = np.fmax.reduce(ratio, initial=0), -np.fmin.reduce(ratio, initial=np.inf)
    largest, negated_smallest = team.max(np.array(extremes, float))
    return bool(0 < largest <= -_MILD * negated_smallest < np.inf)


def _spread(sizes: Floats, team: Team) -> float:
    """The standard deviation of the logarithms, from a sample."""
    sample = sizes[:: len(sizes) // 5000 + 1].astype(float)
    logs = np.log(sample[(sample > 0) & np.isfinite(sample)])
    count, total, squares = team.sum(np.array([len(logs), logs.sum(), logs @ logs]))
    return float(np.sqrt(max(squares * count - total**2, 0)) / max(count, 1))
