"""The verdict on one load: from the true operator, that load and its tolerance."""

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats
from ...runtime.ranks.operators import times
from ..matrix.rounding import SAFETY
from ..multigrid.cycle import Cycle
from ..probe import null_motions
from ..probe.null_motions import ROUNDING, Budget
from ..setup.preconditioner import Preconditioner
from .mechanisms import moving_joints, remedy
from .supports import lift

_LEAST_TOLERANCE = 1e-14  # a load is never balanced more closely than this
_OF_ONE_APPLY = 1e-8, 0.0, 0.0, 10_000  # the tolerances, if that is taken for a solution
_SWAMPED = 100  # times the tolerance: a residual that is worth a warning
_UNSOLVED = 1e-3  # of the load: no sound direct solve leaves so much
_FAINT = 1e-5  # of the tolerance: a load on null modes that cannot disturb CG
_AT_A_HINGE = 2.0  # times the tolerance: a load of ten times it leaves more in some row
_TRACE = 1e-9  # of a solution: a smaller null component is its rounding
_OF_ANOTHER_LOAD = 1e-6  # of an earlier solution's slack: a smaller load is none of its residuals
_BLURRED = 0.01  # of a solution: a change by the rounding of the entries that is worth a warning
_UNSURE = "the entries seem to have only {} digits, so that {}. Store them with more"
_PREONLY = (
    "-ksp_type preonly applies the preconditioner once, which is no solution. Use -ksp_type cg, or"
    " -pc_fretsaw_type exact for a direct solve. If one apply is meant, as inside a solver of your"
    " own, set -pc_fretsaw_verdict 0"
)
_UNDECIDED = (
    "the load may drive a mechanism, and -ksp_max_it allows too few iterations to tell: raise it"
)

_Norm = PETSc.KSP.NormType


class EquilibriumCheck:
    """Vectors are the own rows. Every method is collective.

    `earlier` is the largest slack of any solution that this PC has given. A residual of that one,
    as Newton's method passes on, is unbalanced by so much, however small it is itself.
    """

    def __init__(self, solver: Preconditioner, ksp: PETSc.KSP | None, earlier: float) -> None:
        self.solver, self.earlier = solver, earlier
        self.failure: str | None = None
        self.ignored: Floats | None = None  # null modes whose load is within the tolerance
        self.advice: dict[str, str] = {}  # to be given once
        self.doubt: str | None = None  # of this solution
        rtol, atol, _, most = _OF_ONE_APPLY if ksp is None else ksp.getTolerances()
        self._rtol, self._atol, self._budget = max(rtol, _LEAST_TOLERANCE), atol, Budget(most)

    @property
    def cycle(self) -> Cycle:
        return self.solver.cycle

    def check_direct(self, operator: PETSc.Mat, load: Floats, x: Floats, is_alone: bool) -> None:
        """An LU factor may take rounding for a pivot, and CG or GMRES then believe it.

        `is_alone` if `x` is one apply. PETSc does not tell whether the solve was transposed.
        """
        team = self.solver.team
        if not ((is_current := self.solver.was_set_up_for(operator)) or is_alone):
            return
        unit = team.max(np.abs(load).max(initial=0)) or 1
        wanted = team.sum(np.sum(np.square(load / unit))) ** 0.5
        allowed = max(max(self._rtol, _UNSOLVED * is_current) * wanted, self._atol / unit)
        lefts = ((load - times(operator, x, each)) / unit for each in (False, True))
        if any(team.sum(left @ left) <= allowed**2 for left in lefts):
            return
        if is_current:
            self.failure = (
                "there is no equilibrium: the matrix is singular, and its LU factor leaves the load"
                " unbalanced. Look for a mechanism, a missing support or a constraint given twice"
            )
        else:
            self.advice["preonly"] = _PREONLY

    def weigh_load(self, operator: PETSc.Mat, given: Floats) -> float:
        """Against the known null modes. Returns the 2-norm of the part that is to be ignored."""
        cycle, load = self.cycle, lift(self.solver, operator, given)[1]
        least = _FAINT * self._tolerance(load) if cycle.is_floppy else 0.0
        is_own = self.solver.stands_for(operator)
        modes = null_motions.driven_modes(cycle, operator, load, is_own, least, self._budget)
        left = 0.0 if modes is None else self._weigh(operator, load, modes)
        self.ignored = None if self.failure else modes
        return left

    def _weigh(self, operator: PETSc.Mat, load: Floats, modes: Floats) -> float:
        cycle, allowed = self.cycle, self._tolerance(load)
        motion, work, slack = null_motions.imbalance(
            cycle, operator, modes, load, allowed, budget := Budget(self._budget.left)
        )
        left = work * self._length(cycle.scale * motion)
        if work <= allowed or left <= self._atol:
            return left
        if budget.is_spent:
            self.doubt = _UNDECIDED
        elif not (work <= slack or _OF_ANOTHER_LOAD * self.earlier <= work <= self.earlier):
            joints = self.solver.built.part.name_joints(moving_joints(self.solver, motion))
            self.failure = (
                "there is no equilibrium: the load drives a mechanism or an unsupported piece, in"
                f" which {joints} can move. {remedy(self.solver)}, or balance the load"
            )
            if cycle.rounding.error:
                alike = "a part that is very slender or soft looks the same"
                self.failure += f". But {_UNSURE.format(cycle.rounding.digits, alike)}"
        elif cycle.rounding.error and work > 10 * allowed:
            share = f"an imbalance of {work / cycle.size_of_load(load):.0e} is taken for rounding"
            self.doubt = _UNSURE.format(cycle.rounding.digits, f"{share}, and left out of the load")
        return left

    def check_rounding(self, load: Floats, x: Floats) -> None:
        """Of the entries, against the solution's energy. That may cancel, if it is indefinite."""
        rounding, team = self.solver.stand_in.rounding, self.solver.team
        if rounding.error:
            energy = abs(team.sum(x @ load if self.solver.is_regular else np.abs(x) @ np.abs(load)))
            if (blur := rounding.blur(x, x, team) / SAFETY) > _BLURRED * energy:
                error = f"this solution may be off by {min(blur / (energy or blur), 1):.0%}"
                self.doubt = _UNSURE.format(rounding.digits, error) + ", or look for a loose part"

    def check_single_apply(
        self, operator: PETSc.Mat, load: Floats, x: Floats, transposed: bool = False
    ) -> None:
        """Advise, unless `x` is a solution all the same."""
        solver, cycle = self.solver, self.cycle
        if solver.is_direct and solver.was_set_up_for(operator):
            return
        left = cycle.size_of_load(load - times(operator, x, transposed))
        allowed = self._tolerance(lift(solver, operator, load)[1])
        if not left <= allowed:
            self.advice["preonly"] = _PREONLY

    def search_solution(
        self, operator: PETSc.Mat, given: Floats, x: Floats, is_doubtful: bool
    ) -> None:
        """For null modes that the cycle lacks. One that is driven swells in `x`."""
        if self.solver.knows_null_modes_of(operator) and not self._budget.is_spent:
            return
        cycle, load = self.cycle, lift(self.solver, operator, given)[1]
        has_swollen = null_motions.has_swollen(cycle, x, load)
        was_cut_short = self._budget.is_spent
        if has_swollen or is_doubtful:
            self._search(operator, load, x)
        if self.failure is None and (was_cut_short or (has_swollen and self._budget.is_spent)):
            self.doubt = _UNDECIDED

    def search_residual(
        self, operator: PETSc.Mat, given: Floats, x: Floats, transposed: bool, most: int
    ) -> None:
        """A load on a null mode stays in every residual, at its hinge, where a norm may miss it.

        So the residual must be within the tolerance in every row, after `most` more iterations.
        """
        if self.failure or not self.solver.is_regular or self.solver.knows_null_modes_of(operator):
            return
        cycle, load = self.cycle, lift(self.solver, operator, given)[1]
        allowed = max(_AT_A_HINGE * self._tolerance(load), ROUNDING * cycle.size_of_motion(x))
        most = self._budget.take(most)
        left = given - times(operator, x, transposed)
        motion = null_motions.unsettled(cycle, operator, left, allowed, most)
        if motion is not None:
            self._search(operator, load, motion)

    def _search(self, operator: PETSc.Mat, load: Floats, x: Floats) -> None:
        least = _TRACE * self.cycle.size_of_motion(x)
        motion = null_motions.null_component(self.cycle, operator, x, least, self._budget)
        if motion is not None:
            self._weigh(operator, load, motion[None])

    def check_norm(self, operator: PETSc.Mat, given: Floats, norm: int, residual: float) -> None:
        """Would the residual pass, against the load that is left once the supports have moved?"""
        cycle, (moved, load) = self.cycle, lift(self.solver, operator, given)
        if moved is None or norm not in (_Norm.UNPRECONDITIONED, _Norm.NATURAL):
            return
        load[self.solver.supporting] = 0  # a large mass makes every row one, and swamps nothing
        if norm == _Norm.UNPRECONDITIONED:
            size = self._length(load)
        elif cycle.size_of_load(given) > _SWAMPED * cycle.size_of_load(load):  # a cheap bound
            size = abs(cycle.dot(load, cycle.solve(load, self.ignored))) ** 0.5
        else:
            return
        if residual > _SWAMPED * self._rtol * size > 0:
            self.advice["swamped"] = (
                "the loads on penalty or support rows swamp this norm, so the solve stopped before"
                " the rest had converged. Use -ksp_norm_type preconditioned, or impose the"
                " displacements with MatZeroRowsColumns and a diagonal of the matrix's own size"
            )

    def remember(self, solution: Floats) -> None:
        if self.cycle.is_singular:
            mode = np.abs([0 * solution] if self.ignored is None else self.ignored).max(axis=0)
            self.earlier = max(self.earlier, null_motions.slack_of(self.cycle, solution, mode))

    def _length(self, values: Floats) -> float:
        return self.cycle.dot(values, values) ** 0.5

    def _tolerance(self, load: Floats) -> float:
        return self._rtol * self.cycle.size_of_load(load)
