"""All that one PC knows and does, behind PETSc's protocol."""

import numpy as np
from petsc4py import PETSc

from ...errors import BadMatrixError, FretsawError
from ...runtime.arrays import Floats
from ...runtime.ranks.native import callers, close_solve, unlock
from ...runtime.ranks.operators import operators_of
from ...runtime.ranks.team import Team
from ..fretsaw.extension.coarse import PC_FAILED
from ..setup.policy.ledger import Candidate
from ..setup.preconditioner import Preconditioner
from ..verdict.equilibrium import EquilibriumCheck
from ..verdict.mechanisms import describe_mechanism
from .demand import Demand, demand_of
from .messages import warn
from .nesting import is_part
from .report import concerns
from .solve import Solve
from .state import State

_NEGATIVE = (
    "the matrix is negative definite, or nearly so, and is solved as such. If that is not meant,"
    " check the sign of the residual"
)

_MOST_PLANS = 3  # for one solve: a cycle, an exact factor, and LU


class Driver:
    """Every method is collective."""

    def __init__(self) -> None:
        self.state = State()
        self.solver: Preconditioner | None = None
        self._refusal: tuple[str, Demand] | None = None  # of the present matrix, and under what
        self._preparing: Demand | None = None  # while we ask PETSc for a set-up, before a solve
        # Those under way, by their KSPs: an estimate may run inside a solve. None if refused.
        self._solves: dict[int, Solve | None] = {}

    def set_up(self, pc: PETSc.PC) -> None:
        """PETSc does not tell the KSP here. Inside KSPSolve, a refusal waits until it has."""
        self.abandon_solves()
        self._build(pc, demand := self._preparing or self._demand(pc))
        if self._refusal and not (self._preparing or _inside(pc, "KSPSolve")):
            self._refuse(pc, demand)

    def release(self) -> None:
        self.abandon_solves()
        solver, self.solver, self._refusal = self.solver, None, None
        if solver is not None:
            solver.destroy()

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, result: PETSc.Vec, transposed: bool) -> None:
        if not self._solves:
            self._apply_alone(pc, load.array_r[:, None], result.array_w[:, None], transposed)
        elif (solve := next(reversed(self._solves.values()))) is not None:
            solve.apply(load, result, transposed)
        else:
            result.set(np.nan)  # as PETSc's own do: any Krylov method stops at once

    def _apply_alone(self, pc: PETSc.PC, loads: Floats, results: Floats, transposed: bool) -> None:
        """With no solve that we know of, so that the caller may take it for a solution."""
        if self.solver is not None and self.solver.is_stale and self._is_current(pc):
            self._build(pc, self._demand(pc), self.solver.ledger.current)
        if (solver := self.solver or self._ready(pc, self._demand(pc))) is None:
            self._refuse(pc, self._demand(pc))
            results[:] = np.nan
        else:
            needs = Demand(self.state.options.krylov).needs
            solver.apply(loads, results, transposed, needs.definite_apply)

    def apply_to_many(self, pc: PETSc.PC, loads: Floats, results: Floats, transposed: bool) -> None:
        """KSPMatSolve calls no preSolve or postSolve, and under preonly this is its result."""
        self._apply_alone(pc, loads, results, transposed)
        solver = self.solver
        if not solver or solver.direct or not (self._is_judged(pc) and _inside(pc, "KSPMatSolve")):
            return
        check = EquilibriumCheck(solver, None, self.state.largest_slack)
        with operators_of(pc) as (operator, _):
            for load, result in zip(loads.T, results.T, strict=True):
                if solver.cycle.is_singular and check.failure is None:
                    check.weigh_load(operator, load)
                if "preonly" not in self.state.warned | check.advice.keys():
                    check.check_single_apply(operator, load, result, transposed)
                check.check_rounding(load, result)
        self._announce(check)

    def begin_solve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """The plan may change here, and then stays."""
        self.abandon_solves(ksp)
        outer = next(reversed(self._solves.values()), None)
        for _ in range(self.state.unclosed):
            close_solve(pc, ksp)
        self.state.unclosed = 1  # until this one is on record
        self.state.meet(ksp)
        state, demand = self.state, self._demand(ksp)
        state.work.solves += 1
        if self._solves:  # nothing may change under the solve around this one
            solve = outer and Solve(outer.solver, ksp, demand, state.largest_slack)
            left = solve.weigh(ksp, b) if solve else 0.0
        else:
            solve, left = self._prepare(pc, ksp, b, demand)
        # An error waits for the end of the solve, unless PETSc would raise its own before that.
        if solve is None and (ksp.getErrorIfNotConverged() or not self._raises(demand)):
            self._refuse(pc, demand)
        self._solves[ksp.handle], state.unclosed = solve, 0
        if solve is not None:
            solve.begin(ksp, b, x, left)

    def end_solve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if ksp.handle not in self._solves:
            return
        solve, demand = self._solves.pop(ksp.handle), self._demand(ksp)
        if solve is not None and (plan := solve.end(ksp, b, x)) is not None:
            failed, solve = solve, None
            self._build(pc, demand, plan)
            if self.solver is not None:
                solve = Solve(self.solver, ksp, demand, self.state.largest_slack)
                solve.finish(ksp, b, x, failed)
            elif not self._raises(demand):
                self._refuse(pc, demand)
        if solve is None:
            if demand.is_nested:  # the outer PC would keep a reason for all later solves
                x.set(np.nan)
            else:
                ksp.setConvergedReason(PC_FAILED)
            if self._raises(demand):
                self._refuse(pc, demand)
        elif solve.check is not None:
            self._announce(solve.check)

    def abandon_solves(self, ksp: PETSc.KSP | None = None) -> None:
        """Those that an exception has left open: all, or this KSP's and those inside it."""
        while self._solves and (ksp is None or ksp.handle in self._solves):
            self.state.unclosed += 1
            if (solve := self._solves.popitem()[1]) is not None:
                solve.overrides.abandon()

    def unwind(self) -> None:
        """After an exception in an apply."""
        for solve in self._solves.values():
            if solve is not None and solve.load is not None:
                unlock(solve.load)
        self.abandon_solves()

    def _prepare(
        self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, demand: Demand
    ) -> tuple[Solve | None, float]:
        """In the plan that suits this solve; and what `Solve.weigh` returns."""
        try:
            self._preparing = demand
            pc.setUp()  # after a change in place, PETSc would leave that to the first apply
        finally:
            self._preparing = None
        state, solver, plan = self.state, self.solver, None
        if demand.is_judged:
            state.failure, state.options = None, state.options._replace(krylov=demand.krylov)
            if solver and not (solver.direct or demand.needs.solution) and self._is_current(pc):
                plan = solver.ledger.purchase()
        for tries_left in reversed(range(_MOST_PLANS)):
            if plan is not None:
                self._build(pc, demand, plan)
            if (solver := self._ready(pc, demand)) is None:
                return None, 0.0
            solve = Solve(solver, ksp, demand, state.largest_slack)
            left = solve.weigh(ksp, b)
            if not tries_left or (plan := solve.quicker_plan(ksp, b)) is None:
                break
        return solve, left

    def _is_current(self, pc: PETSc.PC) -> bool:
        """Or else the user lags the PC on purpose."""
        with operators_of(pc) as (_, matrix):
            return self.solver is not None and self.solver.was_set_up_for(matrix)

    def _ready(self, pc: PETSc.PC, demand: Demand) -> Preconditioner | None:
        """None for a refused matrix. PETSc does not repeat a set-up for an unchanged one."""
        if self._refusal is not None and self._refusal[1].needs == demand.needs:
            return None
        if self.solver is None or not self.solver.suits(demand.needs):
            self._build(pc, demand)
        return self.solver

    def _build(self, pc: PETSc.PC, demand: Demand, plan: Candidate | None = None) -> None:
        state, solver = self.state, self.solver
        if solver is None or solver.settings != state.settings(pc):
            self.release()
            solver = Preconditioner(Team(pc.getComm()), state.settings(pc), state.work)
        self.solver, self._refusal, state.failure = None, None, None
        try:
            with solver.team.failing_together():
                solver.set_up(pc, state.coordinates, demand.needs, plan)
        except BaseException as error:
            solver.destroy()
            if not isinstance(error, BadMatrixError):
                raise
            self._refusal = str(error), demand
            return
        self.solver, found = solver, concerns(solver)
        if not demand.is_judged:
            found = {topic: found[topic] for topic in found.keys() & {"method"}}
        elif "mechanism" not in state.warned and solver.direct is None:
            with operators_of(pc) as (operator, _):
                mechanism = describe_mechanism(solver, operator)
            found |= {"mechanism": mechanism} if mechanism else {}
        self._warn_once(solver.team, found)

    def _refuse(self, pc: PETSc.PC, demand: Demand) -> None:
        """A host is told by a reason, so that it can cut its step."""
        assert self._refusal is not None
        if self._raises(demand):
            raise FretsawError(self._refusal[0])
        self.state.failure = self._refusal[0]
        warn(Team(pc.getComm()), self.state.failure)

    def _raises(self, demand: Demand) -> bool:
        raises = self.state.options.raises
        return not demand.is_hosted if raises is None else raises

    def _demand(self, host: PETSc.KSP | PETSc.PC) -> Demand:
        """A PC alone knows its Krylov method only by its last solve, or from the options."""
        known = host if isinstance(host, PETSc.KSP) else self.state.last_ksp()
        team, krylov = Team(host.getComm()), self.state.options.krylov
        return demand_of(team, known.handle if known else None, krylov, self._is_judged(host))

    def _is_judged(self, host: PETSc.KSP | PETSc.PC) -> bool:
        asked = self.state.options.verdict
        if asked is None or (host.getOptionsPrefix() or "").endswith("esteig_"):
            return not is_part(host)
        return asked

    def _announce(self, check: EquilibriumCheck) -> None:
        self.state.failure, self.state.largest_slack = check.failure, check.earlier
        if check.solver.stand_in.is_negative:
            warn(check.solver.team, _NEGATIVE)
        if check.failure is None:
            self._warn_once(check.solver.team, check.advice)
        if message := check.failure or check.doubt:
            warn(check.solver.team, message)

    def _warn_once(self, team: Team, messages: dict[str, str]) -> None:
        for topic, message in messages.items():
            if topic not in self.state.warned:
                self.state.warned.add(topic)
                warn(team, message)


def _inside(pc: PETSc.PC, function: str) -> bool:
    return Team(pc.getComm()).any(any(name.startswith(function) for name in callers()))
