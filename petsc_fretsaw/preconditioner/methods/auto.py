"""Choose between sawing and the exact factor, from counts that are known before either is built."""

import numpy as np

from ...runtime.arrays import Flags
from ..cuts.patch.forecast import Size
from .exact import EXACT, EXACT_IN_SINGLE
from .method import Choice
from .patch import PATCH
from .problem import Problem

# Costs, in operations of a large front. They are fixed, so that a choice repeats on any machine.
_ARRANGING = 25_000  # a joint, in the layout and the ordering
_STORING = 200  # an entry of a factor
_PAGING = 400  # an entry beyond `_LARGE`, in single precision; twice that in double
_SUBSTITUTING = 20  # any entry in one apply, likewise
_SWEEPING = 50  # an entry of a coupling, in the sweeps and the Krylov method's product
_UPDATING = 800  # a row, in one iteration
_SHARING = 6000  # an entry of the system between two ranks, which both wait for

# By dimension.
_SMALL = {2: 40_000, 3: 3_000}  # joints, under which even a compact body has a cheap factor
_INSIDE = {2: (26, 15), 3: (70, 45)}  # blocks per joint within the patches, exact and sawn
_LEAST_ITERATIONS = {2: 7, 3: 19}

# Whatever needs many ties, such as uneven stiffness, also needs iterations and mending.
_ITERATIONS_PER_TIE = 200  # times the share of the joints that are tied
_MENDED = 1 / 40  # ties per link, from which there will be a second factor
_RIGID = 1.15  # times the links that Maxwell's count asks for
_LARGE = 2e7  # entries, from which single precision saves more than an iteration costs


class Auto:
    def choose(self, problem: Problem) -> Choice:
        choice = PATCH.choose(problem)
        if choice.method.is_exact:
            return choice
        work, dimension = _Work(problem), problem.reading.dimension
        if work.links <= _RIGID * dimension * work.joints or problem.part.b > 3:
            return Choice(EXACT, "it is floppy, or may work by bending, so every cut would harm")
        if work.joints < _SMALL[dimension]:
            return Choice(EXACT, "it is too small for sawing to pay")

        exact = work.size(problem.partition.patches.total > 1, _INSIDE[dimension][0])
        in_single = exact.entries > _LARGE and problem.settings.solves == 1
        factoring = work.set_up(exact, 1 if in_single else 2) + work.solves(exact, 1, 2)
        # Choosing the ties takes a tenth of a small set-up, so first see whether none would win.
        sawn, sawing = work.sawing(np.zeros(problem.part.blocks.joints, bool))
        bound = "at least "
        if sawing < factoring:
            (sawn, sawing), bound = work.sawing(problem.partition.ties), ""
        reason = (
            f"about {sawn.entries / work.joints:.0f} entries per joint if sawn and"
            f" {exact.entries / work.joints:.0f} if exact, so sawing should take"
            f" {bound}{sawing / factoring:.2f} of the work"
        )
        if sawing < factoring:
            return Choice(PATCH, reason)
        return Choice(EXACT_IN_SINGLE if in_single else EXACT, reason)


class _Work:
    """Predictions, over all ranks. `words` is 1 in single precision, and 2 in double."""

    def __init__(self, problem: Problem) -> None:
        rows, self._problem = problem.reading.rows, problem
        self.joints = problem.count(rows.coupled.any(axis=1))
        self.links = problem.team.sum(
            np.count_nonzero(rows.present[problem.part.couplings.ghosts :])
        )

    def size(self, uncut: Flags, inside: int) -> Size:
        problem, b = self._problem, self._problem.part.b
        shared = _SHARING * (b * np.count_nonzero(uncut[: problem.halo.ghosts])) ** 2
        further = inside * problem.halo.owned * b**2, shared
        return Size(
            *problem.team.sum(np.add(problem.partition.forecast.size(uncut), further, dtype=float))
        )

    def set_up(self, factor: Size, words: int) -> float:
        paging = words * _PAGING * max(factor.entries - _LARGE, 0)
        return factor.operations + _STORING * factor.entries + paging + _ARRANGING * self.joints

    def solves(self, factor: Size, iterations: float, words: int) -> float:
        b = self._problem.part.b
        step = _SWEEPING * self.links * b**2 + _UPDATING * self.joints * b
        step += words * _SUBSTITUTING * factor.entries
        return self._problem.settings.solves * iterations * step

    def sawing(self, ties: Flags) -> tuple[Size, float]:
        dimension, tied = self._problem.reading.dimension, self._problem.count(ties)
        sawn = self.size(ties, _INSIDE[dimension][1])
        iterations = _LEAST_ITERATIONS[dimension] + _ITERATIONS_PER_TIE * tied / self.joints
        factors = 1 + (tied > _MENDED * self.links)
        return sawn, factors * self.set_up(sawn, 1) + self.solves(sawn, iterations, 1)
