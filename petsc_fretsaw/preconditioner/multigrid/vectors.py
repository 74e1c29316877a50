"""Test vectors: a few motions that a cycle finds soft, and that the weights are then fitted to.

Locally a soft motion is linear, so weights that reproduce a few serve as well as those that
reproduce the coordinates. A round solves A X = D V by a few steps of CG on the whole block, which
finds the motions that the cycle is slow on. Everything here is collective.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats, aligned_zeros
from ...runtime.kernels.jit import kernel
from ...runtime.kernels.noise import uniform
from ..matrix.blocks import Part
from ..matrix.products import times_part
from ..matrix.rows import SOFT
from .cycle import Cycle
from .forecast import forecast

BLOCK = 4  # vectors: that all of them leave one motion nearly alone is too rare to count
_BED = 1e-7  # of the diagonal: a free body's motions then do not swamp all others


class Round(NamedTuple):
    motions: Floats  # on the own rows, and orthonormal in energy: each is as steep as the others
    iterations: float  # a forecast for the cycle that found them


def random_loads(cycle: Cycle, width: int) -> Floats:
    """Always the same ones. Each row has the variance of its scale."""
    loads = aligned_zeros(len(cycle.scale), width)
    _draw(cycle.scale, cycle.team.rank, loads)
    return loads


def respond(cycle: Cycle, loads: Floats, results: Floats | None = None) -> Floats:
    results = aligned_zeros(*loads.shape) if results is None else results
    cycle.apply(loads, results)
    return results


def soften(cycle: Cycle, part: Part, earlier: Floats | None, steps: int) -> Round | None:
    """From the `earlier` motions, or else from noise. None if the cycle or A is not definite."""
    scale = np.repeat(cycle.scale, BLOCK).reshape(-1, BLOCK)  # numpy is slow on short rows
    bed = _BED * scale

    def products(first: Floats, second: Floats) -> Floats:
        return cycle.team.sum(first.T @ second)

    def force_of(motions: Floats) -> Floats:
        force = times_part(part, motions)
        force += bed * motions
        return force

    motions = respond(cycle, noise := random_loads(cycle, BLOCK)) if earlier is None else earlier
    if (mix := _unit_mix(products(motions, noise if earlier is None else scale * motions))) is None:
        return None
    loads = scale * (motions := motions @ mix)
    found, left, norms = np.zeros(loads.shape), loads.copy(), []
    direction, force = motions, force_of(motions)
    is_later = earlier is not None  # those motions are then the first direction
    for step in range(1 - is_later, steps + 1):
        if step:
            turned = respond(cycle, left)
            norms.append(abs(np.trace(products(left, turned))) ** 0.5)
            if step > 1 - is_later:
                turned -= direction @ (mix @ mix.T @ products(force, turned))
            direction, force = turned, force_of(turned)
        if (mix := _unit_mix(products(direction, force))) is None:
            return None
        lengths = mix @ mix.T @ products(direction, left)
        found += direction @ lengths
        if step < steps:
            left -= force @ lengths
    if (mix := _unit_mix(products(found, loads))) is None:
        return None
    return Round(found @ mix, forecast(norms))


def _unit_mix(energies: Floats) -> Floats | None:
    """What makes motions with these products orthonormal."""
    if not np.isfinite(energies).all():
        return None
    values, mixes = np.linalg.eigh(energies + energies.T)
    if not values[0] > -(SOFT**0.5) * values[-1]:
        return None
    return mixes / np.sqrt(np.maximum(values, SOFT * values[-1]) / 2)


@kernel
def _draw(scale: Floats, rank: int, loads: Floats) -> None:
    for row in range(len(scale)):
        root = np.sqrt(scale[row])
        for column in range(loads.shape[1]):
            loads[row, column] = root * uniform((rank << 36) + BLOCK * row + column)
