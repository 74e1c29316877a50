"""The preconditioner of one PC: its set-up for each new matrix, and its apply."""

from contextlib import ExitStack
from functools import cache, partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...errors import FretsawError
from ...runtime.arrays import Floats
from ...runtime.ranks.native import state_of
from ...runtime.ranks.operators import times
from ...runtime.ranks.team import Team
from ..levels.cycle import Cycle
from ..links.recognise import Reading, recognise
from ..matrix.blocks import Part
from ..matrix.checks import check_entries, readable
from ..matrix.coordinates import by_joint
from ..matrix.modes import attached_modes
from ..matrix.reader import read_part
from ..matrix.zeroed import ZeroedRows
from ..methods.problem import Problem
from ..methods.settings import Settings
from ..stopwatch import Stopwatch
from .auto import METHODS
from .loop import Settled, settle, why_indefinite
from .null_modes import Product
from .plan import Plan, analyse
from .reuse import has_changed_strongly, has_new_links, has_same_pattern, sample_of
from .statistics import Statistics, Work, of_cycle, of_plan

LABELS = "petsc_fretsaw.labels"  # a matrix's attribute: what the user calls its joints
ROWS = "petsc_fretsaw.rows"  # another: the user's number for each row


class Preconditioner:
    """Between set-ups it is a fixed, linear operator. Every method is collective."""

    part: Part  # without its values
    cycle: Cycle
    statistics: Statistics

    def __init__(self, team: Team, settings: Settings, work: Work) -> None:
        self.team, self.settings, self.work, self.watch = team, settings, work, Stopwatch()
        self.plan: Plan | None = None
        self.zeroed: ZeroedRows | None = None
        # What has to be destroyed, by how long it lasts.
        self._with_pattern, self._with_plan, self._with_values = (ExitStack() for _ in range(3))
        self._of_plan: dict[str, Any] = {}

    def set_up(self, matrix: PETSc.Mat, coordinates: Floats | None) -> None:
        self.work.set_ups += 1
        self._with_values.close()
        vars(self).pop("cycle", None)
        with ExitStack() as temporary:
            with self.watch("read"):
                rows = self._symmetric(matrix, temporary)
                modes = cache(partial(attached_modes, matrix))
                part = self._adopt(read_part(rows, self.team, modes), matrix)
                reading = recognise(part, modes, by_joint(coordinates, part))
                modes.cache_clear()
            product = partial(times, rows)
            settled = self._refactor(part, reading, product)
            how = "refactored" if settled else "analysed"
            settled = settled or self._analyse(part, reading, product)
        assert settled.outcome.cycle is not None
        self.plan, self.cycle = settled.plan, settled.outcome.cycle
        self._with_values.push(self.cycle.cleanup)
        self.dimension, self.advice = reading.dimension, reading.advice
        self.is_exact = self.plan.strategy.is_exact
        self._source = matrix.handle, state_of(matrix)
        self.is_nearby = reading.is_nearby and not self.is_exact
        self.supporting = np.flatnonzero(reading.rows.supporting.ravel()[part.own_slots()])
        self.present = reading.rows.present
        findings = tuple(each.value for each in settled.findings)
        self.statistics = Statistics(
            **self._of_plan,
            **of_cycle(self.cycle),
            last_set_up=how,
            findings=findings,
            work=self.work,
        )

    def destroy(self) -> None:
        for each in (self._with_values, self._with_plan, self._with_pattern):
            each.close()

    def _symmetric(self, matrix: PETSc.Mat, temporary: ExitStack) -> PETSc.Mat:
        rows, self.zeroed = readable(matrix, temporary), None
        zeroed = check_entries(rows, self.team, matrix.getAttr(ROWS), zeroed_rows=True)
        if zeroed is not None:
            rows = rows.convert("aij", PETSc.Mat())
            temporary.callback(rows.destroy)
            self.zeroed = ZeroedRows(rows, zeroed, self._with_values)
            self.zeroed.clear_columns(rows)
            check_entries(rows, self.team, matrix.getAttr(ROWS))
        return rows

    def _adopt(self, part: Part, matrix: PETSc.Mat) -> Part:
        """A plan works on the halos that it was made with, so an old pattern keeps its own."""
        if self.plan is not None and has_same_pattern(self.part, part):
            part = self.part.with_values_of(part)
        else:
            self.plan = None
            self._with_plan.close()
            self._with_pattern.close()
            self._with_pattern.callback(part.without_values().destroy)
        part = part._replace(labels=matrix.getAttr(LABELS), users_rows=matrix.getAttr(ROWS))
        self.part = part.without_values()
        return part

    def _refactor(self, part: Part, reading: Reading, product: Product) -> Settled | None:
        """In the plan that there is, unless that has gone bad."""
        plan, self.plan = self.plan, None
        if plan is None or reading.kind != self.statistics.structure:
            return None
        given = self.settings, self.watch, self._with_plan, plan.coarsenings
        problem, method = Problem(part, reading, *given), plan.strategy.method
        # An exact factor's order does not depend on the values, but auto's choice of it does.
        if self.settings.method != "exact" and has_changed_strongly(self._sample, problem):
            return None
        if has_new_links(self._factored_links, problem.stack(plan.strategy.depth)[-1]):
            return None
        settled = settle(problem, plan._replace(storage=method.storages[0]), product)
        self.work.factors += len(settled.findings)
        return settled if settled.outcome.cycle else None

    def _analyse(self, part: Part, reading: Reading, product: Product) -> Settled:
        self._with_plan.close()
        self.work.analyses += 1
        problem = Problem(part, reading, self.settings, self.watch, self._with_plan)
        self._sample = sample_of(problem)
        with self.watch("cuts"):
            strategy = METHODS[self.settings.method].choose(problem)
        settled = settle(problem, analyse(problem, strategy), product)
        self.work.factors += len(settled.findings)
        if settled.outcome.cycle is None:
            raise FretsawError(why_indefinite(problem, settled.outcome))
        self._factored_links = problem.stack(settled.plan.strategy.depth)[-1].reading.rows.present
        self._of_plan = of_plan(problem, settled.plan)
        return settled

    @property
    def is_direct(self) -> bool:
        """Whether one apply is a solve to rounding."""
        extended = self.cycle.extended
        is_sharp = extended.storage.precision == np.float64 and not extended.is_rough
        return self.is_exact and is_sharp and not self.cycle.is_floppy

    def vouches_for(self, operator: PETSc.Mat) -> bool:
        """Whether the factor has shown all null modes of this operator, as it is now."""
        is_blind = self.is_nearby or self.cycle.extended.is_rough
        return not is_blind and self._source == (operator.handle, state_of(operator))

    def apply(self, loads: Floats, results: Floats, ignored: Floats | None = None) -> None:
        """On own rows, in columns. `ignored` is as in `Cycle.apply`."""
        self.work.applies += loads.shape[1]
        with self.watch("apply"):
            if self.zeroed is None:
                return self.cycle.apply(loads, results, ignored)
            self.cycle.apply(self.zeroed.lifted(loads), results, ignored)
            self.zeroed.impose(loads, results)

    def apply_transposed(
        self, loads: Floats, results: Floats, ignored: Floats | None = None
    ) -> None:
        if self.zeroed is None:
            return self.apply(loads, results, ignored)
        self.cycle.apply(loads, results, ignored)
        self.zeroed.react(loads[:, 0], results[:, 0])
