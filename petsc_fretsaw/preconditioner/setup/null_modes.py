"""Null modes of the true matrix. None is believed until the matrix has been applied to it."""

from collections.abc import Callable

import numpy as np

from ...cholesky.fronts import NULL_ENERGY
from ...runtime.arrays import Floats
from ..levels.cycle import Cycle

MOST_NULL_MODES = 32  # each costs three solves to find, and two products in every apply
_SPARE = 3  # vectors beyond the null modes, which take up the softest other motions

Product = Callable[[Floats], Floats]


def find_null_modes(cycle: Cycle, times: Product, expected: float) -> Floats | None:
    """By inverse iteration on a slightly shifted factor. None if there are too many."""
    random, basis = np.random.default_rng(cycle.team.rank), np.empty((0, len(cycle.scale)))
    rows = cycle.team.sum(len(cycle.scale))
    count = min(int(expected), MOST_NULL_MODES) + _SPARE
    while True:
        count = min(count, rows)
        fresh = random.standard_normal((count - len(basis), len(cycle.scale)))
        basis = np.r_[basis, fresh / np.sqrt(cycle.scale)]
        for _ in range(3):
            for vector in basis:
                cycle.respond((cycle.scale * vector)[:, None], vector[:, None])
            basis = _orthonormal(cycle, basis)
        modes = null_part(cycle, times, basis)
        if len(modes) > MOST_NULL_MODES:
            return None
        if len(modes) + 2 <= count or count == rows:
            return modes
        count = min(2 * count, MOST_NULL_MODES + _SPARE)


def with_null_modes_among(cycle: Cycle, times: Product, candidates: Floats) -> Floats:
    """The cycle's own, and those that the candidates add."""
    weights = cycle.team.sum((candidates * cycle.scale) @ candidates.T)
    sizes = np.sqrt(np.diag(weights)) + (np.diag(weights) == 0)
    values, mixes = np.linalg.eigh(weights / sizes / sizes[:, None])
    mixes = mixes[:, values > 1e-10] / np.sqrt(values[values > 1e-10]) / sizes[:, None]
    found, known = (
        _orthonormal(cycle, null_part(cycle, times, mixes.T @ candidates)),
        cycle.null_modes,
    )
    if len(known) == 0 or len(found) == 0:
        return np.r_[found, known]
    # The candidates are exact. Of the known modes, keep what lies well outside their span.
    overlap = cycle.team.sum((known * cycle.scale) @ found.T)
    values, mixes = np.linalg.eigh(overlap @ overlap.T)
    return _orthonormal(cycle, np.r_[found, mixes[:, values < 0.5].T @ known])


def null_part(cycle: Cycle, times: Product, basis: Floats) -> Floats:
    """Rayleigh and Ritz's method, on an orthonormal basis."""
    if len(basis) == 0:
        return basis
    energy = cycle.team.sum(np.array([basis @ times(vector) for vector in basis]))
    values, mixes = np.linalg.eigh(energy + energy.T)
    # The stiffest vector leaves its rounding in the others' energies, so look at them again.
    soft = mixes[:, values / 2 < max(NULL_ENERGY, 1e-14 * values[-1])].T @ basis
    return basis if values[-1] / 2 < NULL_ENERGY else null_part(cycle, times, soft)


def _orthonormal(cycle: Cycle, vectors: Floats) -> Floats:
    """Gram and Schmidt's method, twice over, in place."""
    kept = 0
    for vector in vectors:
        for _ in range(2):
            vector -= cycle.team.sum(vectors[:kept] @ (cycle.scale * vector)) @ vectors[:kept]
            size = cycle.size_of_motion(vector)
            vector /= size or 1
        if size > 0.5:
            vectors[kept], kept = vector, kept + 1
    return vectors[:kept]


def overshoots(cycle: Cycle, times: Product) -> bool:
    """Whether the extension has a null mode that the matrix lacks."""
    random = np.random.default_rng(cycle.team.rank)
    load = random.standard_normal(len(cycle.scale)) * np.sqrt(cycle.scale)
    x = cycle.solve(load)
    return not cycle.dot(x, times(x)) <= 1e6 * cycle.dot(x, load)
