"""Two applies that CG makes only for the sake of a norm, answered without a solve.

From a guess x, PETSc takes the norm of M^-1 b to stop against, and x + M^-1 (b - A x) is a better
estimate of A^-1 b than that. After an exact factor's one iteration, it takes the norm of M^-1 r to
see that it is done, and D^-1 r / lambda bounds that, where lambda is the least stiffness.
"""

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats
from ..levels.cycle import Cycle

_GOOD_GUESS = 0.25  # its error's energy, over the solution's: a worse one would inflate the norm
_SOFTER = 1e3  # than the motion that a random load has shown, the softest is taken to be


class Shortcuts:
    """For one solve by CG. Every method is collective."""

    def __init__(
        self, cycle: Cycle, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, is_direct: bool
    ) -> None:
        self._cycle, self._is_direct, self._rtol = cycle, is_direct, ksp.rtol
        self._is_natural = ksp.getNormType() == PETSc.KSP.NormType.NATURAL
        self._b, self._x = b, x if ksp.getInitialGuessNonzero() else None
        self._estimate: Floats | None = None  # of the solution
        self._goal = 0.0

    def answer(self, load: PETSc.Vec, result: Floats) -> bool:
        """Whether this has filled `result`."""
        if self._estimate is not None and load.handle == self._b.handle:
            result[:] = self._estimate
            return True
        if self._goal:
            np.divide(load.array_r, self._cycle.scale, out=result)
            result *= _SOFTER / self._cycle.least_stiffness
            is_done = self._square(load.array_r, result) <= self._goal
            self._goal *= not is_done  # once: a test of the user's own may ask for more
            return is_done
        return False

    def note(self, load: PETSc.Vec, result: Floats) -> None:
        """The first apply, which is to the first residual."""
        if load.handle == self._b.handle:  # PETSc is making a guess of its own
            return
        b, dot = self._b.array_r, self._cycle.dot
        estimate = result if self._x is None else self._x.array_r + result
        if self._x is not None:
            is_good = abs(dot(load.array_r, result)) < _GOOD_GUESS * abs(dot(b, estimate))
            if not (is_good or self._is_direct):
                return
            self._estimate = estimate
        if self._is_direct:
            self._goal = (self._rtol / 2) ** 2 * self._square(b, estimate)

    def _square(self, load: Floats, motion: Floats) -> float:
        return abs(self._cycle.dot(load if self._is_natural else motion, motion))
