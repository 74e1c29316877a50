"""Probe a new cycle, and give it the null modes that this shows. All is collective."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats
from ..matrix.blocks import Part
from ..multigrid.cycle import Cycle
from ..multigrid.vectors import BLOCK
from .null_modes import MOST_NULL_MODES, add_null_modes, by_inverse_iteration, unstrained
from .outcome import Finding, Measured
from .probe import Probe

_OVERSHOOT = 1e6  # an eigenvalue of M^-1 A: far above any harmful cut's, far below a null mode's
_SEARCHES = 3  # for null modes that the factor lacks. Each costs two solves for each load
_WORSE = 1.5  # times an earlier matrix's first residual: the rate must be measured again


class Subject(NamedTuple):
    """The matrix that a cycle is for, and what is known of it."""

    part: Part
    matrix: PETSc.Mat | None  # None if the factor's own null modes are all that is wanted
    is_exact: bool  # the cycle is its own factor
    candidates: Callable[[], Floats]  # motions that may well be null modes, in rows
    earlier: Measured | None  # under the same plan
    is_pinned: bool  # it may have mechanisms anywhere, and the cycle is good only if it has none


def examine(cycle: Cycle, subject: Subject) -> tuple[Finding, Measured]:
    # One load shows any null mode of a factor, and whether a rate that is known still holds.
    # A scalar field has no hinge, so it needs no more.
    may_hide = subject.is_pinned or not (subject.earlier or subject.part.b == 1)
    width = BLOCK if subject.matrix is not None and may_hide else 1
    probe = Probe(cycle, subject.part, width)
    if probe.shows_null_modes:
        if (finding := _list_those_of_the_factor(probe, subject)) is not Finding.GOOD:
            return finding, Measured()
        probe = Probe(cycle, subject.part, width)
        if not subject.is_exact:
            probe.step()
            if not abs(probe.lengths[0]) > 1 / _OVERSHOOT:
                return Finding.FALSE_NULL_MODES, Measured()
    if subject.matrix is None:
        return Finding.GOOD, Measured()
    if subject.is_pinned:
        probe = _search(probe, subject, subject.matrix, Probe.prove)
        finding = Finding.GOOD if probe.is_proven else Finding.UNPROVEN
        return finding, Measured(probe.iterations, is_resolved=True)
    return Finding.GOOD, _measure(probe, subject, subject.matrix)


def _list_those_of_the_factor(probe: Probe, subject: Subject) -> Finding:
    cycle, storage = probe.cycle, probe.cycle.coarsest.storage
    # Each answers a load with 1 / shift. A coarser level's scale spoils that, so guess one body.
    expected = probe.work * cycle.coarsest.shift if len(cycle.stages) == 1 else 6.0
    if expected > 2 * MOST_NULL_MODES:
        return Finding.FLOPPY
    if storage.shift == 0 or storage.precision != np.float64:
        return Finding.NULL_MODES
    # Entries with few digits have their null modes only near the rigid motions.
    is_free = not cycle.rounding.error and add_null_modes(cycle, subject.part, subject.candidates())
    if is_free and not Probe(cycle, subject.part, 1).shows_null_modes:
        return Finding.GOOD
    if (modes := by_inverse_iteration(cycle, subject.part, expected)) is None:
        return Finding.FLOPPY
    cycle.null_modes = modes
    add_null_modes(cycle, subject.part, subject.candidates())
    return Finding.GOOD


def _measure(probe: Probe, subject: Subject, matrix: PETSc.Mat) -> Measured:
    cycle, part, earlier = probe.cycle, subject.part, subject.earlier
    if not probe.lengths:
        probe.step()
    if earlier is not None:
        if probe.residuals[0] < _WORSE * earlier.first_residual:
            return Measured(first_residual=earlier.first_residual)
        probe = Probe(cycle, part, BLOCK)
    probe = _search(probe, subject, matrix, Probe.iterate)
    first = 0.0 if len(cycle.null_modes) else probe.residuals[0]
    return Measured(probe.iterations, first, probe.is_resolved)


def _search(
    probe: Probe, subject: Subject, matrix: PETSc.Mat, run: Callable[[Probe], None]
) -> Probe:
    """Run it, and a new one for as long as it meets null modes that can be listed."""
    cycle, part = probe.cycle, subject.part
    run(probe)
    for _ in range(_SEARCHES):
        if probe.is_resolved or not probe.has_met_null_mode:
            break
        if not (
            add_null_modes(cycle, part, subject.candidates())
            or add_null_modes(cycle, part, unstrained(cycle, matrix, probe.direction))
        ):
            break
        run(probe := Probe(cycle, part, BLOCK))
    cycle.free_workspace()
    return probe
