"""The Python context of the PC: PETSc's protocol, and nothing else."""

import atexit
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .errors import FretsawError, FretsawWarning
from .options import Options, print_help, read_options
from .preconditioner.host.place import is_part
from .preconditioner.host.solve import Solve, operator_of
from .preconditioner.methods.settings import Settings
from .preconditioner.setup.preconditioner import Preconditioner
from .preconditioner.setup.report import concerns, summary
from .preconditioner.setup.reuse import SavedPlan
from .preconditioner.verdict.equilibrium import EquilibriumCheck, Tolerances
from .preconditioner.verdict.mechanisms import describe_mechanism
from .runtime.arrays import Floats
from .runtime.ranks.native import coordinate_receiver, disarm, may_be_inside, route_coordinates
from .runtime.ranks.team import Team
from .spectrum import lanczos

_MEMORY = "petsc_fretsaw.memory"


@dataclass
class _Memory:
    """Kept on the PC itself, as PETSc makes a new context each time that it reads the options."""

    options: Options = field(default_factory=Options)
    coordinates: Floats | None = None
    failure: str | None = None
    largest_solution: float = 0.0
    warned: set[str] = field(default_factory=set)

    def forget_matrix(self) -> None:
        vars(self).update(vars(_Memory(self.options)))


# By handle, in order of creation. A petsc4py object here would keep its PC alive for ever.
_living: dict[int, "PC"] = {}
_abandoned: list[Preconditioner] = []
_RECEIVER = coordinate_receiver(lambda handle, points: _living[handle].setCoordinates(points))


@atexit.register
def _release_survivors() -> None:
    """PETSc 3.18 crashes if it is left to destroy a Python PC after Python has gone.

    Nothing here may wait for other ranks: this one may be leaving alone, on an exception.
    """
    # `python -m mpi4py` promises to abort then, but petsc4py's exit would wait for the others.
    is_failing = "mpi4py.run" in sys.modules and hasattr(sys, "last_value")
    if is_failing and not MPI.Is_finalized() and MPI.COMM_WORLD.size > 1:
        sys.stdout.flush()
        MPI.COMM_WORLD.Abort(1)
    while _living and not PETSc.Sys.isFinalized():
        handle, context = _living.popitem()
        if context._solver is not None and context._solver.team.size > 1:
            _abandoned.append(context._solver)
            context._solver = None
        disarm(handle)


class PC:
    """Use with `-pc_type python -pc_python_type petsc_fretsaw.PC`.

    PETSc calls all methods but `setCoordinates`. `failure` says why the last solve had no
    equilibrium, and is None if it had one.
    """

    def __init__(self) -> None:
        self._memory = _Memory()
        self._solver: Preconditioner | None = None
        self._solves: list[Solve] = []  # those under way: an estimate may run inside a solve

    @property
    def failure(self) -> str | None:
        return self._memory.failure

    @failure.setter
    def failure(self, message: str | None) -> None:
        self._memory.failure = message

    def setCoordinates(self, coordinates: ArrayLike) -> None:
        """As `PCSetCoordinates`: `coordinates` has a row for each of this rank's joints.

        Call it before the set-up.
        """
        self._memory.coordinates = np.array(coordinates, float)

    def create(self, pc: PETSc.PC) -> None:
        earlier, given = pc.getAttr(_MEMORY), self._memory.coordinates
        self._memory = earlier or self._memory
        if given is not None:
            self._memory.coordinates = given
        pc.setAttr(_MEMORY, self._memory)
        _living[pc.handle] = self
        route_coordinates(pc.handle, _RECEIVER)

    def destroy(self, pc: PETSc.PC) -> None:
        if _living.get(pc.handle) is self:
            del _living[pc.handle]
            route_coordinates(pc.handle, None)
        self._abandon_solves()
        self._release()

    def reset(self, pc: PETSc.PC) -> None:
        self._memory.forget_matrix()
        self._abandon_solves()
        self._release()

    def setFromOptions(self, pc: PETSc.PC) -> None:
        print_help(pc)
        with _audible(pc):
            self._memory.options = read_options(pc, self._memory.options)
        if self._solver is not None and self._solver.settings != self._settings(pc):
            self._release()  # the next use sets up again

    def setUp(self, pc: PETSc.PC) -> None:
        saved = self._release()
        self.failure = None
        with _audible(pc), ExitStack() as cleanup:
            operator, matrix = pc.getOperators()
            cleanup.callback(operator.destroy)
            cleanup.callback(matrix.destroy)
            solver = Preconditioner(matrix, self._settings(pc), self._memory.coordinates, saved)
            self._solver, found = solver, concerns(solver)
            if not self._is_judged(pc):
                found = {topic: found[topic] for topic in found.keys() & {"method"}}
            elif "mechanism" not in self._memory.warned:
                mechanism = describe_mechanism(solver, operator)
                found |= {"mechanism": mechanism} if mechanism else {}
            self._warn_once(solver.team, found)
            if self._memory.options.view_spectrum:
                low, high, condition = lanczos(operator, matrix, partial(self.apply, pc))
                line = (
                    f"lambda_min {low:.6g}, lambda_max {high:.6g}, condition number {condition:.6g}"
                )
                PETSc.Sys.Print(f"fretsaw spectrum: {line}", comm=solver.team.comm)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._apply(pc, x.array_r[:, None], y.array_w[:, None])

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._apply(pc, x.array_r[:, None], y.array_w[:, None], transposed=True)

    def matApply(self, pc: PETSc.PC, x: PETSc.Mat, y: PETSc.Mat) -> None:
        loads, results = x.getDenseArray(readonly=True), y.getDenseArray()
        self._apply(pc, loads, results)
        # KSPMatSolve calls neither preSolve nor postSolve, and under preonly this is its result.
        solver = self._ready(pc)
        if self._is_judged(pc) and solver.team.any(may_be_inside("KSPMatSolve", "PCMatApply")):
            self._judge_columns(pc, solver, loads, results)

    def preSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._abandon_solves(ksp)
        solve = Solve(self._ready(pc), ksp, self._is_judged(ksp), self._memory.largest_solution)
        if solve.check is not None:
            self.failure = None
        self._solves.append(solve)
        with self._abandoning():
            solve.begin(ksp, b, x)

    def postSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._solves and self._solves[-1].handle == ksp.handle:
            solve = self._solves.pop()
            solve.end(ksp, b, x)
            if solve.check is not None:
                self._announce(solve.check)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        if self._solver is None:
            viewer.printfASCII(f"  method: {self._memory.options.settings.method} (not set up)\n")
            return
        for line in summary(self._solver):
            viewer.printfASCII(f"  {line}\n")
        coarse = self._solver.cycle.extended.coarse
        if coarse is not None:
            viewer.pushASCIITab()
            coarse.view(viewer)
            viewer.popASCIITab()

    def _ready(self, pc: PETSc.PC) -> Preconditioner:
        if self._solver is None:  # PETSc does not repeat a failed set-up for an unchanged matrix
            self.setUp(pc)
        assert self._solver is not None
        return self._solver

    def _apply(
        self, pc: PETSc.PC, loads: Floats, results: Floats, transposed: bool = False
    ) -> None:
        with self._abandoning():
            solver, ignored = self._ready(pc), None
            if self._solves and self._solves[-1].solver is solver:
                ignored = self._solves[-1].applying()
            (solver.apply_transposed if transposed else solver.apply)(loads, results, ignored)

    def _is_judged(self, host: PETSc.KSP | PETSc.PC) -> bool:
        asked = self._memory.options.verdict
        if asked is None or (host.getOptionsPrefix() or "").endswith("esteig_"):
            return not is_part(host)
        return asked

    def _judge_columns(
        self, pc: PETSc.PC, solver: Preconditioner, loads: Floats, results: Floats
    ) -> None:
        check = EquilibriumCheck(solver, Tolerances(), self._memory.largest_solution)
        with operator_of(pc) as operator:
            for load, result in zip(loads.T, results.T, strict=True):
                if solver.cycle.is_singular and check.failure is None:
                    check.weigh_load(operator, load)
                if "preonly" not in self._memory.warned | check.advice.keys():
                    check.check_single_apply(operator, load, result)
        self._announce(check)

    def _announce(self, check: EquilibriumCheck) -> None:
        self.failure, self._memory.largest_solution = check.failure, check.earlier
        if check.failure is None:
            self._warn_once(check.solver.team, check.advice)
        else:
            _warn(check.solver.team, check.failure)

    def _abandon_solves(self, ksp: PETSc.KSP | None = None) -> None:
        """Close what an exception has left open: all, or this KSP's solve and those inside it."""
        while self._solves and (ksp is None or ksp.handle in [s.handle for s in self._solves]):
            self._solves.pop().overrides.abandon()

    @contextmanager
    def _abandoning(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self._abandon_solves()
            raise

    def _settings(self, pc: PETSc.PC) -> Settings:
        prefix = f"{pc.getOptionsPrefix() or ''}pc_fretsaw_coarse_"
        return self._memory.options.settings._replace(coarse_prefix=prefix)

    def _release(self) -> SavedPlan | None:
        solver, self._solver = self._solver, None
        if solver is None:
            return None
        solver.destroy()
        return solver.saved

    def _warn_once(self, team: Team, messages: dict[str, str]) -> None:
        for topic, message in messages.items():
            if topic not in self._memory.warned:
                self._memory.warned.add(topic)
                _warn(team, message)


def expecting(solves: int) -> PC:
    """A context whose default for the solves per set-up is this."""
    context = PC()
    context._memory.options = Options(Settings(solves=solves))
    return context


def solver_of(context: PC | None) -> Preconditioner | None:
    return None if context is None else context._solver


@contextmanager
def _audible(pc: PETSc.PC) -> Iterator[None]:
    """Under a C or Fortran program, no Python caller is there to print a refusal."""
    try:
        yield
    except FretsawError as error:
        frame = sys._getframe()
        while frame.f_back is not None:
            frame = frame.f_back
        if frame.f_globals is globals() and pc.getComm().rank == 0:
            print(f"petsc_fretsaw: {error}", file=sys.stderr, flush=True)
        raise


def _warn(team: Team, message: str) -> None:
    with team.together():  # a warnings filter may turn it into an error
        if team.rank == 0:
            warnings.warn(f"petsc_fretsaw: {message}", FretsawWarning, stacklevel=2)
