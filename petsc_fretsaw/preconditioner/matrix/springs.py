"""Local changes that make a structure definite: to its springs, and to its softening bars."""

from collections.abc import Callable

import numpy as np

from ...runtime.arrays import Flags, Floats
from .blocks import Part
from .rounding import SAFETY

_FEW = 0.1  # of the couplings: with more of the other sign, it is a mass that has the upper hand
_ROUNDING = 1e-9  # of the diagonal block's trace


def with_definite_springs(
    part: Part, times: Callable[[Floats], Floats], coupled: Flags, dimension: int
) -> Part:
    """A joint's springs R are the sum over j of A_ij. Where R is not semidefinite, (R^T R)^(1/2)
    takes the place of its symmetric part.

    A negative mass, as in K - w^2 M, becomes a positive one, and a contact with friction one
    without. `times` is the product with the matrix, before it was made symmetric. Collective.
    """
    moving, diagonal = np.s_[:, :dimension, :dimension], part.blocks.diagonal.copy()
    shifts = (coupled * np.eye(part.b)[axis] for axis in range(dimension))
    forces = np.column_stack([times(each.ravel()[part.own_slots()]) for each in shifts])
    springs = (part.by_joint(forces) * coupled[:, :, None])[moving]
    least = np.abs(np.trace(diagonal[moving], axis1=1, axis2=2))
    least *= max(_ROUNDING, SAFETY * part.rounding.error)
    joints = np.flatnonzero(np.abs(springs).sum(axis=(1, 2)) > least)
    symmetric = (springs[joints] + springs[joints].swapaxes(1, 2)) / 2
    is_soft = np.linalg.eigvalsh(symmetric)[:, 0] < -least[joints]
    joints, symmetric = joints[is_soft], symmetric[is_soft]
    if not part.joints.team.any(len(joints)):
        return part
    _, sizes, axes = np.linalg.svd(springs[joints])
    diagonal[moving][joints] += (axes.swapaxes(1, 2) * sizes[:, None]) @ axes - symmetric
    return part._replace(blocks=part.blocks._replace(diagonal=diagonal))


def with_stiffening_bars(part: Part, coupled: Flags) -> Part:
    """In a truss a coupling S with a positive trace is a bar that softens. It becomes -|S|.

    The change has the rank of those bars, so each costs an iteration or two. A joint that lacks a
    row may have the others in any place, so its traces say nothing. Collective.
    """
    blocks, halo = part.blocks, part.joints
    soft = np.flatnonzero(np.einsum("eii->e", blocks.couplings) > 0)
    soft = soft[(coupled[blocks.rows_at(soft)] & coupled[blocks.column[soft]]).all(axis=1)]
    if not 0 < halo.team.sum(len(soft)) <= _FEW * halo.team.sum(len(blocks.column)):
        return part
    given = blocks.couplings[soft]
    sizes, axes = np.linalg.eigh(given + given.swapaxes(1, 2))
    added = (axes * np.maximum(sizes, 0)[:, None]) @ axes.swapaxes(1, 2)
    couplings, change = blocks.couplings.copy(), np.zeros(blocks.diagonal.shape)
    couplings[soft] -= added
    is_own = soft >= blocks.start[halo.ghosts]
    for ends in (blocks.rows(), blocks.column):
        np.add.at(change, ends[soft[is_own]], added[is_own])
    diagonal = blocks.diagonal + halo.combine(change)
    return part._replace(blocks=blocks._replace(couplings=couplings, diagonal=diagonal))


def with_definite_joints(part: Part) -> Part:
    """A diagonal block D with a negative entry on its diagonal becomes |D|."""
    diagonal = part.blocks.diagonal.copy()
    soft = (np.einsum("jii->ji", diagonal) < 0).any(axis=1)
    sizes, axes = np.linalg.eigh(diagonal[soft])
    diagonal[soft] = (axes * np.abs(sizes)[:, None]) @ axes.swapaxes(1, 2)
    return part._replace(blocks=part.blocks._replace(diagonal=diagonal))
