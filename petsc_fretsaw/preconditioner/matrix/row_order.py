"""An order of a rank's rows in which those of each joint follow each other."""

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Ints, spread_over
from ...runtime.ranks.team import Team

_SAMPLE, _FEW = 24, 60  # rows to look at; and joints, of which any two rows may be alike
_ALIKE = 0.3  # of their columns, even where zeros are not stored. Far joints share none


def joint_order(matrix: PETSc.Mat, team: Team, apart: Ints) -> Ints | None:
    """None if that is their order now. Rows that stand `apart` go last. Collective."""
    size = matrix.getBlockSize()  # a block is a joint, unless each holds a pressure too
    if size > 1 and team.sum(len(apart)) * 2 * size < matrix.getSize()[0]:
        return None
    rows = np.delete(np.arange(matrix.getLocalSize()[0]), apart)
    b = _axes_in_turn(matrix, team, rows)
    if b == 1 and not team.any(len(apart)):
        return None
    return np.r_[rows.reshape(b, -1).T.ravel(), apart]


def _axes_in_turn(matrix: PETSc.Mat, team: Team, rows: Ints) -> int:
    """How many there are, if all x rows come first, then all y rows, and so on; or else 1."""
    if not matrix.getType().endswith(("seqaij", "mpiaij")):
        return 1
    rows = rows + matrix.getOwnershipRange()[0]
    for b in (6, 3, 2):
        joints = len(rows) // b
        if team.any(len(rows) % b) or team.sum(joints) < _FEW:
            continue
        spots = spread_over(joints, _SAMPLE)
        # Against the next axis of the same joint, and of one that is far away.
        others = spots + joints, (spots + joints // 3) % max(joints, 1) + joints
        shares = [_common(matrix, rows[spots], rows[each]) for each in others]
        same, far, total = team.sum(np.array([*shares, len(spots)]))
        if same - far > _ALIKE * total:
            return b
    return 1


def _common(matrix: PETSc.Mat, rows: Ints, others: Ints) -> float:
    """The sum, over the pairs of rows, of the share of their columns that they have in common."""
    pairs = (
        [set(matrix.getRow(row)[0]) for row in pair] for pair in zip(rows, others, strict=True)
    )
    return sum(len(first & second) / max(len(first | second), 1) for first, second in pairs)
