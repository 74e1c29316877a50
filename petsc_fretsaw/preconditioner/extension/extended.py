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
from ..methods.method import FLOPPY, Method, Storage
from ..methods.problem import Problem
from .coarse import Coarse
from .pattern import Pattern
from .transfer import SawnTies, add_average, share_load

_NULL_GAIN = 1e-14  # t in `solve`: just above rounding, which keeps the result definite


class Extended:
    """Vectors are (joints or nodes, b, k). Every method is collective."""

    def __init__(
        self, problem: Problem, method: Method, pattern: Pattern, copies: Floats, storage: Storage
    ) -> None:
        self.pattern, self.storage, self.halo, self.team = (
            pattern,
            storage,
            problem.halo,
            problem.team,
        )
        blocks, scale = method.links(problem).blocks, problem.reading.rows.scale
        numbers = Numbers(blocks.couplings, blocks.diagonal, copies, scale, storage.shift, blocks.b)
        self.b, self.coarse = blocks.b, None
        # Without the values, which may be those of a nearby truss that is about to go.
        none = copies[:0].copy()
        self.numbers = numbers._replace(couplings=none, diagonal=none, copies=none)
        weights = method.weigh(pattern, numbers, self.halo)
        self._transfer = pattern.columns.joint, pattern.copies, weights
        # `solve_without_null_modes` is definite only with the true inverse.
        is_joined = len(pattern.tie_copies) and storage != FLOPPY
        self._sawn_ties = SawnTies(pattern, weights, self.b) if is_joined else None
        release_freed_memory(blocks.couplings.nbytes)
        with self.team.together():
            factor = factorise(pattern.columns, numbers, pattern.structure, storage.precision)
        self.factor = factor._replace(updates=none)
        self.is_definite = not self.team.any(factor.failed_at != NONE)
        with ExitStack() as cleanup:
            if self.is_definite and self.team.any(len(pattern.outer)):
                prefix = problem.settings.coarse_prefix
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
        """Replace the load by the response S of the shifted B."""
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

    def add_response(self, force: Floats, x: Floats, work: Floats, raw: bool = False) -> None:
        """Add to `x` the extended solve for a load on the own joints."""
        self.halo.fetch(force)
        share_load(*self._transfer, force, work, self.b, size_of(x.shape[2]))
        if self.storage == FLOPPY and not raw:
            self.solve_without_null_modes(work)
        else:
            self.solve(work)
        self.add_average(work, x)

    def add_average(self, work: Floats, x: Floats) -> None:
        """This uses `work` up."""
        x[: self.halo.ghosts] = 0
        add_average(*self._transfer, work, x, self.b, size_of(x.shape[2]))
        self.halo.collect(x)


@kernel
def _unload_shift(
    columns: Columns, numbers: Numbers, factor: float, response: Floats, force: Floats, k: Size
) -> None:
    for position in range(len(force)):
        spring = diagonal_of(scale_at(columns, numbers, position) * factor)
        pull = spring @ load(response, position, numbers.b, k)
        store(force, position, load(force, position, numbers.b, k) - pull)
