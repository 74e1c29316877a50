"""One timed solve."""

from contextlib import ExitStack
from dataclasses import dataclass
from math import isnan
from time import perf_counter

from petsc4py import PETSc

from ..compiled.jit import compiled_here
from ..parallel.team import Team
from .memory import PeakMemory
from .solvers import options_of


@dataclass
class Result:
    solver: str
    status: str  # converged, capped, failed or skipped
    note: str = ""
    setup_seconds: float | None = None
    solve_seconds: float | None = None
    iterations: int | None = None
    memory_mb: float | None = None  # the sum over ranks
    energy_error: float | None = None

    @property
    def seconds(self) -> float:
        return (self.setup_seconds or 0) + (self.solve_seconds or 0)


def measure(
    name: str, matrix: PETSc.Mat, load: PETSc.Vec, x: PETSc.Vec, cap: float, rtol: str | None = None
) -> Result:
    """Solve into `x`. Options under the prefix `<name>_` override the solver's settings."""
    compiled = len(compiled_here)
    result = _run(name, matrix, load, x, cap, rtol)
    if Team(matrix.getComm()).any(len(compiled_here) > compiled):
        result = _run(name, matrix, load, x, cap, rtol)  # compiling happens once, and is not timed
    return result


def _run(
    name: str, matrix: PETSc.Mat, load: PETSc.Vec, x: PETSc.Vec, cap: float, rtol: str | None
) -> Result:
    team, database = Team(matrix.getComm()), PETSc.Options(f"{name}_")
    with ExitStack() as cleanup:
        for key, value in options_of(name, team.size).items():
            if not database.hasName(key):
                database.setValue(key, value)
                cleanup.callback(database.delValue, key)
        ksp = PETSc.KSP().create(team.comm)
        cleanup.callback(ksp.destroy)
        ksp.setOptionsPrefix(f"{name}_")
        ksp.setOperators(matrix)
        ksp.setFromOptions()
        if rtol is not None:
            ksp.setTolerances(rtol=float(rtol))

        def stop_if_late(ksp: PETSc.KSP, iteration: int, _: float) -> None:
            if team.any(perf_counter() - began > cap):
                ksp.setTolerances(max_it=max(iteration, 1))

        ksp.setMonitor(stop_if_late)
        x.set(0)
        memory = PeakMemory()
        team.mpi.Barrier()
        began = perf_counter()
        ksp.setUp()
        ksp.setUpOnBlocks()
        setup = team.max(perf_counter() - began)
        ksp.solve(load, x)
        total = team.max(perf_counter() - began)
        added, reason = team.sum(memory.added()), ksp.getConvergedReason()
        status = "converged" if reason > 0 else "capped" if total > cap else "failed"
        note = f"KSPConvergedReason {reason}" if status == "failed" else ""
        megabytes = None if isnan(added) else added
        return Result(name, status, note, setup, total - setup, ksp.getIterationNumber(), megabytes)


def energy_error(matrix: PETSc.Mat, x: PETSc.Vec, reference: PETSc.Vec) -> float | None:
    """The energy norm of the difference, relative to the reference's."""
    difference, product = x - reference, x.duplicate()
    energies = []
    for each in (difference, reference):
        matrix.mult(each, product)
        energies.append(abs(each.dot(product)))
    difference.destroy()
    product.destroy()
    error = (energies[0] / energies[1]) ** 0.5 if energies[1] else 0.0
    return error if error < float("inf") else None
