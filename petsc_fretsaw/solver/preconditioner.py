"""The preconditioner for one matrix: its set-up from PETSc's rows, and its apply."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ..arrays import Flags, Floats
from ..matrix.bars import find_bars
from ..matrix.blocks import Part
from ..matrix.checks import as_aij, check_entries
from ..matrix.elasticity import nearby_truss, points_from_modes
from ..matrix.reader import read_part
from ..parallel.team import Team
from .mechanisms import Mechanisms
from .planning import Planner, Split
from .reuse import Precedent, plan_or_reuse
from .settings import Settings
from .smoother import Smoother
from .stopwatch import Stopwatch


class Preconditioner:
    """Every method is collective."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        settings: Settings,
        coordinates: Floats | None,
        precedent: Precedent | None,
    ) -> None:
        self.team, self.settings, self.watch = Team(matrix.getComm()), settings, Stopwatch()
        with ExitStack() as cleanup:
            with self.watch("read"):
                self.part = _read(matrix, self.team)
                cleanup.callback(self.part.destroy)
                truss = Split(self.part, find_bars(self.part))
                sawn = _truss_to_saw(truss, matrix, coordinates)
            self.precedent, self.extended = plan_or_reuse(
                Planner(truss, sawn, settings, self.watch), precedent
            )
            cleanup.callback(self.extended.destroy)
            del truss, sawn
            plan = self.precedent.plan
            smooth = not plan.exact and (settings.method == "patch" or self.precedent.nearby)
            with self.watch("factor"):
                self.smoother = Smoother(self.part) if smooth else None
            self.mechanisms, self.mechanism_warning = None, None
            if self.extended.null_modes:
                self.mechanisms = Mechanisms(self.extended, self.part)
                rigid_motions = 6 if matrix.getBlockSize() == 3 else 3
                unsupported = _unsupported(matrix, self.part)
                self.mechanism_warning = self.mechanisms.describe(unsupported, rigid_motions)
            self.destroy = cleanup.pop_all().close
        self._force, self._x, self._residual = np.zeros((3, self.part.blocks.joints + 1, 2))
        self._slots = self.part.own_slots()

    def apply(self, load: Floats, result: Floats) -> str | None:
        """Write the response to the own rows of a load. Returns why there is none, if so."""
        with self.watch("apply"):
            force, x, mechanisms = self._force, self._x, self.mechanisms
            if not self.part.aligned:
                force[:] = 0
            force[-1] = 0
            force.ravel()[self._slots] = load
            load_norm = mechanisms.load_norm(force) if mechanisms else 0.0
            if self.smoother is None:
                x[:] = 0
                self.extended.add_response(force, x)
            else:
                self.smoother.presmooth(force, x, self._residual)
                self.extended.add_response(self._residual, x)
                self.smoother.postsmooth(force, x)
            result[:] = x.ravel()[self._slots]
            return mechanisms.check(load_norm, x) if mechanisms else None


def _read(matrix: PETSc.Mat, team: Team) -> Part:
    with ExitStack() as cleanup:
        rows = as_aij(matrix, cleanup)
        check_entries(rows, team)
        return read_part(rows, team)


def _truss_to_saw(truss: Split, matrix: PETSc.Mat, coordinates: Floats | None) -> Split:
    """The matrix itself; or, if much of it is no truss and coordinates are known, one near it."""
    part, team = truss.part, truss.part.joints.team
    understood = team.sum(np.count_nonzero(truss.bars.understood[part.joints.ghosts :]))
    if understood >= 0.85 * part.joints.starts[-1] or matrix.getBlockSize() > 2:
        return truss
    for space in (matrix.getNearNullSpace(), matrix.getNullSpace()):
        if coordinates is None and space.handle:
            vectors = space.getVecs()
            coordinates = points_from_modes(part, [each.array_r.copy() for each in vectors])
            for each in vectors:
                each.destroy()
        space.destroy()
    nearby = None if coordinates is None else nearby_truss(part, coordinates)
    return truss if nearby is None else Split(nearby, find_bars(nearby))


def _unsupported(matrix: PETSc.Mat, part: Part) -> Flags:
    """Per local joint: a translation of everything puts no force on it."""
    shift, force = matrix.createVecs()
    shift.set(1.0)
    matrix.mult(shift, force)
    forces = np.zeros((part.blocks.joints, 2))
    forces.ravel()[part.own_slots()] = np.abs(force.array_r)
    shift.destroy()
    force.destroy()
    return (forces <= 1e-9 * part.blocks.diagonal[:, [0, 1], [0, 1]]).all(axis=1)
