"""PETSc's own LU or LDL^T, for a matrix that no definite one comes near."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ...errors import BadMatrixError, FretsawError
from ...runtime.arrays import Floats
from ...runtime.ranks.native import factor_failure, pattern_of
from ...runtime.ranks.operators import owned
from ...runtime.ranks.team import Team
from ..extension.coarse_solvers import SPARE_WORKSPACE, with_defaults

_ZERO_PIVOTS = 1, 2  # of PCFailedReason
_has_package = PETSc.Sys.hasExternalPackage
# A vain attempt costs about two set-ups. The next waits until that is a tenth of LU's work since.
_TRIES, _SPARED, _MOST_LEFT = 2, 0.1, 20


class Direct:
    """An inner PC, under the prefix `pc_fretsaw_direct_`. Every method is collective."""

    def __init__(self, matrix: PETSc.Mat, is_symmetric: bool, prefix: str) -> None:
        self.pattern, self.is_symmetric = pattern_of(matrix), is_symmetric
        self._prefix, self._copy, self._cleanup = prefix, PETSc.Mat(), ExitStack()
        self.pc = owned(self._cleanup, PETSc.PC().create(matrix.getComm()))
        self.pc.setOptionsPrefix(prefix)
        self._load, self._result = (owned(self._cleanup, each) for each in matrix.createVecs())
        self._needs_copy = not matrix.getType().endswith(("seqaij", "mpiaij"))
        if is_symmetric and not self._needs_copy and (team := Team(matrix.getComm())).size > 1:
            self._needs_copy = team.any(not matrix.getDiagonal(self._load).array_r.all())

    def destroy(self) -> None:
        self._copy.destroy()
        self._cleanup.close()

    def factor(self, matrix: PETSc.Mat) -> None:
        """In the pattern that this was made for, so that PETSc repeats only the numeric phase."""
        team, prefix = Team(matrix.getComm()), self._prefix
        if self._needs_copy:
            converted = _with_whole_diagonal(matrix)
            if self._copy.handle:
                converted.copy(self._copy, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
                converted.destroy()
            matrix = self._copy = self._copy if self._copy.handle else converted
        self.pc.setOperators(matrix)
        with with_defaults(prefix, _defaults(self.is_symmetric, team.size)):
            if self.pc.getType() is None:
                self.pc.setFromOptions()
            self.pc.setUp()
        failure = team.max(factor_failure(self.pc))
        if failure in _ZERO_PIVOTS:
            raise BadMatrixError(
                "the matrix is singular, as its LU factor shows: look for a mechanism, a missing"
                " support or a constraint that is given twice"
            )
        if failure:
            raise FretsawError(
                "the LU factor failed, perhaps for lack of memory: use more ranks, or choose"
                f" another solver with -{prefix}pc_factor_mat_solver_type"
            )

    def apply(self, loads: Floats, results: Floats, transposed: bool) -> None:
        for load, result in zip(loads.T, results.T, strict=True):
            self._load.array_w[:] = load
            (self.pc.applyTranspose if transposed else self.pc.apply)(self._load, self._result)
            result[:] = self._result.array_r


class Fallback:
    """The latest `Direct`, whose symbolic factor may serve again, and when to try our own again."""

    def __init__(self, prefix: str) -> None:
        self._prefix, self._left = prefix, 0
        self._latest: Direct | None = None

    def note_vain_attempt(self, price: float) -> None:
        """Of a set-up of ours, over that of LU."""
        self._left = int(min(_TRIES * price / _SPARED, _MOST_LEFT))

    def takes_next(self) -> bool:
        """Whether this matrix is spared another attempt."""
        takes, self._left = self._left > 0, max(self._left - 1, 0)
        return takes

    def forget_unless_for(self, matrix: PETSc.Mat) -> None:
        if self._latest and not self._left and self._latest.pattern != pattern_of(matrix):
            self.destroy()

    def factor(self, matrix: PETSc.Mat, is_symmetric: bool) -> Direct:
        old = self._latest
        if old and (old.pattern != pattern_of(matrix) or old.is_symmetric > is_symmetric):
            old.destroy()
            old = None
        self._latest = old or Direct(matrix, is_symmetric, self._prefix)
        self._latest.factor(matrix)
        return self._latest

    def destroy(self) -> None:
        if self._latest is not None:
            self._latest.destroy()
        self._latest, self._left = None, 0


def _with_whole_diagonal(matrix: PETSc.Mat) -> PETSc.Mat:
    """As AIJ. On several ranks PETSc hands MUMPS no triangle for a row with no diagonal entry."""
    rows = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)
    zeros = np.arange(len(rows) + 1, dtype=PETSc.IntType), rows, np.zeros(len(rows))
    result = PETSc.Mat().createAIJ(
        matrix.getSizes(), matrix.getBlockSizes(), None, zeros, matrix.getComm()
    )
    with ExitStack() as cleanup:
        result.axpy(1, owned(cleanup, matrix.convert("aij", PETSc.Mat())))
    return result


def _defaults(is_symmetric: bool, ranks: int) -> dict[str, str]:
    """The first package that pivots. PETSc's own factor only moves zeros off the diagonal."""
    if _has_package("mumps"):
        return {
            "pc_type": "cholesky" if is_symmetric else "lu",
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_icntl_14": str(SPARE_WORKSPACE[1]),  # pivoting delays pivots
        }
    if _has_package("superlu_dist"):
        return {"pc_type": "lu", "pc_factor_mat_solver_type": "superlu_dist"}
    inner = "redundant_" * (ranks > 1)
    own = {f"{inner}pc_type": "lu", f"{inner}pc_factor_nonzeros_along_diagonal": "1e-10"}
    return {"pc_type": "redundant"} | own
