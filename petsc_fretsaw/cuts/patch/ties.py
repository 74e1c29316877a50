"""The joints at which patches stay tied: corners, and a few along each interface."""

import numpy as np

from ...arrays import NONE, Flags, Ints, blank, indices, tally, unset
from ...compiled.jit import kernel, step, wide
from ...parallel.halo import Halo
from ...topology.faces import Faces
from ...topology.graph import Graph, graph_of
from ..copies import Cuts, number_copies
from .grow import grow_patches

# An interface gets one more tie for each so many joints. The longest gap sets the iterations.
_SPACING = 8


def patch_cuts(faces: Faces, face_total: Ints, whole: Flags, halo: Halo, size: int) -> Cuts:
    """Cut into patches of about `size` joints. `face_total` counts each bar's faces on all ranks.

    Two patches that share a bar get two uncut joints in common, which makes them rigid together.
    """
    joints = len(whole)
    # Crossed braces double the faces per joint, but hardly change the joints per patch.
    in_faces = max(np.count_nonzero(faces.per_bar), 1)
    faces_per_joint = max(2.0, 4.5 * len(faces.joints) / in_faces - 1)
    patch = grow_patches(faces, int(size * faces_per_joint))
    copies = number_copies(faces.joints, patch[:, None], unset(joints))
    patches_at = halo.combine(tally(copies.joint[copies.label != NONE], joints))
    uncut = (patches_at > 2) | whole

    ends = blank(len(face_total), 2)
    ends = ends[: _list_interface_bars(faces, face_total, patch, ends)]
    on_interface = np.flatnonzero(halo.anywhere(tally(ends, joints) > 0))
    hinge = patches_at > 1
    hinge[on_interface] = False

    number = unset(joints)
    number[on_interface] = indices(len(on_interface))
    interface = graph_of(len(on_interface), number[ends])
    corner = uncut[on_interface]
    tied = np.zeros(len(corner), bool)
    _tie_interfaces(interface, corner, tied, unset(len(corner)), blank(len(corner)))
    uncut[on_interface[tied]] = True
    return Cuts(copies, copies.label, halo.anywhere(uncut | hinge))


@kernel
def _list_interface_bars(faces: Faces, face_total: Ints, patch: Ints, ends: Ints) -> int:
    found = 0
    for bar in range(len(face_total)):
        first = faces.first_side[bar]
        if first == NONE:
            continue
        f, split = first // 3, faces.per_bar[bar] < face_total[bar]
        side = faces.ring[first]
        while side != first:
            split |= patch[side // 3] != patch[f]
            side = faces.ring[side]
        if split:
            ends[found, 0] = faces.joints[f, (first + 1) % 3]
            ends[found, 1] = faces.joints[f, (first + 2) % 3]
            found += 1
    return found


@step
def _walk(interface: Graph, corner: Flags, origin: int, mark: int, seen: Ints, queue: Ints) -> int:
    """List, nearest first, the joints that the interface links to `origin` without a corner."""
    queue[0], seen[origin] = origin, mark
    head, tail = 0, 1
    while head < tail:
        joint = queue[head]
        head += 1
        for slot in range(interface.start[joint], interface.start[joint + 1]):
            other = interface.neighbour[slot]
            if seen[other] != mark and not corner[other]:
                seen[other], queue[tail] = mark, other
                tail += 1
    return tail


@kernel
def _tie_interfaces(interface: Graph, corner: Flags, tied: Flags, seen: Ints, queue: Ints) -> None:
    for origin in range(len(corner)):
        if corner[origin] or seen[origin] != NONE:
            continue
        length = _walk(interface, corner, origin, 2 * origin, seen, queue)
        length = _walk(interface, corner, wide(queue[length - 1]), 2 * origin + 1, seen, queue)
        ties = 1 + length // _SPACING
        for tie in range(1, ties + 1):
            tied[queue[tie * length // (ties + 1)]] = True
        for end in (queue[0], queue[length - 1]):
            at_corner = False
            for slot in range(interface.start[end], interface.start[end + 1]):
                at_corner |= corner[interface.neighbour[slot]]
            # An interface that stops short of a corner has reached the boundary.
            tied[end] |= not at_corner
