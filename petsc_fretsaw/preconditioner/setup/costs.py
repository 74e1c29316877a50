"""What a method would cost, from counts that are known before it is built."""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Flags
from ..cuts.patch.forecast import Size
from ..methods.problem import DEEPEST, Problem


class Prices(NamedTuple):
    """In operations of a large front. They are fixed, so that a choice repeats on any machine.

    `python -m petsc_fretsaw.structures.benchmark.calibrate` fits them again.
    """

    arranging: float = 25_000  # a joint, in the layout and the ordering
    storing: float = 200  # an entry of a factor in single precision; half as much again in double
    paging: float = 400  # an entry beyond `LARGE`, in single precision; twice that in double
    substituting: float = 20  # any entry in one apply, likewise
    sweeping: float = 50  # an entry of a coupling, in the sweeps and the Krylov method's product
    updating: float = 800  # a row, in one iteration


PRICES = Prices()
LARGE = 2e7  # entries, from which single precision saves more than an iteration costs
_SHARING = 6000  # an entry of the system between two ranks, which both wait for

# By dimension.
_INSIDE = {2: (26, 15), 3: (70, 45)}  # blocks per joint within the patches, exact and sawn
_LEAST_ITERATIONS = {2: 7, 3: 19}
_NEAR = 4.0  # the truss's spread on a well-shaped mesh, which those allow for
_BOTH = 1.5  # times the iterations, for a sawn level under a coarsened one
_LEAST_COARSENED, _USUAL_COARSENED = 8, 16  # iterations

# Whatever needs many ties, such as uneven stiffness, also needs iterations and mending.
_ITERATIONS_PER_TIE = 200  # times the share of the joints that are tied
_MENDED = 1 / 40  # ties per link, from which there will be a second factor
_FRONTS = 3  # bytes per entry of a factor, for its largest fronts
_SAFETY = 1.3  # a forecast of the entries falls short by up to this


def in_set_up(joints: int, entries: float, words: int) -> Prices:
    """How much a set-up needs of each thing. `words` is 1 in single precision, and 2 in double."""
    return Prices(joints, entries * (1 + words) / 2, words * max(entries - LARGE, 0), 0, 0, 0)


def in_iteration(joints: int, links: int, b: int, entries: float, words: int) -> Prices:
    """Likewise one iteration."""
    return Prices(0, 0, 0, words * entries, links * b**2, joints * b)


class Estimate(NamedTuple):
    work: float
    entries: float
    iterations: float
    in_single: bool
    distance: float = 1.0  # times the iterations, for a truss or a level that is not near

    @property
    def memory(self) -> float:
        """In bytes, on all ranks."""
        return _SAFETY * self.entries * (_FRONTS + (4 if self.in_single else 8))


class Costs:
    """Predictions, over all ranks. Every method is collective."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._b = problem, problem.part.b
        self.joints, self.links = _count(problem)

    def surely_fits(self, memory: float) -> bool:
        """Whether the exact factor does, even if the structure is a compact body."""
        dimension, joints = self._problem.reading.dimension, self.joints
        blocks = 5 * np.log2(joints) if dimension == 2 else 12 * joints ** (1 / 3)
        return Estimate(0, blocks * joints * self._b**2, 1, False).memory < memory

    def exact(self, depth: int, iterations: float = _LEAST_COARSENED) -> Estimate:
        """Of the level `depth`. It is forecast from the deepest, whose graph is the smallest."""
        stack = self._problem.stack(DEEPEST)
        widening = math.prod(
            [way.widening for each in stack[depth:-1] if (way := each.coarsening())]
        )
        size = self._size(
            stack[-1], stack[-1].partition().patches().total > 1, 0, widening, stack[depth]
        )
        in_single = depth > 0 or (size.entries > LARGE and self._problem.settings.solves == 1)
        iterations = iterations if depth else 1
        work = self._set_up(stack[depth], size, 1 if in_single else 2)
        work += self._solves(stack[: max(depth, 1)], size, iterations, 1 if depth else 2)
        return Estimate(work, size.entries, iterations, in_single, iterations / _USUAL_COARSENED)

    def sawn(
        self, depth: int, spread: float = 1, coarsened: float = 0, with_ties: bool = False
    ) -> Estimate:
        """A lower bound, until given the truss's `spread`, the level's iterations and the ties."""
        stack = self._problem.stack(depth)
        last, dimension = stack[-1], self._problem.reading.dimension
        ties = last.partition().ties() if with_ties else np.zeros(last.part.blocks.joints, bool)
        size, tied, (joints, links) = (
            self._size(last, ties, 1, 1.0, last),
            last.halo.count(ties),
            _count(last),
        )
        iterations = _LEAST_ITERATIONS[dimension] + _ITERATIONS_PER_TIE * tied / joints
        distance = max(spread / _NEAR, 1) ** 0.5 * max(coarsened / _USUAL_COARSENED, 1)
        iterations *= distance * (_BOTH if depth else 1)
        work = (1 + (tied > _MENDED * links)) * self._set_up(last, size, 1)
        work += self._solves(stack, size, iterations, 1)
        return Estimate(work, size.entries, iterations, True, distance)

    def _size(
        self, model: Problem, uncut: Flags, kind: int, widening: float, level: Problem
    ) -> Size:
        between, b = model.partition().forecast().size(uncut), self._b
        shared = _SHARING * (b * widening * np.count_nonzero(uncut[: model.halo.ghosts])) ** 2
        inside = _INSIDE[model.reading.dimension][kind] * level.halo.owned * b**2
        own = between.entries * widening**2 + inside, between.operations * widening**3 + shared
        return Size(*model.team.sum(np.array(own, float)))

    def _set_up(self, level: Problem, factor: Size, words: int) -> float:
        amounts = in_set_up(_count(level)[0], factor.entries, words)
        return factor.operations + float(np.dot(PRICES, amounts))

    def _solves(self, swept: list[Problem], factor: Size, iterations: float, words: int) -> float:
        joints, links = np.sum([_count(each) for each in swept], axis=0)
        step = np.dot(PRICES, in_iteration(joints, links, self._b, factor.entries, words))
        return float(self._problem.settings.solves * iterations * step)


def _count(problem: Problem) -> tuple[int, int]:
    """The joints that are not held, and the links."""
    rows = problem.reading.rows
    return problem.free_joints(), problem.part.couplings.count(rows.present)
