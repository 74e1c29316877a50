"""The one loop of a set-up: try a plan, and remedy what is found, until it is good."""

from typing import NamedTuple

import numpy as np

from ....errors import FretsawError
from ...fretsaw.extension import coarse_solvers
from ...fretsaw.extension.storage import FLOPPY, Storage
from ...methods.exact import EXACT
from ...methods.method import Strategy
from ...methods.problem import Problem
from ...multigrid.cycle import Cycle
from ...probe.outcome import Finding, Outcome
from ..needs import Needs
from .numeric import Inputs, try_plan
from .plan import Plan, analyse, order

_MOST_ROUNDS = 5  # of mending. Each costs a factor; after these the exact one is the cheaper way
# Of each row's scale. Each try costs a factor, and each mode under the shift an iteration or two.
_FIRST_SHIFT, _SHIFT_STEP, _LAST_SHIFT = 1e-6, 6.0, 1e4


class Settled(NamedTuple):
    plan: Plan
    outcome: Outcome  # the last
    findings: tuple[Finding, ...]  # of every try


def settle(problem: Problem, plan: Plan, inputs: Inputs) -> Settled:
    """It ends without a cycle if an old plan has gone bad, if the levels of a truss or a frame
    fail, or if the matrix is indefinite. Collective.
    """
    findings: list[Finding] = []
    while True:
        outcome = try_plan(problem, plan, inputs, exactly)
        findings.append(outcome.finding)
        better = None if outcome.cycle else _remedy(problem, plan, outcome, inputs.needs)
        if better is None:
            return Settled(plan._replace(cuts=None), outcome, tuple(findings))
        plan = better


def _remedy(problem: Problem, plan: Plan, outcome: Outcome, needs: Needs) -> Plan | None:
    finding, strategy = outcome.finding, plan.strategy
    storages = strategy.method.storages
    later = () if plan.is_shifted else storages[storages.index(plan.storage) + 1 :]
    # Those of a nearby truss would say nothing. A lattice with many is better off with no levels.
    is_nearby = problem.reading.is_nearby and not strategy.method.is_exact
    if is_nearby or strategy.thins_links(problem.reading):
        later = tuple(each for each in later if each != FLOPPY)
    error = problem.part.rounding.error
    shifted = [each for each in later if each.shift_for(error) > plan.storage.shift_for(error)]
    if finding is Finding.SHORT_OF_WORKSPACE:
        return _with_more_workspace(problem, plan)
    is_indefinite = finding in (Finding.NEGATIVE_PIVOT, Finding.COARSE_FAILURE)
    is_last = not (shifted if finding is Finding.NEGATIVE_PIVOT else later)
    # The factor of an indefinite matrix is that of A + s D. Cuts may make a definite one seem so.
    may_shift = needs.may_shift and (strategy.method.is_exact or not needs.as_given)
    may_shift &= not strategy.thins_links(problem.reading)
    if is_indefinite and may_shift and (is_last or (plan.needed_shift and plan.storage.shift)):
        return _shifted(plan)
    if finding in (Finding.NULL_MODES, Finding.COARSE_FAILURE, Finding.FALSE_NULL_MODES) and later:
        return plan._replace(storage=later[0])
    if finding is Finding.FLOPPY and FLOPPY in later:
        return plan._replace(storage=FLOPPY)
    if finding is Finding.NEGATIVE_PIVOT and shifted:  # only a larger shift can change a pivot
        return plan._replace(storage=shifted[0])
    if plan.cuts is None or strategy.is_exact or strategy.thins_links(problem.reading):
        return None
    if outcome.harmful is not None and plan.rounds + 1 < _MOST_ROUNDS:
        last = problem.stack(strategy.depth)[-1]
        cuts = plan.cuts._replace(uncut=plan.cuts.uncut | outcome.harmful)
        return plan._replace(
            cuts=cuts,
            symbolic=order(last, strategy, cuts),
            storage=storages[0],
            mended=plan.mended + last.halo.count(outcome.harmful),
            rounds=plan.rounds + 1,
        )
    # Nothing is left to try with these cuts, or with this level.
    where = "on a coarser level" if strategy.method.is_exact else "in the sawn structure"
    depth = 0 if strategy.method.is_exact else strategy.depth
    return analyse(problem, Strategy(EXACT, f"{where}, {finding.value}", depth=depth))


def _shifted(plan: Plan) -> Plan | None:
    """An earlier matrix's shift is the first guess, but a smaller one gets its chance."""
    shift = _SHIFT_STEP * plan.storage.shift
    if not plan.is_shifted:
        shift = max(plan.needed_shift / _SHIFT_STEP, _FIRST_SHIFT)
    if shift > _LAST_SHIFT:
        return None
    return plan._replace(storage=Storage(shift, np.float32), needed_shift=shift)


def _with_more_workspace(problem: Problem, plan: Plan) -> Plan:
    if plan.workspace + 1 == len(coarse_solvers.SPARE_WORKSPACE):
        raise FretsawError(
            "the coarse solver failed, as MUMPS stays short of workspace: choose another with"
            f" -{problem.settings.coarse_prefix}pc_type"
        )
    return plan._replace(workspace=plan.workspace + 1)


def exactly(problem: Problem) -> Cycle | None:
    plan = analyse(problem, Strategy(EXACT))
    return settle(problem, plan, Inputs()).outcome.cycle


def why_indefinite(problem: Problem, outcome: Outcome) -> str:
    """From the last outcome of an exact factor. Collective."""
    shown = np.arange(problem.part.blocks.joints) == outcome.failed_at
    where = "the joints of the coarse system"
    if problem.halo.count(shown):
        where = problem.part.name_joints(shown)
    return (
        f"the matrix is indefinite: a pivot is negative at {where}. Look for a negative"
        " stiffness, a Lagrange multiplier, a load past buckling or a shift past the lowest"
        " eigenvalue, or use -ksp_type minres or gmres"
    )
