"""Null modes of A: tell free pieces from mechanisms, and catch loads that excite either."""

from collections import Counter

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from scipy.sparse.csgraph import connected_components

from ..arrays import Flags, Floats, Ints
from ..matrix.blocks import Part
from .extended import Extended

_EXCITED = 1e-7  # the cosine between a load and a null mode
_DRIFT = 1e3 * np.finfo(float).eps


class Mechanisms:
    """Every method is collective."""

    def __init__(self, extended: Extended, part: Part) -> None:
        self.extended, self.part, self.team = extended, part, extended.team
        self._own = slice(part.joints.ghosts, part.blocks.joints)
        diagonal = part.blocks.diagonal[self._own][:, [0, 1], [0, 1]]
        self._diagonal = np.where(diagonal > 0, diagonal, diagonal.max(initial=0) or 1)
        self._forget()

    def _forget(self) -> None:
        self._explained = np.zeros(len(self.extended.pins))

    def describe(self, unsupported: Flags, rigid_motions: int) -> str | None:
        """A warning, unless every null mode is a rigid motion of a piece with no support.

        `unsupported` says, per local joint, that a translation of the truss loads it not at all.
        """
        piece = _label_pieces(self.part)
        pinned = piece[self.extended.joints_of(self.extended.pins)]
        modes = Counter(np.concatenate(self.team.gather(pinned)).tolist())
        labels = np.array(sorted(modes))
        own = piece[self._own]
        place = np.minimum(np.searchsorted(labels, own), len(labels) - 1)
        inside = labels[place] == own
        joints = self.team.sum(np.bincount(place[inside], minlength=len(labels)))
        held = inside & ~unsupported[self._own]
        supports = self.team.sum(np.bincount(place[held], minlength=len(labels)))
        counts = np.array([modes[label] for label in labels.tolist()])
        free = (supports == 0) & (joints > 1) & (counts <= rigid_motions)
        if free.all():
            return None
        moving = self._moving(np.isin(pinned, labels[~free]))
        return (
            f"the truss has a mechanism: {moving} can move without straining any bar. Add a bar or"
            " a support there. Until then, only loads that leave this motion alone can be solved."
            " (A part too slender or soft for double precision looks the same.)"
        )

    def check(self, load_norm: float, x: Floats) -> str | None:
        """After an extended solve: what is wrong, if the load did work on a null mode.

        Rounding in the Krylov method leaves some such work, which stays while the residual shrinks.
        So work that the previous call's load and result explain is let through.
        """
        extended = self.extended
        work = np.abs(extended.work.ravel()[extended.pins]) * extended.springs / extended.mode_norms
        excited = work > np.fmax(_EXCITED * load_norm, self._explained)
        if not self.team.any(excited.any()):
            motion_norm = np.sqrt(self.team.sum(np.sum(self._diagonal * x[self._own] ** 2)))
            self._explained = 2 * work + _DRIFT * motion_norm
            return None
        self._forget()
        return (
            "there is no equilibrium: the load drives a mechanism or an unsupported piece, in which"
            f" {self._moving(excited)} can move. Add a bar or a support there, or balance the load"
        )

    def load_norm(self, force: Floats) -> float:
        return float(np.sqrt(self.team.sum(np.sum(force[self._own] ** 2 / self._diagonal))))

    def _moving(self, chosen: Flags) -> str:
        self.extended.move_freely(chosen)
        motion = np.abs(self.extended.average()).max(axis=1, initial=0)
        return self.part.name_joints(motion > 1e-6 * self.team.max(motion.max(initial=0)))


def _label_pieces(part: Part) -> Ints:
    """Per local joint, the lowest global joint that couplings connect it to."""
    blocks, halo = part.blocks, part.joints
    present = blocks.couplings.any(axis=(1, 2))
    ends = blocks.rows()[present], blocks.column[present]
    graph = sp.coo_matrix((present[present], ends), (blocks.joints,) * 2)
    count, local = connected_components(graph, directed=False)
    label = halo.ids()
    while True:
        lowest = np.full(count, np.iinfo(np.int64).max)
        np.minimum.at(lowest, local, label)
        previous, label = label, halo.combine(lowest[local], MPI.MIN)
        if not halo.team.any((label != previous).any()):
            return label
