"""Follow one pattern through its matrices, and do for each the least that serves.

a little has changed, anywhere          kept        new sweeps around the old factor
a few springs                           modified    the factor, along their paths
much, in a few places                   repaired    the fronts that the change reaches
much, everywhere                        refactored  all values, in the same plan
the pattern, or the plan has gone bad   analysed    new levels, cuts and ordering
"""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ....cholesky.numeric import Factor
from ....runtime.arrays import Floats
from ....runtime.memory import available_memory
from ....runtime.ranks.team import Team
from ...levels.cycle import Cycle
from ...links.recognise import Reading, reread
from ...matrix.blocks import Part
from ...methods.problem import Problem
from ...methods.settings import Settings
from ...probe.null_modes import Product
from ...stopwatch import Stopwatch
from ..choice.auto import choose
from ..choice.costs import Costs
from ..choice.ledger import Candidate, Experience, Ledger
from ..needs import Needs
from ..plans.hierarchy import renew_sweeps
from ..plans.loop import Settled, settle, why_indefinite
from ..plans.numeric import Inputs
from ..plans.plan import Plan, analyse
from . import changes
from .statistics import Statistics, Work, of_cycle, of_plan

_LOCAL = 0.3  # of the couplings: if more change, a repair reaches nearly every front
_SOFTENED = 0.25  # of a soft motion's energy: with less, an old factor's norm would hide errors


class Step(NamedTuple):
    """One matrix of the series."""

    part: Part
    understand: Callable[[], tuple[Part, Reading]]  # the close look, which a plan may spare
    motions: Callable[[], Floats | None]
    times: Product
    needs: Needs
    is_plain: bool  # the part needs no other springs, as far as is known


class Series:
    """Every method is collective."""

    part: Part  # without its values
    reading: Reading  # likewise
    cycle: Cycle
    ledger: Ledger
    statistics: Statistics

    def __init__(self, team: Team, settings: Settings, work: Work, watch: Stopwatch) -> None:
        self.team, self.settings, self.work, self.watch = team, settings, work, watch
        self.plan: Plan | None = None
        self._fits = partial(_fits, team, settings.memory_share)
        self.is_altered = False  # the cycle is for other springs than the matrix has
        # What has to be destroyed, by how long it lasts.
        self._with_plan, self._with_factor = ExitStack(), ExitStack()
        self._of_plan: dict[str, Any] = {}
        self._experience, self._candidates = Experience(), list[Candidate]()
        self._factored: changes.Values | None = None  # if the factor is worth keeping
        self._repairable: Factor | None = None
        # Samples of the latest matrix, and of the one that the plan was made for.
        self._latest = self._planned = np.empty(0)

    def make_room(self) -> None:
        """Before a matrix is read: free a cycle that cannot be kept."""
        if self._factored is None:
            self.drop_cycle()

    def follow(self, step: Step, wanted: Candidate | None) -> str | None:
        """Returns why the matrix is indefinite, if it is and that was to be found out."""
        if self.plan is not None and step.part.joints is not self.part.joints:
            self.destroy()
        self.part = step.part.without_values()
        sizes, team = changes.sample_of(step.part), self.team
        if self.plan is not None and wanted is None:
            self.ledger.changed = changes.share_changed(self._latest, sizes, team)
            wanted = None if step.needs.solution else self.ledger.purchase()
        self._latest = sizes
        if wanted is None and self._keep(step):
            return None
        self.drop_cycle()
        if (wanted is None or wanted is self.ledger.current) and self._refactor(step):
            return None
        return self._analyse(step, wanted)

    def destroy(self) -> None:
        self.drop_cycle()
        self.plan = self._repairable = None
        self._with_plan.close()

    def drop_cycle(self) -> None:
        self._with_factor.close()
        self._factored = None
        vars(self).pop("cycle", None)

    def _keep(self, step: Step) -> bool:
        """New sweeps around the old factor, if the matrix is still near it."""
        old, cycle = self._factored, vars(self).get("cycle")
        if old is None or cycle is None or self.plan is None:
            return False
        if step.needs.solution or not (step.is_plain and self.ledger.may_keep()):
            return False
        with self.watch("read"):
            if not changes.has_changed_little(old, step.part):
                return False
            reading = reread(self.reading, step.part, step.motions)
        with self.watch("levels"):
            renew_sweeps(cycle, self.plan, self._problem(step.part, reading))
        with self.watch("mend"):  # links say nothing of buckling, or of a weak spring that fades
            noise = np.random.default_rng(self.team.rank).standard_normal(len(cycle.scale))
            motion = cycle.solve(load := noise * np.sqrt(cycle.scale))
            if cycle.dot(motion, step.times(motion)) < _SOFTENED * cycle.dot(motion, load):
                return False
        self.reading = reading.without_values()
        self._record("kept", ())
        self.ledger.note_kept()
        return True

    def _refactor(self, step: Step) -> bool:
        """In the plan that there is, unless that has gone bad."""
        plan, self.plan = self.plan, None
        if plan is None or (self._must_be_exact(step.needs) and not plan.is_sharp):
            return False
        is_sawn = not plan.strategy.method.is_exact
        if is_sawn and changes.has_changed_strongly(self._planned, self._latest, self.team):
            return False
        with self.watch("read"):
            if plan.strategy.method.is_exact and step.is_plain and not self.is_altered:
                part, reading = step.part, reread(self.reading, step.part, step.motions)
            else:
                part, reading = step.understand()
        if reading.kind != self.reading.kind:
            return False
        # A joint that was held has no parents, and so could not move on the levels below.
        is_released = (self._held & ~reading.rows.supporting.all(axis=1)).any()
        if plan.coarsenings and self.team.any(is_released):
            return False
        problem = self._problem(part, reading, plan)
        present = problem.stack(plan.strategy.depth)[-1].reading.rows.present
        if changes.has_new_links(self._factored_links, present, self.team):
            return False
        is_local, earlier, self._repairable = self.ledger.changed < _LOCAL, self._repairable, None
        given = is_local, [earlier] if earlier else [], self._held_stiffness
        may_modify = self.settings.method == "auto" and not step.needs.solution
        inputs = Inputs(step.times, not step.needs.is_strict, *given, may_modify)
        del earlier, given
        if self._settle(problem, plan.for_new_values(), inputs, step).outcome.cycle is None:
            return False
        share = self.cycle.extended.share_factored()
        self.ledger.note_factored(share)
        how = "repaired" if share < 1 else "refactored"
        self._record("modified" if self.cycle.extended.is_modified() else how, self._findings)
        return True

    def _analyse(self, step: Step, wanted: Candidate | None) -> str | None:
        self.plan = self._repairable = None
        self._with_plan.close()
        self._planned = self._latest
        self.work.analyses += 1
        with self.watch("read"):
            problem = self._problem(*step.understand())
        is_move = wanted is not None and _is_possible(wanted, problem)
        if wanted is None or not is_move:
            with self.watch("cuts"):
                wanted, self._candidates = choose(problem, self._experience, step.needs.solution)
        assert wanted.strategy is not None
        is_local = is_move and self.ledger.changed < _LOCAL
        inputs = Inputs(
            step.times, not step.needs.is_strict, is_local, may_modify=not step.needs.solution
        )
        plan, costs = analyse(problem, wanted.strategy), Costs(problem)
        is_move = is_move and wanted.key != self.ledger.current.key
        if is_move and not self._fits(Candidate(plan.strategy, costs.of_plan(plan, 1))):
            self._candidates = [each for each in self._candidates if each.key != wanted.key]
            wanted = self.ledger.current  # the forecast of its memory was too low
            plan = analyse(problem, wanted.strategy or plan.strategy)
        settled = self._settle(problem, plan, inputs, step)
        if settled.outcome.cycle is None:
            return why_indefinite(problem, settled.outcome)
        plan = settled.plan
        self._factored_links = problem.stack(plan.strategy.depth)[-1].reading.rows.present
        self._held = problem.reading.rows.supporting.all(axis=1)
        self._of_plan = of_plan(problem, plan)
        self._open_ledger(problem, plan, wanted)
        self._record("analysed", self._findings)
        return None

    def _open_ledger(self, problem: Problem, plan: Plan, wanted: Candidate) -> None:
        costs = Costs(problem)
        current = Candidate(plan.strategy, costs.of_plan(plan, wanted.estimate.iterations))
        exact = next((each for each in (current, *self._candidates) if each.is_direct), None)
        lu = Candidate(None, (exact.estimate if exact else costs.compact()).by_lu())
        # Counts replace the forecast, and a plan that had to give way to this one is out.
        others = [each for each in self._candidates if each.key not in (wanted.key, current.key)]
        self._candidates = [*others, current] if self._candidates else []
        can_modify = not problem.reading.is_nearby
        self.ledger = Ledger(
            current, self._candidates, lu, self._experience, self._fits, can_modify
        )

    def _settle(self, problem: Problem, plan: Plan, inputs: Inputs, step: Step) -> Settled:
        is_altered, values = problem.part is not step.part, None
        may_keep = self.settings.method != "exact" and not is_altered and step.is_plain
        if may_keep and plan.cuts is None and self.ledger.is_worth_keeping():
            values = changes.values_of(problem.part)
        settled = settle(problem, plan, inputs)
        self.work.factors += len(settled.findings)
        if (cycle := settled.outcome.cycle) is not None:
            self.plan, self.cycle, self.is_altered = settled.plan, cycle, is_altered
            self._with_factor.push(cycle.cleanup)
            self.reading = problem.reading.without_values()
            self._held_stiffness = np.inf if cycle.is_singular else cycle.least_stiffness
            self._findings = tuple(each.value for each in settled.findings)
            self._factored = values if cycle.can_take_new_sweeps else None
            if (
                cycle.extended.factor.checkpoints
                and self.plan.for_new_values().storage == self.plan.storage
            ):
                self._repairable = cycle.extended.factor
        return settled

    def _problem(self, part: Part, reading: Reading, plan: Plan | None = None) -> Problem:
        planned = plan and plan.coarsenings
        return Problem(part, reading, self.settings, self.watch, self._with_plan, planned)

    def _must_be_exact(self, needs: Needs) -> bool:
        return needs.solution and self.settings.method == "auto"

    def _record(self, how: str, findings: tuple[str, ...]) -> None:
        facts = self._of_plan | of_cycle(self.cycle)
        self.statistics = Statistics(**facts, last_set_up=how, findings=findings, work=self.work)


def _fits(team: Team, share: float, candidate: Candidate) -> bool:
    return candidate.estimate.memory < share * available_memory(team.mpi)


def _is_possible(wanted: Candidate, problem: Problem) -> bool:
    """It was forecast for an earlier matrix."""
    strategy = wanted.strategy
    if strategy is None or not (strategy.method.is_exact or problem.reading.understood):
        return False
    return len(problem.stack(strategy.depth)) > strategy.depth
