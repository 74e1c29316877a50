"""Null modes of the true matrix. None is believed until the matrix has been applied to it."""

from collections.abc import Callable

import numpy as np

from ...cholesky.fronts import NULL_ENERGY
from ...runtime.arrays import Floats
from ..extension.storage import FLOPPY, Storage
from ..levels.cycle import Cycle
from ..links.continuum import Continuum
from ..matrix.modes import INDEPENDENT, modes_of
from ..matrix.products import rows_near, times_joints
from ..methods.problem import Problem
from .cuts import Softness
from .outcome import Finding

MOST_NULL_MODES = 32  # each costs three solves to find, and two products in every apply
_SPARE = 3  # vectors beyond the null modes, which take up the softest other motions
_SAMPLE = 300  # joints beside supports, on a rank
_HELD = 1e-12  # a squared force over a squared size; a null mode stays under 1e-13
_BESIDE = 1e-3  # of a joint's scale: with such a spring to the ground it lies beside a support
_OWN = 0.5  # of a unit vector, outside a span. It is near 0 or near 1
_BLURRED = 1e-14  # of the largest eigenvalue: what rounding adds to the others
_OVERSHOOT = 1e6  # an eigenvalue of M^-1 A: far above any harmful cut's, far below a null mode's

Product = Callable[[Floats], Floats]


def suits_null_modes(storage: Storage, softness: Softness) -> Finding:
    """Whether a factor so stored can list the null modes that a random load has shown."""
    if not softness.is_suspect:
        return Finding.GOOD
    if softness.null_modes > 2 * MOST_NULL_MODES:
        return Finding.FLOPPY
    is_fine = storage.shift > 0 and storage.precision == np.float64
    return Finding.GOOD if is_fine else Finding.NULL_MODES


def list_null_modes(
    cycle: Cycle, times: Product, softness: Softness, rigid: Floats, is_exact: bool
) -> Finding:
    """Give the cycle those that its factor shows, and those among the `rigid` motions."""
    if softness.is_suspect:
        modes = _by_inverse_iteration(cycle, times, softness.null_modes)
        if modes is None:
            return Finding.FLOPPY
        cycle.null_modes = modes
    if len(rigid):
        cycle.null_modes = _with_null_modes_among(cycle, times, rigid)
    if softness.is_suspect and not is_exact and _overshoots(cycle, times):
        return Finding.FALSE_NULL_MODES
    return Finding.GOOD


def _by_inverse_iteration(cycle: Cycle, times: Product, expected: float) -> Floats | None:
    """On a slightly shifted factor. None if there are too many."""
    random, basis = np.random.default_rng(cycle.team.rank), np.empty((0, len(cycle.scale)))
    rows = cycle.team.sum(len(cycle.scale) - len(cycle.empty))
    count = min(int(expected), MOST_NULL_MODES) + _SPARE
    while True:
        count = min(count, rows)
        fresh = random.standard_normal((count - len(basis), len(cycle.scale)))
        fresh[:, cycle.empty] = 0
        basis = np.r_[basis, fresh / np.sqrt(cycle.scale)]
        for _ in range(3):
            for vector in basis:
                cycle.respond((cycle.scale * vector)[:, None], vector[:, None])
            basis = _orthonormal(cycle, basis)
        modes = _null_part(cycle, times, basis)
        if len(modes) > MOST_NULL_MODES:
            return None
        if len(modes) + 2 <= count or count == rows:
            return modes
        count = min(2 * count, MOST_NULL_MODES + _SPARE)


def _with_null_modes_among(cycle: Cycle, times: Product, candidates: Floats) -> Floats:
    """The cycle's own, and those that the candidates add."""
    weights = cycle.team.sum((candidates * cycle.scale) @ candidates.T)
    sizes = np.sqrt(np.diag(weights)) + (np.diag(weights) == 0)
    values, mixes = np.linalg.eigh(weights / sizes / sizes[:, None])
    mixes = mixes[:, values > INDEPENDENT] / np.sqrt(values[values > INDEPENDENT]) / sizes[:, None]
    found, known = (
        _orthonormal(cycle, _null_part(cycle, times, mixes.T @ candidates)),
        cycle.null_modes,
    )
    if len(known) == 0 or len(found) == 0:
        return np.r_[found, known]
    # The candidates are exact. Of the known modes, keep what lies well outside their span.
    overlap = cycle.team.sum((known * cycle.scale) @ found.T)
    values, mixes = np.linalg.eigh(overlap @ overlap.T)
    return _orthonormal(cycle, np.r_[found, mixes[:, values < _OWN].T @ known])


def _null_part(cycle: Cycle, times: Product, basis: Floats) -> Floats:
    """Rayleigh and Ritz's method, on an orthonormal basis."""
    if len(basis) == 0:
        return basis
    energy = cycle.team.sum(np.array([basis @ times(vector) for vector in basis]))
    values, mixes = np.linalg.eigh(energy + energy.T)
    values = np.where(values < -2 * FLOPPY.shift, np.inf, values)  # such a motion buckles
    # The stiffest vector leaves its rounding in the others' energies, so look at them again.
    stiffest = values[values < np.inf].max(initial=0)
    soft = mixes[:, values / 2 < max(NULL_ENERGY, _BLURRED * stiffest)].T @ basis
    return basis if values.max() / 2 < NULL_ENERGY else _null_part(cycle, times, soft)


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


def _overshoots(cycle: Cycle, times: Product) -> bool:
    """Whether the extension has a null mode that the matrix lacks."""
    random = np.random.default_rng(cycle.team.rank)
    load = random.standard_normal(len(cycle.scale)) * np.sqrt(cycle.scale)
    x = cycle.solve(load)
    return not cycle.dot(x, times(x)) <= _OVERSHOOT * cycle.dot(x, load)


def rigid_candidates(problem: Problem, continuum: Continuum | None) -> Floats:
    """A continuum's rigid motions, in rows: B may seem held where it is not, as on one pin.

    There are none if the supports clearly resist them all, which saves a product for each.
    """
    part, rows = problem.part, problem.reading.rows
    if continuum is None or _is_held(problem, continuum):
        return np.empty((0, 0))
    rigid = modes_of(continuum.points, part.b) * ~rows.supporting[:, :, None]
    return rigid.reshape(-1, rigid.shape[2])[part.own_slots()].T.copy()


def _is_held(problem: Problem, continuum: Continuum) -> bool:
    part, rows, halo, team = problem.part, problem.reading.rows, problem.halo, problem.team
    points, moving = continuum.points, ~rows.supporting
    beside = np.flatnonzero((continuum.springs[:, 0] > _BESIDE * rows.scale[:, 0]) & moving[:, 0])
    chosen = np.zeros(len(points), bool)
    chosen[beside[:: len(beside) // _SAMPLE + 1]] = True
    chosen = halo.anywhere(chosen)
    near, matrix = rows_near(part, chosen)
    centre = team.sum(points[chosen].sum(axis=0)) / max(team.sum(chosen.sum()), 1)
    reach = team.max(max(points.max(initial=0), -points.min(initial=0))) + np.abs(centre).max()
    modes = modes_of((points[near] - centre) / (reach or 1), part.b) * moving[near, :, None]
    forces = np.zeros((len(points), *modes.shape[1:]))
    if len(near):
        forces[near] = times_joints(matrix, modes)
    own = halo.ghosts + np.flatnonzero(chosen[halo.ghosts :])
    scaled = halo.collect(forces)[own] * (moving[own] / np.sqrt(rows.scale[own]))[:, :, None]
    scaled = scaled.reshape(-1, modes.shape[2])
    size = 4 * team.sum(rows.scale.sum(where=moving))  # bounds that of any unit mix of the modes
    return bool(np.linalg.eigvalsh(team.sum(scaled.T @ scaled))[0] > _HELD * size)
