"""Time a solver on a whole simulation. It is recorded first, so that all see the same systems."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...errors import FretsawError
from ...runtime.arrays import Floats, Ints
from ...runtime.kernels.jit import first_uses
from ...runtime.ranks.operators import owned, times
from ...runtime.ranks.team import Team
from ..gallery.simulations.grid import Simulation
from ..model.assembly import attach_rigid_modes, to_petsc
from ..model.distribution import in_order
from .measure import Result, best_of, configured_ksp, method_of
from .memory import PeakMemory
from .solvers import DIRECT, LAGGED, variants_of

_IN_A_SERIES = {"ksp_rtol": "1e-6", "ksp_max_it": "2000"}
_REFERENCE = {"ksp_rtol": "1e-10"}


class Recording(NamedTuple):
    """This rank's rows. Each step is a file."""

    matrix: PETSc.Mat  # every replay refills it
    start: Ints
    column: Ints
    steps: list[Path]


@contextmanager
def recorded(simulation: Simulation, team: Team) -> Iterator[Recording]:
    """Every rank runs the whole simulation, and keeps its own rows. Collective."""
    (points, steps), spread = simulation, in_order(len(simulation.points), team.comm)
    own = slice(spread.own.start * points.shape[1], spread.own.stop * points.shape[1])
    with ExitStack() as cleanup:
        folder, system = Path(cleanup.enter_context(TemporaryDirectory())), next(steps)
        rows = system.matrix[own]
        matrix = owned(cleanup, to_petsc(rows, team.comm, points.shape[1]))
        for option in (PETSc.Mat.Option.SYMMETRIC, PETSc.Mat.Option.SYMMETRY_ETERNAL):
            matrix.setOption(option, True)
        attach_rigid_modes(matrix, points[spread.own])
        pattern = (each.astype(PETSc.IntType) for each in (rows.indptr, rows.indices))
        recording, last = Recording(matrix, next(pattern), next(pattern), []), None
        with ExitStack() as solving:
            run = Run(recording, "auto", variants_of("auto", matrix)[""] | _REFERENCE, solving)
            while system is not None:
                step = {"load": system.load[own]}
                step |= {} if system.guess is None else {"guess": system.guess[own]}
                step |= {} if system.matrix is last else {"values": system.matrix[own].data}
                if not run.solve(step):
                    raise FretsawError("a step of the simulation has no reference solution")
                recording.steps.append(folder / f"{len(recording.steps)}.npz")
                np.savez(recording.steps[-1], solution=run.x.array_r, **step)
                last, solution = system.matrix, np.concatenate(team.gather(run.x.array_r))
                try:
                    system = steps.send(solution)
                except StopIteration:
                    break
        yield recording


def replay(name: str, recording: Recording, cap: float) -> Result:
    """The solver's best variant. A run that passes `cap` stops, and its time is scaled up."""
    kind, team, results = name.removesuffix(LAGGED), Team(recording.matrix.getComm()), []
    for label, options in variants_of(kind, recording.matrix).items():
        options |= _IN_A_SERIES
        if name in DIRECT:
            options |= {"ksp_type": "preonly", "ksp_norm_type": "none"}
        used = len(first_uses)
        result = _replay(name, options, recording, cap)
        if team.any(len(first_uses) > used):  # compiling or loading a kernel is not timed
            result = _replay(name, options, recording, cap)
        result.note = ", ".join(filter(None, [label, result.note]))
        results.append(result)
        cap = min(cap, result.seconds) if result.status == "converged" else cap
    return best_of(results)


def _replay(name: str, options: dict[str, str], recording: Recording, cap: float) -> Result:
    team, error, done = Team(recording.matrix.getComm()), 0.0, 0
    with ExitStack() as cleanup:
        memory, run = PeakMemory(), Run(recording, name, options, cleanup)
        for path in recording.steps:
            with np.load(path) as file:
                step = dict(file)
            if not run.solve(step):
                return Result(
                    name, "failed", f"KSPConvergedReason {run.ksp.reason} in step {done + 1}"
                )
            wrong, done = run.x.array_r - step["solution"], done + 1
            energies = wrong @ times(recording.matrix, wrong), step["solution"] @ step["load"]
            error = max(error, abs(np.divide(*team.sum(np.array(energies)))) ** 0.5)
            if run.seconds > cap:
                break
        (added, peak), scale = memory.on_all_ranks(team), len(recording.steps) / done
        status, note = (
            ("converged", "") if scale == 1 else ("capped", f"scaled up from {done} steps")
        )
        renewals = [_has_new_matrix(path) for path in recording.steps]
        setup = run.setup * sum(renewals) / sum(renewals[:done])  # only a new matrix needs one
        seconds = setup, scale * (run.seconds - run.setup)
        counts = round(scale * run.iterations), added
        return Result(name, status, note, *seconds, *counts, error, method_of(run.ksp), peak)


def _has_new_matrix(step: Path) -> bool:
    with np.load(step) as file:
        return "values" in file


class Run:
    """One KSP for all steps. Times are the slowest rank's.

    A lagged solver is what an expert writes by hand. It keeps its preconditioner until the extra
    iterations add up to a set-up, or until one solve takes that long.
    """

    def __init__(
        self, recording: Recording, name: str, options: dict[str, str], cleanup: ExitStack
    ) -> None:
        self._recording, self._lags = recording, name.endswith(LAGGED)
        self.ksp = configured_ksp(name.removesuffix(LAGGED), options, recording.matrix, cleanup)
        self._pc, self._team = owned(cleanup, self.ksp.getPC()), Team(self.ksp.getComm())
        self.x, self._b = (owned(cleanup, each) for each in recording.matrix.createVecs())
        self.seconds, self.setup, self.iterations = 0.0, 0.0, 0
        self._spare, self._fresh = -inf, 0  # iterations that may yet be lost, and of a new one

    def solve(self, step: dict[str, Floats]) -> bool:
        ksp, (matrix, start, column, _) = self.ksp, self._recording
        if "values" in step:
            matrix.setValuesCSR(start, column, step["values"])
            matrix.assemble()
            ksp.setOperators(matrix)
        self._b.array_w[:], self.x.array_w[:] = step["load"], step.get("guess", 0)
        ksp.setInitialGuessNonzero("guess" in step and ksp.getType() != "preonly")
        if not (self._lags and self._spare > 0 and self._solve_lagged()):
            self._solve_afresh()
        return bool(ksp.reason > 0)

    def _timed(self, sets_up: bool) -> float:
        self._team.mpi.Barrier()
        began = perf_counter()
        if sets_up:
            self._pc.setUp()
            self.ksp.setUp()
        else:
            self.ksp.solve(self._b, self.x)
            self.iterations += self.ksp.its
        self.seconds += (seconds := float(self._team.max(perf_counter() - began)))
        return seconds

    def _solve_lagged(self) -> bool:
        ksp, most = self.ksp, self.ksp.max_it
        self._pc.setReusePreconditioner(True)
        ksp.setTolerances(max_it=self._fresh + 1 + int(self._price))
        self._timed(sets_up=False)
        ksp.setTolerances(max_it=most)
        ksp.setInitialGuessNonzero(True)
        self._spare -= max(ksp.its - self._fresh, 0)
        return bool(ksp.reason > 0)

    def _solve_afresh(self) -> None:
        is_whole = self.ksp.reason >= 0
        self._pc.setReusePreconditioner(False)
        self.setup += (setup := self._timed(sets_up=True))
        each = self._timed(sets_up=False) / (self.ksp.its + 1)
        self._spare = self._price = setup / each
        self._fresh = self.ksp.its if is_whole else self._fresh
