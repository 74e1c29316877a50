"""The system on the uncut joints that ranks share: a distributed matrix and an inner KSP."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ...errors import FretsawError
from ...runtime.arrays import Floats, Ints
from ...runtime.ranks.halo import Halo
from ...runtime.ranks.native import negative_pivots

# A direct solver that copies the matrix to every rank is used up to this many joints, or a rank's
# own number of joints if that is more. Only a numbering without locality goes beyond.
_MOST_REDUNDANT = 20_000
PC_FAILED = -11  # KSP_DIVERGED_PC_FAILED, whose name in petsc4py differs between releases
_CHOICES = "pc_type", "pc_factor_mat_solver_type"
_has_package = PETSc.Sys.hasExternalPackage


def _default_options(size: int, fits_one_rank: bool) -> dict[str, str]:
    direct = {"ksp_type": "preonly", "pc_type": "cholesky"}
    native = {"pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": "1e-300"}
    if _has_package("mumps"):
        # ICNTL(13) = 1 makes MUMPS count negative pivots; ICNTL(14) leaves room for pivoting.
        mumps = {"mat_mumps_icntl_13": "1", "mat_mumps_icntl_14": "100"}
        return direct | {"pc_factor_mat_solver_type": "mumps"} | mumps
    if size == 1:
        return direct | native
    if _has_package("superlu_dist"):
        return direct | {"pc_type": "lu", "pc_factor_mat_solver_type": "superlu_dist"}
    if fits_one_rank:
        inner = {f"redundant_{name}": value for name, value in (direct | native).items()}
        return direct | {"pc_type": "redundant"} | inner
    return {"ksp_type": "cg", "ksp_rtol": "1e-12", "ksp_norm_type": "natural", "pc_type": "gamg"}


@contextmanager
def _defaults(prefix: str, defaults: dict[str, str]) -> Iterator[PETSc.Options]:
    """Put defaults into the options database for a while; the user's own choice of solver wins."""
    options = PETSc.Options(prefix)
    for choice in _CHOICES:
        if options.hasName(choice) and options.getString(choice) != defaults.get(choice):
            defaults = {"ksp_type": "preonly", "pc_type": "cholesky"}
    added = [name for name in defaults if not options.hasName(name)]
    for name in added:
        options.setValue(name, defaults[name])
    try:
        yield options
    finally:
        for name in added:
            options.delValue(name)


class Coarse:
    """Vectors list the rank's outer joints, ghosts first. Every method is collective."""

    def __init__(
        self, joints: Halo, outer: Ints, ghosts: int, b: int, prefix: str, cleanup: ExitStack
    ) -> None:
        team = joints.team
        starts = team.starts(len(outer) - ghosts)
        local = joints.ghosts + joints.owned  # copies, which no other rank knows, come after these
        number = np.zeros(max(local, outer.max(initial=0) + 1), np.int64)
        number[outer[ghosts:]] = np.arange(starts[team.rank], starts[team.rank + 1])
        self.halo = Halo(team, starts, joints.fetch(number[:local])[outer[:ghosts]])
        self.team, self.b, self.prefix = team, b, prefix
        self.joints = int(starts[-1])
        self._fits_one_rank = self.joints <= max(_MOST_REDUNDANT, team.max(joints.owned))
        self.ksp, self.matrix = PETSc.KSP().create(team.comm), PETSc.Mat().create(team.comm)
        self._load = PETSc.Vec().createMPI((b * self.halo.owned, b * self.joints), b, team.comm)
        self._solution = self._load.duplicate()
        for each in (self.halo, self.matrix, self.ksp, self._load, self._solution):
            cleanup.callback(each.destroy)

    def factor(self, local: sp.bsr_matrix, scale: Floats) -> bool:
        """Sum the ranks' Schur complements, and set the KSP up. False if a pivot is negative."""
        self._assemble(local, scale)
        self.ksp.setOptionsPrefix(self.prefix)
        self._set_up()
        return not self.team.any(self._negative_pivots())

    def _negative_pivots(self) -> int:
        """Only a Cholesky factor can tell."""
        pc = self.ksp.getPC()
        count = negative_pivots(pc)
        if pc.getType() == "cholesky" and pc.getFactorSolverType() == "mumps":
            factor = pc.getFactorMatrix()
            count = factor.getMumpsInfog(12)
            factor.destroy()
        pc.destroy()
        return count

    def solve(self, values: Floats) -> None:
        """Replace the ranks' parts of a load by the solution."""
        own = self.halo.collect(values)[self.halo.ghosts :].reshape(-1, values.shape[-1])
        for column in own.T:
            self._load.array_w[:] = column
            self.ksp.solve(self._load, self._solution)
            column[:] = self._solution.array_r
        self.halo.fetch(values)

    def _assemble(self, local: sp.bsr_matrix, scale: Floats) -> None:
        halo, matrix, b = self.halo, self.matrix, self.b
        width = halo.collect(np.diff(local.indptr).astype(np.int32))[halo.ghosts :]
        widths = (np.minimum(width + 1, most) for most in (halo.owned, self.joints - halo.owned))
        matrix.setSizes(((b * halo.owned, b * self.joints),) * 2, b)
        matrix.setType("sbaij")
        matrix.setPreallocationNNZ(tuple(each.astype(PETSc.IntType) for each in widths))
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        # At the level of rounding, so that no solver meets a pivot of exactly zero.
        shift = np.finfo(float).eps * scale[halo.ghosts :, None] * np.eye(b)
        own = np.arange(halo.owned + 1)
        ids = halo.ids().astype(PETSc.IntType)
        for starts, columns, blocks, rows in (
            (local.indptr, local.indices, local.data, ids),
            (own, own[:-1] + halo.ghosts, shift, ids[halo.ghosts :]),
        ):
            # PETSc takes a row of blocks column by column.
            values = np.ascontiguousarray(blocks.swapaxes(1, 2)).ravel()
            matrix.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)
            matrix.setValuesBlockedIJV(
                starts.astype(PETSc.IntType), ids[columns], values, True, rows
            )
        matrix.assemble()

    def _set_up(self) -> None:
        with _defaults(self.prefix, _default_options(self.team.size, self._fits_one_rank)) as given:
            chosen = (given.getString(name, "") for name in _CHOICES)
            if tuple(chosen) != ("cholesky", "mumps"):  # few others take a triangle
                self.matrix.convert("aij")
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
            self.ksp.setOperators(self.matrix)
            self.ksp.setFromOptions()
            self.ksp.setUp()
            self.ksp.setUpOnBlocks()
        if self.team.any(self.ksp.getConvergedReason() == PC_FAILED):
            raise FretsawError(
                f"the coarse solver failed on its {self.joints} joints, perhaps for lack of"
                f" memory: choose another with -{self.prefix}pc_type"
            )
