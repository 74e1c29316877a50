"""PETSc's own LU or LDL^T, for a matrix that no definite one comes near."""

from contextlib import ExitStack

from petsc4py import PETSc

from ...errors import BadMatrixError, FretsawError
from ...runtime.arrays import Floats
from ...runtime.ranks.native import factor_failure, pattern_of
from ...runtime.ranks.operators import owned
from ...runtime.ranks.team import Team
from ..extension.coarse_solvers import SPARE_WORKSPACE, with_defaults

_ZERO_PIVOTS = 1, 2  # of PCFailedReason
_has_package = PETSc.Sys.hasExternalPackage


class Direct:
    """An inner PC, under the prefix `pc_fretsaw_direct_`. Every method is collective."""

    def __init__(self, matrix: PETSc.Mat, is_symmetric: bool, prefix: str) -> None:
        self.pattern, self.is_symmetric = pattern_of(matrix), is_symmetric
        self._prefix, self._copy, self._cleanup = prefix, PETSc.Mat(), ExitStack()
        self.pc = owned(self._cleanup, PETSc.PC().create(matrix.getComm()))
        self.pc.setOptionsPrefix(prefix)
        self._load, self._result = (owned(self._cleanup, each) for each in matrix.createVecs())

    def destroy(self) -> None:
        self._copy.destroy()
        self._cleanup.close()

    def factor(self, matrix: PETSc.Mat) -> None:
        """In the pattern that this was made for, so that PETSc repeats only the numeric phase."""
        team, prefix = Team(matrix.getComm()), self._prefix
        if not matrix.getType().endswith(("seqaij", "mpiaij")):
            converted = matrix.convert("aij", PETSc.Mat())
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
