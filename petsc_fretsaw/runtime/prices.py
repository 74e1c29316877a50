"""What each kind of work costs, in operations of a large front.

The prices are fixed, so that a choice repeats on any machine.
"""

from typing import NamedTuple


class Prices(NamedTuple):
    """Also amounts of these things. `benchmark.calibrate` fits the first six again."""

    arranging: float = 0  # a joint, in the layout and the ordering
    storing: float = 0  # an entry of a factor in single precision; half as much again in double
    paging: float = 0  # an entry beyond `LARGE`, in single precision; twice that in double
    substituting: float = 0  # any entry in one apply, likewise
    sweeping: float = 0  # an entry of a coupling, in the sweeps and the Krylov method's product
    updating: float = 0  # a row, in one iteration
    # An entry of a coupling, on a level that is coarsened:
    transferring: float = 0  # in each iteration
    projecting: float = 0  # for each matrix
    coarsening: float = 0  # for each plan
    sharing: float = 0  # an entry of the system between two ranks, which both wait for
    cycling: float = 0  # an entry of that system, in one iteration of GAMG
    repairing: float = 0  # an entry of a factor, to assemble and store it again
    modifying: float = 0  # an entry of a factor, on a changed spring's path


PRICES = Prices(
    arranging=25_000,
    storing=200,
    paging=400,
    substituting=20,
    sweeping=50,
    updating=800,
    transferring=110,
    projecting=300,
    coarsening=1500,
    sharing=6000,
    cycling=250,
    repairing=300,
    modifying=60,
)
LARGE = 2e7  # entries, from which single precision saves more than an iteration costs

# Prices that are multiples of other work.
RENEWING = {True: 0.1, False: 0.3}  # of `arranging`, which each matrix repeats: if exact, or sawn
LU = 4.0  # times the work of our Cholesky factor: it has two triangles, and pivots
KEEPING = 4  # iterations: a look at an old factor, and its first lost iterations
TOP_FRONTS = 0.25  # of a factor's work, which a change anywhere reaches
