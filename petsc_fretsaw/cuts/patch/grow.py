"""Round patches of faces: the Voronoi cells, in the rigidity graph, of closely packed seeds."""

import numpy as np

from ...arrays import NONE, Ints, blank, unset
from ...compiled.jit import kernel, step, wide
from ...compiled.simd import index_at
from ...topology.faces import Faces

_FAR = 1 << 30
_SAMPLES = 9
_BALL_PER_CELL = 3  # a ball that just reaches the neighbouring seeds covers about three cells
_FACES_PER_SQUARE_RADIUS = 1.5  # in a ball of an unbounded lattice


def grow_patches(faces: Faces, faces_per_patch: int) -> Ints:
    """The patch of each face. Each patch is connected in the rigidity graph."""
    count = len(faces.joints)
    patch = unset(count)
    if count:
        distance, queue = np.full(count, _FAR, np.int32), blank(count)
        radii, ball = blank(_SAMPLES), _BALL_PER_CELL * faces_per_patch
        _sample_radii(faces.ring, ball, distance, patch, queue, radii)
        # Samples near the boundary overstate the radius, so take a low one.
        radius = max(int(np.sort(radii)[_SAMPLES // 3]), 1)
        # In a strip, as ranks often own, they all do; and long, thin patches cost iterations.
        # A part of a ball or two is too small to gain from more cuts.
        if count > 2 * ball:
            radius = min(radius, round((ball / _FACES_PER_SQUARE_RADIUS) ** 0.5))
        _pack_seeds(faces.ring, radius, distance, patch, queue, blank(count), np.zeros(count, bool))
        _file_teeth(faces.ring, patch)
    return patch


@step
def _claim(
    ring: Ints,
    seed: int,
    label: int,
    limits: tuple[int, int],
    distance: Ints,
    patch: Ints,
    queue: Ints,
) -> int:
    """Give `label` to the faces nearer to this seed than to any other, up to a radius and count.

    A face that is claimed passes the claim on to all that were reached through it, so the patches
    it is taken from stay connected.
    """
    radius, most = limits
    queue[0], distance[seed], patch[seed] = seed, 0, label
    head, tail = 0, 1
    while head < tail and tail < most:
        f = index_at(queue, head)
        head += 1
        further = index_at(distance, f) + 1
        if further > radius:
            break
        for side in range(3 * f, 3 * f + 3):
            other = index_at(ring, side)
            while other != side:
                g = np.uint32(other) // np.uint32(3)
                if distance[g] > further:
                    distance[g], patch[g], queue[np.uint32(tail)] = further, label, g
                    tail += 1
                other = index_at(ring, other)
    return tail


@kernel
def _sample_radii(
    ring: Ints, size: int, distance: Ints, patch: Ints, queue: Ints, radii: Ints
) -> None:
    for sample in range(len(radii)):
        seed = int(((sample + 1) * 0.6180339887) % 1.0 * len(distance))
        reached = _claim(ring, seed, seed, (size, size), distance, patch, queue)
        radii[sample] = distance[queue[reached - 1]] if reached >= size else int(2 * np.sqrt(size))
        for k in range(reached):
            distance[queue[k]], patch[queue[k]] = _FAR, NONE


@kernel
def _pack_seeds(
    ring: Ints, radius: int, distance: Ints, patch: Ints, queue: Ints, rim: Ints, on_rim: Ints
) -> None:
    """Take each seed from the rim of what is covered so far, the oldest part first."""
    patches = head = tail = wide(0)
    for root in range(len(patch)):
        if patch[root] != NONE:
            continue
        rim[tail], distance[root] = root, radius
        tail += 1
        while head < tail:
            seed = wide(rim[head])
            head += 1
            if distance[seed] < radius:
                continue
            reached = _claim(ring, seed, patches, (radius, _FAR), distance, patch, queue)
            patches += 1
            for k in range(reached - 1, 0, -1):
                if distance[queue[k]] < radius:
                    break
                if not on_rim[queue[k]]:
                    rim[tail], on_rim[queue[k]] = queue[k], True
                    tail += 1


@kernel
def _file_teeth(ring: Ints, patch: Ints) -> None:
    """Hand over each face that has two sides on one other patch, which shortens the interface."""
    for f in range(len(patch)):
        a, b, c = ring[3 * f], ring[3 * f + 1], ring[3 * f + 2]
        first, second, third = patch[a // 3], patch[b // 3], patch[c // 3]
        most = first if first in (second, third) else second if second == third else patch[f]
        # With one neighbour at most left behind, the face cannot have held its patch together.
        if most != patch[f] and ring[a] // 3 == ring[b] // 3 == ring[c] // 3 == f:
            patch[f] = most
