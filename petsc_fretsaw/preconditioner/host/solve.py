"""One KSPSolve, from the PC's preSolve to its postSolve. All its applies are one operator."""

import math

from petsc4py import PETSc

from ...runtime.arrays import Floats
from ...runtime.ranks.load import as_solved
from ...runtime.ranks.operators import operators_of
from ..fretsaw.extension.coarse import PC_FAILED
from ..probe.null_motions import Budget, driven_modes
from ..setup.policy.ledger import Candidate
from ..setup.preconditioner import Preconditioner
from ..verdict.equilibrium import EquilibriumCheck
from . import rescue
from .demand import DIRECT, FINISHABLE, SYMMETRIC, Demand
from .overrides import GUESS, Overrides

_STATIONARY = *DIRECT, "richardson", "chebyshev"
_FEW = 9  # iterations: a solve that is stopped so soon was never meant to converge
_Norm, _Reason = PETSc.KSP.NormType, PETSc.KSP.ConvergedReason
# Negative curvature and the edge of a trust region. Their names differ between releases.
_FOR_THE_HOST = {_Reason.DIVERGED_INDEFINITE_MAT} | {
    value for name, value in vars(_Reason).items() if name.endswith(("CURVE", "STRAINED", "LENGTH"))
}


class Solve:
    """`check` is None for a solve that gets no verdict. Every method is collective."""

    def __init__(
        self, solver: Preconditioner, ksp: PETSc.KSP, demand: Demand, earlier: float
    ) -> None:
        self.solver, self.demand, self.overrides = solver, demand, Overrides()
        self.is_transposed = False
        self.load: PETSc.Vec | None = None  # which PETSc locks while it iterates
        self.norm_of_load = 0.0  # in the KSP's norm, if another plan is to finish the solve
        self._ignored: Floats | None = None  # the null modes whose load the applies leave out
        self._applies = -ksp.getInitialGuessKnoll()  # that guess is no apply of the method's
        self._is_guessed, self._first_energy = ksp.getInitialGuessNonzero(), 0.0
        iterating = None if demand.krylov in DIRECT else ksp
        self.check = EquilibriumCheck(solver, iterating, earlier) if demand.is_judged else None
        with operators_of(ksp) as (_, matrix):  # a PC that the user lags is left alone
            self._may_change = (
                demand.is_judged and not solver.direct and solver.was_set_up_for(matrix)
            )

    def weigh(self, ksp: PETSc.KSP, b: PETSc.Vec) -> float:
        """The load, against the null modes. Returns what no iteration can take off its residual."""
        check = self.check
        if self.solver.direct is not None or not (cycle := self.solver.cycle).is_singular:
            return 0.0
        with operators_of(ksp) as (operator, _):
            load, left = as_solved(ksp, b, self.is_transposed), 0.0
            if check is not None:
                left = check.weigh_load(operator, load)
                self._ignored = check.ignored
            elif not cycle.is_floppy and self.demand.krylov not in _STATIONARY:
                # An inner Krylov method would chase a load on a null mode until it broke down.
                is_own = self.solver.stands_for(operator)
                self._ignored = driven_modes(cycle, operator, load, is_own, 0.0, Budget())
        return left

    def quicker_plan(self, ksp: PETSc.KSP, b: PETSc.Vec) -> Candidate | None:
        if not self._may_change or self._has_no_equilibrium:
            return None
        return rescue.try_plan(self.solver, ksp, self.demand, self._apply, as_solved(ksp, b))

    def begin(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, left: float) -> None:
        self.load = b
        if self._has_no_equilibrium and not self.demand.seeks_curvature:
            self.overrides.set(ksp, rtol=0.0, atol=0.0, max_it=min(ksp.max_it, 1))
        elif ksp.getNormType() == _Norm.UNPRECONDITIONED and 2 * left > ksp.atol:
            self.overrides.set(ksp, atol=2 * left)
        # With its zeroed rows solved from the start, the method sees a symmetric matrix.
        zeroed = None if self.solver.direct else self.solver.stand_in.zeroed
        if zeroed is None or self.demand.krylov not in SYMMETRIC:
            return
        if not self._is_guessed:
            if not self.solver.team.any(b.array_r[zeroed.rows].any()):
                return
            x.array_w[:] = 0
            self.overrides.set(ksp, **{GUESS: True})
        zeroed.impose(b.array_r[:, None], x.array[:, None])

    def apply(self, load: PETSc.Vec, result: PETSc.Vec, transposed: bool) -> None:
        self.overrides.restore_for_now(GUESS)
        self._apply(load, result, transposed)
        if self._applies == 0:
            self.is_transposed = transposed and self.demand.krylov in (*FINISHABLE, *_STATIONARY)
            if self._is_guessed and self._may_change and self.demand.krylov in SYMMETRIC:
                self._first_energy = abs(load.dot(result))
        self._applies += 1

    def end(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> Candidate | None:
        """Returns a plan that can finish the solve, if PETSc has given it up."""
        self.overrides.restore()
        reason, plan = ksp.getConvergedReason(), None
        if reason in _FOR_THE_HOST and self.demand.seeks_curvature:
            if self.check is not None and self.check.failure is not None:
                self.check.doubt, self.check.failure = self.check.failure, None
            return None
        if self.is_transposed and not self._has_no_equilibrium:
            self.weigh(ksp, b)  # PETSc took another null space out of this load
        if self._may_change and not self._has_no_equilibrium:
            if reason > 0:
                self._enter_in_ledger(ksp, b, x)
            elif (plan := rescue.plan_to_finish(self.solver, ksp, self.demand)) is not None:
                load = as_solved(ksp, b, self.is_transposed)
                self.norm_of_load = rescue.norm_of(ksp, self._apply, load)
            if plan is None and self.check and (slow := self.solver.ledger.why_slow(ksp.its)):
                self.check.advice["slow"] = slow
        self._judge(ksp, b, x, is_last=plan is None)
        return None if self._has_no_equilibrium else plan

    def finish(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, failed: "Solve") -> None:
        """Another plan's solve."""
        self.is_transposed = transposed = failed.is_transposed
        self.weigh(ksp, b)
        if not self._has_no_equilibrium:
            load = as_solved(ksp, b, transposed)
            rescue.finish(ksp, self._apply, load, failed.norm_of_load, x, transposed)
        self._judge(ksp, b, x, is_last=True)

    @property
    def _has_no_equilibrium(self) -> bool:
        return self.check is not None and self.check.failure is not None

    def _apply(self, load: PETSc.Vec, result: PETSc.Vec, transposed: bool | None = None) -> None:
        transposed = self.is_transposed if transposed is None else transposed
        given = transposed, self.demand.needs.definite_apply, self._ignored
        self.solver.apply(load.array_r[:, None], result.array_w[:, None], *given)

    def _enter_in_ledger(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """A good guess has left fewer powers of ten: r^T M^-1 r is about its error's energy."""
        decades = rescue.decades_asked(ksp)
        if self._first_energy and (energy := abs(b.dot(x))):
            decades = min(max(decades + math.log10(self._first_energy / energy) / 2, 0), decades)
        if self.demand.krylov not in DIRECT:
            self.solver.ledger.note_solve(ksp.its, decades, 1 + self._is_guessed)

    def _judge(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, is_last: bool) -> None:
        check, reason, transposed = self.check, ksp.getConvergedReason(), self.is_transposed
        if check is None:
            return
        with operators_of(ksp) as (operator, _):
            given = operator, as_solved(ksp, b, transposed), x.array_r
            if self.solver.direct is not None:
                if reason > 0:
                    check.check_direct(*given, self.demand.krylov in DIRECT)
            elif check.failure is None:
                is_unchecked = reason > 0 and ksp.getNormType() == _Norm.NONE
                if self.demand.krylov in DIRECT or (is_unchecked and ksp.its <= 1):
                    check.check_single_apply(*given, transposed)
                else:
                    is_rough = reason == _Reason.DIVERGED_MAX_IT and ksp.its <= _FEW
                    is_doubtful = is_unchecked or (reason < 0 and not is_rough and is_last)
                    check.search_solution(*given, is_doubtful)
                if reason == _Reason.CONVERGED_RTOL:
                    check.search_residual(*given, transposed, max(ksp.its, _FEW))
                    check.check_norm(*given[:2], ksp.getNormType(), ksp.getResidualNorm())
                if reason > 0:
                    check.remember(x.array_r)
            if reason > 0:
                check.check_rounding(*given[1:])
        if check.failure is not None:
            # Not the PC's failed reason: that would stick, and spoil the next solve.
            ksp.setConvergedReason(PC_FAILED)
        elif reason == _Reason.DIVERGED_INDEFINITE_MAT:
            check.advice["indefinite"] = (
                "CG has stopped, as the matrix is indefinite: use -ksp_type minres or gmres"
            )
