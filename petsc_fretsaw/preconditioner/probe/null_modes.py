"""Null modes of the true matrix. None is believed until the matrix has been applied to it."""

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats
from ..fretsaw.extension.storage import FIRM, FLOPPY
from ..matrix.blocks import Part
from ..matrix.modes import INDEPENDENT
from ..matrix.products import times_part
from ..multigrid.cycle import Cycle
from .null_motions import Budget, null_component, null_energy

MOST_NULL_MODES = 32  # each costs three solves to find, and two products in every apply
_SPARE = 3  # vectors beyond the null modes, which take up the softest other motions
_OWN = 0.5  # of a unit vector, outside a span. It is near 0 or near 1
_BLURRED = 1e-14  # of the largest eigenvalue: what rounding adds to the others
_SEARCH = 150  # products for one null mode: a healthy cycle takes 25
_TRACE = 1e-3  # of a motion: a smaller null component is left to the next search


def by_inverse_iteration(cycle: Cycle, part: Part, expected: float) -> Floats | None:
    """On a slightly shifted factor. None if there are too many."""
    random, basis = np.random.default_rng(cycle.team.rank), np.empty((0, len(cycle.scale)))
    rows = cycle.team.sum(len(cycle.scale) - len(cycle.empty))
    count = min(int(expected), MOST_NULL_MODES) + _SPARE
    while True:
        count = min(count, rows)
        fresh = random.standard_normal((count - len(basis), len(cycle.scale)))
        fresh[:, cycle.empty] = 0
        basis = np.r_[basis, fresh / np.sqrt(cycle.scale)]
        for _ in range(3 if cycle.coarsest.shift == FIRM.shift else 6):  # a larger one is slower
            cycle.respond((cycle.scale * basis).T, basis.T)
            basis = _orthonormal(cycle, basis)
        modes = _null_part(cycle, part, basis)
        if len(modes) > MOST_NULL_MODES:
            return None
        if len(modes) + 2 <= count or count == rows:
            return modes
        count = min(2 * count, MOST_NULL_MODES + _SPARE)


def unstrained(cycle: Cycle, matrix: PETSc.Mat, motions: Floats) -> Floats:
    """The null modes, in rows, that these columns leave once their strain is solved away."""
    found = np.empty((0, len(motions)))
    for motion in _independent(cycle, motions.T.astype(float))[::-1]:
        mode = null_component(cycle, matrix, motion, _TRACE, Budget(_SEARCH))
        if mode is None or len(more := _independent(cycle, np.r_[found, [mode]], _TRACE)) == len(
            found
        ):
            break
        found = more
    return found


def add_null_modes(cycle: Cycle, part: Part, candidates: Floats) -> bool:
    """Give the cycle those that the rows span. Returns whether it has gained any."""
    known = cycle.null_modes
    if len(candidates):
        found = _null_part(cycle, part, _independent(cycle, candidates))
        both = _orthonormal(cycle, _independent(cycle, np.r_[found, known]))
        cycle.null_modes = _null_part(cycle, part, both) if len(known) else both
    return len(cycle.null_modes) > len(known)


def _independent(cycle: Cycle, vectors: Floats, least: float = INDEPENDENT) -> Floats:
    """An orthonormal basis, in which what they have most in common comes last."""
    weights = cycle.team.sum((vectors * cycle.scale) @ vectors.T)
    sizes = np.sqrt(np.diag(weights)) + (np.diag(weights) == 0)
    values, mixes = np.linalg.eigh(weights / sizes / sizes[:, None])
    return (mixes[:, values > least] / np.sqrt(values[values > least]) / sizes[:, None]).T @ vectors


def _null_part(cycle: Cycle, part: Part, basis: Floats) -> Floats:
    """Rayleigh and Ritz's method, on an orthonormal basis."""
    if len(basis) == 0:
        return basis
    energy = cycle.team.sum(np.array([basis @ times_part(part, vector) for vector in basis]))
    values, mixes = np.linalg.eigh(energy + energy.T)
    values, motions = values / 2, mixes.T @ basis
    limits = np.array([null_energy(cycle, each) for each in motions])
    values[values < -np.maximum(FLOPPY.shift, limits)] = np.inf  # such a motion buckles
    # The stiffest vector leaves its rounding in the others' energies, so look at them again.
    stiffest = values[values < np.inf].max(initial=0)
    soft = motions[values < np.maximum(limits, 2 * _BLURRED * stiffest)]
    return basis if (values < limits).all() else _null_part(cycle, part, soft)


def _orthonormal(cycle: Cycle, vectors: Floats) -> Floats:
    """Gram and Schmidt's method, twice over, in place."""
    kept = 0
    for vector in vectors:
        for _ in range(2):
            vector -= cycle.team.sum(vectors[:kept] @ (cycle.scale * vector)) @ vectors[:kept]
            size = cycle.size_of_motion(vector)
            vector /= size or 1
        if size > _OWN:
            vectors[kept], kept = vector, kept + 1
    return vectors[:kept]
