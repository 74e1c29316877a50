"""Choose among sawing, coarser levels and the exact factor, before any factor is built."""

from ....runtime.memory import available_memory
from ...fretsaw.links.bars import has_jumps
from ...fretsaw.links.recognise import Kind
from ...methods.exact import EXACT, EXACT_IN_SINGLE
from ...methods.method import Chooser, Strategy
from ...methods.patch import PATCH
from ...methods.problem import Problem
from ...methods.tree import Tree
from ...multigrid.forecast import DECADES
from ..needs import Needs
from .costs import SAWN_ITERATIONS, Costs, Estimate
from .ledger import Candidate, Experience, Key
from .multigrid import Multigrid, levels_of

METHODS: dict[str, Chooser | None] = {
    "auto": None,
    "multigrid": Multigrid(),
    "patch": PATCH,
    "tree": Tree(),
    "exact": EXACT,
}


_SMALL = {2: 40_000, 3: 3_000}  # joints, under which even a compact body has a cheap factor
_RIGID = 1.15  # times the links that Maxwell's count asks for: with fewer, most cuts are mended
_BULKY = 5  # bars per joint: a space truss with fewer is a sheet or a mast, and quicker to saw
_FLOPPY = "it is floppy, or may work by bending, so every cut would harm"
_NO_LEVEL = "it has no coarser level"
_LATER = "the solves have shown that this pays"


def choose(
    problem: Problem, experience: Experience, needs: Needs
) -> tuple[Candidate, list[Candidate]]:
    """The plan to start with, and all that a later solve may move to. Collective."""
    dimension, costs = problem.reading.dimension, Costs(problem)

    def alone(strategy: Strategy) -> tuple[Candidate, list[Candidate]]:
        return Candidate(
            strategy, costs.compact()._replace(iterations=SAWN_ITERATIONS[dimension])
        ), []

    if (asked := METHODS[problem.settings.method]) is not None:
        return alone(asked.choose(problem))
    if not problem.reading.is_known:
        return alone(PATCH.choose(problem))
    if costs.joints < _SMALL[dimension]:
        return alone(Strategy(EXACT, "it is too small for sawing to pay"))
    memory = available_memory(problem.team)
    b, is_sparse = problem.part.b, costs.links <= _RIGID * dimension * costs.joints
    is_floppy = (b == 6 and not problem.reading.is_mesh) or (b in (2, 3) and is_sparse)
    may_thin = _may_thin(problem, costs, is_floppy)
    if is_floppy and not may_thin and costs.compact().memory < memory:
        return alone(Strategy(EXACT, _FLOPPY))
    exact = costs.exact([problem]) if may_thin else costs.unsawn()
    if needs.solution and exact.memory < memory:
        return alone(Strategy(EXACT, "one apply must be a solution"))

    paid: dict[Key, float] = {}

    def work(candidate: Candidate) -> float:
        solve = experience.solve(candidate, DECADES)
        price = candidate.estimate.price - paid.get(candidate.key, 0)
        return price + (problem.settings.solves or needs.solves) * solve

    # Levels are built only if they should pay.
    whole, unbuilt = _factor(exact.in_best_precision(), 0), _factor(costs.coarsened(), 1)
    is_spared = may_thin and whole.estimate.memory < memory
    is_spared = bool(is_spared and work(whole) < work(unbuilt))
    stack = levels_of(problem) if may_thin and not is_spared else [problem]
    if is_floppy and len(stack) == 1 and not is_spared and exact.memory < memory:
        return alone(Strategy(EXACT, problem.without_levels or _FLOPPY))

    factors = [whole, *(_factor(costs.exact(stack[: k + 1]), k) for k in range(1, len(stack)))]
    paid[factors[-1].key] = costs.of_levels(stack)
    fitting = (each for each in (whole, factors[-1]) if each.estimate.memory < memory)
    best = min(fitting, key=work, default=None)
    candidates, sawn, bound = factors + [unbuilt] * is_spared, None, "at least "
    if problem.reading.understood and not (is_spared and problem.reading.is_mesh):
        # Ties cost a tenth of a set-up to find. What can be thinned is sawn only if that fails.
        depth = min(problem.element_depth(), len(stack) - 1)
        sawn = Candidate(Strategy(PATCH, _LATER, depth=depth), costs.sawn(depth))
        if best is None or (work(sawn) < work(best) and not is_floppy and len(stack) == 1):
            strategy = PATCH.choose(problem)._replace(reason=_LATER)
            sawn, bound = Candidate(strategy, costs.sawn(strategy.depth, with_ties=True)), ""
            best = min(filter(None, [best, sawn]), key=work)
        candidates.append(sawn)
    best, reason = best or factors[-1], _NO_LEVEL
    if len(candidates) > 1:
        other = min(candidates[1:], key=lambda each: (each is not best, work(each)))
        share = f"{bound * (other is sawn)}{work(other) / work(whole):.2f}"
        reason = _compared(other is sawn, other.estimate, exact, share, costs.joints)
    assert best.strategy is not None
    return best._replace(strategy=best.strategy._replace(reason=reason)), candidates


def _factor(estimate: Estimate, depth: int) -> Candidate:
    method = EXACT_IN_SINGLE if estimate.in_single else EXACT
    return Candidate(Strategy(method, _LATER, depth=depth), estimate)


def _may_thin(problem: Problem, costs: Costs, is_floppy: bool) -> bool:
    """Whether levels are worth a look. In the plane, sawing is the quicker way with links."""
    reading = problem.reading
    if reading.kind is Kind.CONTINUUM or reading.dimension == 2:
        return not is_floppy and (reading.kind is Kind.CONTINUUM or not reading.understood)
    if reading.kind is Kind.FRAME:
        return True
    return costs.links > _BULKY * costs.joints and not has_jumps(problem.part, reading.rows)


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
    # Only `levels_of` finds the test vectors that a splitting needs.
    is_thinned = strategy.depth > 0 and strategy.depth > problem.element_depth()
    return not is_thinned or len(levels_of(problem)) > strategy.depth
