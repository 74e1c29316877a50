"""Local coordinate systems: rectangular, cylindrical and spherical. Angles are in degrees."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import FretsawError
from ...runtime.arrays import Floats


def _unit(vector: Floats) -> Floats:
    size = np.linalg.norm(vector)
    if not 0 < size < np.inf:
        raise FretsawError("the points that set a direction or a system coincide, or are in line")
    return vector / size


def _turned(degrees: float) -> tuple[float, float]:
    """The cosine and the sine, exact at right angles."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return (round(cosine), round(sine)) if degrees % 90 == 0 else (cosine, sine)


class System(NamedTuple):
    """A spherical system's coordinates are the radius, the angle from z, and the angle about z."""

    kind: str = "R"
    origin: Floats = np.zeros(3)
    axes: Floats = np.eye(3)  # in rows

    def place(self, coordinates: ArrayLike) -> Floats:
        a, b, c = local = np.asarray(coordinates, float)
        if self.kind == "C":
            local = np.array([*(a * np.array(_turned(b))), c])
        elif self.kind == "S":
            up, out = _turned(b)
            local = a * np.array([*(out * np.array(_turned(c))), up])
        return self.origin + local @ self.axes

    def directions(self, point: ArrayLike) -> Floats:
        """The three directions at a point, in rows."""
        if self.kind == "R":
            return self.axes
        offset, pole = np.asarray(point) - self.origin, self.axes[2]
        around = np.cross(pole, offset)
        on_axis = np.linalg.norm(around) <= 1e-12 * np.linalg.norm(offset)
        around = self.axes[1] if on_axis else _unit(around)
        if self.kind == "C":
            return np.array([np.cross(around, pole), around, pole])
        outward = _unit(offset) if offset.any() else pole
        return np.array([outward, np.cross(around, outward), around])


BASIC = System()


def about_z(kind: str, origin: Floats, on_z: Floats, in_xz: Floats | None = None) -> System:
    z = _unit(on_z - origin)
    toward = np.eye(3)[np.abs(z).argmin()] if in_xz is None else in_xz - origin
    y = _unit(np.cross(z, toward))
    return System(kind, origin, np.array([np.cross(y, z), y, z]))


def along_x(origin: Floats, on_x: Floats, in_xy: Floats) -> System:
    x = _unit(on_x - origin)
    z = _unit(np.cross(x, in_xy - origin))
    return System("R", origin, np.array([x, np.cross(z, x), z]))


def rotation(axis: Floats, degrees: float) -> Floats:
    """The matrix that turns row vectors about an axis."""
    unit, (cosine, sine) = _unit(axis), _turned(degrees)
    return (
        cosine * np.eye(3) - sine * np.cross(np.eye(3), unit) + (1 - cosine) * np.outer(unit, unit)
    )


def direction(start: Floats, end: Floats) -> Floats:
    return _unit(end - start)
