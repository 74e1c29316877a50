"""One KSPSolve, from the PC's preSolve to its postSolve."""

from petsc4py import PETSc

from ...runtime.arrays import Floats
from ...runtime.ranks.operators import operators_of
from ..extension.coarse import PC_FAILED
from ..setup.preconditioner import Preconditioner
from ..verdict.equilibrium import EquilibriumCheck, Tolerances
from ..verdict.null_motions import Budget, driven_motion
from .overrides import GUESS, Overrides

# These need a symmetric operator, and form their first residual before their first apply.
_SYMMETRIC = (
    "cg groppcg pipecg pipecg2 pipecgrr pipelcg pipeprcg fcg pipefcg cr pipecr minres symmlq"
)
_STATIONARY = "preonly", "none", "richardson", "chebyshev"
_FEW = 9  # iterations: a solve that is stopped so soon was never meant to converge
_Norm, _Reason = PETSc.KSP.NormType, PETSc.KSP.ConvergedReason


class Solve:
    """`check` is None for a solve that gets no verdict. Every method is collective."""

    def __init__(
        self, solver: Preconditioner, ksp: PETSc.KSP, is_judged: bool, earlier: float
    ) -> None:
        self.solver, self.handle, self.overrides = solver, ksp.handle, Overrides()
        self._is_direct = ksp.getType() in ("preonly", "none")
        self.ignored: Floats | None = None  # the null mode whose load the applies leave out
        rtol, atol, _, max_it = ksp.getTolerances()
        tolerances = Tolerances() if self._is_direct else Tolerances(rtol, atol, max_it)
        self.check = EquilibriumCheck(solver, tolerances, earlier) if is_judged else None

    def begin(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solve_zeroed_rows(ksp, b, x)
        check, cycle = self.check, self.solver.cycle
        if not cycle.is_singular:
            return
        with operators_of(ksp) as (operator, _):
            if check is None:
                # An inner Krylov method would chase a load on a null mode until it broke down.
                if len(cycle.null_modes) and ksp.getType() not in _STATIONARY:
                    self.ignored = driven_motion(cycle, operator, b.array_r, 0.0, Budget())
                return
            left = check.weigh_load(operator, b.array_r)
        self.ignored = check.ignored
        if check.failure is not None:
            self.overrides.set(ksp, rtol=0.0, atol=0.0, max_it=min(ksp.max_it, 1))
        elif ksp.getNormType() == _Norm.UNPRECONDITIONED and 2 * left > ksp.atol:
            self.overrides.set(ksp, atol=2 * left)  # no iteration can take that off the residual

    def _solve_zeroed_rows(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """With these rows solved from the start, a Krylov method sees a symmetric matrix."""
        zeroed = self.solver.zeroed
        if zeroed is None or ksp.getType() not in _SYMMETRIC.split():
            return
        if not ksp.getInitialGuessNonzero():
            if not self.solver.team.any(b.array_r[zeroed.rows].any()):
                return
            x.array_w[:] = 0
            self.overrides.set(ksp, **{GUESS: True})
        zeroed.impose(b.array_r[:, None], x.array[:, None])

    def give_guess_back(self) -> None:
        """At the first apply, when the Krylov method has read the flag."""
        self.overrides.restore_for_now(GUESS)

    def end(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.overrides.restore()
        check, reason = self.check, ksp.getConvergedReason()
        if check is None:
            return
        if check.failure is None:
            with operators_of(ksp) as (operator, _):
                given = operator, b.array_r, x.array_r
                is_unchecked = reason > 0 and ksp.getNormType() == _Norm.NONE
                if self._is_direct or (is_unchecked and ksp.its <= 1):
                    check.check_single_apply(*given)
                else:
                    is_rough = reason == _Reason.DIVERGED_MAX_IT and ksp.its <= _FEW
                    check.search_solution(*given, is_unchecked or (reason < 0 and not is_rough))
                if reason == _Reason.CONVERGED_RTOL:
                    check.check_norm(*given[:2], ksp.getNormType(), ksp.getResidualNorm())
            if reason > 0:
                check.remember(x.array_r)
        if check.failure is not None:
            # Not the PC's failed reason: that would stick, and spoil the next solve.
            ksp.setConvergedReason(PC_FAILED)
