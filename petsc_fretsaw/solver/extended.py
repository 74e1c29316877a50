"""The factored extension B, on all ranks."""

from contextlib import ExitStack

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..extension.layout import Layout
from ..extension.transfer import add_average, share_load, transfer_of
from ..factor.front import NEGATIVE, NULL
from ..factor.numeric import SharedBlocks, factorise
from ..factor.schur import outer_matrix
from ..factor.structure import Structure
from ..factor.substitute import backward, forward
from ..parallel.coarse import Coarse
from ..parallel.halo import Halo

_MISFIT = 1e-6


class Extended:
    """A null mode of B is held by a spring at one row, its pin. Every method is collective."""

    def __init__(
        self,
        matrix: SharedBlocks,
        layout: Layout,
        structure: Structure,
        halo: Halo,
        *,
        precision: type,
        weighted: bool,
        coarse_prefix: str,
    ) -> None:
        self.layout, self.structure, self.halo, self.team = layout, structure, halo, halo.team
        self.coarse: Coarse | None = None
        with self.team.together():
            factor = factorise(matrix, structure, precision, self.team.rank)
        self.values, self.inverse = factor.values, factor.inverse
        self.transfer = transfer_of(layout, structure, matrix.diagonal, halo, weighted=weighted)
        self.work = np.empty((len(structure.order), 2))

        bad = np.flatnonzero(factor.verdict)
        self.negative: Ints = bad[factor.verdict[bad] == NEGATIVE]
        self.indefinite = self.team.any(len(self.negative))
        self.pins: Ints = bad[factor.verdict[bad] == NULL]
        self.springs = factor.scale[self.pins]
        energies = np.mean(factor.reach[self.pins].astype(float) ** 2, axis=1)

        outer, first = structure.order[structure.eliminated :], 2 * structure.eliminated
        with ExitStack() as cleanup:
            if self.team.any(len(outer)) and not self.indefinite:
                coarse = self.coarse = Coarse(halo, outer, coarse_prefix, cleanup)
                with self.team.together():
                    local = outer_matrix(matrix, structure, factor.updates)
                coarse.factor(local, matrix.diagonal[outer], factor.reach[first:])
                first += 2 * coarse.halo.ghosts
                self.pins = np.r_[self.pins, first + coarse.pins]
                self.springs = np.r_[self.springs, coarse.springs]
                energies = np.r_[energies, coarse.energies]
                if coarse.indefinite_at is not None:
                    self.indefinite, self.negative = True, first + coarse.indefinite_at
            self.destroy = cleanup.pop_all().close
        self.mode_norms = np.sqrt(np.maximum(energies, self.springs))
        self.null_modes: int = self.team.sum(len(self.pins))
        if self.null_modes and precision == np.float64 and not self.indefinite:
            self._verify_null_modes()

    def _verify_null_modes(self) -> None:
        """A zero pivot with couplings left, as a Lagrange multiplier has, is no null mode.

        Only a true one lets its spring take all of a load at its pin.
        """
        expected = self.move_freely()
        misfit = np.abs(self.work.ravel()[self.pins] - expected) * np.sqrt(self.springs)
        self.negative = self.pins[misfit > _MISFIT]
        self.indefinite = self.team.any(len(self.negative))

    def joints_of(self, rows: Ints) -> Ints:
        """The local joint at each of these rows of `work`."""
        return self.layout.joint[self.structure.order[rows // 2]]

    def solve(self) -> None:
        """Replace the load in `work` by B's response."""
        forward(self.structure, self.values, self.inverse, self.work)
        if self.coarse is not None:
            self.coarse.solve(self.work[self.structure.eliminated :])
        backward(self.structure, self.values, self.work)

    def add_response(self, force: Floats, x: Floats) -> None:
        """Add to `x` the extended solve for a load on the own joints."""
        self.halo.fetch(force[:-1])
        share_load(self.transfer, force, self.work)
        self.solve()
        self._add_average(x)

    def average(self) -> Floats:
        """The motion in `work` as a motion of the local joints."""
        x = np.zeros((len(self.layout.cut) + 1, 2))
        self._add_average(x)
        return self.halo.fetch(x[:-1])

    def _add_average(self, x: Floats) -> None:
        x[: self.halo.ghosts] = 0
        add_average(self.transfer, self.work, x)
        x[-1] = 0
        self.halo.collect(x[:-1])

    def move_freely(self, chosen: Flags | slice = slice(None)) -> Floats:
        """Leave in `work` a random mix of the chosen null modes, each of diagonal energy near 1.

        Returns the displacements that this should give their pins.
        """
        pins = self.pins[chosen]
        mix = np.random.default_rng(self.team.rank).uniform(1, 2, len(pins))
        mix /= self.mode_norms[chosen]
        self.work[:] = 0
        self.work.ravel()[pins] = mix * self.springs[chosen]
        self.solve()
        return mix
