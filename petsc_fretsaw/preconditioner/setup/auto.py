"""Choose among sawing, coarser levels and the exact factor, before any of them is built."""

from collections.abc import Iterator
from typing import NamedTuple

from ...runtime.memory import available_memory
from ..methods.exact import EXACT, EXACT_IN_SINGLE
from ..methods.method import Chooser, Strategy
from ..methods.patch import PATCH
from ..methods.problem import DEEPEST, Problem
from ..methods.tree import Tree
from .costs import Costs, Estimate
from .nearness import truss_spread
from .rehearsal import Rehearsal

_SMALL = {2: 40_000, 3: 3_000}  # joints, under which even a compact body has a cheap factor
_RIGID = 1.15  # times the links that Maxwell's count asks for: with fewer, most cuts are mended
_SLOW = 150  # iterations that deserve a warning


class _Candidate(NamedTuple):
    strategy: Strategy
    estimate: Estimate
    is_final: bool  # or else the work is a lower bound, which a closer look may raise


class Auto:
    def choose(self, problem: Problem) -> Strategy:
        dimension, costs = problem.reading.dimension, Costs(problem)
        if not problem.reading.understood:
            return PATCH.choose(problem)
        if costs.joints < _SMALL[dimension]:
            return Strategy(EXACT, "it is too small for sawing to pay")
        memory = available_memory(problem.team.mpi)
        is_floppy = costs.links <= _RIGID * dimension * costs.joints or problem.part.b > 3
        if is_floppy and costs.surely_fits(memory):
            return Strategy(EXACT, "it is floppy, or may work by bending, so every cut would harm")

        rehearsal, depths = Rehearsal(problem), range(len(problem.stack(DEEPEST)))
        strategies = [*(Strategy(EXACT, depth=depth) for depth in depths), PATCH.choose(problem)]
        ways = [_looks(strategy, problem, costs, rehearsal) for strategy in strategies]
        candidates = [next(each) for each in ways]
        exact = candidates[0].estimate
        fitting = [k for k in depths if candidates[k].estimate.memory < memory]
        if not (is_floppy and fitting):
            fitting.append(len(depths))
        # A closer look takes up to a tenth of a small set-up, so only the leader gets one.
        while True:
            ahead = min(fitting, key=lambda k: candidates[k].estimate.work)
            if (best := candidates[ahead]).is_final:
                break
            candidates[ahead] = next(ways[ahead])

        reason = _compared(best, candidates, exact, costs.joints)
        warning = None
        if best.estimate.iterations > _SLOW and not best.strategy.is_exact:
            warning = _why_slow(best.estimate, exact, memory)
        return best.strategy._replace(reason=reason, warning=warning)


def _looks(
    strategy: Strategy, problem: Problem, costs: Costs, rehearsal: Rehearsal
) -> Iterator[_Candidate]:
    """Ever closer and dearer estimates."""
    depth = strategy.depth
    if strategy.method.is_exact:
        estimate = costs.exact(depth)
        strategy = strategy._replace(method=EXACT_IN_SINGLE if estimate.in_single else EXACT)
        yield _Candidate(strategy, estimate, depth == 0)
        yield _Candidate(strategy, costs.exact(depth, rehearsal.iterations(depth)), True)
        return
    yield _Candidate(strategy, costs.sawn(depth), False)
    measured = truss_spread(problem.stack(depth)[-1]), rehearsal.iterations(depth) if depth else 0
    yield _Candidate(strategy, costs.sawn(depth, *measured), False)
    yield _Candidate(strategy, costs.sawn(depth, *measured, with_ties=True), True)


def _compared(best: _Candidate, candidates: list[_Candidate], exact: Estimate, joints: int) -> str:
    others = [each for each in candidates if not each.strategy.is_exact]
    strategy, other, is_final = min(others, key=lambda each: (each is not best, each.estimate.work))
    way, bound = "coarsened" if strategy.method.is_exact else "sawn", "at least " * (not is_final)
    return (
        f"about {other.entries / joints:.0f} entries per joint if {way}, for"
        f" {other.iterations:.0f} iterations, and {exact.entries / joints:.0f} if exact, so that"
        f" should take {bound}{other.work / exact.work:.2f} of the work"
    )


def _why_slow(chosen: Estimate, exact: Estimate, memory: float) -> str:
    cause = "the stiffness is so uneven that many joints must be tied"
    if chosen.distance > 2:
        cause = (
            "neither a truss nor a coarser mesh comes near this matrix, as with very flat or"
            " distorted elements, or a nearly incompressible material"
        )
    remedy = "An exact factor would be slower still"
    if exact.memory >= memory:
        remedy = (
            f"An exact factor would need {exact.memory / 1e9:.3g} GB, and {memory / 1e9:.3g} GB are"
            " free: use more machines for it"
        )
    return f"expect {_SLOW} iterations or more: {cause}. {remedy}"


METHODS: dict[str, Chooser] = {"auto": Auto(), "patch": PATCH, "tree": Tree(), "exact": EXACT}
