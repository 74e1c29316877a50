"""What a method would cost, from counts that are known before it is built."""

from typing import NamedTuple

import numpy as np

from ....cholesky.ordering.choice import order_whole
from ....runtime.arrays import Flags
from ....runtime.once import once
from ....runtime.prices import LARGE, LU, PRICES, RENEWING, Prices
from ...fretsaw.cuts.patch.forecast import Size
from ...methods.problem import Problem
from ...multigrid.coarsening import CORNERS, LINES
from ..plans.plan import Plan

# By dimension.
_INSIDE = {2: (26, 15), 3: (70, 45)}  # blocks per joint within the patches, exact and sawn
_COMPACT = {2: 5, 3: 12}  # blocks per joint of a nested dissection, over log2 n or n^(1/3)
SAWN_ITERATIONS = {2: 17, 3: 22}  # of an even truss
_NEARBY = 1.8  # times those, for the nearby truss of a continuum
_BOTH = 1.5  # times the iterations, for a sawn level under a coarsened one
_COARSENED = 11  # iterations, with the first coarser level solved exactly
# Each further level multiplies them by the first of these; or by the second times the share of the
# links that it keeps, since it is uneven stiffness that makes both grow.
_PER_LEVEL, _PER_LINK_KEPT = 1.1, {2: 4.3, 3: 6.0}
_LOCKING = 6.0  # times as many more, if all joints lie in clusters, as in a thin wall
_GROWTH = 1.2  # the entries that a larger factor has beyond the square of its separators

_MENDED = 1 / 40  # ties per link: stiffness is then so uneven that a second factor will follow
_DISSECTED = 10  # operations of a nested dissection, over the cube of its largest separator
_FRONTS = 3  # bytes per entry of a factor, for its largest fronts
_SAFETY = 1.3  # a forecast of the entries falls short by up to this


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
        self.joints, self.links = _count(problem)

    def compact(self) -> Estimate:
        """The exact factor, if the structure is a compact body. No other costs more."""
        dimension, joints = self._problem.reading.dimension, max(self.joints, 2)
        blocks = _COMPACT[dimension] * (np.log2(joints) if dimension == 2 else joints ** (1 / 3))
        separator = self._b * joints ** (1 - 1 / dimension)
        size = Size(blocks * joints * self._b**2, _DISSECTED * separator**3)
        return self._estimate([self._problem], size, True, 1, False)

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
        return self._estimate(stack, size, plan.strategy.method.is_exact, iterations, in_single)

    @once
    def _whole(self) -> Estimate:
        """It is too large to order for a look, so the graph of its patches stands in."""
        problem = self._problem
        size = self._size(problem, problem.partition().patches().total > 1, 0)
        return self._estimate([problem], size, True, 1.0, False)

    def exact(self, stack: list[Problem]) -> list[Estimate]:
        """Of each level. The coarsest is ordered, and stands for those above it."""
        if len(stack) == 1:
            return [self._whole()]
        dimension, last = self._problem.reading.dimension, stack[-1]
        ways = [way for each in stack[:-1] if (way := each.level.coarsening())]
        kinds = [way.coarsener for way in ways]
        widths, estimates, iterations = np.cumprod([1, *(way.widening for way in ways)]), [], 1.0
        with last.team.together():
            graph = last.partition().network().graph
            pivots = order_whole(graph, np.zeros(graph.vertices, bool), self._b)
        own = (
            self._b**2 * pivots.blocks(),
            pivots.operations(self._b),
            (self._b * last.halo.ghosts) ** 2,
        )
        entries, operations, shared = last.team.sum(np.array(own, float))
        for depth, level in enumerate(stack):
            widening = widths[-1] / widths[depth]
            more = 1 if level is last else _GROWTH
            size = Size(
                more * entries * widening**2,
                operations * widening**3,
                shared * widening**2,
            )
            if depth:
                kept = _count(level)[1] / max(_count(stack[depth - 1])[1], 1)
                # Corners have few links, so the level under them keeps many in any case.
                is_telling = depth > 1 and level.level.is_split and level.level.fine.is_mesh
                is_telling = is_telling and kinds[depth - 2] is not CORNERS
                further = max(_PER_LEVEL, _PER_LINK_KEPT[dimension] * kept * is_telling)
                iterations = iterations * further if depth > 1 else _COARSENED
                iterations *= 1 + _LOCKING * _in_clusters(stack[depth - 1]) ** 3
            estimates.append(self._estimate(stack[: depth + 1], size, True, iterations, depth > 0))
        return estimates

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
        estimate = self._estimate(stack, size, False, iterations, True)
        return estimate._replace(analysis=estimate.analysis + estimate.price * is_mended)

    def _size(self, level: Problem, uncut: Flags, kind: int) -> Size:
        between, b = level.partition().forecast().size(uncut), self._b
        shared = (b * np.count_nonzero(uncut[: level.halo.ghosts])) ** 2
        inside = _INSIDE[level.reading.dimension][kind] * level.halo.owned * b**2
        own = between.entries + inside, between.operations, shared
        return Size(*level.team.sum(np.array(own, float)))

    def _estimate(
        self, stack: list[Problem], factor: Size, is_exact: bool, iterations: float, in_single: bool
    ) -> Estimate:
        counts, words = np.array([_count(each) for each in stack]), 2 - in_single
        amounts = in_set_up(counts[-1, 0], factor.entries, words)
        arranging, above = PRICES.arranging * amounts.arranging, self._b**2 * counts[:-1, 1].sum()
        factoring = factor.operations + float(np.dot(PRICES, amounts)) - arranging
        renewing = RENEWING[is_exact] * arranging
        joints, links = counts[: max(len(stack) - is_exact, 1)].sum(axis=0)
        step = np.dot(PRICES, in_iteration(joints, links, self._b, factor.entries, words))
        return Estimate(
            float(arranging - renewing + PRICES.coarsening * above),
            factoring,
            float(renewing + PRICES.projecting * above + PRICES.sharing * factor.shared),
            float(step + PRICES.transferring * above),
            iterations,
            factor.entries,
            in_single,
        )


def _in_clusters(level: Problem) -> float:
    """The share of its joints that are coupled very strongly, unless lines see to that."""
    way = level.level.coarsening()
    if way is None or way.coarsener is LINES:
        return 0.0
    return float(level.team.sum(len(way.clusters.joints)) / level.level.free_joints())


def _count(problem: Problem) -> tuple[int, int]:
    """The joints that are not held, and the links."""
    return problem.level.free_joints(), problem.level.links()
