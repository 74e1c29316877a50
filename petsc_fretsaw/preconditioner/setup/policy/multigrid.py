"""How many levels a structure gets."""

from ...fretsaw.links.recognise import Kind
from ...methods.exact import EXACT, EXACT_IN_SINGLE
from ...methods.method import Strategy
from ...methods.problem import Problem
from ..plans.bootstrap import bootstrap

_SMALL_LEVEL = {2: 15_000, 3: 1_500}  # joints, whose factor is cheap beside the sweeps above
# Where a thinned level keeps more of a thinned continuum's links, the stiffness is uneven. Another
# then costs too many iterations, unless this one is so many times too large.
_UNEVEN, _FACTORABLE = 0.33, 8


class Multigrid:
    """Asked for by name, it gives a model of any size at least one coarser level."""

    def choose(self, problem: Problem) -> Strategy:
        if depth := len(levels_of(problem, least=1)) - 1:
            return Strategy(EXACT_IN_SINGLE if problem.fits_single() else EXACT, depth=depth)
        reason = f"it is {problem.reading.description}, and has no coarser level"
        reason = problem.without_levels or reason
        return Strategy(EXACT, reason, f"{reason}, so multigrid is a direct solve: try auto")


def levels_of(problem: Problem, least: int = 0) -> list[Problem]:
    """Those of the elements, and then thinned ones until the last is cheap to factor."""
    kind = problem.reading.kind
    if kind is not Kind.CONTINUUM:
        if kind is Kind.UNKNOWN or problem.without_levels or not _needs_thinning(problem, least):
            return [problem]
        return _thinned(problem, least) if problem.vectors().is_exact else [problem]
    *stack, last = problem.stack(problem.element_depth())
    least -= len(stack)
    if _needs_thinning(last, least) and not last.vectors().is_exact:
        bootstrap(last, lambda rough: _thinned(rough, least))
    return stack + _thinned(last, least)


def _needs_thinning(problem: Problem, least: int, allowance: int = 1) -> bool:
    dimension = problem.reading.dimension
    joints = problem.free_joints() * problem.part.b / dimension  # a frame's have more rows
    return least > 0 or joints > allowance * _SMALL_LEVEL[dimension]


def _thinned(problem: Problem, least: int) -> list[Problem]:
    stack, allowance = [problem], 1
    while _needs_thinning(last := stack[-1], least + 1 - len(stack), allowance):
        if (below := last.below()) is None:
            break
        if last.is_thinned_continuum and below.links_count() > _UNEVEN * last.links_count():
            allowance = _FACTORABLE
        stack.append(below)
    return stack
