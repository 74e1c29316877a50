"""Choose among sawing, coarser levels and the exact factor, before any of them is built."""

from typing import NamedTuple

import numpy as np

from ...runtime.memory import available_memory
from ..methods.exact import EXACT, EXACT_IN_SINGLE
from ..methods.method import Choice, Chooser
from ..methods.patch import PATCH
from ..methods.problem import Problem
from ..methods.tree import Tree
from .costs import Costs, Estimate
from .rehearsal import Rehearsal

_SMALL = {2: 40_000, 3: 3_000}  # joints, under which even a compact body has a cheap factor
_RIGID = 1.15  # times the links that Maxwell's count asks for: with fewer, most cuts are mended
_SLOW = 150  # iterations that deserve a warning


class _Candidate(NamedTuple):
    choice: Choice
    estimate: Estimate
    is_final: bool  # or else the work is a lower bound, which a closer look may raise


class Auto:
    def choose(self, problem: Problem) -> Choice:
        dimension, costs = problem.reading.dimension, Costs(problem)
        if not problem.reading.understood:
            return PATCH.choose(problem)
        if costs.joints < _SMALL[dimension]:
            return Choice(EXACT, "it is too small for sawing to pay")
        memory = available_memory(problem.team.mpi)
        is_floppy = costs.links <= _RIGID * dimension * costs.joints or problem.part.b > 3
        if is_floppy and costs.surely_fits(memory):
            return Choice(EXACT, "it is floppy, or may work by bending, so every cut would harm")

        sawing, rehearsal = PATCH.choose(problem), Rehearsal(problem)
        exact = [costs.exact(depth, sawing.depth) for depth in range(sawing.depth + 1)]
        candidates = [
            _Candidate(
                Choice(EXACT_IN_SINGLE if each.in_single else EXACT, depth=depth), each, depth == 0
            )
            for depth, each in enumerate(exact)
            if each.memory < memory
        ]
        if not (is_floppy and candidates):
            candidates.append(_Candidate(sawing, costs.sawn(sawing.depth), False))
        # A closer look takes a tenth of a small set-up, so only the one that is ahead gets it.
        while not (best := min(candidates, key=lambda each: each.estimate.work)).is_final:
            candidates[candidates.index(best)] = _closer(best, costs, rehearsal, sawing.depth)

        reason = _compared(best, candidates, exact[0], costs.joints)
        warning = None
        if best.estimate.iterations > _SLOW and not best.choice.is_exact:
            warning = _why_slow(best.estimate, exact[0], memory)
        return best.choice._replace(reason=reason, warning=warning)


def _closer(candidate: _Candidate, costs: Costs, rehearsal: Rehearsal, deepest: int) -> _Candidate:
    choice, estimate, _ = candidate
    if choice.method.is_exact:
        iterations = rehearsal.iterations(choice.depth, as_truss=False)
        return _Candidate(choice, costs.exact(choice.depth, deepest, iterations), True)
    if estimate.uncut_iterations is None:
        iterations = rehearsal.iterations(choice.depth, as_truss=True)
        return _Candidate(choice, costs.sawn(choice.depth, iterations), False)
    return _Candidate(
        choice, costs.sawn(choice.depth, estimate.uncut_iterations, with_ties=True), True
    )


def _compared(best: _Candidate, candidates: list[_Candidate], exact: Estimate, joints: int) -> str:
    others = [each for each in candidates if not each.choice.is_exact] or candidates
    choice, other, is_final = min(others, key=lambda each: (each is not best, each.estimate.work))
    way, bound = "coarsened" if choice.method.is_exact else "sawn", "at least " * (not is_final)
    return (
        f"about {other.entries / joints:.0f} entries per joint if {way}, for"
        f" {other.iterations:.0f} iterations, and {exact.entries / joints:.0f} if exact, so that"
        f" should take {bound}{other.work / exact.work:.2f} of the work"
    )


def _why_slow(chosen: Estimate, exact: Estimate, memory: float) -> str:
    cause = "the stiffness is so uneven that many joints must be tied"
    if (chosen.uncut_iterations or np.inf) > chosen.iterations / 4:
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
