"""PETSc's own LU or LDL^T, for a matrix that no definite one comes near."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ...errors import BadMatrixError, FretsawError
from ...runtime.arrays import Floats
from ...runtime.ranks.native import factor_failure, pattern_of
from ...runtime.ranks.operators import copy_as_aij, owned
from ...runtime.ranks.team import Team
from ..fretsaw.extension.coarse_solvers import SPARE_WORKSPACE, with_defaults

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
        self._is_aij = matrix.getType().endswith(("seqaij", "mpiaij"))
        # On several ranks PETSc hands MUMPS no triangle for a row with no diagonal entry.
        self._needs_diagonal = is_symmetric and matrix.getComm().size > 1
        if self._needs_diagonal:
            diagonal = matrix.getDiagonal(self._load).array_r
            self._needs_diagonal = Team(matrix.getComm()).any(not diagonal.all())

    def destroy(self) -> None:
        self._copy.destroy()
        self._cleanup.close()

    def factor(self, matrix: PETSc.Mat) -> None:
        """In the pattern that this was made for, so that PETSc repeats only the numeric phase."""
        team, prefix = Team(matrix.getComm()), self._prefix
        self.pc.setOperators(
            matrix if self._is_aij and not self._needs_diagonal else self._copied(matrix, team)
        )
        with with_defaults(prefix, _defaults(self.is_symmetric, team.size)):
            if self.pc.getType() is None:
                self.pc.setFromOptions()
            self.pc.setReusePreconditioner(False)
            self.pc.setUp()
            self.pc.setReusePreconditioner(True)  # or an apply would factor a changed matrix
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

    def _copied(self, matrix: PETSc.Mat, team: Team) -> PETSc.Mat:
        """Into the last copy if it fits: a dense matrix has no pattern, and its zeros may move."""
        copy = copy_as_aij(matrix, self._needs_diagonal)
        if self._copy.handle:
            patterns = (each.getValuesCSR()[:2] for each in (copy, self._copy))
            if not team.any(not all(map(np.array_equal, *patterns))):
                copy.copy(self._copy, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
                copy, self._copy = self._copy, copy
        self._copy.destroy()
        self._copy = copy
        return copy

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
