"""The list of levels, from a stack of problems and the factor under the last."""

from collections.abc import Callable

from ..extension.extended import Extended
from ..levels.clusters import NO_CLUSTERS, add_strong_clusters
from ..levels.cycle import Cycle
from ..levels.interpolation import keeping
from ..levels.level import Level, Transfer
from ..levels.penalty import PenaltySolve, Unchanged
from ..levels.sweep import Sweep
from ..links.bars import bar_links
from ..links.recognise import Reading
from ..matrix.rows import measure_rows
from ..methods.method import Strategy
from ..methods.problem import Problem


def list_levels(
    stack: list[Problem],
    extended: Extended,
    sweeps_last: bool,
    in_single: bool,
    factor: Callable[[Problem], Cycle],
) -> list[Level]:
    """`factor` gives an exact solver. `in_single` may use the problems' couplings up."""
    swept = stack if sweeps_last else stack[:-1]
    # These may raise, so they come before anything is used up.
    penalties = [_penalty_levels(problem, factor) for problem in swept]
    levels: list[Level] = []
    for problem, first in zip(swept, penalties, strict=True):
        transfer: Transfer = extended.sharing if problem is stack[-1] else problem.transfer
        clusters = NO_CLUSTERS
        if problem is not stack[-1] and problem.coarsening is not None:
            clusters = add_strong_clusters(problem.part, problem.coarsening.lines)
        levels += [
            *first,
            Level(Sweep(problem.part, problem.reading.rows, clusters, in_single), transfer),
        ]
    return levels if sweeps_last else [*levels, Level(None, extended.sharing)]


def _penalty_levels(problem: Problem, factor: Callable[[Problem], Cycle]) -> list[Level]:
    continuum, halo = problem.reading.continuum, problem.halo
    if continuum is None or not halo.count(penalised := continuum.penalised):
        return []
    selection = problem.interpolate(keeping(penalised[halo.ghosts :], halo))
    part = selection.take_part()
    rows = measure_rows(part, alike=False)
    cycle = factor(problem.like(part, Reading("", bar_links(part.blocks), rows, part.b, 0.0)))
    problem.cleanup.callback(cycle.extended.destroy)
    smoother = PenaltySolve(problem.part, penalised, selection, cycle.apply)
    return [Level(smoother, Unchanged(len(penalised)))]


def describe_levels(stack: list[Problem], strategy: Strategy) -> list[str]:
    """For -ksp_view. Collective."""
    lines = []
    for problem in stack:
        continuum, is_last = problem.reading.continuum, problem is stack[-1]
        if continuum is not None and not (is_last and strategy.method.is_exact):
            count = problem.halo.count(continuum.penalised)
            lines += [f"joints under a penalty, solved together: {count}"] * (count > 0)
        if not is_last and problem.coarsening is not None:
            kept = problem.transfer.part.joints.starts[-1]
            lines.append(f"a level of {problem.coarsening.kind}, whose joints number: {kept}")
    return lines
