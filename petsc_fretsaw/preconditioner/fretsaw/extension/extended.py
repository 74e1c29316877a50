"""The factored extension B, on all ranks."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from ....cholesky.columns import Columns, Numbers, scale_at
from ....cholesky.numeric import Factor
from ....cholesky.schur import outer_matrix
from ....cholesky.substitute import backward, forward
from ....runtime.arrays import NONE, Floats, aligned_zeros
from ....runtime.kernels.jit import kernel
from ....runtime.kernels.tiles import Size, diagonal_of, load, size_of, store
from ....runtime.ranks.halo import Halo
from .coarse import Coarse, CoarseSettings, Health
from .coarse_solvers import Task, choose_solver, direct_operations
from .storage import FIRM, FLOPPY, Storage
from .symbolic import Symbolic
from .transfer import SawnTies, Sharing


class Extended:
    """Vectors are (joints or nodes, b, k). Every method is collective."""

    def __init__(
        self,
        halo: Halo,
        symbolic: Symbolic,
        numbers: Numbers,
        weights: Floats,
        storage: Storage,
        coarse_settings: CoarseSettings,
        factorise: Callable[[], Factor],
        cleanup: ExitStack,
    ) -> None:
        """`weights` share a joint's load among its copies. `factorise` takes this rank's part."""
        self.symbolic, self.storage, self.halo, self.team = symbolic, storage, halo, halo.team
        self.b, self.shift, self.is_floppy = numbers.b, numbers.shift, storage == FLOPPY
        self.coarse: Coarse | None = None
        # Without the values, which may be those of a nearby truss that is about to go.
        none = numbers.copies[:0].copy()
        self.numbers = numbers._replace(couplings=none, diagonal=none, copies=none)
        self.sharing = Sharing(symbolic, weights, halo)
        with self.team.together():
            factor = factorise()
        may_modify = factor.checkpoints is not None and factor.checkpoints.latest is not None
        self.factor = factor if may_modify else factor._replace(updates=none)
        updates = [factor.updates]
        del factor
        self.has_negative_pivot = self.team.any(self.factor.failed_at != NONE)
        self.sawn_ties, self.coarse_health = None, Health.SOUND
        # `solve_without_null_modes` is definite only with the true inverse.
        if storage != FLOPPY and self.team.any(len(symbolic.tie_copies)):
            self.sawn_ties = SawnTies(symbolic, weights, self.b, halo)
            cleanup.callback(self.sawn_ties.halo.destroy)
        if not self.has_negative_pivot and self.team.any(len(symbolic.outer)):
            self.coarse_health = self._factor_coarse(numbers, updates, coarse_settings, cleanup)
        self.work = self.vectors(1)

    def _factor_coarse(
        self,
        numbers: Numbers,
        updates: list[Floats],
        coarse_settings: CoarseSettings,
        cleanup: ExitStack,
    ) -> Health:
        """This empties the list of updates, to free them before the factor comes."""
        (structure, columns, *_), team, b = self.symbolic, self.team, len(self.b)
        nodes, joints = self.symbolic.outer, columns.joint[structure.eliminated :]
        # A cut ghost is this rank's own copy, and must not be joined to its owner's.
        ghosts = np.count_nonzero(~self.symbolic.cut[nodes[nodes < self.halo.ghosts]])
        outer = self.halo.among(nodes, ghosts)
        outer.destroy()
        with team.together():
            local = outer_matrix(columns, numbers, structure, updates.pop(), outer.ids())
        entries = team.sum(local.blocks.size)
        task = Task(
            int(outer.starts[-1]),
            entries,
            direct_operations(entries, team.size, coarse_settings.dimension),
            team.sum(structure.operations(b)),
            team.max(self.halo.owned),
            team.size,
            not team.any(self.symbolic.cut.any()),
            coarse_settings.may_be_rough,
        )
        solver = choose_solver(task, coarse_settings.prefix).with_workspace(
            coarse_settings.workspace
        )
        self.coarse = Coarse(outer, solver, b, coarse_settings.prefix, cleanup)
        is_own = np.arange(len(nodes)) >= ghosts
        self.coarse.assemble(local, numbers.scale[joints] * is_own[:, None])
        del local
        motions = None if self.coarse.is_direct else coarse_settings.motions()
        if motions is not None:
            motions = motions[joints] * is_own[:, None, None]
        return self.coarse.factor(motions)

    @property
    def is_rough(self) -> bool:
        """Whether the solves are less than B's inverse, and so may hide a null mode."""
        return self.coarse is not None and not self.coarse.is_direct

    def share_factored(self) -> float:
        """Of the work, on the rank that did most."""
        return float(self.team.max(float(self.factor.share)))

    def is_modified(self) -> bool:
        return not self.team.any(not self.factor.is_modified)

    def vectors(self, k: int) -> Floats:
        return aligned_zeros(len(self.symbolic.columns.joint), len(self.b), k)

    def solve(self, work: Floats) -> None:
        """Replace the load f by S f, where S = (B + shift D)^-1 and D holds the rows' scales."""
        self.solve_forward(work)
        self.solve_back(work)

    def solve_forward(self, work: Floats) -> None:
        """The first half, which ends with the outer nodes solved for."""
        structure = self.symbolic.structure
        forward(structure, structure.early, self.factor, work)
        if self.sawn_ties is not None:
            self.sawn_ties.share(work)
        forward(structure, structure.late, self.factor, work)
        if self.coarse is not None:
            self.coarse.solve(work[structure.eliminated :])

    def solve_back(self, work: Floats) -> None:
        """The second half. Patches follow a sawn tie's average; its copies show their gaps."""
        structure, ties = self.symbolic.structure, self.sawn_ties
        backward(structure, structure.late, self.factor, work)
        if ties is None:
            return backward(structure, structure.early, self.factor, work)
        apart = work[ties.positions]
        ties.average(work)
        backward(structure, structure.early, self.factor, work)
        work[ties.positions] = apart

    def solve_without_null_modes(self, work: Floats, error: float) -> None:
        """S (B + t D) S: near S on all that B resists, but without its large gain on the rest.

        t is just above the `error` of the entries, to stay definite.
        """
        response = work.copy()
        self.solve(response)
        factor, k = self.shift - FIRM.shift_for(error), size_of(work.shape[2])
        _unload_shift(self.symbolic.columns, self.numbers, factor, response, work, k)
        self.solve(work)


@kernel
def _unload_shift(
    columns: Columns, numbers: Numbers, factor: float, response: Floats, force: Floats, k: Size
) -> None:
    for position in range(len(force)):
        spring = diagonal_of(scale_at(columns, numbers, position) * factor)
        pull = spring @ load(response, position, numbers.b, k)
        store(force, position, load(force, position, numbers.b, k) - pull)
