"""The one verdict on a solve: from the true operator, its own right-hand side and its tolerance."""

from contextlib import ExitStack

from petsc4py import PETSc

from ..arrays import Floats
from ..parallel.coarse import PC_FAILED
from ..solver.preconditioner import Preconditioner
from .mechanisms import moving_joints
from .supports import lift
from .witness import driven_motion, null_component

_ROUNDING = 1e-15  # of a motion's size: the load that a product with the matrix leaves unbalanced
_LEAST_TOLERANCE = 1e-14
_DIRECT_TOLERANCE = 1e-8  # for preonly, which has none of its own
_SWAMPED = 100
_Norm, _Reason = PETSc.KSP.NormType, PETSc.KSP.ConvergedReason


class Hearing:
    """Opened before a KSP's solve and closed after it. Every method is collective.

    `earlier` is the size of the largest solution that this PC has given. A residual of that one,
    as Newton's method passes on, is unbalanced by its rounding, however small it is itself.
    """

    def __init__(self, solver: Preconditioner, ksp: PETSc.KSP, earlier: float) -> None:
        self.solver, self.cycle, self.earlier = solver, solver.cycle, earlier
        self.failure: str | None = None
        self.ignored: Floats | None = None  # a null mode whose load is within the tolerance
        self.advice: dict[str, str] = {}
        self._rtol, self._atol, _, self._max_it = ksp.getTolerances()
        self._norm, self._had_guess = ksp.getNormType(), ksp.getInitialGuessNonzero()
        self._is_direct = ksp.getType() == "preonly"
        self._is_outermost = ksp.getTabLevel() == 0
        # A smoother's or a subdomain's right-hand side is a residual, and has no tolerance.
        self._is_judged = self._is_outermost or not (self._is_direct or self._norm == _Norm.NONE)

    def open(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        solver, cycle = self.solver, self.cycle
        if solver.zeroed is not None and not self._is_direct:
            # With these rows solved from the start, a Krylov method sees a symmetric matrix.
            solver.zeroed.impose(b.array_r[:, None], x.array[:, None])
            ksp.setInitialGuessNonzero(True)
        if self._is_judged and cycle.is_singular:
            with ExitStack() as cleanup:
                operator = _operator(ksp, cleanup)
                self._weigh_load(ksp, operator, lift(solver, operator, b.array_r)[1])

    def _weigh_load(self, ksp: PETSc.KSP, operator: PETSc.Mat, load: Floats) -> None:
        cycle = self.cycle
        least = 1e-5 * self._tolerance(load) if cycle.is_floppy else 0.0
        motion = driven_motion(cycle, operator, load, least)
        if motion is None:
            return
        work = abs(cycle.dot(motion, load))
        if self._is_carried(load, motion) or work <= _ROUNDING * cycle.size_of_motion(
            cycle.solve(load, motion)
        ):
            self.ignored = motion
            if self._norm == _Norm.UNPRECONDITIONED:
                ksp.setTolerances(
                    atol=max(self._atol, 2 * work * self._length(cycle.scale * motion))
                )
        else:
            self._fail(motion)
            ksp.setTolerances(rtol=0.0, atol=0.0, max_it=1)

    def _length(self, values: Floats) -> float:
        return self.cycle.dot(values, values) ** 0.5

    def _tolerance(self, load: Floats) -> float:
        rtol = _DIRECT_TOLERANCE if self._is_direct else max(self._rtol, _LEAST_TOLERANCE)
        return rtol * self.cycle.size_of_load(load)

    def _is_carried(self, load: Floats, motion: Floats) -> bool:
        work = abs(self.cycle.dot(motion, load))
        return (
            work <= self._tolerance(load)
            or work * self._length(self.cycle.scale * motion) <= self._atol
            or 1e-6 * _ROUNDING * self.earlier <= work <= _ROUNDING * self.earlier
        )

    def _fail(self, motion: Floats) -> None:
        joints = self.solver.part.name_joints(moving_joints(self.solver, motion))
        self.failure = (
            "there is no equilibrium: the load drives a mechanism or an unsupported piece, in which"
            f" {joints} can move. Add a bar or a support there, or balance the load"
        )

    def restore(self, ksp: PETSc.KSP) -> None:
        ksp.setTolerances(rtol=self._rtol, atol=self._atol, max_it=self._max_it)
        ksp.setInitialGuessNonzero(self._had_guess)

    def close(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.restore(ksp)
        solver, cycle = self.solver, self.cycle
        if self._is_judged and self.failure is None:
            with ExitStack() as cleanup:
                operator = _operator(ksp, cleanup)
                moved, load = lift(solver, operator, b.array_r)
                if not solver.vouches_for(operator):
                    self._search(ksp, operator, load, x.array_r)
            if moved is not None and ksp.getConvergedReason() == _Reason.CONVERGED_RTOL:
                self._check_norm(ksp, b.array_r, load)
            if cycle.is_singular and ksp.getConvergedReason() > 0:
                self.earlier = max(self.earlier, cycle.size_of_motion(x.array_r))
        if self.failure is not None:
            # Not the PC's failed reason: that would stick, and spoil the next solve.
            ksp.setConvergedReason(PC_FAILED)
        elif self._is_direct and self._is_outermost and not solver.is_direct:
            self.advice["preonly"] = (
                "-ksp_type preonly applies the preconditioner once, which is no solution. Use"
                " -ksp_type cg, or -pc_fretsaw_type exact for a direct solve"
            )

    def _search(self, ksp: PETSc.KSP, operator: PETSc.Mat, load: Floats, x: Floats) -> None:
        """The factor does not vouch for this operator. A null mode that is driven swells in x."""
        cycle, reason = self.cycle, ksp.getConvergedReason()
        size = cycle.size_of_motion(x)
        is_unchecked = self._is_direct or self._norm == _Norm.NONE
        has_swollen = size > 0 and abs(cycle.dot(x / size, load)) < 1e-13 * size
        if has_swollen or (self._is_outermost and is_unchecked) or (reason < 0 and ksp.its > 9):
            motion = null_component(cycle, operator, x, 1e-9 * size)
            if motion is not None and not self._is_carried(load, motion):
                self._fail(motion)

    def _check_norm(self, ksp: PETSc.KSP, given: Floats, load: Floats) -> None:
        """Would the residual pass, against the load that is left once the supports have moved?"""
        cycle = self.cycle
        load[self.solver.supporting] = 0  # a large mass makes every row one, and swamps nothing
        if self._norm == _Norm.UNPRECONDITIONED:
            size = self._length(load)
        elif self._norm == _Norm.NATURAL:
            size = cycle.size_of_load(load)  # a lower bound, and cheap
            if cycle.size_of_load(given) > _SWAMPED * size:
                size = abs(cycle.dot(load, cycle.solve(load, self.ignored))) ** 0.5
            else:
                return
        else:
            return
        if ksp.getResidualNorm() > _SWAMPED * max(self._rtol, _LEAST_TOLERANCE) * size > 0:
            self.advice["swamped"] = (
                "the loads on penalty or support rows swamp this norm, so the solve stopped before"
                " the rest had converged. Use -ksp_norm_type preconditioned, or impose the"
                " displacements with MatZeroRowsColumns and a diagonal of the matrix's own size"
            )


def _operator(ksp: PETSc.KSP, cleanup: ExitStack) -> PETSc.Mat:
    operators = ksp.getOperators()
    for each in operators:
        cleanup.callback(each.destroy)
    return operators[0]
