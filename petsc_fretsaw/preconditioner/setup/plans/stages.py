"""The list of levels, from a stack of problems and the factor under the last."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from ...fretsaw.extension.extended import Extended
from ...fretsaw.links.bars import bar_links
from ...fretsaw.links.recognise import Kind, Reading
from ...matrix.rows import measure_rows
from ...methods.problem import Problem, level_of
from ...multigrid.cycle import Cycle
from ...multigrid.smoothers.clusters import NO_CLUSTERS, Clusters
from ...multigrid.smoothers.penalty import PenaltySolve, Unchanged
from ...multigrid.smoothers.sweep import Sweep
from ...multigrid.stage import Stage, Transfer
from ...multigrid.transfer.interpolation import Interpolation, keeping
from .plan import Plan

ExactSolver = Callable[[Problem], Cycle | None]  # None for an indefinite matrix


def list_stages(
    plan: Plan,
    swept: list[Problem],
    penalties: list[list[Stage]],
    extended: Extended,
    in_single: bool,
) -> list[Stage]:
    """Collective."""
    ways: list[tuple[Clusters, Transfer]] = [
        (each.clusters, each.transfer) for each in plan.coarsenings
    ]
    levels: list[Stage] = []
    for problem, first, (clusters, transfer) in zip(
        swept, penalties, [*ways, (NO_CLUSTERS, extended.sharing)], strict=False
    ):
        sweep = sweep_of(problem, clusters, in_single)
        more = [Stage(sweep, Unchanged(problem.part.blocks.joints))] * (problem.settings.sweeps - 1)
        levels += [*first, *more, Stage(sweep, transfer)]
    return levels if len(swept) > len(ways) else [*levels, Stage(None, extended.sharing)]


def renew_sweeps(cycle: Cycle, plan: Plan, problem: Problem) -> None:
    """On the first level, if it has any. Collective."""
    (smoother, transfer), cycle.rounding = cycle.stages[0], problem.part.rounding
    if smoother is not None:
        clusters = plan.coarsenings[0].clusters if plan.coarsenings else NO_CLUSTERS
        cycle.stages[0] = Stage(sweep_of(problem, clusters, True), transfer)


def sweep_of(problem: Problem, clusters: Clusters, in_single: bool) -> Sweep:
    """Single precision halves the traffic."""
    precision = np.float32 if in_single and problem.level.fits_single() else np.float64
    return Sweep(problem.part, problem.reading.rows, clusters, precision)


def penalty_stages(
    swept: list[Problem], exactly: ExactSolver, cleanup: ExitStack
) -> list[list[Stage]] | None:
    """What goes before each problem's sweep. None if a part of the matrix is indefinite."""
    levels: list[list[Stage]] = []
    for problem in swept:
        penalised, halo = problem.penalised(), problem.halo
        levels.append([])
        if penalised is None or not halo.count(penalised):
            continue
        selection = Interpolation(problem.part, keeping(penalised[halo.ghosts :], halo), cleanup)
        part = selection.galerkin(problem.part)
        reading = Reading(
            Kind.UNKNOWN, bar_links(part.blocks), measure_rows(part, alike=False), part.b, 0.0
        )
        cycle = exactly(
            Problem(level_of(part, reading, cleanup), reading, problem.settings, problem.watch)
        )
        if cycle is None:
            return None
        cleanup.push(cycle.cleanup)
        smoother = PenaltySolve(problem.part, penalised, selection, cycle.apply)
        levels[-1].append(Stage(smoother, Unchanged(len(penalised))))
    return levels
