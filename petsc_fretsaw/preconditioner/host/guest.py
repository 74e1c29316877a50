"""All that one PC knows and does, behind PETSc's protocol."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from ...runtime.arrays import Floats
from ...runtime.ranks.native import may_be_inside
from ...runtime.ranks.operators import operators_of
from ...runtime.ranks.team import Team
from ..setup.preconditioner import Preconditioner
from ..setup.report import concerns
from ..verdict.equilibrium import EquilibriumCheck, Tolerances
from ..verdict.mechanisms import describe_mechanism
from .memory import Memory
from .messages import warn
from .place import is_part
from .solve import Solve


class Guest:
    """Every method is collective."""

    def __init__(self) -> None:
        self.memory = Memory()
        self.solver: Preconditioner | None = None
        self._solves: list[Solve] = []  # those under way: an estimate may run inside a solve

    def set_up(self, pc: PETSc.PC) -> None:
        memory, solver = self.memory, self.solver
        if solver is None or solver.settings != memory.settings(pc):
            self.release()
            solver = Preconditioner(Team(pc.getComm()), memory.settings(pc), memory.work)
        self.solver, memory.failure = None, None
        with operators_of(pc) as (operator, matrix):
            try:
                solver.set_up(matrix, memory.coordinates)
            except BaseException:
                solver.destroy()
                raise
            self.solver, found = solver, concerns(solver)
            if not self._is_judged(pc):
                found = {topic: found[topic] for topic in found.keys() & {"method"}}
            elif "mechanism" not in memory.warned:
                mechanism = describe_mechanism(solver, operator)
                found |= {"mechanism": mechanism} if mechanism else {}
        self._warn_once(solver.team, found)

    def release(self) -> None:
        solver, self.solver = self.solver, None
        if solver is not None:
            solver.destroy()

    def apply(self, pc: PETSc.PC, loads: Floats, results: Floats, transposed: bool = False) -> None:
        with self._abandoning():
            solver, ignored = self._ready(pc), None
            if self._solves and self._solves[-1].solver is solver:
                self._solves[-1].give_guess_back()
                ignored = self._solves[-1].ignored
            (solver.apply_transposed if transposed else solver.apply)(loads, results, ignored)

    def apply_to_many(self, pc: PETSc.PC, loads: Floats, results: Floats) -> None:
        """KSPMatSolve calls no preSolve or postSolve, and under preonly this is its result."""
        self.apply(pc, loads, results)
        solver = self._ready(pc)
        if not (
            self._is_judged(pc) and solver.team.any(may_be_inside("KSPMatSolve", "PCMatApply"))
        ):
            return
        check = EquilibriumCheck(solver, Tolerances(), self.memory.largest_solution)
        with operators_of(pc) as (operator, _):
            for load, result in zip(loads.T, results.T, strict=True):
                if solver.cycle.is_singular and check.failure is None:
                    check.weigh_load(operator, load)
                if "preonly" not in self.memory.warned | check.advice.keys():
                    check.check_single_apply(operator, load, result)
        self._announce(check)

    def begin_solve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.abandon_solves(ksp)
        solve = Solve(self._ready(pc), ksp, self._is_judged(ksp), self.memory.largest_solution)
        self.memory.work.solves += 1
        if solve.check is not None:
            self.memory.failure = None
        self._solves.append(solve)
        with self._abandoning():
            solve.begin(ksp, b, x)

    def end_solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._solves and self._solves[-1].handle == ksp.handle:
            solve = self._solves.pop()
            solve.end(ksp, b, x)
            if solve.check is not None:
                self._announce(solve.check)

    def abandon_solves(self, ksp: PETSc.KSP | None = None) -> None:
        """Close what an exception has left open: all, or this KSP's solve and those inside it."""
        while self._solves and (ksp is None or ksp.handle in [s.handle for s in self._solves]):
            self._solves.pop().overrides.abandon()

    def _ready(self, pc: PETSc.PC) -> Preconditioner:
        if self.solver is None:  # PETSc does not repeat a failed set-up for an unchanged matrix
            self.set_up(pc)
        assert self.solver is not None
        return self.solver

    def _is_judged(self, host: PETSc.KSP | PETSc.PC) -> bool:
        asked = self.memory.options.verdict
        if asked is None or (host.getOptionsPrefix() or "").endswith("esteig_"):
            return not is_part(host)
        return asked

    def _announce(self, check: EquilibriumCheck) -> None:
        self.memory.failure, self.memory.largest_solution = check.failure, check.earlier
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
            if topic not in self.memory.warned:
                self.memory.warned.add(topic)
                warn(team, message)
