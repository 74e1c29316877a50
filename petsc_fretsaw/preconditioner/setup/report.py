"""What a set-up built, in words."""

import numpy as np

from ..stopwatch import STAGES
from .null_space import MOST_NULL_MODES
from .preconditioner import Preconditioner

_LARGE = 10_000  # joints from which slowness is worth a warning
_SCATTERED = 0.3  # of the joints, as ghosts


def summary(solver: Preconditioner) -> list[str]:
    """The lines of -ksp_view. Collective."""
    team, part, cycle, plan = solver.team, solver.part, solver.cycle, solver.saved.plan
    halo, symbolic, extended = part.joints, plan.symbolic, cycle.extended
    joints, (method, reason, _, depth) = int(halo.starts[-1]), plan.strategy
    links = team.sum(np.count_nonzero(solver.present[part.couplings.ghosts :]))
    copies = team.sum(np.count_nonzero(symbolic.cut[symbolic.columns.joint]))
    cut = team.sum(np.count_nonzero(symbolic.cut[extended.halo.ghosts :]))
    ties = np.unique(symbolic.columns.joint[symbolic.copies[symbolic.tie_copies]])
    sawn_ties = team.sum(np.count_nonzero(ties >= extended.halo.ghosts))
    entries = team.sum(symbolic.structure.entries(part.b))
    precision = "single" if extended.factor.values.dtype == np.float32 else "double"
    orderings = " and ".join(sorted(set(team.gather(symbolic.ordering))))
    asked = solver.settings.method
    lines = [
        f"method: {method.name}{' on the coarsest level' * (depth > 0)}"
        + (f", in place of {asked}" if asked != method.name else "")
        + (f": {reason}" if reason else ""),
        f"recognised: {solver.kind}"
        + (", sawn as a nearby truss" if solver.is_nearby and not method.is_exact else ""),
        solver.advice,
        f"joints: {joints}, rows to a joint: {part.b}, links: {links}",
        *solver.levels,
        plan.remark,
        f"cut joints: {cut}, copies: {copies}, uncut joints: {team.sum(symbolic.ties)}"
        + (f", of which mended: {plan.mended}" if plan.mended else ""),
        f"ties sawn again, between districts of patches: {sawn_ties}" if sawn_ties else "",
        f"factor: {entries} entries ({entries / max(joints, 1):.1f} per joint),"
        f" stored in {precision} precision, ordered by {orderings}",
    ]
    if len(cycle.null_modes):
        lines.append(f"null modes: {len(cycle.null_modes)}")
    if cycle.is_floppy:
        lines.append(f"floppy: over {MOST_NULL_MODES} null modes, or some that rounding has spoilt")
    if solver.zeroed is not None:
        lines.append(f"rows zeroed without their columns: {team.sum(len(solver.zeroed.rows))}")
    if solver.saved.reused:
        lines.append("cuts and ordering reused from an earlier set-up")
    if (coarse := extended.coarse) is not None:
        own, direct = team.sum(symbolic.structure.operations(part.b)), coarse.operations()
        lines.append(f"coarse system: {coarse.joints} joints, on {coarse.ranks} of the ranks")
        lines.append(
            f"operations: {own:.2g} in the ranks' factors"
            + f", {direct:.2g} in the coarse one" * (direct > 0)
        )
    if team.size > 1:
        lines.append(f"ghost joints: at most {team.max(halo.ghosts)} on a rank")
    seconds = team.max(np.array([solver.watch.seconds[stage] for stage in STAGES]))
    times = ", ".join(f"{stage} {time:.3f}" for stage, time in zip(STAGES, seconds, strict=True))
    return [*filter(None, lines), f"seconds: {times}"]


def concerns(solver: Preconditioner) -> dict[str, str]:
    """What deserves a warning, by topic. The same on every rank."""
    strategy, coarse = solver.saved.plan.strategy, solver.cycle.extended.coarse
    joints, found = int(solver.part.joints.starts[-1]), {}
    if strategy.warning is not None:
        found["method"] = strategy.warning
    if joints < _LARGE:
        return found
    if solver.advice is not None and strategy.reason and solver.part.b > 1:
        found["unsawn"] = (
            f"nearly nothing could be sawn, so this is a direct solve. {solver.advice}"
        )
    elif coarse is not None and solver.team.sum(solver.part.joints.ghosts) > max(
        _SCATTERED * joints, _compact_ghosts(joints, solver.team.size, solver.dimension)
    ):
        found["scattered"] = (
            f"{coarse.joints} of {joints} joints lie between ranks and go to the coarse solver,"
            " which is slow. Number the joints so that each rank owns a compact part"
        )
    return found


def _compact_ghosts(joints: int, ranks: int, dimension: int) -> float:
    """More than slabs have, even of quadratic elements."""
    return 4 * (ranks - 1) * joints ** (1 - 1 / dimension)
