"""Which structures get levels, and the solver for the last one while they are adapted."""

from functools import partial

import numpy as np

from ...fretsaw.extension.storage import Storage
from ...fretsaw.links.positions import locate
from ...fretsaw.links.recognise import Kind
from ...methods.exact import EXACT, EXACT_IN_SINGLE
from ...methods.method import Strategy
from ...methods.problem import Problem
from ...multigrid.coarseners.coarsener import Source, Vectors
from ...multigrid.cycle import Cycle
from ...multigrid.hierarchy import adapt, build_levels, is_large
from ..plans.loop import exactly
from ..plans.numeric import Inputs, try_plan
from ..plans.plan import analyse
from .costs import Costs, Estimate
from .ledger import Candidate, Key

# Of the last level's diagonal, in turn. The first keeps a free body's motions from swamping all.
_SHIFTS = 1e-5, 1e-2, 1.0
# Iterations, by the probe: a cycle that exact weights would not better, and one that shows no rate.
_SLOW, _LOST = 22, 1000
_IMPROVED, _MOST_ROUNDS = 0.8, 5  # of the last round's iterations
# Iterations: the work of a round and of its solve. A probe that is lost looks for null modes too.
_ROUND = {False: 40, True: 200}


class Multigrid:
    """Asked for by name, it gives a model of any size at least one coarser level."""

    def choose(self, problem: Problem) -> Strategy:
        if depth := len(levels_of(problem, least=2)) - 1:
            return Strategy(EXACT_IN_SINGLE if problem.level.fits_single() else EXACT, depth=depth)
        reason = f"it is {problem.reading.description}, and has no coarser level"
        reason = problem.without_levels or reason
        return Strategy(EXACT, reason, f"{reason}, so multigrid is a direct solve: try auto")


def levels_of(problem: Problem, least: int = 1) -> list[Problem]:
    """A truss or a frame gets levels only if its links tell where its joints are. Collective."""
    reading, level = problem.reading, problem.level
    limits = problem.settings.limits._replace(least=least)
    with problem.watch("levels"):
        if reading.kind is not Kind.CONTINUUM:
            is_wanted = reading.is_known and not problem.without_levels
            if not (is_wanted and (least > 1 or is_large(level, limits))):
                return [problem]
            if (points := locate(problem.part, reading.rows, reading.dimension)) is None:
                return [problem]
            level.follow(Vectors(points, Source.LINKS))
        return problem.stack(len(build_levels(level, limits, partial(_rough_cycle, problem))) - 1)


def repriced(problem: Problem, depth: int, rate: float, plans: list[Candidate]) -> list[Candidate]:
    """If the cycle is slow: from an ordering of the level above its last. Collective."""
    if depth < 2 or rate < 2 * _SLOW or not plans:
        return plans
    with problem.watch("order"):
        whole, *levels = Costs(problem).exact(problem.stack(depth - 1))
    known: dict[Key, Estimate] = {
        (True, k): each for k, each in enumerate([whole.in_best_precision(), *levels])
    }
    return [each._replace(estimate=known.get(each.key, each.estimate)) for each in plans]


def refit(
    problem: Problem, rates: list[float], current: Candidate, others: list[Candidate]
) -> bool:
    """Adapt the weights once more, if the probe's forecasts so far say that it pays. Collective."""
    is_improving = len(rates) == 1 or rates[-1] < _IMPROVED * rates[-2] or rates[-1] > _LOST
    if not (rates[-1] > _SLOW and is_improving and len(rates) < _MOST_ROUNDS):
        return False
    # Rounds are rent: they stop before they would add up to the price of an exact factor.
    price = current.estimate.price + _ROUND[rates[-1] > _LOST] * current.estimate.iteration
    if any(each.is_direct and each.estimate.price < len(rates) * price for each in others):
        return False
    with problem.watch("levels"):
        limits = problem.settings.limits._replace(least=2)
        return adapt(problem.level, limits, partial(_rough_cycle, problem))


def _rough_cycle(problem: Problem, first: int, last: int) -> Cycle | None:
    top = problem.stack(first)[-1]
    plan = analyse(top, Strategy(EXACT_IN_SINGLE, depth=last - first))
    shifted = (plan._replace(storage=Storage(shift, np.float32)) for shift in _SHIFTS)
    cycles = (try_plan(top, each, Inputs(is_probed=False), exactly).cycle for each in shifted)
    return next(filter(None, cycles), None)
