"""The factored extension B, on all ranks."""

from contextlib import ExitStack

import numpy as np

from ...cholesky.columns import Columns, Numbers, scale_at
from ...cholesky.numeric import factorise
from ...cholesky.schur import outer_matrix
from ...cholesky.substitute import backward, forward
from ...runtime.arrays import NONE, Floats, aligned_zeros
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.tiles import Size, diagonal_of, load, size_of, store
from ...runtime.memory import release_freed_memory
from ...runtime.ranks.halo import Halo
from .coarse import Coarse
from .pattern import Pattern
from .storage import FLOPPY, Storage
from .transfer import SawnTies, Sharing

_NULL_GAIN = 1e-14  # t in `solve_without_null_modes`: just above rounding, to stay definite


class Extended:
    """Vectors are (joints or nodes, b, k). Every method is collective."""

    def __init__(
        self,
        halo: Halo,
        pattern: Pattern,
        numbers: Numbers,
        weights: Floats,
        storage: Storage,
        prefix: str,
    ) -> None:
        """`weights` share a joint's load among its copies. `prefix` is the coarse solver's."""
        self.pattern, self.storage, self.halo, self.team = pattern, storage, halo, halo.team
        self.b, self.coarse, scale = numbers.b, None, numbers.scale
        # Without the values, which may be those of a nearby truss that is about to go.
        none = numbers.copies[:0].copy()
        self.numbers = numbers._replace(couplings=none, diagonal=none, copies=none)
        self.sharing = Sharing(pattern, weights, halo)
        # `solve_without_null_modes` is definite only with the true inverse.
        is_joined = len(pattern.tie_copies) and storage != FLOPPY
        self._sawn_ties = SawnTies(pattern, weights, self.b) if is_joined else None
        release_freed_memory(numbers.couplings.nbytes)
        with self.team.together():
            factor = factorise(pattern.columns, numbers, pattern.structure, storage.precision)
        self.factor = factor._replace(updates=none)
        self.is_definite = not self.team.any(factor.failed_at != NONE)
        with ExitStack() as cleanup:
            if self.is_definite and self.team.any(len(pattern.outer)):
                # A cut ghost is this rank's own copy, and must not be joined to its owner's.
                ghosts = np.count_nonzero(
                    ~pattern.cut[pattern.outer[pattern.outer < self.halo.ghosts]]
                )
                self.coarse = Coarse(self.halo, pattern.outer, ghosts, len(self.b), prefix, cleanup)
                with self.team.together():
                    local = outer_matrix(
                        pattern.columns, numbers, pattern.structure, factor.updates
                    )
                outer_joints = pattern.columns.joint[pattern.structure.eliminated :]
                self.is_definite = self.coarse.factor(local, scale[outer_joints])
            self.destroy = cleanup.pop_all().close
        self.work = self.vectors(1)

    def vectors(self, k: int) -> Floats:
        return aligned_zeros(len(self.pattern.columns.joint), len(self.b), k)

    def solve(self, work: Floats) -> None:
        """Replace the load f by S f, where S = (B + shift D)^-1 and D holds the rows' scales."""
        structure = self.pattern.structure
        forward(structure, structure.early, self.factor, work)
        if self._sawn_ties is not None:
            self._sawn_ties.share(work)
        forward(structure, structure.late, self.factor, work)
        if self.coarse is not None:
            self.coarse.solve(work[structure.eliminated :])
        self.solve_back(work)

    def solve_back(self, work: Floats) -> None:
        """The second half. Patches follow a sawn tie's average; its copies show their gaps."""
        structure, ties = self.pattern.structure, self._sawn_ties
        backward(structure, structure.late, self.factor, work)
        if ties is None:
            return backward(structure, structure.early, self.factor, work)
        apart = work[ties.positions]
        ties.average(work)
        backward(structure, structure.early, self.factor, work)
        work[ties.positions] = apart

    def solve_without_null_modes(self, work: Floats) -> None:
        """S (B + t D) S: near S on all that B resists, but without its large gain on the rest."""
        response = work.copy()
        self.solve(response)
        factor, k = self.storage.shift - _NULL_GAIN, size_of(work.shape[2])
        _unload_shift(self.pattern.columns, self.numbers, factor, response, work, k)
        self.solve(work)


@kernel
def _unload_shift(
    columns: Columns, numbers: Numbers, factor: float, response: Floats, force: Floats, k: Size
) -> None:
    for position in range(len(force)):
        spring = diagonal_of(scale_at(columns, numbers, position) * factor)
        pull = spring @ load(response, position, numbers.b, k)
        store(force, position, load(force, position, numbers.b, k) - pull)
