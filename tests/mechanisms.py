"""Switch each mechanism off in turn, and time what needs it. docs/mechanisms.md has the results.

python tests/mechanisms.py [NAME...]
"""

import sys
import warnings
from contextlib import ExitStack
from importlib import import_module

import numpy as np
import pytest
from petsc4py import PETSc

from petsc_fretsaw import gallery
from petsc_fretsaw.runtime.ranks.team import Team
from petsc_fretsaw.structures.benchmark.measure import measure
from petsc_fretsaw.structures.benchmark.replay import recorded, replay
from petsc_fretsaw.structures.gallery.simulations import SIMULATIONS

CAP = 15  # seconds


def nothing(*_):
    return None


def no_lines(part, rows, points):
    levels = import_module("petsc_fretsaw.preconditioner.levels.coarsening")
    keeping = import_module("petsc_fretsaw.preconditioner.levels.interpolation").keeping
    return keeping(np.ones(part.joints.owned, bool), part.joints), levels.NO_CLUSTERS


# The structure, its joints, and the name to replace. Names are under `preconditioner`.
OFF = {
    "thinned level": ("solid", 50_000, "methods.problem.by_thinning", nothing),
    "lines": ("slab", 20_000, "methods.problem.lines_of", no_lines),
    "corners": ("casting", 20_000, "levels.coarsening.find_corners", lambda part, *_: no_lines(part, 0, 0)[0]),
    "clusters": ("casting", 20_000, "levels.coarsening.add_strong_clusters", lambda _, given: given),
    "penalty solve": ("bonded", 20_000, "links.continuum._MOST_PENALISED", 0),
    "mending": ("inclusions", 200_000, "setup.numeric._harmful", nothing),
    "districts": ("octet", 300_000, "cuts.patch.partition._LEAST_DISTRICTS", np.inf),
    "single precision": ("irregular", 400_000, "methods.patch.Patch.storages", None),
    "METIS": ("strut", 15_000, "..cholesky.ordering.choice._PER_NODE", np.inf),
    "forecast of locking": ("wall", 30_000, "setup.costs._LOCKING", 0),
    "keeping": ("twist", 2_500, "setup.ledger._KEEPING", np.inf),
    "modification": ("breaking", 60_000, "..cholesky.numeric._modified", nothing),
    "repair": ("crack", 35_000, "setup.series._LOCAL", 0),
    "buying": ("waves", 60_000, "setup.ledger.Ledger.purchase", nothing),
    "shortcuts in CG": ("waves", 60_000, "host.solve._THROUGH_THE_PC", ()),
}  # fmt: skip


def timer(name, joints, cleanup):
    if name in SIMULATIONS:
        simulation = SIMULATIONS[name][0](joints)
        recording = cleanup.enter_context(recorded(simulation, Team(PETSc.COMM_WORLD)))
        return lambda: replay("auto", recording, 4 * CAP)
    make = gallery.make if name in gallery.TRUSSES else gallery.structure
    matrix, load = make(name, joints).assemble()
    cleanup.callback(matrix.destroy)
    return lambda: measure("auto", matrix, load, CAP)


def compare(mechanism):
    name, joints, target, value = OFF[mechanism]
    inner = target[2:] if target[0] == "." else f"preconditioner.{target}"
    if mechanism == "single precision":
        value = import_module("petsc_fretsaw.preconditioner.methods.patch").Patch.storages[1:]
    with ExitStack() as cleanup:
        timed = timer(name, joints, cleanup)
        on = timed()
        cleanup.enter_context(pytest.MonkeyPatch.context()).setattr(f"petsc_fretsaw.{inner}", value)
        off = timed()
    ratio = f"{'over ' * (off.status != 'converged')}{off.seconds / on.seconds:.1f}"
    return f"| {mechanism} | `{name}`, {joints:,} | {on.iterations} | {off.iterations} | {ratio} |"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for each in sys.argv[1:] or OFF:
        print(compare(each), flush=True)
