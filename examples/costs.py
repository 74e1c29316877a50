"""What a first and a second set-up cost, and what the ranks send each other.

mpirun -n 4 python examples/costs.py 200000 lattice irregular
"""

import sys
from time import perf_counter

import numpy as np
from petsc4py import PETSc

from petsc_fretsaw import gallery


def measure(family: str, joints: int) -> str:
    mpi = PETSc.COMM_WORLD.tompi4py()
    truss, ksp = gallery.make(family, joints), PETSc.KSP().create()
    first = truss.assemble()
    truss.ea *= np.random.default_rng(0).uniform(1, 2, len(truss.bars))
    second = truss.assemble()
    ksp.setFromOptions()
    seconds = []
    for matrix, _ in (first, second):
        ksp.setOperators(matrix)
        mpi.Barrier()
        began = perf_counter()
        ksp.setUp()
        seconds.append(perf_counter() - began)
    # The solve is of the family as it is: setting its operator again reuses the same cuts.
    matrix, load = first
    x = load.duplicate()
    ksp.setOperators(matrix)
    ksp.setUp()
    applies = PETSc.Log.Event("FretsawApply")
    before = applies.getPerfInfo()
    ksp.solve(load, x)
    after = applies.getPerfInfo()
    # PETSc adds what a rank receives to what it sends, and every exchange here goes both ways.
    traffic = after["messageLength"] - before["messageLength"]
    sent = traffic / 2 / (after["count"] - before["count"])
    line = (
        f"{family}: {ksp.getIterationNumber()} iterations, set-up {seconds[0]:.2f} s, again"
        f" {seconds[1]:.2f} s, at most {max(mpi.allgather(sent)):.0f} bytes sent per rank and apply"
    )
    for each in (ksp, x, *first, *second):
        each.destroy()
    return line


if __name__ == "__main__":
    PETSc.Log.begin()
    PETSc.Options().insertString(
        "-ksp_type cg -ksp_norm_type natural -ksp_rtol 1e-8"
        " -pc_type python -pc_python_type petsc_fretsaw.PC"
    )
    for warm_up in ("inclusions", "contrast"):
        measure(warm_up, 3000)
    for name in sys.argv[2:] or gallery.FAMILIES:
        PETSc.Sys.Print(measure(name, int(sys.argv[1])))
