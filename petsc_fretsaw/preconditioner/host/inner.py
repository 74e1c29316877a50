"""Solves of our own beside the user's: a trial before it, and its end if PETSc gives it up.

Neither touches the user's KSP while that iterates. All is collective.
"""

import math
import sys

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats
from ...runtime.ranks.krylov import Apply, inner_ksp
from ...runtime.ranks.native import has_default_test
from ...runtime.ranks.operators import operators_of, times
from ..probe.forecast import HOPELESS, forecast
from ..setup.choice.ledger import Candidate
from ..setup.preconditioner import Preconditioner
from ..verdict.supports import lift
from .demand import CG, DIRECT, FINISHABLE, TRUST_REGION, Demand
from .load import as_solved

_MEANT_TO_CONVERGE = 50  # a lower -ksp_max_it asks for a rough solve, and for little work
_OVERDRAFT = 10  # times the work of -ksp_max_it iterations: the most that another plan may cost
_FIRST_LOOK = 6  # iterations: fewer show no rate
_SEEN = 0.3  # of the forecast iterations: a quick start may hide a slow end
_SLOWING = 1.3  # times the forecast from half as many iterations: the rate has not settled
_PATIENCE = 0.3  # of a price, over the gain: what a trial spends first, as slow starts are common
_Norm, _Reason = PETSc.KSP.NormType, PETSc.KSP.ConvergedReason
# Those that the preconditioner may be to blame for. NaN comes from the load, or from the operator.
_BREAKDOWNS = (
    _Reason.DIVERGED_DTOL,
    _Reason.DIVERGED_BREAKDOWN,
    _Reason.DIVERGED_BREAKDOWN_BICG,
    _Reason.DIVERGED_INDEFINITE_PC,
    _Reason.DIVERGED_INDEFINITE_MAT,
)


def decades_asked(ksp: PETSc.KSP) -> float:
    return -math.log10(max(ksp.rtol, sys.float_info.epsilon))


def _allowed(solver: Preconditioner, ksp: PETSc.KSP) -> float:
    is_rough = ksp.max_it < _MEANT_TO_CONVERGE
    return 0.0 if is_rough else _OVERDRAFT * ksp.max_it * solver.ledger.current.estimate.iteration


def try_plan(
    solver: Preconditioner, ksp: PETSc.KSP, demand: Demand, apply: Apply, given: PETSc.Vec
) -> Candidate | None:
    """A quicker plan for this load. It is tried out only if there is cause for doubt."""
    ledger, decades, found = solver.ledger, decades_asked(ksp), None
    with_lu = demand.needs.allows_lu and not solver.is_regular
    limits = decades, with_lu, _allowed(solver, ksp)
    # Such a CG raises at a breakdown, so that nothing could finish its solve.
    must_end = with_lu and demand.krylov in CG and ksp.getErrorIfNotConverged()
    expected = ledger.expected or (0.0 if solver.is_regular else HOPELESS)
    if demand.krylov in (*DIRECT, *TRUST_REGION) or not (
        must_end or ledger.quicker(expected, *limits)
    ):
        return None
    norms: list[float] = []

    def look(_: PETSc.KSP, count: int, norm: float) -> int:
        nonlocal found
        norms.append(norm)
        if not norm > ksp.rtol * norms[0]:
            return int(_Reason.CONVERGED_RTOL)
        if count < _FIRST_LOOK:
            return 0
        now, earlier = forecast(norms), forecast(norms[: count // 2 + 1])
        if (quicker := ledger.quicker(now, *limits)) is None:
            is_early = count < _SEEN * now or now > _SLOWING * earlier
            is_close = is_early and ledger.quicker(now / _SEEN, *limits)
            return int(_Reason.CONVERGED_ITS) * (not (is_close or must_end))
        plan, gain = quicker
        if gain * count * ledger.current.estimate.iteration > _PATIENCE * plan.estimate.price:
            found = plan
        return int(_Reason.CONVERGED_ITS) * (found is not None)

    is_cg = solver.is_regular or demand.krylov in CG
    with operators_of(ksp) as (operator, _), inner_ksp(operator, apply, is_cg) as (inner, x, b):
        b.array_w[:] = lift(solver, operator, as_solved(ksp, given))[1]
        inner.setTolerances(max_it=ksp.max_it)
        inner.setConvergenceTest(look)
        inner.solve(b, x)
        reason = inner.getConvergedReason()
    if len(norms) > 1:
        ledger.expected = forecast(norms)
    if found is None and reason < 0:
        return plan_to_finish(solver, ksp, demand, reason)
    if found is not None:
        ledger.note_slow(forecast(norms))
    return found


def plan_to_finish(
    solver: Preconditioner, ksp: PETSc.KSP, demand: Demand, reason: int
) -> Candidate | None:
    """For a solve that has ended so."""
    if reason not in (*_BREAKDOWNS, _Reason.DIVERGED_MAX_IT):
        return None
    is_indefinite = reason == _Reason.DIVERGED_INDEFINITE_MAT  # CG then needs the true inverse
    if is_indefinite and not demand.needs.allows_lu:
        return None
    with_lu = demand.needs.allows_lu and (is_indefinite or not solver.is_regular)
    plan = solver.ledger.direct(with_lu, math.inf if is_indefinite else _allowed(solver, ksp))
    if plan is not None and not solver.is_stale:
        solver.ledger.note_slow(max(solver.ledger.expected or 0, ksp.max_it))
    return plan


def can_finish(ksp: PETSc.KSP) -> bool:
    """Only PETSc's own test is known well enough to be passed in its place."""
    return ksp.getType() in FINISHABLE and ksp.getNormType() != _Norm.NONE and has_default_test(ksp)


def finish(ksp: PETSc.KSP, apply: Apply, load: Floats, x: PETSc.Vec, transposed: bool) -> None:
    """From zero, as a breakdown may leave anything. The true residual must pass the KSP's test."""
    with operators_of(ksp) as (operator, _), inner_ksp(operator, apply, False) as (inner, y, b):

        def size(values: Floats) -> float:
            b.array_w[:] = values
            if ksp.getNormType() == _Norm.UNPRECONDITIONED:
                return float(b.norm())
            apply(b, y)
            return float(abs(b.dot(y)) ** 0.5 if ksp.getNormType() == _Norm.NATURAL else y.norm())

        goal, solution = max(ksp.rtol * size(load), ksp.atol), np.zeros(len(load))
        inner.setTolerances(rtol=ksp.rtol, atol=0.0, max_it=ksp.max_it // 2)
        left = load
        for _ in range(2):  # the second makes up for GMRES's other norm
            b.array_w[:] = left
            (inner.solveTranspose if transposed else inner.solve)(b, y)
            solution += y.array_r
            if (norm := size(left := load - times(operator, solution, transposed))) <= goal:
                x.array_w[:] = solution
                ksp.setResidualNorm(norm)
                return ksp.setConvergedReason(_Reason.CONVERGED_RTOL)
