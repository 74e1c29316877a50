"""What an engineer checks first, in the user's own numbers and axes."""

import numpy as np

from ...errors import counted
from ...runtime.arrays import Floats
from ..files.models import Model, Result


def summarise(model: Model, result: Result) -> list[str]:
    name, truss, solution = result
    size = np.linalg.norm(solution.displacements, axis=1)
    shown = [0, 1] if model.axes == [0, 1] else [0, 1, 2]
    loads, reactions = (model.in_space(np.asarray(x)) for x in (solution.loads, solution.reactions))
    forces = np.abs(loads).sum() + np.abs(reactions).sum()
    # Without loads, the bars' own forces set the scale.
    forces = max(forces, np.abs(solution.forces).max())

    def total(vectors: Floats) -> str:
        parts = vectors.sum(axis=0)[shown]
        return ", ".join(
            f"{each:.6g}" for each in np.where(np.abs(parts) > 1e-8 * forces, parts, 0)
        )

    def extremes(values: Floats) -> str:
        low, high = (truss.bar_labels[k] for k in (values.argmin(), values.argmax()))
        return f"from {values.min():.6g} in bar {low} to {values.max():.6g} in bar {high}"

    arms = (model.points - model.points.mean(axis=0)) / np.ptp(model.points, axis=0).max()
    left = np.r_[(loads + reactions).sum(axis=0), np.cross(arms, loads + reactions).sum(axis=0)]
    misfit = np.abs(left).max() / forces if forces else 0.0
    return [
        *([f"case {name}"] if len(model.names) > 1 else []),
        f"{len(size)} joints, {len(truss.bars)} bars: converged in"
        f" {counted(solution.iterations, 'iteration')}",
        f"largest displacement: {size.max():.6g}, at joint {truss.joint_labels[size.argmax()]}",
        f"bar forces: {extremes(solution.forces)} (tension is positive)",
        *([] if solution.stresses is None else [f"stresses: {extremes(solution.stresses)}"]),
        f"sum of loads: ({total(loads)})",
        f"sum of reactions: ({total(reactions)})",
        "forces and moments balance to "
        + ("within 1e-08" if misfit < 1e-8 else f"{misfit:.0e}")
        + " of the forces",
    ]
