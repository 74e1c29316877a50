"""What a method would cost, from counts that are known before it is built."""

from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Flags, Floats
from ....runtime.prices import LARGE, LU, PRICES, RENEWING, Prices
from ...fretsaw.cuts.patch.forecast import Size
from ...methods.problem import Problem
from ..plans.plan import Plan

# By dimension.
_INSIDE = {2: (26, 15), 3: (70, 45)}  # blocks per joint within the patches, exact and sawn
_COMPACT = {2: 5, 3: 12}  # blocks per joint of a nested dissection, over log2 n or n^(1/3)
SAWN_ITERATIONS = {2: 17, 3: 22}  # of an even truss
_NEARBY = 1.8  # times those, for the nearby truss of a continuum
_BOTH = 1.5  # times the iterations, for a sawn level under a coarsened one
# Iterations: with one coarser level, times so many for each further one, and if none is built yet.
_COARSENED, _PER_LEVEL, _UNKNOWN = 14, 1.2, {2: 14, 3: 20}
_SHRINKING = 0.2  # of the links, on a coarser level
_FURTHER = 12  # iterations: the work of a further level, with the risk that it locks
_LEAN = 0.7  # of the matrix's entries: the most for a last level's factor
_PROBE, _ROUND = 5, 12  # iterations: the work of the probe, and of the steps of a round
_LINEAR = {2: 3.5, 3: 10}  # links per joint: with fewer, the elements are linear and no bricks
_ROUNDS = {2: 1.0, 3: 1.6}  # which those need in the mean, with the hard cases

_MENDED = 1 / 40  # ties per link: stiffness is then so uneven that a second factor will follow
_DISSECTED = 10  # operations of a nested dissection, over the cube of its largest separator
_FRONTS = 3  # bytes per entry of a factor, for its largest fronts
_SAFETY = 1.6  # a forecast of the entries falls short by up to this


def in_set_up(joints: int, entries: float, words: int) -> Prices:
    """How much a set-up needs of each thing. `words` is 1 in single precision, and 2 in double."""
    return Prices(joints, entries * (1 + words) / 2, words * max(entries - LARGE, 0))


def in_iteration(joints: int, links: int, b: int, entries: float, words: int) -> Prices:
    """Likewise one iteration."""
    return Prices(substituting=words * entries, sweeping=links * b**2, updating=joints * b)


class Estimate(NamedTuple):
    """Work, in the unit of the prices."""

    analysis: float
    factoring: float
    renewing: float  # all else that new values need
    iteration: float
    iterations: float  # for `DECADES` powers of ten
    entries: float
    in_single: bool

    @property
    def price(self) -> float:
        return self.analysis + self.renewal(1)

    @property
    def of_round(self) -> float:
        """Which fits the weights once more."""
        return self.price + _ROUND * self.iteration

    def renewal(self, share: float) -> float:
        """For new values that reach this share of the factor."""
        return self.renewing + share * self.factoring

    def in_best_precision(self) -> "Estimate":
        """Of the user's level. A large factor is quicker in single precision, and CG refines it."""
        if self.entries <= LARGE:
            return self
        double, single = (np.dot(PRICES, in_set_up(0, self.entries, words)) for words in (2, 1))
        iteration = self.iteration - PRICES.substituting * self.entries
        return self._replace(
            factoring=self.factoring - double + single, iteration=iteration, in_single=True
        )

    def by_lu(self) -> "Estimate":
        """From that of our own exact factor."""
        return Estimate(0, LU * self.price, 0, 2 * self.iteration, 1, 2 * self.entries, False)

    @property
    def memory(self) -> float:
        """In bytes, on all ranks."""
        return _SAFETY * self.entries * (_FRONTS + (4 if self.in_single else 8))


class Costs:
    """Predictions, over all ranks. Every method is collective."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._b = problem, problem.part.b
        self.joints, self.links = problem.level.free_joints(), problem.level.links()

    def compact(self) -> Estimate:
        """The exact factor, if the structure is a compact body. No other costs more."""
        dimension, joints = self._problem.reading.dimension, max(self.joints, 2)
        blocks = _COMPACT[dimension] * (np.log2(joints) if dimension == 2 else joints ** (1 / 3))
        separator = self._b * joints ** (1 - 1 / dimension)
        size = Size(blocks * joints * self._b**2, _DISSECTED * separator**3)
        return self._estimate(_counts([self._problem]), size, True, 1, False)

    def of_plan(self, plan: Plan, forecast: Estimate) -> Estimate:
        """By its own counts. A factor that is left whole to the coarse solver has none."""
        stack, structure = self._problem.stack(plan.strategy.depth), plan.symbolic.structure
        if plan.strategy.is_exact and not self._problem.team.any(structure.eliminated):
            return forecast if forecast.iterations == 1 else self.compact()
        outer = self._b * len(plan.symbolic.outer)  # rows, which the coarse solver takes as dense
        shared = outer**2 / 2 * plan.strategy.method.is_exact
        own = np.array([structure.entries(self._b), structure.operations(self._b), shared], float)
        size, in_single = Size(*self._problem.team.sum(own)), plan.storage.precision == np.float32
        iterations = 1 if plan.strategy.is_exact else forecast.iterations
        return self._estimate(
            _counts(stack), size, plan.strategy.method.is_exact, iterations, in_single
        )

    def exact(self, stack: list[Problem]) -> Estimate:
        """With a factor of its last level."""
        last, depth = stack[-1], len(stack) - 1
        size = Size(
            *last.team.sum(
                np.array([*last.factor_size(), (self._b * last.halo.ghosts) ** 2], float)
            )
        )
        iterations = _COARSENED * _PER_LEVEL ** (depth - 1) if depth else 1.0
        return self._estimate(_counts(stack), size, True, iterations, depth > 0)

    def unsawn(self) -> Estimate:
        """The exact factor, from the patches: if sawing is the other way, they are found anyhow."""
        problem = self._problem
        size = self._size(problem, problem.partition().patches().total > 1, 0)
        return self._estimate(_counts([problem]), size, True, 1.0, False)

    def coarsened(self) -> Estimate:
        """Before any level is built, and so with one that is as large as usual and cheap."""
        counts, fine = (
            np.outer([1, _SHRINKING, 0], [self.joints, self.links]),
            self._problem.level.fine,
        )
        size = Size(_SHRINKING * self.links * self._b**2, 0)
        estimate = self._estimate(counts, size, True, _UNKNOWN[fine.dimension], True)
        needs_round = fine.is_mesh and self._b > 1 and not fine.vectors.is_exact
        needs_round &= self.links < _LINEAR[fine.dimension] * self.joints
        rounds = needs_round * _ROUNDS[fine.dimension]
        return estimate._replace(analysis=estimate.analysis + rounds * estimate.of_round)

    def of_levels(self, stack: list[Problem]) -> float:
        """The part of a price that has been paid once they are built."""
        return float(
            (PRICES.coarsening + PRICES.projecting) * self._b**2 * _counts(stack)[:-1, 1].sum()
        )

    def is_cheap(self, stack: list[Problem], share: float) -> bool:
        """Whether its last level's factor takes under this share of what a further level adds."""
        exact = self.exact(stack)
        solving = exact.iterations * PRICES.substituting * exact.entries
        is_lean = exact.entries < _LEAN * self._b**2 * (self.joints + 2 * self.links)
        return is_lean and exact.factoring + solving < share * _FURTHER * self.coarsened().iteration

    def sawn(self, depth: int, with_ties: bool = False) -> Estimate:
        """A lower bound, until the ties are looked for."""
        stack = self._problem.stack(depth)
        last, joints = stack[-1], stack[-1].level.free_joints()
        inside = _INSIDE[last.reading.dimension][1] * joints * self._b**2
        # A nearby truss has a bar on every coupling, and its ties as much again as its patches.
        size, is_mended = Size(inside * (1 + last.reading.is_nearby), 0), False
        if with_ties:
            size = self._size(last, ties := last.partition().ties(), 1)
            is_mended = last.halo.count(ties) > _MENDED * last.level.links()
        iterations: float = SAWN_ITERATIONS[last.reading.dimension]
        iterations *= (_BOTH if depth else 1) * (_NEARBY if last.reading.is_nearby else 1)
        estimate = self._estimate(_counts(stack), size, False, iterations, True)
        return estimate._replace(analysis=estimate.analysis + estimate.price * is_mended)

    def _size(self, level: Problem, uncut: Flags, kind: int) -> Size:
        between, b = level.partition().forecast().size(uncut), self._b
        shared = (b * np.count_nonzero(uncut[: level.halo.ghosts])) ** 2
        inside = _INSIDE[level.reading.dimension][kind] * level.halo.owned * b**2
        own = between.entries + inside, between.operations, shared
        return Size(*level.team.sum(np.array(own, float)))

    def _estimate(
        self, counts: Floats, factor: Size, is_exact: bool, iterations: float, in_single: bool
    ) -> Estimate:
        words = 2 - in_single
        amounts = in_set_up(counts[-1, 0], factor.entries, words)
        arranging, above = PRICES.arranging * amounts.arranging, self._b**2 * counts[:-1, 1].sum()
        factoring = factor.operations + float(np.dot(PRICES, amounts)) - arranging
        renewing = RENEWING[is_exact] * arranging
        joints, links = counts[: max(len(counts) - is_exact, 1)].sum(axis=0)
        step = np.dot(PRICES, in_iteration(joints, links, self._b, factor.entries, words))
        step += PRICES.transferring * above
        measuring = _PROBE * step * (len(counts) > 1)
        return Estimate(
            float(arranging - renewing + PRICES.coarsening * above + measuring),
            factoring,
            float(renewing + PRICES.projecting * above + PRICES.sharing * factor.shared),
            float(step),
            iterations,
            factor.entries,
            in_single,
        )


def _counts(stack: list[Problem]) -> Floats:
    """Per level: the joints that are not held, and the links."""
    return np.array([(each.level.free_joints(), each.level.links()) for each in stack])
