"""The preconditioner of one PC: its set-up for each new matrix, and its apply."""

from contextlib import ExitStack
from functools import cache, partial

import numpy as np
from petsc4py import PETSc

from ...errors import BadMatrixError
from ...runtime.arrays import Floats
from ...runtime.prices import LU
from ...runtime.ranks.native import version_of
from ...runtime.ranks.operators import operators_of
from ...runtime.ranks.team import Team
from ..fretsaw.extension.storage import FIRM
from ..fretsaw.links.recognise import rigid_motions
from ..matrix.coordinates import by_joint
from ..matrix.stand_in import StandIn
from ..methods.settings import Settings
from ..multigrid.cycle import Cycle
from ..stopwatch import Stopwatch
from .direct import Direct, Fallback
from .needs import Needs
from .policy.ledger import Candidate, Ledger
from .reading import Reader, modes_of_problem, understand
from .series.built import Built, Update
from .series.series import Series, Step
from .series.statistics import Statistics, Work, of_cycle, of_direct

_FAR = "no definite matrix is near enough to this one"


class Preconditioner:
    """Between set-ups it is a fixed, linear operator. Every method is collective.

    It is either a `direct` solver of PETSc's, or the cycle of its `series`.
    """

    stand_in: StandIn
    statistics: Statistics

    def __init__(self, team: Team, settings: Settings, work: Work) -> None:
        self.team, self.settings, self.work, self.watch = team, settings, work, Stopwatch()
        self.series = Series(team, settings, work, self.watch)
        self.direct: Direct | None = None
        self._fallback = Fallback(f"{settings.prefix}direct_")
        self._reader, self._with_matrix = Reader(team), ExitStack()
        self._may_be_rounded = True  # until one matrix has shown all its digits

    @property
    def built(self) -> Built:
        assert self.series.built is not None
        return self.series.built

    @property
    def cycle(self) -> Cycle:
        assert self.built.cycle is not None
        return self.built.cycle

    @property
    def ledger(self) -> Ledger:
        return self.built.analysis.ledger

    def set_up(
        self, pc: PETSc.PC, coordinates: Floats | None, needs: Needs, wanted: Candidate | None
    ) -> None:
        """For the PC's present matrix. A `wanted` plan replaces the one that there is."""
        self.work.set_ups += 1
        self._with_matrix.close()
        self.series.drop_cycle(unless_worth_keeping=True)
        if self.direct is None and wanted is None:
            self._fallback.destroy()
        self.direct, self._needs, self.is_regular = None, needs, False
        with ExitStack() as temporary, operators_of(pc) as (_, matrix):
            self._source = version_of(matrix)
            with self.watch("read"):
                stand_in = StandIn(
                    matrix, self.team, self._may_be_rounded, temporary, self._with_matrix
                )
            self.stand_in, self._may_be_rounded = stand_in, stand_in.rounding.error > 0
            if needs.symmetric_matrix and stand_in.unsymmetric:
                raise BadMatrixError(stand_in.unsymmetric)
            if needs.definite_matrix and stand_in.indefinite:
                raise BadMatrixError(stand_in.indefinite)
            if wanted is not None and wanted.strategy is None:
                ours = self.ledger.current.estimate.price
                self._fallback.note_vain_attempt(ours / wanted.estimate.price)
                return self._hand_over(matrix, _FAR)
            self._fallback.forget_unless_for(matrix)
            if needs.allows_lu and wanted is None and self._fallback.takes_next():
                return self._hand_over(matrix, self.statistics.reason)
            if needs.solution and not stand_in.is_exact:
                return self._hand_over(matrix, "one apply must solve this matrix")
            indefinite = self._follow(pc, matrix, coordinates, wanted)
            if indefinite is not None and not needs.solution:
                raise BadMatrixError(indefinite)
            if indefinite is not None:
                self._fallback.note_vain_attempt(1 / LU)
                self._hand_over(matrix, "one apply must solve this indefinite matrix")

    def destroy(self) -> None:
        self._with_matrix.close()
        self.series.destroy()
        self._reader.destroy()
        self._fallback.destroy()

    def _hand_over(self, matrix: PETSc.Mat, reason: str) -> None:
        self.series.drop_cycle()
        with self.watch("factor"):
            self.direct = self._fallback.factor(matrix, self.stand_in.is_one_triangle)
        self.work.factors += 1
        self.statistics = of_direct(matrix.getSize()[0], reason, self.work)

    def _follow(
        self, pc: PETSc.PC, matrix: PETSc.Mat, coordinates: Floats | None, wanted: Candidate | None
    ) -> str | None:
        stand_in, series = self.stand_in, self.series
        with self.watch("read"):
            stand_in.complete()
            modes = modes_of_problem(matrix, pc, stand_in, self.team)
            part = self._reader.read(matrix, stand_in, modes)
            given = by_joint(coordinates, part, matrix.getBlockSize())
        step = Step(
            part,
            cache(partial(understand, part, modes, given, stand_in, self._needs.as_given)),
            partial(rigid_motions, part, modes, given),
            stand_in.matrix,
            self._needs,
            not (stand_in.unsymmetric or stand_in.is_softened),
        )
        if (indefinite := series.follow(step, wanted)) is not None:
            return indefinite
        built = self.built
        self.statistics = of_cycle(built, self.cycle, self.work)
        self.is_regular = stand_in.is_faithful and not (built.is_altered or built.plan.is_shifted)
        if stand_in.multipliers is not None and stand_in.multipliers.are_pressures:
            self.ledger.note_pressures()
        self.supporting = np.flatnonzero(built.reading.rows.supporting.ravel()[part.own_slots()])
        return None

    def suits(self, needs: Needs) -> bool:
        """Whether a set-up for these needs would come to the same."""
        if needs == self._needs:
            return True
        if not (self.is_regular and needs.solution):
            return self.is_regular
        is_asked = not (self.settings.method == "auto" or self.is_stale)
        return self.stand_in.is_exact and (self.is_direct or is_asked)

    @property
    def is_stale(self) -> bool:
        return self.direct is None and self.built.update is Update.KEPT

    @property
    def is_direct(self) -> bool:
        """Whether one apply of the cycle is a solve to rounding."""
        is_sharp = self.built.plan.is_sharp and not self.cycle.coarsest.is_rough
        is_sharp &= self.cycle.coarsest.shift <= FIRM.shift
        return is_sharp and self.is_regular and not (self.cycle.is_floppy or self.is_stale)

    def was_set_up_for(self, matrix: PETSc.Mat) -> bool:
        return self._source == version_of(matrix)

    def knows_null_modes_of(self, operator: PETSc.Mat) -> bool:
        """All of them, as it is now."""
        built, is_new = self.built, self.built.update not in (Update.KEPT, Update.MODIFIED)
        by_factor = built.plan.shows_null_modes(built.reading, self.cycle.coarsest)
        return is_new and (by_factor or built.measured.is_resolved) and self.stands_for(operator)

    def stands_for(self, operator: PETSc.Mat) -> bool:
        """Whether the cycle's matrix is that one, but for its signs and its supports."""
        return self.is_regular and self.was_set_up_for(operator)

    def apply(
        self,
        loads: Floats,
        results: Floats,
        transposed: bool = False,
        definite: bool = False,
        ignored: Floats | None = None,
    ) -> None:
        """On own rows, in columns. See `StandIn.apply` and `Cycle.apply`."""
        self.work.applies += loads.shape[1]
        with self.watch("apply"):
            if self.direct is not None:
                return self.direct.apply(loads, results, transposed)
            solve = partial(self.cycle.apply, ignored=ignored)
            self.stand_in.apply(solve, loads, results, transposed, definite)
