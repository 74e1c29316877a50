"""The columns of the tables of joints and bars: their names, and their units."""

import re
from typing import NamedTuple

from ..errors import FretsawError

# By column: its other spellings, and its powers of length and force.
_JOINTS = {
    "id": "joint node point no nr number name label nodeid jointid",
    "support": "supports fix fixed restraint",
}
_JOINTS |= {"group": "groups set", "x": "xcoord", "y": "ycoord", "z": "zcoord"}
for _axis in "xyz":
    _JOINTS |= {f"f{_axis}": f"p{_axis} load{_axis} force{_axis}", f"k{_axis}": f"spring{_axis}"}
    _JOINTS |= {
        f"settle{_axis}": f"d{_axis} settlement{_axis}",
        f"fix{_axis}": f"fixed{_axis} hold{_axis}",
    }
_BARS = {
    "id": "bar member element rod no nr number name label barid memberid elementid",
    "group": "groups set",
}
_BARS |= {"from": "start i node1 joint1 n1 nodei startnode fromnode startjoint fromjoint"}
_BARS |= {"to": "end j node2 joint2 n2 nodej endnode tonode endjoint tojoint"}
_BARS |= {
    "area": "a",
    "modulus": "e youngsmodulus elasticmodulus",
    "ea": "",
    "weight": "",
    "strain": "",
}
_IDLE = (
    "note notes comment comments remark remarks description length force stress ux uy uz rx ry rz"
)
_PER_CASE = ("fx", "fy", "fz", "settlex", "settley", "settlez", "weight", "strain")

_POWERS = {"area": (2, 0), "modulus": (-2, 1), "ea": (0, 1), "weight": (-1, 1)}
for _axis in "xyz":
    _POWERS |= {_axis: (1, 0), f"settle{_axis}": (1, 0), f"f{_axis}": (0, 1), f"k{_axis}": (-1, 1)}
_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
_FORCES = {"n": 1.0, "kn": 1e3, "mn": 1e6, "lbf": 4.4482216152605, "kip": 4448.2216152605}
_PRESSURES = {
    "pa": "n/m2",
    "kpa": "kn/m2",
    "mpa": "n/mm2",
    "gpa": "kn/mm2",
    "psi": "lbf/in2",
    "ksi": "kip/in2",
}


class Column(NamedTuple):
    name: str  # empty if it does not bear on the answer
    case: str
    unit: str


def _parse(title: str, spellings: dict[str, str]) -> Column | None:
    title, _, case = title.partition("@")
    unit = re.search(r"[(\[](.*?)[)\]]", title)
    word = re.sub(r"[(\[].*?[)\]]|[\W_]", "", title).lower() or "no" * ("#" in title)
    names = [name for name, others in spellings.items() if word in (name, *others.split())]
    if not names:
        return Column("", "", "") if word in _IDLE.split() or not title.strip() else None
    is_fit = not case or names[0] in _PER_CASE
    return Column(names[0], case.strip(), unit[1].strip() if unit else "") if is_fit else None


def read_header(cells: list[str]) -> tuple[str, list[Column]] | None:
    """The kind of table, "joint" or "bar", and its columns; None if this row is no header."""
    for kind, spellings, needed in (("joint", _JOINTS, {"x", "y"}), ("bar", _BARS, {"from", "to"})):
        columns = [_parse(each, spellings) for each in cells]
        known = [each for each in columns if each is not None]
        if needed <= {each.name for each in known}:
            for title in (
                title for title, each in zip(cells, columns, strict=True) if each is None
            ):
                raise FretsawError(
                    f"the column '{title[:40]}' is not known, and may change the answer: call it"
                    f" 'note', or one of {', '.join(spellings)}"
                )
            named = [each[:2] for each in known if each.name]
            if len(set(named)) < len(named):
                raise FretsawError("two columns mean the same: remove one")
            return kind, known
    return None


def conversions(columns: list[Column]) -> dict[Column, float]:
    """The factor that takes each column to the length unit of x and the force unit of the loads."""
    measured = [each for each in columns if each.name in _POWERS]
    if not any(each.unit for each in measured):
        return {}
    sizes = {each: _size(each) for each in measured}
    length = next(size for each, size in sizes.items() if each.name == "x")
    force = next((size for each, size in sizes.items() if each.name in ("fx", "fy", "fz")), 1.0)
    return {
        each: size / (length ** _POWERS[each.name][0] * force ** _POWERS[each.name][1])
        for each, size in sizes.items()
    }


def _size(column: Column) -> float:
    """In newtons and metres."""
    of_length, of_force = _POWERS[column.name]
    unit = re.sub(r"[\s^]", "", column.unit.replace("\u00b2", "2").replace("mN", "?")).lower()
    force, _, length = _PRESSURES.get(unit, unit).partition("/") if of_force else ("n", "", unit)
    is_square = length.endswith("2")
    length = length.removesuffix("2") or ("m" if of_length == 0 else "")
    if (
        force not in _FORCES
        or length not in _LENGTHS
        or is_square != (abs(of_length) == 2)
        or (of_length == 0 and "/" in unit)
    ):
        raise FretsawError(
            f"the column {column.name} has {f'the unit {column.unit!r}' if unit else 'no unit'}:"
            " give every column a unit that fits it, such as mm, mm2, kN or GPa, or give none"
        )
    return _FORCES[force] * _LENGTHS[length] ** of_length
