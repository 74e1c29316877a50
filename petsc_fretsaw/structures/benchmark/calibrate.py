"""Fit the prices that `auto` weighs its choices by: see docs/contributing.md."""

from collections.abc import Iterator
from contextlib import ExitStack
from time import perf_counter
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy.optimize import nnls

from ...pc import driver_of
from ...preconditioner.setup.policy.costs import in_iteration, in_set_up
from ...runtime.prices import PRICES, Prices
from .. import gallery

# The largest factors must pass `LARGE`, and be dense enough for their operations to show.
_SAMPLES = {
    "lattice": (50_000, 200_000, 600_000),
    "perforated": (100_000, 400_000),
    "octet": (5_000, 20_000, 50_000),
    "roof": (30_000, 100_000),
}
_PREFIX = "calibrate_"


class Timing(NamedTuple):
    seconds: float
    operations: float
    amounts: Prices  # of each thing that has a price


def timings(name: str, joints: int, method: str) -> Iterator[Timing]:
    """Of the set-up, unless mending repeated it, and of one iteration."""
    matrix, load = gallery.make(name, joints).assemble(PETSc.COMM_SELF)
    ksp, x, database = PETSc.KSP().create(PETSc.COMM_SELF), load.duplicate(), PETSc.Options(_PREFIX)
    with ExitStack() as cleanup:
        for each in (matrix, load, x, ksp):
            cleanup.callback(each.destroy)
        database.setValue("pc_fretsaw_type", method)
        cleanup.callback(database.delValue, "pc_fretsaw_type")
        ksp.setOptionsPrefix(_PREFIX)
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonType("petsc_fretsaw.PC")
        ksp.setFromOptions()
        began = perf_counter()
        ksp.setUp()
        ready = perf_counter()
        ksp.solve(load, x)
        step = (perf_counter() - ready) / (ksp.getIterationNumber() + 1)

        solver = driver_of(ksp.getPC().getPythonContext()).solver
        assert solver is not None
        plan, b, joints = solver.built.plan, solver.built.part.b, solver.built.part.joints.owned
        entries, links = plan.symbolic.structure.entries(b), solver.statistics.links
        words = solver.cycle.coarsest.factor.values.itemsize // 4
        if not plan.mended:
            operations = plan.symbolic.structure.operations(b)
            yield Timing(ready - began, operations, in_set_up(joints, entries, words))
        yield Timing(step, 0, in_iteration(joints, links, b, entries, words))


def fit(measured: list[Timing]) -> Prices:
    """The least squares of the relative errors, with no price below zero."""
    rows = np.array(
        [np.divide([each.operations, *each.amounts], each.seconds) for each in measured]
    )
    scale = np.maximum(rows.max(axis=0), 1)
    seconds_each = nnls(rows / scale, np.ones(len(rows)))[0] / scale
    return Prices(*seconds_each[1:] / seconds_each[0])


def main() -> None:
    measured: list[Timing] = []
    for name, sizes in _SAMPLES.items():
        for method in ("patch", "exact"):
            list(timings(name, sizes[0], method))  # loading the kernels is not timed
            measured += [each for joints in sizes for each in timings(name, joints, method)]
    print(f"{'':12} {'present':>8} {'fitted':>8}")
    for name, present, fitted in zip(Prices._fields, PRICES, fit(measured), strict=True):
        if any(getattr(each.amounts, name) for each in measured):
            print(f"{name:12} {present:8.0f} {fitted:8.0f}")


if __name__ == "__main__":
    main()
