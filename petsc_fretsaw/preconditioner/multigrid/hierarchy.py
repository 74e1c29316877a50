"""The loop that builds the levels, and the round that adapts their weights.

A round builds a cycle, finds the motions that it leaves, and fits the weights to those. The first
starts from constants. The caller measures the result, and may ask for more.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...runtime.arrays import Floats
from .coarseners.coarsener import Source, Vectors
from .cycle import Cycle
from .grid import count_off
from .level import Level
from .vectors import BLOCK, soften

_SMALL_LEVEL = {2: 15_000, 3: 1_500}  # joints, whose factor is cheap beside the sweeps above
# Where a split level keeps more of a split mesh's links, the stiffness is uneven. Another then
# costs too many iterations, unless this one is so many times too large.
_UNEVEN, _FACTORABLE = 0.33, 8
_ROUGH = 0.5  # likewise, under weights that are not fitted: such a level is not worth its factor
_FAST = 20  # iterations, as with a mass or a scalar field: a fit could not save what it costs
_STEPS = 4  # in the first round. A later one is for a hard case, and takes twice as many


class Limits(NamedTuple):
    least: int = 1  # levels, however small the model
    most: int = 25
    coarsest_rows: int | None = None  # None: as many as are cheap to factor


# From one depth to another, around the caller's solver for the last; None if it is not definite.
CycleOf = Callable[[int, int], Cycle | None]


def build_levels(top: Level, limits: Limits, cycle_of: CycleOf) -> list[Level]:
    """Coordinates and their like are test vectors that come free. Collective."""
    if limits.least > 1 or is_large(top, limits):
        _follow_grid(top)
    if _is_to_shrink(home := _home(top, limits), limits):
        if home is not top and home.elements() is None:
            _follow_grid(home)
        adapt(top, limits, cycle_of, is_first=True)
    return _descend(top, limits)


def _follow_grid(level: Level) -> None:
    is_plain = level.fine.vectors.source is Source.NONE and level.translations() is None
    if is_plain and (indices := count_off(level.fine)) is not None:
        level.follow(Vectors(indices, Source.GRID))


def adapt(top: Level, limits: Limits, cycle_of: CycleOf, is_first: bool = False) -> bool:
    """One round. Returns whether the weights have changed. Collective."""
    home = _home(top, limits)
    part, depth, (fields, source) = home.part, len(home.made_by), home.fine.vectors
    if home.fine.vectors.is_exact or (last := len(_descend(top, limits)) - 1) == depth:
        return False
    if (cycle := cycle_of(depth, last)) is None:
        return False
    factors = 1.0 if (found := home.translations()) is None else found[:, :, None]
    earlier: Floats | None = None
    if source is Source.MOTIONS:
        earlier = (fields.reshape(-1, part.b, BLOCK) * factors).reshape(-1, BLOCK)[part.own_slots()]
    with cycle.cleanup:
        softened = soften(cycle, part, earlier, _STEPS * (2 - is_first))
    if softened is None or (is_first and softened.iterations < _FAST):
        return False
    fields = (part.by_joint(softened.motions) / factors).reshape(-1, part.b * BLOCK)
    home.follow(Vectors(fields, Source.MOTIONS))
    return True


def _home(top: Level, limits: Limits) -> Level:
    """Of the test vectors: the coarsest level that has only exact weights above it."""
    *above, last = top.stack(min(top.element_depth(), limits.most - 1))
    for level in above:
        if level.fine.vectors.source is Source.MOTIONS or (
            (way := level.elements()) and way.is_guess
        ):
            return level
    return last


def is_large(level: Level, limits: Limits, allowance: float = 1) -> bool:
    joints, b, dimension = level.free_joints(), level.part.b, level.fine.dimension
    if limits.coarsest_rows is not None:
        return joints * b > limits.coarsest_rows
    return joints * max(b / dimension, 1) > allowance * _SMALL_LEVEL[dimension]


def _is_to_shrink(level: Level, limits: Limits, allowance: float = 1) -> bool:
    count = len(level.made_by) + 1
    return count < limits.most and (
        bool(level.elements()) or count < limits.least or is_large(level, limits, allowance)
    )


def _descend(top: Level, limits: Limits) -> list[Level]:
    stack, allowance = [top], 1.0
    while _is_to_shrink(last := stack[-1], limits, allowance) and (below := last.below()):
        if below.is_split and below.fine.vectors.source is Source.NONE:
            allowance = _ROUGH
        elif last.fine.is_mesh and last.is_split and below.links() > _UNEVEN * last.links():
            allowance = _FACTORABLE
        stack.append(below)
    return stack
