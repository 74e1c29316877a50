"""Checks of a truss's description, with messages that name the joint or bar."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Flags, Floats, Ints
from ..errors import FretsawError
from ..topology.rigidity import components


def numbers(values: ArrayLike, what: str) -> Floats:
    try:
        return np.array(values, float)
    except (TypeError, ValueError) as error:
        raise FretsawError(f"{what} must be a regular array of numbers: {error}") from None


def refuse_first(bad: Flags, message: str) -> None:
    if bad.any():
        raise FretsawError(message.format(int(bad.argmax())))


def checked_points(joints: ArrayLike) -> Floats:
    points = numbers(joints, "joints")
    if points.ndim != 2 or points.shape[1] != 2 or len(points) == 0:
        raise FretsawError(f"joints must be rows of (x, y), not an array of shape {points.shape}")
    refuse_first(~np.isfinite(points).all(axis=1), "joint {} is at NaN or infinity: move it")
    return points


def checked_cells(cells: ArrayLike, name: str, width: int, joints: int) -> Ints:
    """`name` is "bar" or "triangle"."""
    given = numbers(cells, f"{name}s")
    if given.size == 0:
        given = given.reshape(0, width)
    if given.ndim != 2 or given.shape[1] != width:
        raise FretsawError(
            f"{name}s must be rows of {width} joints, not an array of shape {given.shape}"
        )
    bad = _not_joints(given, joints)
    if bad.any():
        raise FretsawError(
            f"{name} {bad.any(axis=1).argmax()} names joint {given[bad][0]:g}, which is out of"
            f" range: joints are numbered 0 to {joints - 1}"
        )
    return given.astype(np.int64)


def checked_selection(chosen: ArrayLike, joints: int) -> Ints:
    """One joint, a list of them, or a boolean mask over all."""
    given = numbers(chosen, "joints").ravel()
    if np.asarray(chosen).dtype == bool:
        if len(given) != joints:
            raise FretsawError(
                f"a mask needs a value for each of {joints} joints, not {len(given)}"
            )
        return np.flatnonzero(given)
    bad = _not_joints(given, joints)
    if bad.any():
        raise FretsawError(
            f"joint {given[bad][0]:g} is out of range: joints are numbered 0 to {joints - 1}"
        )
    return given.astype(np.int64)


def _not_joints(given: Floats, joints: int) -> Flags:
    return ~((given >= 0) & (given < joints) & (given == np.floor(given)))


def check_bars(points: Floats, bars: Ints) -> None:
    short = (points[bars[:, 0]] == points[bars[:, 1]]).all(axis=1)
    if short.any():
        i, j = bars[short.argmax()]
        raise FretsawError(
            f"bar {short.argmax()} has zero length: joints {i} and {j} coincide. Merge or move them"
        )
    unused = np.bincount(bars.ravel(), minlength=len(points)) == 0
    refuse_first(unused, "joint {} is on no bar: connect it or remove it")


def checked_stiffness(ea: ArrayLike, bars: int) -> Floats:
    given = numbers(ea, "ea")
    if given.shape not in ((), (bars,)):
        raise FretsawError(f"ea must be one number, or one for each of the {bars} bars")
    given = np.broadcast_to(given, bars).copy()
    bad = ~((given > 0) & np.isfinite(given))
    refuse_first(bad, "bar {} has a stiffness that is not positive and finite: correct its EA")
    return given


def check_supports(points: Floats, bars: Ints, held: Flags) -> None:
    """Each connected piece must be held against both translations and its rotation."""
    piece = components(len(points), bars)
    count = piece.max() + 1
    spread = np.zeros(count)
    holds = np.zeros((count, 2), bool)
    for axis in range(2):
        # Two holds along an axis stop the rotation if they are offset across it.
        where = np.flatnonzero(held[:, axis])
        low, high = np.full(count, np.inf), np.full(count, -np.inf)
        np.minimum.at(low, piece[where], points[where, 1 - axis])
        np.maximum.at(high, piece[where], points[where, 1 - axis])
        holds[piece[where], axis] = True
        spread = np.maximum(spread, high - low)
    free = np.column_stack([~holds, spread <= 1e-12 * np.ptp(points, axis=0).max()])
    if free.any():
        loose = free.any(axis=1).argmax()
        motion = ("move along x", "move along y", "rotate")[free[loose].argmax()]
        raise FretsawError(
            f"too few supports: the piece with joint {(piece == loose).argmax()} can {motion}."
            " Give it two pins, or a pin and a roller"
        )
