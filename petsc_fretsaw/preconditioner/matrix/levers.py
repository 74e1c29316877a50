"""T, which carries a rigid joint's motion along a span d: u + theta x d, and theta.

Row `at` of `spans` holds d, and `arm` is its length. With an arm of one there is no lever, and T is
the identity.
"""

from typing import Any

from ...runtime.kernels.lanes import DOUBLE, FUSED, Emitted, from_entries, instruction, read_lanes
from ...runtime.kernels.tiles import Tile

# The entries of T off its diagonal, by the dimension: row, column, sign, and the axis of d.
_ENTRIES = {
    2: [(0, 2, -1, 1), (1, 2, 1, 0)],
    3: [(r, 3 + (r + k) % 3, 3 - 2 * k, (r - k) % 3) for r in range(3) for k in (1, 2)],
}


def _times(builder: Any, tile: Tile, spans: Any, at: Any, arm: int, transposed: bool) -> Tile:
    """Each row gains at most two others, so two products of whole tiles serve."""
    if arm == 1:
        return tile.lanes
    span = Emitted(builder, read_lanes(builder, spans, builder.mul(at, at.type(arm)), arm), 1, arm)
    (d,) = span.entries()
    factors = from_entries(builder, [[*d, *map(builder.fneg, d), DOUBLE(0)]])
    gains: list[list[tuple[int, int]]] = [[] for _ in range(tile.rows)]
    for row, column, sign, axis in _ENTRIES[arm]:
        to, source = (column, row) if transposed else (row, column)
        gains[to].append((source, axis + arm * (sign < 0)))
    total, width = tile.lanes, range(tile.columns)
    for k in range(2):
        chosen = [each[k] if k < len(each) else (row, 2 * arm) for row, each in enumerate(gains)]
        rows = tile.pick(source * tile.columns + c for source, _ in chosen for c in width)
        by = Emitted(builder, factors, 1, 2 * arm + 1).pick(f for _, f in chosen for _ in width)
        total = builder.fadd(total, builder.fmul(rows, by, flags=FUSED), flags=FUSED)
    return total


@instruction(lambda tile, *_: (tile.rows, tile.columns))
def carry_motion(builder: Any, tile: Tile, spans: Any, at: Any, arm: int) -> Tile:
    """T times the tile."""
    return _times(builder, tile, spans, at, arm, False)


@instruction(lambda tile, *_: (tile.rows, tile.columns))
def carry_force(builder: Any, tile: Tile, spans: Any, at: Any, arm: int) -> Tile:
    """T^T times the tile."""
    return _times(builder, tile, spans, at, arm, True)
