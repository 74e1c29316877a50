"""The copies of joints that a choice of cuts makes."""

from typing import NamedTuple

from ..runtime.arrays import NONE, Ints, blank, indices, unset
from ..runtime.kernels.jit import kernel


class Copies(NamedTuple):
    """As in the paper, copy `i` is the original of joint `i`; further copies follow."""

    corners: Ints  # (faces, 3): the copy at each corner
    joint: Ints  # per copy
    label: Ints  # per copy: what its corners have in common; NONE if it has none


def number_copies(face_joints: Ints, labels: Ints, original: Ints) -> Copies:
    """One copy for each joint and label that meet at a corner.

    `original` gives the label of each joint's original copy, or NONE to take the first one met.
    """
    joints = len(original)
    room = joints + face_joints.size
    copies = Copies(blank(len(face_joints), 3), blank(room), blank(room))
    copies.joint[:joints], copies.label[:joints] = indices(joints), original
    count = _number(face_joints, labels, copies, unset(joints), blank(room))
    return Copies(copies.corners, copies.joint[:count].copy(), copies.label[:count].copy())


@kernel
def _number(face_joints: Ints, labels: Ints, copies: Copies, newest: Ints, older: Ints) -> int:
    count = len(newest)
    for f in range(len(face_joints)):
        for corner in range(3):
            joint, label = face_joints[f, corner], labels[f, corner]
            if copies.label[joint] == NONE:
                copies.label[joint] = label
            copy = joint
            if copies.label[joint] != label:
                copy = newest[joint]
                while copy != NONE and copies.label[copy] != label:
                    copy = older[copy]
                if copy == NONE:
                    copy, count = count, count + 1
                    copies.joint[copy], copies.label[copy] = joint, label
                    older[copy], newest[joint] = newest[joint], copy
            copies.corners[f, corner] = copy
    return count
