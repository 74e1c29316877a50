"""Checks of a truss's description, with messages that name the joint or bar as the user does."""

import numpy as np
from numpy.typing import ArrayLike

from ...errors import FretsawError
from ...runtime.arrays import Flags, Floats, Ints

AXES = "xyz"


def numbers(values: ArrayLike, what: str) -> Floats:
    try:
        return np.array(values, float)
    except (TypeError, ValueError) as error:
        raise FretsawError(f"{what} must be a regular array of numbers: {error}") from None


def refuse_first(bad: Flags, labels: Ints, message: str) -> None:
    if bad.any():
        raise FretsawError(message.format(labels[bad.argmax()]))


def checked_points(joints: ArrayLike) -> Floats:
    points = numbers(joints, "joints")
    if points.ndim != 2 or points.shape[1] not in (2, 3) or len(points) == 0:
        raise FretsawError(
            f"joints must be rows of (x, y) or (x, y, z), not an array of shape {points.shape}"
        )
    return points


def checked_labels(labels: ArrayLike | None, count: int, name: str) -> Ints:
    """`name` is "joint" or "bar"."""
    if labels is None:
        return np.arange(count)
    given = np.array(labels)
    if given.shape != (count,) or given.dtype.kind not in "iuU":
        raise FretsawError(
            f"{name}_labels needs a whole number or a text for each of {count} {name}s"
        )
    distinct, times = np.unique(given, return_counts=True)
    refuse_first(times > 1, distinct, f"two {name}s are both called {{}}: rename one")
    return given


def checked_cells(cells: ArrayLike, name: str, width: int, joints: int) -> Ints:
    """`name` is "bar" or "triangle"."""
    given = numbers(cells, f"{name}s")
    if given.size == 0:
        given = given.reshape(0, width)
    if given.ndim != 2 or given.shape[1] != width:
        raise FretsawError(
            f"{name}s must be rows of {width} joints, not an array of shape {given.shape}"
        )
    bad = _out_of_range(given, joints)
    if bad.any():
        raise FretsawError(
            f"{name} {bad.any(axis=1).argmax()} names joint {given[bad][0]:g}, which is out of"
            f" range: joints are numbered 0 to {joints - 1}"
        )
    return given.astype(np.int64)


def checked_selection(chosen: ArrayLike, count: int, groups: dict[str, Ints], name: str) -> Ints:
    """One joint or bar, a list of them, a boolean mask over all, or the name of a group."""
    if isinstance(chosen, str) and chosen in groups:
        chosen = groups[chosen]
    elif isinstance(chosen, str) and not chosen.isdigit():
        known = f"choose from {', '.join(groups)}" if groups else "there is none"
        raise FretsawError(f"there is no group of {name}s called '{chosen}': {known}")
    given = numbers(chosen, f"{name}s").ravel()
    if np.asarray(chosen).dtype == bool:
        if len(given) != count:
            raise FretsawError(
                f"a mask needs a value for each of {count} {name}s, not {len(given)}"
            )
        return np.flatnonzero(given)
    bad = _out_of_range(given, count)
    if bad.any():
        raise FretsawError(
            f"{name} {given[bad][0]:g} is out of range: {name}s are numbered 0 to {count - 1}"
        )
    return given.astype(np.int64)


def _out_of_range(given: Floats, count: int) -> Flags:
    return ~((given >= 0) & (given < count) & (given == np.floor(given)))


def checked_vectors(
    values: ArrayLike, labels: Ints, dimension: int, what: str, mark: str
) -> Floats:
    """One vector for all the labelled joints, or one for each. `mark` is "f" for (fx, fy)."""
    given = numbers(values, f"a {what}")
    if given.shape not in ((dimension,), (len(labels), dimension)):
        parts = ", ".join(mark + axis for axis in AXES[:dimension])
        raise FretsawError(f"a {what} must be ({parts}), or {len(labels)} such rows")
    given = np.broadcast_to(given, (len(labels), dimension))
    bad = ~np.isfinite(given).all(axis=1)
    refuse_first(bad, labels, f"the {what} on joint {{}} is not finite: correct it")
    return given


def checked_directions(values: ArrayLike, labels: Ints, dimension: int) -> Floats:
    """Unit vectors, from an axis's letter or from vectors."""
    if isinstance(values, str):
        if values not in tuple(AXES[:dimension]):
            raise FretsawError(f"an axis is one of {', '.join(AXES[:dimension])}, not {values!r}")
        values = np.eye(dimension)[AXES.index(values)]
    given = checked_vectors(values, labels, dimension, "direction", "")
    size = np.abs(given).max(axis=1, initial=0)
    refuse_first(size == 0, labels, "the direction at joint {} is zero: give one that is not")
    given = given / size[:, None]
    return given / np.linalg.norm(given, axis=1, keepdims=True)


def per_bar(values: ArrayLike, labels: Ints, name: str) -> Floats:
    given = numbers(values, name)
    if given.shape not in ((), labels.shape):
        raise FretsawError(f"{name} must be one number, or one for each of the {len(labels)} bars")
    return np.broadcast_to(given, labels.shape).copy()


def checked_positive(values: ArrayLike, labels: Ints, name: str) -> Floats:
    given = per_bar(values, labels, name)
    what, column = ("a stiffness", "EA") if name == "ea" else (f"its {name} at a value", name)
    message = f"bar {{}} has {what} that is not positive and finite: correct its {column}"
    refuse_first(~((given > 0) & np.isfinite(given)), labels, message)
    return given


def check_geometry(points: Floats, bars: Ints, joint_labels: Ints, bar_labels: Ints) -> None:
    bad = ~np.isfinite(points).all(axis=1)
    refuse_first(bad, joint_labels, "joint {} is at NaN or infinity: move it")
    far = np.abs(points).max(axis=1) > 1e150
    refuse_first(far, joint_labels, "joint {} is too far away for double precision: move it")
    short = np.linalg.norm(points[bars[:, 0]] - points[bars[:, 1]], axis=1) == 0
    if short.any():
        i, j = joint_labels[bars[short.argmax()]]
        raise FretsawError(
            f"bar {bar_labels[short.argmax()]} has zero length: joints {i} and {j} coincide."
            " Merge or move them"
        )
    unused = np.bincount(bars.ravel(), minlength=len(points)) == 0
    refuse_first(unused, joint_labels, "joint {} is on no bar: connect it or remove it")
