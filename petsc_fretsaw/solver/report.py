"""What a set-up built, in words."""

import numpy as np

from .planning import MOST_UNCUTTABLE
from .preconditioner import Preconditioner
from .stopwatch import STAGES

_LARGE = 10_000  # joints from which an exact factor is worth a warning
_SCATTERED = 0.1  # of the joints; a compact part shares a few in a thousand


def summary(solver: Preconditioner) -> list[str]:
    """The lines of -ksp_view. Collective."""
    team, extended, halo = solver.team, solver.extended, solver.part.joints
    layout, structure, census, _ = solver.precedent.plan
    joints = int(halo.starts[-1])
    copies = team.sum(np.count_nonzero(layout.cut[layout.joint] & (layout.portion > 0)))
    cut = team.sum(np.count_nonzero(layout.cut[halo.ghosts :]))
    entries = team.sum(structure.entries)
    precision = "single" if extended.values.dtype == np.float32 else "double"
    lines = [f"method: {solver.settings.method}"]
    if census.budget is not None:
        lines[0] += f", with {census.extra_edges} extra edges of k = {census.budget}"
    if solver.precedent.nearby and census.exact_because is None:
        lines.append("sawing a truss on the matrix's edges, and smoothing on the matrix")
    lines += [
        f"joints: {joints}, bars: {census.bars}, faces: {census.faces}",
        f"cut joints: {cut}, copies: {copies}, uncut joints: {team.sum(layout.shared_uncut)}"
        + (f", of which mended: {census.mended}" if census.mended and cut else ""),
        f"factored exactly: {_exact_share(solver)}",
        f"factor: {entries} entries ({entries / max(joints, 1):.1f} per joint),"
        f" stored in {precision} precision",
    ]
    if extended.null_modes:
        lines.append(f"null modes: {extended.null_modes}")
    if solver.precedent.reused:
        lines.append("cuts and ordering reused from an earlier set-up")
    if extended.coarse is not None:
        lines.append(f"coarse system: {extended.coarse.joints} joints")
    if team.size > 1:
        lines.append(f"ghost joints: at most {team.max(halo.ghosts)} on a rank")
    seconds = team.max(np.array([solver.watch.seconds[stage] for stage in STAGES]))
    times = ", ".join(f"{stage} {time:.3f}" for stage, time in zip(STAGES, seconds, strict=True))
    return [*lines, f"seconds: {times}"]


def _exact_share(solver: Preconditioner) -> str:
    census = solver.precedent.plan.census
    coupled = max(census.coupled, 1)
    causes = {
        "have couplings that are not bars": census.not_understood,
        "have a bar in no triangle": census.not_in_faces,
    }
    reasons = [f"{count / coupled:.1%} {cause}" for cause, count in causes.items() if count]
    share = census.uncuttable
    if census.exact_because is not None:
        share, reasons = 1.0, [census.exact_because, *reasons]
    return f"{share:.1%} of the joints" + (f" ({'; '.join(reasons)})" if reasons else "")


def concerns(solver: Preconditioner) -> dict[str, str]:
    """What deserves a warning, by topic. The same on every rank."""
    census, coarse = solver.precedent.plan.census, solver.extended.coarse
    found = {}
    if solver.mechanism_warning is not None:
        found[solver.mechanism_warning] = solver.mechanism_warning
    if census.coupled < _LARGE:
        return found
    if census.uncuttable > MOST_UNCUTTABLE:
        found["unsawn"] = (
            f"nearly nothing could be sawn, so this is a direct solve of {_exact_share(solver)}."
            " For a 2-D truss, number each joint's x and y rows together; for plane elasticity,"
            " attach the rigid-body modes as the near-null space"
        )
    elif (
        solver.team.size > 1 and coarse is not None and coarse.joints > _SCATTERED * census.coupled
    ):
        found["scattered"] = (
            f"{coarse.joints} of {census.coupled} joints are shared between ranks and go to the"
            " coarse solver, which is slow. Number the joints so that each rank owns a compact part"
        )
    return found
