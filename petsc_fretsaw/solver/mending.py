"""Find the cuts that do harm: those across which B lets stiff copies drift apart."""

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..compiled.jit import kernel
from ..compiled.noise import random_bits, sign
from ..compiled.simd import (
    add,
    index_at,
    lane,
    load,
    load_pair,
    quad,
    store_pair,
    subtract,
    transposed_times,
)
from ..factor.numeric import SharedBlocks
from .extended import Extended

HARMFUL = 10.0  # the score above which a cut is mended
_ALARMING = 60.0  # a score that makes it worth factoring again
_FIRST_PROBES, _ALL_PROBES = 2, 6
_PARTED = 1e-10  # the score under a null mode of diagonal energy 1


class Gaps:
    """Measures, per cut joint, the energy of its copies' distances from their average."""

    def __init__(self, extended: Extended, matrix: SharedBlocks) -> None:
        self.extended, self.matrix = extended, matrix
        layout = extended.layout
        nodes = np.flatnonzero(layout.cut[layout.joint] & (layout.portion > 0)).astype(np.int32)
        self._copies = nodes, layout.joint, extended.structure.position, matrix.diagonal

    def _add_scores(self, scores: Floats) -> None:
        _add_gap_energy(*self._copies, self.extended.work, self.extended.average(), scores)

    def parted_by_null_modes(self) -> Flags:
        """The cuts that open in a motion that B does not resist, though A does."""
        scores = np.zeros(len(self.extended.layout.cut))
        self.extended.move_freely()
        self._add_scores(scores)
        return self.extended.halo.combine(scores) > _PARTED

    def harmful(self, tolerance: float) -> Flags:
        """Load every bar with a random self-balanced pair of forces, and see which cuts open.

        None is reported unless some score passes `tolerance` times the alarming one.
        """
        extended = self.extended
        team, total = extended.team, np.zeros(len(extended.layout.cut))
        for probe in range(1, _ALL_PROBES + 1):
            extended.work[:] = 0
            seed = team.rank * _ALL_PROBES + probe
            _load_bars(self.matrix, extended.structure.position, seed, extended.work)
            extended.solve()
            self._add_scores(total)
            if probe in (_FIRST_PROBES, _ALL_PROBES):
                scores = extended.halo.combine(total / probe)
                if team.max(scores.max(initial=0)) < tolerance * _ALARMING:
                    return np.zeros(len(scores), bool)
        return scores > HARMFUL


@kernel
def _load_bars(matrix: SharedBlocks, position: Ints, seed: int, force: Floats) -> None:
    for e in range(len(matrix.source)):
        block = load(matrix.couplings, 4 * index_at(matrix.source, e))
        size = abs(lane(block, 0)) + abs(lane(block, 3))
        skew = abs(lane(block, 1) - lane(block, 2))
        if abs(lane(block, 1)) < size and skew < 1e-3 * size:  # only bars get a load
            # For a plain bar this is sqrt(k) t, times a random factor of mean square 1.
            bits, scale = random_bits((seed << 32) + e), np.sqrt(matrix.share[e] / size)
            x, y = scale * sign(bits, 0), scale * sign(bits, 1)
            pull = transposed_times(block, quad(x, y, x, y))
            high = 2 * index_at(position, index_at(matrix.graph.ends, 2 * e))
            low = 2 * index_at(position, index_at(matrix.graph.ends, 2 * e + 1))
            store_pair(force, high, add(load_pair(force, high), pull))
            store_pair(force, low, subtract(load_pair(force, low), pull))


@kernel
def _add_gap_energy(
    nodes: Ints,
    joint: Ints,
    position: Ints,
    diagonal: Floats,
    motion: Floats,
    average: Floats,
    scores: Floats,
) -> None:
    for node in nodes:
        gap = subtract(load_pair(motion, 2 * position[node]), load_pair(average, 2 * joint[node]))
        force = transposed_times(load(diagonal, 4 * node), gap)
        scores[joint[node]] += lane(gap, 0) * lane(force, 0) + lane(gap, 1) * lane(force, 1)
