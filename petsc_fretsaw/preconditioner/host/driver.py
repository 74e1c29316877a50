"""All that one PC knows and does, behind PETSc's protocol."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from ...errors import BadMatrixError, FretsawError
from ...runtime.arrays import Floats
from ...runtime.ranks.native import callers, may_be_inside
from ...runtime.ranks.operators import operators_of
from ...runtime.ranks.team import Team
from ..extension.coarse import PC_FAILED
from ..setup.choice.ledger import Candidate
from ..setup.preconditioner import Preconditioner
from ..verdict.equilibrium import EquilibriumCheck, Tolerances
from ..verdict.mechanisms import describe_mechanism
from .demand import Demand, is_hosted
from .messages import warn
from .nesting import is_part
from .overrides import GUESS, Overrides
from .report import concerns
from .solve import Solve
from .state import State

_NEGATIVE = (
    "the matrix is negative definite, or nearly so, and is solved as such. If that is not meant,"
    " check the sign of the residual"
)


class Driver:
    """Every method is collective."""

    def __init__(self) -> None:
        self.state = State()
        self.solver: Preconditioner | None = None
        self._refusal: tuple[str, Demand] | None = None  # of the present matrix, and under what
        self._solves: list[Solve] = []  # those under way: an estimate may run inside a solve
        self._failing: int | None = None  # the handle of a KSP that is solving a refused matrix
        self._spent = 0.0  # the work of the present solve's earlier starts

    def set_up(self, pc: PETSc.PC) -> None:
        """PETSc does not tell the KSP here. Inside KSPSolve, a refusal waits until it has."""
        self.abandon_solves()
        demand = self._demand(pc)
        self._build(pc, demand)
        if self._refusal is not None:
            is_solving = Team(pc.getComm()).any(any(n.startswith("KSPSolve") for n in callers()))
            if not is_solving:
                self._refuse(pc, demand)

    def release(self) -> None:
        solver, self.solver, self._refusal = self.solver, None, None
        if solver is not None:
            solver.destroy()

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, result: PETSc.Vec, transposed: bool) -> None:
        with self._abandoning():
            if self._solves and self._solves[-1].solver is self.solver:
                return self._solves[-1].apply(load, result, transposed)
            self._apply_alone(pc, load.array_r[:, None], result.array_w[:, None], transposed)

    def _apply_alone(self, pc: PETSc.PC, loads: Floats, results: Floats, transposed: bool) -> None:
        """With no solve that we know of, so that the caller may take it for a solution."""
        solver = None
        if self._failing is None:
            if self.solver is not None and self.solver.is_stale:
                self._build(pc, self._demand(pc), self.solver.series.ledger.current)
            solver = self.solver or self._ready(pc, self._demand(pc))
            if solver is None:
                self._refuse(pc, self._demand(pc))
        if solver is None:
            results[:] = np.nan  # as PETSc's own do: any Krylov method stops at once
        else:
            solver.apply(loads, results, transposed)

    def apply_to_many(self, pc: PETSc.PC, loads: Floats, results: Floats) -> None:
        """KSPMatSolve calls no preSolve or postSolve, and under preonly this is its result."""
        self._apply_alone(pc, loads, results, False)
        solver = self.solver
        if solver is None or solver.direct is not None or not self._is_judged(pc):
            return
        if not solver.team.any(may_be_inside("KSPMatSolve", "PCMatApply")):
            return
        check = EquilibriumCheck(solver, Tolerances(), self.state.largest_solution)
        with operators_of(pc) as (operator, _):
            for load, result in zip(loads.T, results.T, strict=True):
                if solver.cycle.is_singular and check.failure is None:
                    check.weigh_load(operator, load)
                if "preonly" not in self.state.warned | check.advice.keys():
                    check.check_single_apply(operator, load, result)
        self._announce(check)

    def begin_solve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """An exception here would leave the user's vectors locked, so refusals wait for the end."""
        self.abandon_solves(ksp)
        if not self._solves:
            pc.setUp()  # after a change in place, PETSc would leave that to the first apply
        state, demand, spent = self.state, self._demand(ksp), self._spent
        state.work.solves += spent == 0
        if demand.is_judged:
            state.failure, state.options = None, state.options._replace(krylov=demand.krylov)
            self._buy(pc, demand)
        solver, self._spent = self._ready(pc, demand), 0.0
        if solver is None:
            self._failing = ksp.handle
            return
        self._solves.append(solve := Solve(solver, ksp, demand, state.largest_solution))
        with self._abandoning():
            solve.begin(ksp, b, x, spent)

    def end_solve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._failing == ksp.handle:
            self._failing = None
            ksp.setConvergedReason(PC_FAILED)
            self._refuse(pc, self._demand(ksp))
        elif self._solves and self._solves[-1].handle == ksp.handle:
            solve = self._solves.pop()
            if (rescue := solve.end(ksp, b, x)) is not None:
                self._start_again(pc, ksp, b, x, solve, rescue)
            elif solve.check is not None:
                if solve.solver.stand_in.is_negative:
                    warn(solve.solver.team, _NEGATIVE)
                self._announce(solve.check)

    def abandon_solves(self, ksp: PETSc.KSP | None = None) -> None:
        """Close what an exception has left open: all, or this KSP's solve and those inside it."""
        self._failing = None
        while self._solves and (ksp is None or ksp.handle in [s.handle for s in self._solves]):
            self._solves.pop().overrides.abandon()

    def _start_again(
        self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, old: Solve, plan: Candidate
    ) -> None:
        """A Krylov method needs one fixed operator, so it goes on from `x` as a new solve."""
        assert old.watch is not None
        done, overrides, self._spent = ksp.its, Overrides(), old.watch.spent or 1.0
        if ksp.getConvergedReason() != PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
            x.set(0)  # a breakdown may leave anything
        old.forget_factor()
        try:
            self._build(pc, old.demand, plan)
            overrides.set(ksp, max_it=ksp.max_it - done, **{GUESS: True})
            (ksp.solveTranspose if old.is_transposed else ksp.solve)(b, x)
        finally:
            self._spent = 0.0
            overrides.restore()
        ksp.setIterationNumber(done + ksp.its)

    def _ready(self, pc: PETSc.PC, demand: Demand) -> Preconditioner | None:
        """None for a refused matrix. PETSc does not repeat a set-up for an unchanged one."""
        if self._refusal is not None and self._refusal[1].needs == demand.needs:
            return None
        if self.solver is None or not self.solver.suits(demand.needs):
            self._build(pc, demand)
        return self.solver

    def _buy(self, pc: PETSc.PC, demand: Demand) -> None:
        """A dearer plan for a matrix that stays, once its solves would have paid for it."""
        solver = self.solver
        if solver is None or solver.direct or self._solves or demand.needs.solution:
            return
        with operators_of(pc) as (_, matrix):
            is_current = solver.was_set_up_for(matrix)
        if is_current and (plan := solver.series.ledger.purchase()) is not None:
            self._build(pc, demand, plan)

    def _build(self, pc: PETSc.PC, demand: Demand, plan: Candidate | None = None) -> None:
        state, solver = self.state, self.solver
        if solver is None or solver.settings != state.settings(pc):
            self.release()
            solver = Preconditioner(Team(pc.getComm()), state.settings(pc), state.work)
        self.solver, self._refusal, state.failure = None, None, None
        try:
            with solver.team.minding_memory():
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
        message, raises = self._refusal[0], self.state.options.raises
        if not demand.is_hosted if raises is None else raises:
            raise FretsawError(message)
        self.state.failure = message
        warn(Team(pc.getComm()), message)

    def _demand(self, host: PETSc.KSP | PETSc.PC) -> Demand:
        """A PC alone knows its Krylov method only from the options, or from its last solve."""
        krylov = host.getType() if isinstance(host, PETSc.KSP) else self.state.options.krylov
        return Demand(krylov, Team(host.getComm()).any(is_hosted(host)), self._is_judged(host))

    def _is_judged(self, host: PETSc.KSP | PETSc.PC) -> bool:
        asked = self.state.options.verdict
        if asked is None or (host.getOptionsPrefix() or "").endswith("esteig_"):
            return not is_part(host)
        return asked

    def _announce(self, check: EquilibriumCheck) -> None:
        self.state.failure, self.state.largest_solution = check.failure, check.earlier
        if check.failure is None:
            self._warn_once(check.solver.team, check.advice)
        else:
            warn(check.solver.team, check.failure)

    @contextmanager
    def _abandoning(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.abandon_solves()
            raise

    def _warn_once(self, team: Team, messages: dict[str, str]) -> None:
        for topic, message in messages.items():
            if topic not in self.state.warned:
                self.state.warned.add(topic)
                warn(team, message)
