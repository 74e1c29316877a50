"""How near a coarser level is, measured on a few small pieces of the matrix.

The pieces are held all round, and get the very levels that the whole would get. Locking shows at
any size, so a few steps of CG there tell the iterations of the whole.
"""

from contextlib import ExitStack
from functools import cached_property, partial

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import NONE, Flags, Ints, ranges, unset
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.tiles import index_at
from ...runtime.ranks.krylov import ritz_values
from ...runtime.ranks.team import Team
from ..links.recognise import as_continuum
from ..matrix.assembly import assemble_part
from ..matrix.blocks import Blocks
from ..matrix.products import times_part
from ..matrix.rows import measure_rows
from ..methods.exact import EXACT
from ..methods.method import Strategy
from ..methods.problem import Problem
from ..stopwatch import Stopwatch
from .loop import settle
from .plan import analyse

# Larger and more pieces see more, and cost up to a twentieth of a set-up.
_PIECE = {2: 150, 3: 500}  # joints, at least
_MOST_PIECES, _JOINTS_PER_PIECE = 4, 15_000
_STEPS = 20
_PER_ROOT = 8.0  # iterations to 1e-8, per square root of the condition number


class Rehearsal:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def iterations(self, depth: int) -> float:
        """With the level `depth` solved exactly. Collective."""
        team, found = self._problem.team, 0.0
        with team.together():
            if self._sample is not None:
                found = _rehearse(self._sample, Strategy(EXACT, depth=depth))
        return float(team.max(found))

    @cached_property
    def _sample(self) -> Problem | None:
        """This rank's pieces, as one serial matrix."""
        problem, continuum = self._problem, self._problem.reading.continuum
        blocks, joints = problem.part.blocks, self._choose_joints()
        if continuum is None or len(joints) == 0:
            return None
        number, counts = unset(blocks.joints), blocks.start[joints + 1] - blocks.start[joints]
        number[joints] = own = np.arange(len(joints))
        couplings = ranges(blocks.start[joints], counts)
        rows, columns = np.repeat(own, counts), number[blocks.column[couplings]]
        inside = columns != NONE
        values = np.concatenate([blocks.couplings[couplings[inside]], blocks.diagonal[joints] / 2])
        ends = np.r_[rows[inside], own], np.r_[columns[inside], own]
        part = assemble_part(Team(PETSc.COMM_SELF), np.array([0, len(joints)]), *ends, values)
        reading = as_continuum(
            part, continuum.points[joints], measure_rows(part, alike=True), is_derived=True
        )
        own_clock = Stopwatch()  # or its stages would count twice
        return reading and Problem(part, reading, problem.settings, own_clock, problem.cleanup)

    def _choose_joints(self) -> Ints:
        problem, halo = self._problem, self._problem.halo
        pieces = int(np.clip(halo.starts[-1] // _JOINTS_PER_PIECE, 1, _MOST_PIECES))
        # By the golden ratio, so that no numbering lines them up.
        spots = (np.arange(1, pieces + 1) * 0.6180339887 % 1 * halo.starts[-1]).astype(int)
        spots = spots[halo.owner_of(spots) == halo.team.rank] - halo.first + halo.ghosts
        usable = problem.reading.rows.coupled.any(axis=1)
        usable[: halo.ghosts] = False
        candidates, piece = np.flatnonzero(usable), unset(len(usable))
        if len(spots) and len(candidates):
            piece[candidates[np.searchsorted(candidates, spots) % len(candidates)]] = range(
                len(spots)
            )
            least, size = _PIECE[problem.reading.dimension], np.zeros(len(spots), np.int32)
            _grow(problem.part.blocks, usable, least, np.zeros(len(usable), np.int8), size, piece)
        return np.flatnonzero(piece != NONE)


def _rehearse(sample: Problem, strategy: Strategy) -> float:
    times = partial(times_part, sample.part)
    with ExitStack() as cleanup:
        strategy = strategy._replace(depth=len(sample.stack(strategy.depth)) - 1)
        cycle = settle(sample, analyse(sample, strategy), times).outcome.cycle
        if cycle is None:  # the matrix is indefinite, and the exact factor will say where
            return 1e9
        cleanup.push(cycle.cleanup)
        load = np.random.default_rng(0).standard_normal(len(cycle.scale)) * np.sqrt(cycle.scale)
        values = ritz_values(times, cycle.solve, load, _STEPS)
    is_sound = len(values) > 0 and values.min() > 0
    return _PER_ROOT * (values.max() / values.min()) ** 0.5 if is_sound else 1e9


@kernel
def _grow(blocks: Blocks, usable: Flags, least: int, layer: Ints, size: Ints, piece: Ints) -> None:
    """Layer by layer, so that a piece is made of whole elements. The seeds are layer 0."""
    for turn in range(1, 40):
        added = growing = 0
        for k in range(len(size)):
            growing |= (size[k] < least) << k
        for i in range(len(piece) if growing else 0):
            for e in range(index_at(blocks.start, i), index_at(blocks.start, i + 1)):
                j = np.uint32(index_at(blocks.column, e))
                if piece[i] != piece[j] and min(piece[i], piece[j]) == NONE:
                    old, new = (np.uint32(i), j) if piece[j] == NONE else (j, np.uint32(i))
                    if layer[old] < turn and usable[new] and growing >> piece[old] & 1:
                        piece[new], layer[new], added = piece[old], turn, added + 1
                        size[piece[old]] += 1
        if added == 0:
            break
