"""The `solve` command."""

import warnings
from argparse import Namespace
from importlib import import_module
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from ..errors import FretsawError, FretsawWarning
from ..extras import require
from ..files.results import write_vector, write_vtu
from ..model.solving import solve_system
from ..model.truss import Solution, Truss
from ..parallel.team import Team
from .pictures import check_picture, save_picture
from .problem import Problem, check_outputs, read_problem


def run(arguments: Namespace) -> None:
    team = Team(PETSc.COMM_WORLD)
    wanted = arguments.plot, arguments.plot_convergence, arguments.plot_extension
    pictures = [path for path in wanted if path is not None]
    output = None
    with team.together():
        problem = read_problem(arguments)
        if team.rank == 0:
            output = _choose_output(arguments, problem)
            check_outputs(arguments, pictures + ([output] if output else []))
            for path in pictures:
                check_picture(path)
    for assumption in problem.assumptions:
        PETSc.Sys.Print(f"assuming {assumption}")

    model = problem.model
    with warnings.catch_warnings():
        # The error that follows says the same.
        warnings.filterwarnings("ignore", ".*no equilibrium", FretsawWarning)
        if isinstance(model, Truss):
            solution = model.solve()
            residuals, lines = solution.residuals, _describe(model, solution)
        else:
            matrix, load = model.assemble()
            x, iterations, residuals = solve_system(matrix, load)
            matrix.destroy()
            load.destroy()
            lines = [
                f"{len(x)} rows: {_converged_in(iterations)}",
                f"largest entry of the solution: {np.abs(x).max():.6g}",
            ]
    PETSc.Sys.Print("\n".join(lines))

    with team.together():
        if team.rank != 0:
            return
        if output is not None and isinstance(model, Truss):
            write_vtu(output, model, solution)
        elif output is not None:
            write_vector(output, x)
        if pictures:
            plot = import_module("petsc_fretsaw.plot")
            k = PETSc.Options().getString("pc_fretsaw_k", "")
            drawings = (
                lambda: plot.deformed(model, solution),
                lambda: plot.convergence(residuals),
                lambda: plot.extension(model, int(k) if k.isdigit() else None),
            )
            for path, draw in zip(wanted, drawings, strict=True):
                if path is not None:
                    save_picture(draw(), path)
        for path in ([output] if output else []) + pictures:
            print(f"wrote {path}")


def _choose_output(arguments: Namespace, problem: Problem) -> Path | None:
    is_truss = isinstance(problem.model, Truss)
    if not is_truss and (arguments.plot or arguments.plot_extension):
        raise FretsawError("a matrix has no geometry to draw: only --plot-convergence applies")
    suffix = ".vtu" if is_truss else ".mtx"
    if arguments.output is not None and arguments.output.suffix.lower() != suffix:
        kind = "a truss's results" if is_truss else "the solution for a matrix"
        raise FretsawError(f"--output must end in {suffix}, the format of {kind}")
    try:
        if is_truss:
            require("meshio")
    except ImportError as error:
        if arguments.output is not None:
            raise
        warnings.warn(f"no VTU file is written, as {error}", FretsawWarning, stacklevel=1)
        return None
    return arguments.output or Path(f"{problem.name}-result{suffix}")


def _converged_in(iterations: int) -> str:
    return f"converged in {iterations} iteration{'' if iterations == 1 else 's'}"


def _describe(truss: Truss, solution: Solution) -> list[str]:
    forces = solution.forces
    reaction = solution.reactions.sum(axis=0)
    reaction[np.abs(reaction) < 1e-8 * np.abs(solution.reactions).sum()] = 0
    return [
        f"{len(truss.joints)} joints, {len(forces)} bars: {_converged_in(solution.iterations)}",
        f"largest displacement: {np.linalg.norm(solution.displacements, axis=1).max():.6g}",
        f"bar forces: from {forces.min():.6g} to {forces.max():.6g} (tension is positive)",
        f"sum of reactions: ({reaction[0]:.6g}, {reaction[1]:.6g})",
    ]
