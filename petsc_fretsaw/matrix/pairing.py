"""Which rows belong to one joint.

Without a block size that is not given: supports may have taken single rows out, and PETSc's
default split may start a rank on a joint's second row. A joint's two rows reach the same joints,
so the best pairing of adjacent rows is the one with the most alike patterns. A wrong pairing is
slow, never wrong: its couplings are not bars, and so are not cut.
"""

import numpy as np

from ..arrays import Floats, Ints, blank, indices
from ..compiled.jit import kernel, step


def pair_rows(start: Ints, column: Ints, first_row: int, block_size: int) -> Ints:
    """The slot of each row: twice its joint, plus 1 for a joint's second row."""
    rows = len(start) - 1
    if block_size % 2 == 0:
        return indices(rows)
    slot = blank(rows)
    _match_rows(start, column, first_row, np.zeros(rows + 2), slot)
    return slot


@step
def _likeness(start: Ints, column: Ints, row: int) -> float:
    a, b, b_end = start[row], start[row + 1], start[row + 2]
    a_end, total, common = b, b_end - a, 0
    while a < a_end and b < b_end:
        left, right = column[a], column[b]
        common += left == right
        a += left <= right
        b += right <= left
    return (2 * common / max(total, 1)) ** 2


@step
def _same_pattern(start: Ints, column: Ints, row: int) -> bool:
    length = start[row + 1] - start[row]
    if length < 2 or start[row + 2] - start[row + 1] != length:
        return False
    differences = 0
    for at in range(start[row], start[row + 1]):
        differences |= column[at] ^ column[at + length]
    return differences == 0


@kernel
def _match_rows(start: Ints, column: Ints, first_row: int, best: Floats, slot: Ints) -> None:
    """A heaviest matching on the path of rows; `best[row]` is its weight from `row` on."""
    rows = len(slot)
    settled = False
    for row in range(rows - 2, -1, -1):
        even = (first_row + row) % 2 == 0
        if settled:
            weight, settled = 0.0, False
        elif _same_pattern(start, column, row):
            weight, settled = 1.0, even
        else:
            weight = _likeness(start, column, row)
        # Rows with nothing in common, such as a pin's, are paired as they stand.
        best[row] = max(best[row + 1], best[row + 2] + weight + (2e-3 if even else 1e-3))
    row = joint = 0
    while row < rows:
        slot[row] = 2 * joint
        if row + 1 < rows and best[row] > best[row + 1]:
            row += 1
            slot[row] = 2 * joint + 1
        row, joint = row + 1, joint + 1
