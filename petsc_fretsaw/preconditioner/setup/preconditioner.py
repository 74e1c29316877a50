"""The preconditioner for one matrix: its set-up from PETSc's rows, and its apply."""

from contextlib import ExitStack
from functools import cache, partial

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats
from ...runtime.ranks.native import state_of
from ...runtime.ranks.team import Team
from ..links.recognise import recognise
from ..matrix.checks import check_entries, readable
from ..matrix.coordinates import by_joint
from ..matrix.modes import attached_modes
from ..matrix.reader import read_part
from ..matrix.zeroed import ZeroedRows
from ..methods.problem import Problem
from ..methods.settings import Settings
from ..stopwatch import Stopwatch
from .hierarchy import describe_levels
from .reuse import SavedPlan, plan_or_reuse

LABELS = "petsc_fretsaw.labels"  # a matrix's attribute: what the user calls its joints
ROWS = "petsc_fretsaw.rows"  # another: the user's number for each row


class Preconditioner:
    """A fixed, linear operator. Every method is collective."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        settings: Settings,
        coordinates: Floats | None,
        saved: SavedPlan | None,
    ) -> None:
        self.team, self.settings, self.watch = Team(matrix.getComm()), settings, Stopwatch()
        self.zeroed: ZeroedRows | None = None
        with ExitStack() as cleanup, ExitStack() as temporary:
            with self.watch("read"):
                modes = cache(partial(attached_modes, matrix))
                rows = self._symmetric(matrix, cleanup, temporary)
                part = read_part(rows, self.team, modes)._replace(
                    labels=matrix.getAttr(LABELS), users_rows=matrix.getAttr(ROWS)
                )
                cleanup.callback(part.without_values().destroy)
                reading = recognise(part, modes, by_joint(coordinates, part))
                modes.cache_clear()
            problem = Problem(part, reading, settings, self.watch, cleanup)
            self.saved, self.cycle = plan_or_reuse(problem, saved, partial(times, rows))
            cleanup.callback(self.cycle.extended.destroy)
            self.destroy = cleanup.pop_all().close
        self.kind, self.dimension, self.advice = reading.kind, reading.dimension, reading.advice
        self.is_exact = self.saved.plan.strategy.is_exact
        self._source = matrix.handle, state_of(matrix)
        self.is_nearby = reading.is_nearby and not self.is_exact
        self.supporting = np.flatnonzero(reading.rows.supporting.ravel()[part.own_slots()])
        self.present = reading.rows.present
        self.levels = describe_levels(
            problem.stack(self.saved.plan.strategy.depth), self.saved.plan.strategy
        )
        self.part = part.without_values()

    def _symmetric(self, matrix: PETSc.Mat, cleanup: ExitStack, temporary: ExitStack) -> PETSc.Mat:
        rows = readable(matrix, temporary)
        zeroed = check_entries(rows, self.team, matrix.getAttr(ROWS), zeroed_rows=True)
        if zeroed is not None:
            rows = rows.convert("aij", PETSc.Mat())
            temporary.callback(rows.destroy)
            self.zeroed = ZeroedRows(rows, zeroed, cleanup)
            self.zeroed.clear_columns(rows)
            check_entries(rows, self.team, matrix.getAttr(ROWS))
        return rows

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


def times(matrix: PETSc.Mat, values: Floats) -> Floats:
    """The product with a vector of own rows."""
    x, y = matrix.createVecs()
    x.array_w[:] = values
    matrix.mult(x, y)
    product = y.array_r.copy()
    x.destroy()
    y.destroy()
    return product
