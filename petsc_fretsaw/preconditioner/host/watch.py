"""Watch a solve converge, and tell when another plan would finish it sooner."""

import math
import sys

from petsc4py import PETSc

from ..setup.choice.ledger import Candidate, Ledger

_FIRST_LOOK = 8  # iterations: fewer show no rate
_MEANT_TO_CONVERGE = 50  # a lower -ksp_max_it asks for a rough solve, and for little work
_LAST_CHANCE = 0.6  # of -ksp_max_it: the rest is left to the next plan
_OVERDRAFT = 10  # times the work of -ksp_max_it iterations: the most that another plan may cost
_HOPELESS = 1e4  # iterations, in place of a forecast from no progress at all
_LEAST_DECADES = 0.1  # left to go: the KSP may stop by a test of its own
_FINEST = sys.float_info.epsilon  # no tolerance below this is reached


class Watch:
    """Every rank sees the same norms. `spent` is the work of earlier starts of this solve."""

    def __init__(self, ksp: PETSc.KSP, ledger: Ledger, spent: float, with_lu: bool) -> None:
        self._ksp, self._ledger, self._earlier = ksp, ledger, spent
        self._rtol, self._atol, _, self._most = ksp.getTolerances()
        self._limits = (
            with_lu,
            _OVERDRAFT * (spent + self._most * ledger.current.estimate.iteration),
        )
        self._is_rough = self._most < _MEANT_TO_CONVERGE and spent == 0
        self._first_norm, self._norms = 0.0, dict[int, float]()  # the lowest yet, by iteration

    @property
    def spent(self) -> float:
        return self._earlier + self._ksp.its * self._ledger.current.estimate.iteration

    def look(self) -> Candidate | None:
        """At each apply."""
        count, norm = self._ksp.its, self._ksp.norm
        if count == 0 or count in self._norms or not 0 < norm < math.inf:
            return None
        self._first_norm = self._first_norm or norm
        self._norms[count] = norm = min(norm, next(reversed(self._norms.values()), norm))
        if count < _FIRST_LOOK or count // 2 not in self._norms or self._is_rough:
            return None
        goal = max(self._rtol * self._first_norm, self._atol, _FINEST * self._first_norm)
        decades = max(math.log10(norm / goal), _LEAST_DECADES)
        rate = math.log10(self._norms[count // 2] / norm) / (count - count // 2)
        left = decades / max(rate, decades / _HOPELESS)
        is_doomed = count >= _LAST_CHANCE * self._most and count + left > self._most
        return self._ledger.rescue(self.spent, left, decades, is_doomed, *self._limits)

    def after_breakdown(self) -> Candidate | None:
        return self._ledger.rescue(self.spent, _HOPELESS, 1.0, True, *self._limits)

    def enter_success(self) -> None:
        """In the ledger. A direct solve passes its tolerance by far, which nobody asked for."""
        decades = (
            math.log10(self._first_norm / max(self._ksp.norm, sys.float_info.min))
            if self._norms
            else 0.0
        )
        asked = -math.log10(max(self._rtol, _FINEST))
        self._ledger.note_solve(self._ksp.its, min(max(decades, 0), asked + 1))
