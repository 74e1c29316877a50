"""All that we do for a solve beyond its applies: a trial before it, and its end if PETSc gives up.

Neither touches the user's KSP while that iterates. All is collective.
"""

import math
import sys
from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats
from ...runtime.ranks.krylov import Apply, inner_ksp
from ...runtime.ranks.native import has_default_test
from ...runtime.ranks.operators import null_spaces, operators_of, owned, times
from ..multigrid.forecast import HOPELESS
from ..setup.policy.ledger import Candidate
from ..setup.policy.trial import Trial
from ..setup.preconditioner import Preconditioner
from ..verdict.supports import lift
from .demand import CG, DIRECT, FINISHABLE, TRUST_REGION, Demand

_MEANT_TO_CONVERGE = 50  # a lower -ksp_max_it asks for a rough solve, and for little work
_OVERDRAFT = 10  # times the work of -ksp_max_it iterations: the most that another plan may cost
_ROUNDS = 3  # of a finish: the later make up for GMRES's other norm, or for a goal set by a guess

_Norm, _Reason = PETSc.KSP.NormType, PETSc.KSP.ConvergedReason
# Those that the preconditioner may be to blame for. NaN comes from the load, or from the operator.
_FAILURES = (
    _Reason.DIVERGED_MAX_IT,
    _Reason.DIVERGED_DTOL,
    _Reason.DIVERGED_BREAKDOWN,
    _Reason.DIVERGED_BREAKDOWN_BICG,
    _Reason.DIVERGED_INDEFINITE_PC,
    _Reason.DIVERGED_INDEFINITE_MAT,
)


def decades_asked(ksp: PETSc.KSP, first_norm: float = math.inf) -> float:
    return -math.log10(max(ksp.rtol, ksp.atol / (first_norm or 1), sys.float_info.epsilon))


def norm_of(ksp: PETSc.KSP, apply: Apply, residual: Floats) -> float:
    """As this KSP would measure it."""
    with ExitStack() as cleanup, operators_of(ksp) as (operator, _):
        y, b = (owned(cleanup, each) for each in operator.createVecs())
        b.array_w[:] = residual
        if ksp.getNormType() == _Norm.UNPRECONDITIONED:
            return float(b.norm())
        apply(b, y)
        return float(abs(b.dot(y)) ** 0.5 if ksp.getNormType() == _Norm.NATURAL else y.norm())


def _allowed(solver: Preconditioner, ksp: PETSc.KSP) -> float:
    is_rough = ksp.max_it < _MEANT_TO_CONVERGE
    return 0.0 if is_rough else _OVERDRAFT * ksp.max_it * solver.ledger.current.estimate.iteration


def _allows_lu(ksp: PETSc.KSP, demand: Demand) -> bool:
    """On a singular matrix it would take rounding for a pivot, and its norm would mean nothing."""
    with ExitStack() as cleanup, operators_of(ksp) as matrices:
        return demand.needs.allows_lu and not any(null_spaces(each, cleanup) for each in matrices)


def try_plan(
    solver: Preconditioner, ksp: PETSc.KSP, demand: Demand, apply: Apply, load: Floats
) -> Candidate | None:
    """A quicker plan for this load. It is tried out only if there is cause for doubt."""
    ledger, with_lu = solver.ledger, not solver.is_regular and _allows_lu(ksp, demand)
    limits = decades_asked(ksp), with_lu, _allowed(solver, ksp)
    # Such a CG raises at a breakdown, so that nothing could finish its solve.
    must_end = with_lu and demand.krylov in CG and ksp.getErrorIfNotConverged()
    expected = ledger.expected or (0.0 if solver.is_regular else HOPELESS)
    is_in_doubt = must_end or ledger.quicker(expected, *limits)
    if demand.krylov in (*DIRECT, *TRUST_REGION) or not is_in_doubt:
        return None
    trial = Trial(ledger, (decades_asked(ksp, norm_of(ksp, apply, load)), *limits[1:]), must_end)
    is_cg = solver.is_regular or demand.krylov in CG
    with operators_of(ksp) as (operator, _), inner_ksp(operator, apply, is_cg) as (inner, x, b):
        b.array_w[:] = lift(solver, operator, load)[1]
        inner.setTolerances(max_it=ksp.max_it)
        inner.setConvergenceTest(lambda _, __, norm: _Reason.CONVERGED_ITS * trial.is_over(norm))
        inner.solve(b, x)
        return trial.found or _plan_after(solver, ksp, demand, inner.getConvergedReason())


def plan_to_finish(solver: Preconditioner, ksp: PETSc.KSP, demand: Demand) -> Candidate | None:
    """For a solve that PETSc has given up. A test of the user's own has the last word."""
    reason, has_norm = ksp.getConvergedReason(), ksp.getNormType() != _Norm.NONE
    is_cut_short = reason == _Reason.DIVERGED_MAX_IT and ksp.its < ksp.max_it
    if demand.krylov not in FINISHABLE or demand.seeks_curvature or is_cut_short or not has_norm:
        return None
    return _plan_after(solver, ksp, demand, reason) if has_default_test(ksp.handle) else None


def _plan_after(
    solver: Preconditioner, ksp: PETSc.KSP, demand: Demand, reason: int
) -> Candidate | None:
    is_indefinite = reason == _Reason.DIVERGED_INDEFINITE_MAT  # CG then needs the true inverse
    if reason not in _FAILURES or (is_indefinite and not _allows_lu(ksp, demand)):
        return None
    with_lu = (is_indefinite or not solver.is_regular) and _allows_lu(ksp, demand)
    plan = solver.ledger.direct(with_lu, math.inf if is_indefinite else _allowed(solver, ksp))
    if plan is not None and not solver.is_stale:
        solver.ledger.note_slow(max(solver.ledger.expected or 0, ksp.max_it))
    return plan


def finish(
    ksp: PETSc.KSP, apply: Apply, load: Floats, old_norm: float, x: PETSc.Vec, transposed: bool
) -> None:
    """From zero, as a breakdown may leave anything. The true residual must pass the KSP's test.

    That has set its goal under the plan that failed, in which the load had the `old_norm`.
    """
    unit, solution, left = old_norm / (norm_of(ksp, apply, load) or 1), np.zeros(len(load)), load
    with operators_of(ksp) as (operator, _), inner_ksp(operator, apply, False) as (inner, y, b):
        inner.setTolerances(rtol=ksp.rtol, atol=0.0, max_it=ksp.max_it // 2)
        for _ in range(_ROUNDS):
            b.array_w[:] = left
            (inner.solveTranspose if transposed else inner.solve)(b, y)
            solution += y.array_r
            norm = unit * norm_of(ksp, apply, left := load - times(operator, solution, transposed))
            is_small = norm <= max(ksp.rtol * old_norm, ksp.atol)  # a breakdown may set no goal
            if is_small and (reason := ksp.callConvergenceTest(1, norm)) > 0:
                x.array_w[:] = solution
                ksp.setResidualNorm(norm)
                return ksp.setConvergedReason(reason)
