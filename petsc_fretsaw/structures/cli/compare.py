"""The `compare` command."""

import json
import os
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

from petsc4py import PETSc

from ...errors import FretsawError
from ...preconditioner.matrix.checks import check_entries
from ...preconditioner.setup.preconditioner import ROWS
from ...runtime.progress import report
from ...runtime.ranks.team import Team
from .. import gallery
from ..benchmark.chart import chart
from ..benchmark.measure import Result, measure, solve_closely
from ..benchmark.solvers import SOLVERS, missing
from ..files.models import Model
from ..files.results import replacing
from ..model.supports import check_supports
from ..model.truss import supports_of
from .pictures import check_picture, save_picture
from .problem import assemble, check_outputs, read_problem, tell

_CAP_FACTOR, _LEAST_CAP = 6, 2.0
_SUITES = {
    "families": gallery.FAMILIES,
    "plane": ("diluted", "ground", "simp", "plate", "quadratic", "welded", "honeycomb"),
    "space": ("octet", "roof", "composite", "scaffold", "solid", "bracket"),
    "parts": gallery.PARTS,
}
_HEADER = "solver       set-up s    solve s    total s  iterations  memory MB  energy error"


def run(arguments: Namespace) -> None:
    team = Team(PETSc.COMM_WORLD)
    names = list(dict.fromkeys((arguments.solvers or ",".join(SOLVERS)).lower().split(",")))
    with team.together():
        for name in sorted(set(names) - set(SOLVERS)):
            raise FretsawError(f"there is no solver '{name}': choose from {', '.join(SOLVERS)}")
        if team.rank == 0:
            check_outputs(arguments, [path for path in (arguments.json, arguments.plot) if path])
            if arguments.plot:
                check_picture(arguments.plot)
    setting = {
        "ranks": team.size,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "blas_threads": os.getenv("OPENBLAS_NUM_THREADS", os.getenv("OMP_NUM_THREADS", "any")),
    }
    tell(", ".join(f"{key}: {value}" for key, value in setting.items()))

    problems: list[dict[str, Any]] = []
    panels = {}
    for source in _SUITES.get(arguments.input, [arguments.input]):
        with ExitStack() as cleanup:
            name, matrix, load = _assemble(Namespace(**vars(arguments) | {"input": source}), team)
            cleanup.callback(matrix.destroy)
            cleanup.callback(load.destroy)
            check_entries(matrix, team, matrix.getAttr(ROWS))
            matrix.setOption(PETSc.Mat.Option.SPD, True)
            rows = matrix.getSize()[0]
            title = f"{name}, {rows} rows"
            tell(f"\n{title}")
            results = panels[title] = _compare(names, matrix, load, arguments.cap, team)
        problems.append({"name": name, "rows": rows, "results": list(map(asdict, results))})

    with team.together():
        if team.rank == 0 and arguments.json:
            with replacing(arguments.json) as draft:
                draft.write_text(json.dumps(setting | {"problems": problems}, indent=1) + "\n")
        if team.rank == 0 and arguments.plot:
            save_picture(chart(panels), arguments.plot)


def _assemble(arguments: Namespace, team: Team) -> tuple[str, PETSc.Mat, PETSc.Vec]:
    with team.together():
        name, model, remarks = read_problem(arguments)
        if isinstance(model, Model):  # its first case
            truss, case = model.trusses[0], model.trusses[0].cases[model.names[0]]
            check_supports(truss.joints, truss.bars, supports_of(truss), truss.joint_labels)
            truss.loads, truss.settlements, truss.strains = (
                case.loads,
                case.settlements,
                case.strains,
            )
    tell(*remarks)
    return name, *assemble(truss if isinstance(model, Model) else model)[:2]


def _compare(
    names: list[str], matrix: PETSc.Mat, load: PETSc.Vec, cap: float | None, team: Team
) -> list[Result]:
    with ExitStack() as cleanup:
        reference = load.duplicate()
        cleanup.callback(reference.destroy)
        # In space MUMPS takes minutes, which is not to be spent on it unasked.
        source = "auto" if missing("mumps", team.size) or "mumps" not in names else "mumps"
        report(f"the reference solution, by {source} to 1e-13", always=True)
        if not solve_closely(source, matrix, load, reference):
            raise FretsawError("there is no reference solution: run 'solve' on this input for why")

        tell(_HEADER)
        results: list[Result] = []
        for number, name in enumerate(names, 1):
            report(f"{name}, {number} of {len(names)}", always=True)
            best = min((each.seconds for each in results if each.status == "converged"), default=60)
            absent = missing(name, team.size)
            if absent is not None:
                result = Result(name, "skipped", absent)
            else:
                limit = cap or max(_CAP_FACTOR * best, _LEAST_CAP)
                result = measure(name, matrix, load, limit, reference)
            results.append(result)
            tell(_row(result))
    return results


def _row(result: Result) -> str:
    remark = ": ".join(filter(None, [result.status.replace("converged", ""), result.note]))
    if result.setup_seconds is None:
        return f"{result.solver:<10} {remark}"
    memory = "-" if result.memory_mb is None else f"{result.memory_mb:.0f}"
    error = "-" if result.energy_error is None else f"{result.energy_error:.1e}"
    return (
        f"{result.solver:<10} {result.setup_seconds:10.2f} {result.solve_seconds:10.2f}"
        f" {result.seconds:10.2f} {result.iterations:11d} {memory:>10} {error:>13}"
        f"  {remark}"
    ).rstrip()
