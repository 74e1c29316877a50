"""One KSPSolve, from the PC's preSolve to its postSolve."""

from contextlib import ExitStack

from petsc4py import PETSc

from ...runtime.arrays import Floats
from ...runtime.ranks.native import is_diagonally_scaled
from ...runtime.ranks.operators import operators_of, owned
from ..extension.coarse import PC_FAILED
from ..probe.null_motions import Budget, driven_motion
from ..setup.choice.ledger import Candidate
from ..setup.preconditioner import Preconditioner
from ..verdict.equilibrium import EquilibriumCheck, Tolerances
from .demand import DIRECT, RESTARTABLE, SYMMETRIC, Demand
from .overrides import GUESS, Overrides
from .shortcuts import Shortcuts
from .watch import Watch

_STATIONARY = *DIRECT, "richardson", "chebyshev"
_FEW = 9  # iterations: a solve that is stopped so soon was never meant to converge
_Norm, _Reason = PETSc.KSP.NormType, PETSc.KSP.ConvergedReason
# Those that the preconditioner may be to blame for. NaN comes from the load, or from the operator.
_BREAKDOWNS = (
    _Reason.DIVERGED_DTOL,
    _Reason.DIVERGED_BREAKDOWN,
    _Reason.DIVERGED_BREAKDOWN_BICG,
    _Reason.DIVERGED_INDEFINITE_PC,
)
_THROUGH_THE_PC = _Norm.PRECONDITIONED, _Norm.NATURAL


class Solve:
    """`check` is None for a solve that gets no verdict. Every method is collective."""

    def __init__(
        self, solver: Preconditioner, ksp: PETSc.KSP, demand: Demand, earlier: float
    ) -> None:
        self.solver, self.handle, self.demand = solver, ksp.handle, demand
        self.overrides, self.is_transposed = Overrides(), False
        self.ignored: Floats | None = None  # the null mode whose load the applies leave out
        self.watch: Watch | None = None
        self._rescue: Candidate | None = None
        self._shortcuts: Shortcuts | None = None
        self._applies = 0
        rtol, atol, _, max_it = ksp.getTolerances()
        tolerances = Tolerances() if demand.krylov in DIRECT else Tolerances(rtol, atol, max_it)
        self.check = EquilibriumCheck(solver, tolerances, earlier) if demand.is_judged else None

    def begin(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, spent: float) -> None:
        """`spent` is the work of this solve's earlier starts."""
        solver, check = self.solver, self.check
        if solver.direct is not None:
            return
        self._solve_zeroed_rows(ksp, b, x)
        with operators_of(ksp) as (operator, matrix):
            if solver.cycle.is_singular:
                self._weigh_load(ksp, operator, _as_solved(ksp, b))
            is_current = solver.was_set_up_for(matrix)  # or else the user lags it on purpose
            is_direct = solver.is_direct and solver.was_set_up_for(operator)
        is_plain = not solver.cycle.is_singular and solver.stand_in.zeroed is None
        if self.demand.krylov == "cg" and is_plain and ksp.getNormType() in _THROUGH_THE_PC:
            self._shortcuts = Shortcuts(solver.cycle, ksp, b, x, is_direct)
        can_restart = self.demand.krylov in RESTARTABLE and not is_diagonally_scaled(ksp)
        if check is not None and check.failure is None and is_current and can_restart:
            with_lu = self.demand.needs.allows_lu and not solver.is_regular
            self.watch, self._ksp = Watch(ksp, solver.series.ledger, spent, with_lu), ksp

    def _weigh_load(self, ksp: PETSc.KSP, operator: PETSc.Mat, load: Floats) -> None:
        check, cycle = self.check, self.solver.cycle
        if check is None:
            # An inner Krylov method would chase a load on a null mode until it broke down.
            if not cycle.is_floppy and self.demand.krylov not in _STATIONARY:
                self.ignored = driven_motion(cycle, operator, load, 0.0, Budget())
            return
        left = check.weigh_load(operator, load)
        self.ignored = check.ignored
        if check.failure is not None:
            self.overrides.set(ksp, rtol=0.0, atol=0.0, max_it=min(ksp.max_it, 1))
        elif ksp.getNormType() == _Norm.UNPRECONDITIONED and 2 * left > ksp.atol:
            self.overrides.set(ksp, atol=2 * left)  # no iteration can take that off the residual

    def _solve_zeroed_rows(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """With these rows solved from the start, a Krylov method sees a symmetric matrix."""
        zeroed = self.solver.stand_in.zeroed
        if zeroed is None or self.demand.krylov not in SYMMETRIC:
            return
        if not ksp.getInitialGuessNonzero():
            if not self.solver.team.any(b.array_r[zeroed.rows].any()):
                return
            x.array_w[:] = 0
            self.overrides.set(ksp, **{GUESS: True})
        zeroed.impose(b.array_r[:, None], x.array[:, None])

    def apply(self, load: PETSc.Vec, result: PETSc.Vec, transposed: bool) -> None:
        self._steer_ksp()
        self.is_transposed |= transposed and self.demand.krylov != "bicg"
        self._applies += 1
        shortcuts, values = self._shortcuts, result.array_w
        if shortcuts is not None and shortcuts.answer(load, values):
            return
        definite = self.demand.needs.definite_apply
        self.solver.apply(
            load.array_r[:, None], values[:, None], transposed, definite, self.ignored
        )
        if shortcuts is not None and self._applies == 1:
            shortcuts.note(load, values)

    def _steer_ksp(self) -> None:
        """Give the flag of the guess back, and stop a solve that is too slow."""
        self.overrides.restore_for_now(GUESS)
        if self.watch is not None and self._rescue is None:
            self._rescue = self.watch.look()
            if self._rescue is not None:
                self.overrides.set(self._ksp, max_it=self._ksp.its)

    def end(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> Candidate | None:
        """Returns the plan with which to go on, if this one has not finished the solve."""
        self.overrides.restore()
        check, reason = self.check, ksp.getConvergedReason()
        if check is None:
            return None
        if check.failure is None and (rescue := self._rescuer(ksp, reason)) is not None:
            self._judge(check, ksp, b, x, is_last=False)
            if check.failure is None:
                return rescue
        if check.failure is None:
            if self.watch is not None and reason > 0:
                self.watch.enter_success()
            if self.watch is not None and (slow := self.solver.series.ledger.why_slow(ksp.its)):
                check.advice["slow"] = slow
            self._judge(check, ksp, b, x, is_last=True)
        if check.failure is not None:
            # Not the PC's failed reason: that would stick, and spoil the next solve.
            ksp.setConvergedReason(PC_FAILED)
        return None

    def forget_factor(self) -> None:
        self._shortcuts = None

    def _rescuer(self, ksp: PETSc.KSP, reason: int) -> Candidate | None:
        if self.watch is None or reason > 0 or not 0 < ksp.its < ksp.max_it:
            return None
        if reason == _Reason.DIVERGED_INDEFINITE_MAT:  # CG then needs the true inverse
            ledger = self.solver.series.ledger
            return ledger.lu if self.demand.needs.allows_lu and ledger.fits(ledger.lu) else None
        return self._rescue or (self.watch.after_breakdown() if reason in _BREAKDOWNS else None)

    def _judge(
        self, check: EquilibriumCheck, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, is_last: bool
    ) -> None:
        reason = ksp.getConvergedReason()
        with operators_of(ksp) as (operator, _):
            given = operator, _as_solved(ksp, b), x.array_r
            if self.solver.direct is not None:
                return check.check_direct(*given, self.is_transposed) if reason > 0 else None
            is_unchecked = reason > 0 and ksp.getNormType() == _Norm.NONE
            if self.demand.krylov in DIRECT or (is_unchecked and ksp.its <= 1):
                check.check_single_apply(*given, self.is_transposed)
            else:
                is_rough = reason == _Reason.DIVERGED_MAX_IT and ksp.its <= _FEW
                is_doubtful = is_unchecked or (reason < 0 and not is_rough and is_last)
                check.search_solution(*given, is_doubtful)
            if reason == _Reason.CONVERGED_RTOL:
                check.check_norm(*given[:2], ksp.getNormType(), ksp.getResidualNorm())
        if reason > 0:
            check.remember(x.array_r)
        elif reason == _Reason.DIVERGED_INDEFINITE_MAT and is_last and check.failure is None:
            check.advice["indefinite"] = (
                "CG has stopped, as the matrix is indefinite: use -ksp_type minres or gmres"
            )


def _as_solved(ksp: PETSc.KSP, b: PETSc.Vec) -> Floats:
    """KSPSolve takes a transposed null space out of the load."""
    with ExitStack() as cleanup, operators_of(ksp) as operators:
        spaces = [owned(cleanup, each.getTransposeNullSpace()) for each in operators]
        if not (space := next((each for each in spaces if each.handle), None)):
            return b.array_r
        space.remove(load := owned(cleanup, b.copy()))
        return load.array_r.copy()
