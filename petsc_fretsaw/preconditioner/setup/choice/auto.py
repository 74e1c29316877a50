"""Choose among sawing, coarser levels and the exact factor, before any factor is built."""

from ....runtime.memory import available_memory
from ...methods.exact import EXACT, EXACT_IN_SINGLE
from ...methods.method import Chooser, Strategy
from ...methods.patch import PATCH
from ...methods.problem import Problem
from ...methods.tree import Tree
from ...probe.forecast import DECADES
from .costs import SAWN_ITERATIONS, Costs, Estimate
from .ledger import Candidate, Experience

METHODS: dict[str, Chooser | None] = {"auto": None, "patch": PATCH, "tree": Tree(), "exact": EXACT}

_SMALL = {2: 40_000, 3: 3_000}  # joints, under which even a compact body has a cheap factor
_SMALL_LEVEL = {2: 15_000, 3: 1_500}  # likewise, beside the sweeps of the levels above
# Where a thinned level keeps more of a thinned one's links, the stiffness is uneven. Another then
# costs too many iterations, unless this one is so many times too large.
_UNEVEN, _FACTORABLE = 0.33, 8
_RIGID = 1.15  # times the links that Maxwell's count asks for: with fewer, most cuts are mended
_LATER = "the solves have shown that this pays"


def choose(
    problem: Problem, experience: Experience, is_direct: bool
) -> tuple[Candidate, list[Candidate]]:
    """The plan to start with, and all that a later solve may move to. Collective.

    If `is_direct`, one apply is to be a solution.
    """
    dimension, costs = problem.reading.dimension, Costs(problem)

    def alone(strategy: Strategy) -> tuple[Candidate, list[Candidate]]:
        return Candidate(
            strategy, costs.compact()._replace(iterations=SAWN_ITERATIONS[dimension])
        ), []

    if (asked := METHODS[problem.settings.method]) is not None:
        return alone(asked.choose(problem))
    if not problem.reading.understood:
        return alone(PATCH.choose(problem))
    if costs.joints < _SMALL[dimension]:
        return alone(Strategy(EXACT, "it is too small for sawing to pay"))
    memory = available_memory(problem.team.mpi)
    is_floppy = costs.links <= _RIGID * dimension * costs.joints or problem.part.b > 3
    if is_floppy and costs.compact().memory < memory:
        return alone(
            Strategy(EXACT, "it is floppy, or may work by bending, so every cut would harm")
        )

    stack = _levels(problem)
    exact, *coarser = costs.exact(stack)
    if is_direct and exact.memory < memory:
        return alone(Strategy(EXACT, "one apply must be a solution"))
    factors = [
        Candidate(Strategy(EXACT_IN_SINGLE if each.in_single else EXACT, _LATER, depth=depth), each)
        for depth, each in enumerate([exact.in_best_precision(), *coarser])
    ]

    def work(candidate: Candidate) -> float:
        solve = experience.solve(candidate, DECADES)
        return candidate.estimate.price + problem.settings.solves * solve

    # Ties cost a tenth of a set-up to find. What can be thinned is sawn only if that fails.
    depth, fitting = problem.element_depth(), [c for c in factors if c.estimate.memory < memory]
    sawn = Candidate(Strategy(PATCH, _LATER, depth=depth), costs.sawn(depth))
    best, bound = min(fitting, key=work, default=None), "at least "
    if best is None or (work(sawn) < work(best) and not (is_floppy or stack[-1].is_thinned)):
        strategy = PATCH.choose(problem)._replace(reason=_LATER)
        sawn, bound = Candidate(strategy, costs.sawn(strategy.depth, with_ties=True)), ""
        best = min(filter(None, [best, sawn]), key=work)
    assert best.strategy is not None
    other = min([*factors[1:], sawn], key=lambda each: (each is not best, work(each)))
    share = f"{bound * (other is sawn)}{work(other) / work(factors[0]):.2f}"
    reason = _compared(other is sawn, other.estimate, exact, share, costs.joints)
    return best._replace(strategy=best.strategy._replace(reason=reason)), [*factors, sawn]


def _levels(problem: Problem) -> list[Problem]:
    """Those of the elements, and then thinned ones until the last is cheap to factor."""
    stack, most = problem.stack(problem.element_depth()), _SMALL_LEVEL[problem.reading.dimension]
    while stack[-1].free_joints() > most and (below := stack[-1].below()):
        if stack[-1].is_thinned and below.links_count() > _UNEVEN * stack[-1].links_count():
            most = _FACTORABLE * _SMALL_LEVEL[problem.reading.dimension]
        stack.append(below)
    return stack


def _compared(is_sawn: bool, other: Estimate, exact: Estimate, share: str, joints: int) -> str:
    way = "sawn" if is_sawn else "coarsened"
    return (
        f"about {other.entries / joints:.0f} entries per joint if {way},"
        f" for {other.iterations:.0f} iterations, and {exact.entries / joints:.0f} if exact, so"
        f" that should take {share} of the work"
    )


def is_possible(wanted: Candidate, problem: Problem) -> bool:
    """It was forecast for an earlier matrix."""
    strategy = wanted.strategy
    if strategy is None or not (strategy.method.is_exact or problem.reading.understood):
        return False
    return len(problem.stack(strategy.depth)) > strategy.depth
