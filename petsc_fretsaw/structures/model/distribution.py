"""Which rank owns which joints."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ...preconditioner.matrix.joints import find_joints
from ...runtime.arrays import Floats, Ints, offsets
from ...runtime.metis import metis
from ...runtime.ranks.team import Team
from .assembly import to_petsc

_LEAST = 100  # joints to a rank: with fewer, any split will do


class Distribution(NamedTuple):
    """Place `k` in the matrix has the user's item `order[k]`. This rank has the places `own`."""

    comm: PETSc.Comm
    order: Ints
    own: range

    @property
    def mine(self) -> Ints:
        return self.order[self.own.start : self.own.stop]

    def places(self) -> Ints:
        """Of the user's items."""
        return self.in_users_order(np.arange(len(self.order)))

    def in_users_order(self, values: Floats) -> Floats:
        """From all places."""
        result = np.empty_like(values)
        result[self.order] = values
        return result


def in_order(count: int, comm: PETSc.Comm | None) -> Distribution:
    comm = PETSc.COMM_WORLD if comm is None else PETSc.Comm(comm)
    own = range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
    return Distribution(comm, np.arange(count), own)


def by_coordinates(points: Floats, comm: PETSc.Comm | None) -> Distribution:
    """Compact parts, by recursive bisection. Every rank finds the same."""
    result = in_order(len(points), comm)
    ranks, spans = result.comm.size, [(0, result.comm.size)]
    while spans:
        low, high = spans.pop()
        members = result.order[len(points) * low // ranks : len(points) * high // ranks]
        if high - low > 1 and len(members):
            middle = (low + high) // 2
            along = points[members, np.ptp(points[members], axis=0).argmax()]
            members[:] = members[np.argsort(along, kind="stable")]
            spans += [(low, middle), (middle, high)]
        else:
            members.sort()  # the user's order usually keeps neighbours near in memory
    return result


def by_pattern(matrix: sp.csr_matrix, comm: PETSc.Comm) -> Distribution:
    """Of rows, with each joint's together. Collective."""
    team, owner = Team(comm), None
    with team.together():
        if team.rank == 0:
            owner = _owners(matrix, team.size)
    owner = team.mpi.bcast(owner)
    starts = offsets(np.bincount(owner, minlength=team.size), np.int64)
    return Distribution(comm, np.argsort(owner, kind="stable"), range(*starts[team.rank :][:2]))


def _owners(matrix: sp.csr_matrix, ranks: int) -> Ints:
    whole = to_petsc(matrix, PETSc.COMM_SELF)
    start, column = (each.astype(PETSc.IntType) for each in (matrix.indptr, matrix.indices))
    b, slot = find_joints(start, column, whole, Team(PETSc.COMM_SELF), lambda: None)
    whole.destroy()
    joint, library = slot // b, metis()
    count = int(joint[-1]) + 1
    if library is None or count < _LEAST * ranks:
        return joint.astype(np.int64) * ranks // count
    entries = matrix.tocoo()
    high, low = joint[entries.row], joint[entries.col]
    links = sp.csr_matrix((high > low, (high, low)), (count, count))
    links.eliminate_zeros()
    links = (links + links.T).tocsr()
    graph = (each.astype(library.zero_copy_dtype()) for each in (links.indptr, links.indices))
    return np.array(library.part_graph(ranks, library.CSRAdjacency(*graph))[1])[joint]
