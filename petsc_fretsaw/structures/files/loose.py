"""Nastran's AUTOSPC: hold each joint in the directions in which nothing stiffens it."""

import numpy as np

from ...runtime.arrays import Floats
from .draft import Draft, as_vector
from .models import joint_loads, needed_axes

_LOOSE = 1e-12  # a sum of squared cosines


def hold_loose_joints(draft: Draft) -> list[str]:
    """A direction that is loaded stays free, and is refused by the solve. Returns a remark."""
    used, count = np.unique(draft.bars), 0
    stiff = np.zeros((len(draft.points), 3, 3))
    span = np.subtract(*draft.points[draft.bars.T])
    with np.errstate(all="ignore"):  # a bar without a length is refused later
        along = np.nan_to_num(span / np.linalg.norm(span, axis=1)[:, None])
    np.add.at(stiff, draft.bars, _outer(along)[:, None])
    for joint, direction, _ in draft.springs:
        stiff[joint] += np.outer(direction, direction)
    stiff += np.diag(~np.isin(range(3), needed_axes(draft, used)))
    suspects = used[np.linalg.eigvalsh(stiff[used])[:, 0] < _LOOSE]
    for case in draft.cases if len(suspects) else ():
        held, loads = stiff.copy(), joint_loads(draft, case)
        for joint, direction in case.holds:
            held[joint] += np.outer(direction, direction)
        values, vectors = np.linalg.eigh(held[suspects])
        loose = (vectors * (values < _LOOSE)[:, None]) @ vectors.swapaxes(1, 2)
        across = np.linalg.norm(loose @ loads[suspects, :, None], axis=(1, 2))
        chosen = (values[:, 0] < _LOOSE) & (
            across <= 1e-9 * np.linalg.norm(loads[suspects], axis=1)
        )
        for joint, projection in zip(suspects[chosen].tolist(), loose[chosen], strict=True):
            case.holds |= {(joint, as_vector(each)): 0.0 for each in _basis(projection)}
        count = max(count, np.count_nonzero(chosen))
    return [f"assuming AUTOSPC: {count} of the joints are held where nothing stiffens them"][:count]


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]


def _basis(projection: Floats) -> list[Floats]:
    """As near to the axes as may be, so that a flat model stays flat."""
    found = []
    while projection.trace() > 0.5:
        column = projection[projection.diagonal().argmax()]
        found.append(np.where(np.abs(column) > 1e-14, column, 0) / np.linalg.norm(column))
        projection = projection - np.outer(found[-1], found[-1])
    return found
