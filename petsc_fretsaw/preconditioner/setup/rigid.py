"""Rigid motions of a continuum. B may seem held where it is not: on one pin, for instance."""

import numpy as np

from ...runtime.arrays import Floats
from ..links.continuum import Continuum
from ..matrix.modes import modes_of
from ..matrix.products import rows_near, times_joints
from ..methods.problem import Problem

_SAMPLE = 300  # joints beside supports, on a rank
_HELD = 1e-12  # a squared force over a squared size; a null mode stays under 1e-13


def rigid_candidates(problem: Problem, continuum: Continuum) -> Floats:
    """In rows; none if the supports clearly resist them all, which saves a product for each."""
    part, rows = problem.part, problem.reading.rows
    if _is_held(problem, continuum):
        return np.empty((0, 0))
    rigid = modes_of(continuum.points, part.b) * ~rows.supporting[:, :, None]
    return rigid.reshape(-1, rigid.shape[2])[part.own_slots()].T.copy()


def _is_held(problem: Problem, continuum: Continuum) -> bool:
    part, rows, halo, team = problem.part, problem.reading.rows, problem.halo, problem.team
    points, moving = continuum.points, ~rows.supporting
    beside = np.flatnonzero((continuum.springs[:, 0] > 1e-3 * rows.scale[:, 0]) & moving[:, 0])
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
