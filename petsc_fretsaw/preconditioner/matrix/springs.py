"""Each joint's springs R, the sum over j of A_ij, made definite."""

from collections.abc import Callable

import numpy as np

from ...runtime.arrays import Flags, Floats
from .blocks import Part

_ROUNDING = 1e-9  # of the diagonal block's trace


def with_definite_springs(
    part: Part, times: Callable[[Floats], Floats], coupled: Flags, dimension: int
) -> Part:
    """Where R is not semidefinite, (R^T R)^(1/2) takes the place of its symmetric part.

    A negative mass, as in K - w^2 M, becomes a positive one, and a contact with friction one
    without. `times` is the product with the matrix, before it was made symmetric. Collective.
    """
    moving, diagonal = np.s_[:, :dimension, :dimension], part.blocks.diagonal.copy()
    shifts = (coupled * np.eye(part.b)[axis] for axis in range(dimension))
    forces = np.column_stack([times(each.ravel()[part.own_slots()]) for each in shifts])
    springs = (part.by_joint(forces) * coupled[:, :, None])[moving]
    least = _ROUNDING * np.abs(np.trace(diagonal[moving], axis1=1, axis2=2))
    joints = np.flatnonzero(np.abs(springs).sum(axis=(1, 2)) > least)
    symmetric = (springs[joints] + springs[joints].swapaxes(1, 2)) / 2
    is_soft = np.linalg.eigvalsh(symmetric)[:, 0] < -least[joints]
    joints, symmetric = joints[is_soft], symmetric[is_soft]
    _, sizes, axes = np.linalg.svd(springs[joints])
    diagonal[moving][joints] += (axes.swapaxes(1, 2) * sizes[:, None]) @ axes - symmetric
    return part._replace(blocks=part.blocks._replace(diagonal=diagonal))
