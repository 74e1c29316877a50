"""When another plan would have paid: by counted work, and never by a clock.

The rule is that of renting and buying. What a plan costs beyond another's forecast is rent, and
the other is bought once the rent equals its price.
"""

from collections.abc import Callable
from typing import NamedTuple

from ....runtime.prices import KEEPING, TOP_FRONTS
from ...methods.method import Strategy
from ...multigrid.forecast import DECADES
from .costs import Estimate

_MARGIN = 1.3  # by which another plan must seem to win, if its iterations are only a forecast
_LEAST_LEFT = 25  # iterations, which no other plan is worth a look for
_SLOW = 100  # iterations that deserve a warning, if only memory stood in the way
_OWN_MISS = 3.0  # times the forecast iterations
_BY_SINGLE = 6  # powers of ten, which a factor in single precision gives at once
_WITH_PRESSURES = 40  # iterations
_FEW_SPRINGS = 1e-4  # of the couplings

Key = tuple[bool, int] | None


class Candidate(NamedTuple):
    strategy: Strategy | None  # None for PETSc's LU
    estimate: Estimate

    @property
    def key(self) -> Key:
        return self.strategy and (self.strategy.method.is_exact, self.strategy.depth)

    @property
    def is_direct(self) -> bool:
        return self.strategy is None or self.strategy.is_exact

    @property
    def margin(self) -> float:
        return 1 if self.is_direct else _MARGIN


class Experience(dict[Key, float]):
    """The iterations that each candidate has needed on this structure, over its forecast."""

    def iterations(self, candidate: Candidate) -> float:
        """A small miss may be one plan's own. A large one lies in the matrix, and slows all."""
        worst = max(self.values(), default=1)
        guess = 1.0 if candidate.is_direct else worst if worst > _OWN_MISS else worst**0.5
        return candidate.estimate.iterations * self.get(candidate.key, guess)

    def solve(self, candidate: Candidate, decades: float, more: int = 1) -> float:
        """The work for so many powers of ten, with `more` applies that only give a norm."""
        steps = self.iterations(candidate) * decades / DECADES
        if self.iterations(candidate) == 1:
            steps = 1 + (candidate.estimate.in_single and decades > _BY_SINGLE)
        return (steps + more) * candidate.estimate.iteration


class Ledger:
    """The account of one plan. All ranks keep the same."""

    def __init__(
        self,
        current: Candidate,
        candidates: list[Candidate],
        lu: Candidate,
        experience: Experience,
        fits: Callable[[Candidate], bool],
        can_modify: bool,
    ) -> None:
        """`fits` asks for the free memory, so it is called only when all else is settled."""
        self.current, self.lu, self._experience, self.fits = current, lu, experience, fits
        self._others = {each.key: each for each in candidates if each.key != current.key}
        self._rent = dict.fromkeys(self._others, 0.0)
        self.changed = 1.0  # the share of the couplings that the latest matrix has changed
        self.is_stale = False  # the factor is that of an earlier matrix
        self._new_factor: float | None = None  # iterations per power of ten, when it was new
        self._by_old_factor = 0.0  # the work that has been lost since
        self._unpaid: float | None = None  # the share that was factored since the last solve
        self._can_modify = can_modify
        self.expected: float | None = None  # iterations for `DECADES`, by the latest evidence

    def note_pressures(self) -> None:
        """Their diagonal needs its iterations even beside an exact factor."""
        self._experience.setdefault((True, 0), _WITH_PRESSURES)

    def note_kept(self) -> None:
        self.is_stale = True

    def note_factored(self, share: float) -> None:
        """This share of the factor was computed again."""
        self.is_stale, self._new_factor, self._by_old_factor = False, None, 0.0
        self._unpaid = share

    def note_solve(self, iterations: int, decades: float, more: int) -> None:
        current, step = self.current, self.current.estimate.iteration
        is_direct = current.is_direct and iterations <= 2 and not self.is_stale
        if iterations and decades >= 1:
            rate = 0.0 if is_direct else iterations / decades
            self.expected = rate * DECADES
            if self._new_factor is None:
                self._new_factor = rate
                if not is_direct:
                    self._experience[current.key] = rate * DECADES / current.estimate.iterations
            self._by_old_factor += self.is_stale * max(rate - self._new_factor, 0) * decades * step
        # Charged together: a plan with a cheap factor must not be bought before its solve counts.
        share, self._unpaid = self._unpaid, None
        work = (iterations + more) * step
        work += 0 if share is None else current.estimate.renewal(share)
        for key, other in self._others.items():
            forecast = self._experience.solve(other, decades, more)
            forecast += 0 if share is None else self._renewal(other)
            self._rent[key] = max(self._rent[key] + work - other.margin * forecast, 0)

    def is_worth_keeping(self) -> bool:
        return self._renewal(self.current) > KEEPING * self.current.estimate.iteration

    def may_keep(self) -> bool:
        return self._by_old_factor < self.current.estimate.renewal(1) / 2

    def purchase(self) -> Candidate | None:
        """The plan whose rent has paid for it."""
        for key in sorted(
            self._rent, key=lambda key: self._others[key].estimate.price - self._rent[key]
        ):
            if self._rent[key] < self._others[key].estimate.price:
                break
            self._rent[key] = 0.0
            if self.fits(self._others[key]):
                return self._others[key]
        return None

    def quicker(
        self, iterations: float, decades: float, with_lu: bool, allowed: float
    ) -> tuple[Candidate, float] | None:
        """A plan for a solve that needs `iterations` for `DECADES`, and how many times it gains.

        Its price may be up to `allowed`.
        """
        current, left = self.current, iterations * decades / DECADES
        if left < _LEAST_LEFT:
            return None
        trial = Experience(self._experience)
        trial[current.key] = iterations / current.estimate.iterations
        others = [*self._others.values()] * (not current.is_direct) + [self.lu] * with_lu

        def cost(other: Candidate) -> float:
            return other.estimate.price + trial.solve(other, decades)

        for other in sorted((each for each in others if each.estimate.price <= allowed), key=cost):
            if (gain := left * current.estimate.iteration / cost(other)) <= other.margin**2:
                break
            if self.fits(other):
                return other, gain
        return None

    def note_slow(self, iterations: float) -> None:
        """As this plan is given up."""
        self._experience[self.current.key] = iterations / self.current.estimate.iterations

    def direct(self, with_lu: bool, allowed: float) -> Candidate | None:
        """What finishes a solve for certain. The present plan stands for a new factor."""
        plans = [self.current] if self.is_stale and self.current.is_direct else []
        plans += [] if with_lu else [each for each in self._others.values() if each.is_direct]
        plans += [self.lu] * with_lu + [self.current] * self.is_stale
        return next((p for p in plans if p.estimate.price <= allowed and self.fits(p)), None)

    def why_slow(self, iterations: int) -> str | None:
        """For a solve that has stayed with this plan."""
        exact = next((each for each in self._others.values() if each.is_direct), None)
        if iterations < _SLOW or exact is None or self.fits(exact):
            return None
        return (
            f"a solve has taken {iterations} iterations: neither a truss nor a coarser mesh comes"
            " near this matrix, as with very flat or distorted elements, or a nearly incompressible"
            f" material. An exact factor would need {exact.estimate.memory / 1e9:.3g} GB: use more"
            " machines for it, or raise -pc_fretsaw_memory_share"
        )

    def _renewal(self, candidate: Candidate) -> float:
        """For a change like the latest."""
        is_modified = candidate.is_direct and self._can_modify and self.changed < _FEW_SPRINGS
        return candidate.estimate.renewal(
            0 if is_modified else min(TOP_FRONTS + 2 * self.changed, 1)
        )
