"""A rank's part of a symmetric matrix, in 2x2 blocks."""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints, indices
from ..parallel.halo import Halo


class Blocks(NamedTuple):
    """The lower triangle. A coupling is a block (i, j) with j < i, stored with joint i.

    Joints keep their global order: first the ghosts, which are the lower ranks' joints that own
    joints are coupled to, then the own. A ghost's row holds its couplings to other ghosts.
    """

    start: Ints
    column: Ints
    couplings: Floats  # (couplings, 2, 2)
    diagonal: Floats  # (joints, 2, 2); a joint with one row has a 1 for its second

    @property
    def joints(self) -> int:
        return len(self.diagonal)

    def rows(self) -> Ints:
        """The higher joint of each coupling."""
        return np.repeat(indices(self.joints), np.diff(self.start))


class Part(NamedTuple):
    """The blocks, and how they relate to PETSc's rows and to the other ranks."""

    blocks: Blocks
    joints: Halo
    couplings: Halo
    slot: Ints  # per own row: its place in a flat vector over the own joints
    first_row: int

    @property
    def aligned(self) -> bool:
        return len(self.slot) == 2 * self.joints.owned

    def own_slots(self) -> Ints | slice:
        """Where the own rows lie in a flat vector over all local joints."""
        first = 2 * self.joints.ghosts
        return slice(first, first + len(self.slot)) if self.aligned else first + self.slot

    def name_joints(self, chosen: Flags) -> str:
        """List the first few of all ranks' chosen joints, for a message. Collective."""
        team = self.joints.team
        own = np.flatnonzero(chosen[self.joints.ghosts :])
        rows = team.smallest(self.first_row + np.searchsorted(self.slot, 2 * own), 8)
        more = team.sum(len(own)) - len(rows)
        tail = f" and {more} more" if more else ""
        plural = "s" if len(rows) > 1 else ""
        row_list = ", ".join(map(str, rows))
        # Only rows split between ranks may lack a partner if joint j is to be row 2 j.
        inner = self.slot[1:-1] % 2 != (self.first_row + indices(len(self.slot))[1:-1]) % 2
        if team.any(inner.any()) or team.sum(len(self.slot)) % 2:
            return f"the joint{plural} at row{plural} {row_list}{tail}"
        joint_list = ", ".join(dict.fromkeys(str(row // 2) for row in rows))
        return f"joint{plural} {joint_list}{tail} (from row{plural} {row_list})"

    def destroy(self) -> None:
        self.joints.destroy()
        self.couplings.destroy()
