"""What a set-up built, in words."""

import numpy as np
from petsc4py import PETSc

from ..multigrid.forecast import DECADES
from ..probe.null_modes import MOST_NULL_MODES
from ..setup.preconditioner import Preconditioner
from ..setup.series.statistics import level_table
from ..stopwatch import STAGES

_LARGE = 10_000  # joints from which slowness is worth a warning
_SCATTERED = 0.3  # of the joints, as ghosts
_THICKEST = 4  # layers of ghosts: more than slabs have, even of quadratic elements


def view(solver: Preconditioner | None, asked: str, viewer: PETSc.Viewer) -> None:
    """For -ksp_view. Collective."""
    if solver is None:
        viewer.printfASCII(f"  method: {asked} (not set up)\n")
        return
    facts, direct = solver.statistics, solver.direct
    for line in (
        [f"method: lu, in place of {asked}: {facts.reason}"] if direct else _summary(solver)
    ):
        viewer.printfASCII(f"  {line}\n")
    if (inner := direct.pc if direct else solver.cycle.coarsest.coarse) is not None:
        viewer.pushASCIITab()
        inner.view(viewer)
        viewer.popASCIITab()


def _summary(solver: Preconditioner) -> list[str]:
    team, facts, asked = solver.team, solver.statistics, solver.settings.method
    reading, plan = solver.built.reading, solver.built.plan
    is_truss = reading.is_nearby and facts.method != "exact"
    is_multigrid = len(facts.levels) > 1
    used = {facts.method, "multigrid"} if is_multigrid else {facts.method}
    # Sawing needs them, and they spare any further round of fitting.
    modes_would_help = asked in ("patch", "tree") or (solver.series.dropped and reading.is_known)
    lines = [
        f"method: {f'multigrid of {len(facts.levels)} levels, with ' * is_multigrid}{facts.method}"
        + " on the coarsest level" * is_multigrid
        + f", in place of {asked}" * (asked not in used)
        + (f": {facts.reason}" if facts.reason else ""),
        f"recognised: {facts.structure}{', sawn as a nearby truss' * is_truss}",
        reading.advice if modes_would_help or not reading.is_bare else None,
        f"joints: {facts.joints}, rows to a joint: {facts.rows_per_joint}, links: {facts.links}",
    ]
    if is_multigrid or facts.levels[0].penalised_joints:
        lines += level_table(facts.levels, plan)
    if (rate := solver.ledger.expected) and not plan.strategy.is_exact:
        lines.append(
            f"measured rate: {10 ** (-DECADES / rate):.2f}, or {rate:.0f} iterations to 1e-8"
        )
    lines += [
        *(f"built and dropped: {each}" for each in solver.series.dropped),
        plan.remark,
        f"cut joints: {facts.cut_joints}, copies: {facts.copies},"
        f" uncut joints: {facts.uncut_joints}"
        + (f", of which mended: {facts.mended_joints}" if facts.mended_joints else ""),
        f"ties sawn again, between districts of patches: {facts.sawn_ties}" * (facts.sawn_ties > 0),
        f"factor: {facts.entries} entries ({facts.entries / max(facts.joints, 1):.1f} per joint),"
        f" stored in {facts.precision} precision, ordered by {facts.ordering}",
        f"null modes: {facts.null_modes}" * (facts.null_modes > 0),
    ]
    if facts.is_floppy:
        lines.append(f"floppy: over {MOST_NULL_MODES} null modes, or some that rounding has spoilt")
    stand_in, multipliers = solver.stand_in, solver.stand_in.multipliers
    if stand_in.zeroed is not None:
        lines.append(f"rows zeroed without their columns: {team.sum(len(stand_in.zeroed.rows))}")
    if stand_in.stated is not None:
        lines.append(f"constraints that keep their rows: {team.sum(len(stand_in.stated.rows))}")
    changes = {
        "definite bars and springs": solver.built.is_altered,
        "rows with the sign of their diagonal": stand_in.signs is not None,
        "the symmetric part": stand_in.is_symmetrised,
        "penalties for multipliers": multipliers and not multipliers.are_pressures,
        "a diagonal for the pressures": multipliers and multipliers.are_pressures,
        f"a shift of {facts.shift:.1g} of the diagonal": plan.is_shifted,
    }
    if any(changes.values()):
        lines.append("stand-in: " + ", ".join(name for name, is_made in changes.items() if is_made))
    if (coarse := solver.cycle.coarsest.coarse) is not None:
        direct = coarse.operations()
        lines += [
            f"coarse system: {facts.coarse_joints} joints, on {facts.coarse_ranks} of the ranks",
            f"operations: {facts.operations:.2g} in the ranks' factors"
            + f", {direct:.2g} in the coarse one" * (direct > 0),
        ]
    if team.size > 1:
        lines.append(f"ghost joints: at most {facts.ghost_joints} on a rank")
    lines += [
        f"last set-up: {facts.last_set_up}; outcome: {'; then '.join(facts.findings) or 'good'}",
        "work: " + ", ".join(f"{name} {count}" for name, count in vars(facts.work).items()),
    ]
    seconds = team.max(np.array([solver.watch.seconds[stage] for stage in STAGES]))
    times = ", ".join(f"{stage} {time:.3f}" for stage, time in zip(STAGES, seconds, strict=True))
    return [*filter(None, lines), f"seconds: {times}"]


def concerns(solver: Preconditioner) -> dict[str, str]:
    """What deserves a warning, by topic. The same on every rank."""
    if solver.direct is not None:
        return {}
    strategy, coarse = solver.built.plan.strategy, solver.cycle.coarsest.coarse
    reading, part = solver.built.reading, solver.built.part
    joints, found = int(part.joints.starts[-1]), {}
    if strategy.warning is not None:
        found["method"] = strategy.warning
    if joints < _LARGE:
        return found
    asked = solver.settings.method
    is_unsawn = asked == "patch" or (asked == "auto" and not reading.is_known)
    compact = _THICKEST * (solver.team.size - 1) * joints ** (1 - 1 / reading.dimension)
    if is_unsawn and reading.lacks_modes and strategy.is_exact and part.b > 1:
        found["unsawn"] = (
            f"nearly nothing could be sawn, so this is a direct solve. {reading.advice}"
        )
    elif coarse and solver.team.sum(part.joints.ghosts) > max(_SCATTERED * joints, compact):
        found["scattered"] = (
            f"{coarse.joints} of {joints} joints lie between ranks and go to the coarse solver,"
            " which is slow. Number the joints so that each rank owns a compact part"
        )
    return found
