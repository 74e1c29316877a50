"""The system on the uncut joints that ranks share: gathered on a few, under an inner KSP."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ....cholesky.schur import Triangle, sum_blocks
from ....errors import FretsawError
from ....runtime.arrays import Floats, offsets, tally
from ....runtime.memory import release_freed_memory
from ....runtime.ranks.halo import Halo, Numbering
from ....runtime.ranks.native import negative_pivots
from ...matrix.modes import INDEPENDENT
from .coarse_solvers import Solver, with_defaults

PC_FAILED = -11  # KSP_DIVERGED_PC_FAILED, whose name in petsc4py differs between releases
_FILL = 10  # roughly, a factor's entries over the matrix's
# A random load has about n^-1/2 of its size on a null mode, so a trial must go well below that.
_TRIAL_RTOL, _TRIAL_LEFT = 1e-7, 1e-3  # by the norm of CG, and by the true residual
_MUMPS = "cholesky", "mumps"
_ZERO_PIVOT, _SHORT_OF_WORKSPACE = -10, (-8, -9, -14, -15, -17, -20)  # errors of MUMPS
_DIRECT = "cholesky", "lu", "redundant", "svd"


class Health(Enum):
    SOUND = auto()
    UNSOUND = auto()  # singular, or not definite
    CRAMPED = auto()  # MUMPS needs more workspace


class CoarseSettings(NamedTuple):
    """What the set-up tells the coarse system."""

    prefix: str
    dimension: int
    may_be_rough: bool
    motions: Callable[[], Floats | None]  # the rigid ones, per local joint. Collective
    workspace: int  # a place in `SPARE_WORKSPACE`


class Coarse:
    """Vectors list the rank's outer nodes. Every method is collective."""

    def __init__(
        self, outer: Numbering, solver: Solver, b: int, prefix: str, cleanup: ExitStack
    ) -> None:
        team, ids = outer.team, outer.ids()
        self.team, self.joints, self.ranks = team, int(outer.starts[-1]), solver.ranks
        self._b, self._prefix, self._solver = b, prefix, solver
        # The ranks that solve are spread over all, and so over the machines.
        members_before = -(-np.arange(team.size + 1) * solver.ranks // team.size)
        starts = self.joints * members_before // solver.ranks
        self._halo = Halo.around(team, starts, ids)
        cleanup.callback(self._halo.destroy)
        self._places, self._cleanup = self._halo.local(ids), cleanup
        is_solving = members_before[team.rank + 1] > members_before[team.rank]
        self._solving = team if solver.ranks == team.size else team.split(int(is_solving), cleanup)
        self.ksp: PETSc.KSP | None = PETSc.KSP().create(self._solving.comm) if is_solving else None
        with with_defaults(prefix, solver.defaults) as self._kind:
            self.is_direct = self._kind[0] in _DIRECT

    def assemble(self, local: Triangle, scale: Floats) -> None:
        """Sum the ranks' Schur complements. `scale` is that of the outer nodes' rows."""
        halo, b, own_scale = self._halo, self._b, self._gather(scale)[self._halo.ghosts :]
        arrived = self.team.send(halo.owner_of(local.rows), *local)
        if self.ksp is None:
            return
        rows, columns, blocks = sum_blocks(*arrived)
        del arrived
        # At the level of rounding, so that no solver meets a pivot of exactly zero.
        blocks[rows == columns] += np.finfo(float).eps * own_scale[:, None] * np.eye(b)
        rows, is_near = rows - halo.first, columns < halo.first + halo.owned
        widths = tally(rows[is_near], halo.owned), tally(rows[~is_near], halo.owned)
        self._matrix = matrix = PETSc.Mat().create(self._solving.comm)
        matrix.setSizes(((b * halo.owned, b * self.joints),) * 2, b)
        matrix.setType("sbaij")
        matrix.setPreallocationNNZ(tuple(each.astype(PETSc.IntType) for each in widths))
        # Without this, a rank that has no rows leaves the others waiting in `assemble`.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, True)
        matrix.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)
        symbolic = offsets(widths[0] + widths[1], PETSc.IntType), columns.astype(PETSc.IntType)
        blocks = np.ascontiguousarray(blocks.swapaxes(1, 2))  # PETSc takes them column by column
        matrix.setValuesBlockedIJV(*symbolic, blocks.ravel())
        matrix.assemble()
        self._solution, self._load = matrix.createVecs()
        for each in (matrix, self.ksp, self._load, self._solution):
            self._cleanup.callback(each.destroy)

    def factor(self, motions: Floats | None) -> Health:
        """Set the KSP up, with the outer nodes' rigid motions."""
        own = None if motions is None else self._gather(motions)[self._halo.ghosts :]
        health = Health.SOUND
        with self.team.together():
            if self.ksp is not None:
                release_freed_memory(_FILL * 8 * self._matrix.getInfo(1)["nz_used"])
                self._set_up(self.ksp, own)
                if self._solving.any(self._mumps_error(self.ksp) in _SHORT_OF_WORKSPACE):
                    health = Health.CRAMPED
                elif not self._seems_definite(self.ksp):
                    health = Health.UNSOUND
        return Health(self.team.max(health.value))

    def solve(self, values: Floats) -> None:
        """Replace the ranks' parts of a load by the solution."""
        gathered = self._gather(values)
        if self.ksp is not None:
            for column in gathered[self._halo.ghosts :].reshape(-1, values.shape[-1]).T:
                self._load.array_w[:] = column
                self.ksp.solve(self._load, self._solution)
                column[:] = self._solution.array_r
        values[:] = self._halo.fetch(gathered)[self._places]

    def operations(self) -> float:
        """Of the factor, as MUMPS counts them; 0 with any other solver."""
        counted = 0.0
        if self.ksp is not None and self._kind == _MUMPS:
            with _factor_of(self.ksp) as factor:
                counted = factor.getMumpsRinfog(3)
        return float(self.team.max(counted))

    def view(self, viewer: PETSc.Viewer) -> None:
        own = viewer if self._solving is self.team else viewer.getSubViewer(self._solving.comm)
        if self.ksp is not None:
            self.ksp.view(own)
        if own is not viewer:
            viewer.restoreSubViewer(own)
            viewer.flush()

    def _gather(self, values: Floats) -> Floats:
        gathered = np.zeros((self._halo.ghosts + self._halo.owned, *values.shape[1:]))
        gathered[self._places] = values
        return self._halo.collect(gathered)

    def _set_up(self, ksp: PETSc.KSP, motions: Floats | None) -> None:
        matrix = self._matrix
        if self._kind != _MUMPS:  # few others take a triangle
            matrix.convert("aij")
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        matrix.setOption(PETSc.Mat.Option.SPD, True)  # spares MUMPS its search for pivots
        if motions is not None:
            self._attach(motions.reshape(-1, motions.shape[2]))
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(matrix)
        with with_defaults(self._prefix, self._solver.defaults):
            ksp.setFromOptions()
            ksp.setUp()
            ksp.setUpOnBlocks()

    def _mumps_error(self, ksp: PETSc.KSP) -> int:
        if self._kind != _MUMPS:
            return 0
        with _factor_of(ksp) as factor:
            return int(factor.getMumpsInfog(1))

    def _seems_definite(self, ksp: PETSc.KSP) -> bool:
        has_failed = self._solving.any(ksp.getConvergedReason() == PC_FAILED)
        if self._solver.trial:
            return not has_failed and self._converges(ksp)
        if self._solving.any(self._bad_pivots(ksp)):
            return False
        if has_failed:
            raise FretsawError(
                f"the coarse solver failed on its {self.joints} joints, perhaps for lack of"
                f" memory: choose another with -{self._prefix}pc_type"
            )
        return True

    def _attach(self, motions: Floats) -> None:
        """PETSc wants them orthonormal. Their sizes differ with the unit of length."""
        for _ in range(2):
            products = self._solving.sum(motions.T @ motions)
            sizes = np.sqrt(np.diag(products)) + (np.diag(products) == 0)
            values, mixes = np.linalg.eigh(products / sizes / sizes[:, None])
            kept = values > INDEPENDENT
            motions = motions @ (mixes[:, kept] / np.sqrt(values[kept]) / sizes[:, None])
        vectors = [self._load.duplicate() for _ in motions.T]
        for vector, motion in zip(vectors, motions.T, strict=True):
            vector.array_w[:] = motion
        space = PETSc.NullSpace().create(vectors=vectors, comm=self._solving.comm)
        self._matrix.setNearNullSpace(space)
        for each in (space, *vectors):
            each.destroy()

    def _converges(self, cycle: PETSc.KSP) -> bool:
        """CG cannot on a random load if there is a null mode, which a cycle would hide."""
        self._matrix.getDiagonal(self._load)
        noise = np.random.default_rng(self.team.rank).standard_normal(self._load.getLocalSize())
        self._load.array_w[:] = noise * np.sqrt(np.abs(self._load.array_r))
        ksp, pc = PETSc.KSP().create(self._solving.comm), cycle.getPC()
        ksp.setType("cg")
        ksp.setPC(pc)
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setTolerances(rtol=_TRIAL_RTOL, atol=0, max_it=self._solver.trial)
        ksp.solve(self._load, self._solution)
        self._matrix.mult(self._solution, product := self._load.duplicate())
        product.axpy(-1, self._load)
        # The true residual too: rounding can lend a null mode a stiffness.
        converged = (
            ksp.getConvergedReason() > 0 and product.norm() < _TRIAL_LEFT * self._load.norm()
        )
        for each in (ksp, pc, product):
            each.destroy()
        return bool(converged)

    def _bad_pivots(self, ksp: PETSc.KSP) -> int:
        """Those that are not positive. Only a Cholesky factor can tell."""
        if self._kind == _MUMPS:
            with _factor_of(ksp) as factor:
                return int(factor.getMumpsInfog(12) + (self._mumps_error(ksp) == _ZERO_PIVOT))
        pc = ksp.getPC()
        count = negative_pivots(pc)
        pc.destroy()
        return count


@contextmanager
def _factor_of(ksp: PETSc.KSP) -> Iterator[PETSc.Mat]:
    pc = ksp.getPC()
    factor = pc.getFactorMatrix()
    yield factor
    factor.destroy()
    pc.destroy()
