"""The columns of the tables of joints and bars: their names, and their units."""

import re
from typing import NamedTuple

from ...errors import FretsawError

# By column: its other spellings, and its powers of length and force.
_JOINTS = {
    "id": "joint node point no nr number name label nodeid jointid"
    " nodeno jointno nodenumber jointnumber",
    "support": "supports fix fixed restraint",
}
_JOINTS |= {"group": "groups set"}
for _axis in "xyz":
    _words = "coord", "coordinate", "pos", "position", "location"
    _JOINTS[_axis] = " ".join(f"{_axis}{word} {word}{_axis}" for word in _words)
    _JOINTS |= {f"f{_axis}": f"p{_axis} load{_axis} force{_axis}", f"k{_axis}": f"spring{_axis}"}
    _JOINTS |= {
        f"settle{_axis}": f"d{_axis} settlement{_axis}",
        f"fix{_axis}": f"fixed{_axis} hold{_axis}",
    }
_BARS = {
    "id": "bar member element rod no nr number name label barid memberid elementid"
    " barno memberno elementno barnumber membernumber elementnumber",
    "group": "groups set",
}
for _end, _words in (
    ("from", ("start", "i", "1", "a", "first")),
    ("to", ("end", "j", "2", "b", "second")),
):
    _BARS[_end] = f"{_words[0]} {_words[1]} n{_words[2]} " + " ".join(
        f"{thing}{word} {word}{thing}"
        for word in (_end, *_words)
        for thing in ("node", "joint", "point")
    )
_BARS |= {
    "area": "a sectionarea crosssectionarea crosssectionalarea",
    "modulus": "e youngsmodulus elasticmodulus modulusofelasticity",
    "ea": "axialstiffness",
    "weight": "",
    "strain": "",
}
_NOTES = "note notes comment comments remark remarks description".split()
_HARMLESS = {"joint": _NOTES, "bar": [*_NOTES, "length"]}  # the joints set the length
# Harmless only in a file of our results. Elsewhere they may be restraints, loads or a prestress.
RESULTS = {"joint": "ux uy uz rx ry rz".split(), "bar": ["force", "stress"]}
PER_CASE = ("fx", "fy", "fz", "settlex", "settley", "settlez", "weight", "strain")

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
    name: str  # "note" if it is harmless, "?" if it is not known, and empty without a title
    case: str
    unit: str
    title: str


def _parse(cell: str, kind: str, spellings: dict[str, str]) -> Column:
    title, _, case = cell.partition("@")
    units = re.findall(r"[(\[](.*?)[)\]]", title)
    word = re.sub(r"[(\[].*?[)\]]|[\W_]", "", title).lower() or "no" * ("#" in title)
    name = next((name for name, others in spellings.items() if word in (name, *others.split())), "")
    if not name:
        known = word if word in RESULTS[kind] else "note" if word in _HARMLESS[kind] else "?"
        return Column(known if cell else "", case.strip(), "", cell)
    unit = " ".join(each.strip() for each in units)
    is_fit = (not case or name in PER_CASE) and (
        name != "strain" or unit in ("", "-", "1", "m/m", "mm/mm", "in/in")
    )
    return Column(name if is_fit else "?", case.strip(), unit, cell)


def read_header(cells: list[str]) -> tuple[str, list[Column]] | None:
    """The kind of table, "joint" or "bar", and its columns; None if this row is no header."""
    for kind, spellings, needed in (("joint", _JOINTS, {"x", "y"}), ("bar", _BARS, {"from", "to"})):
        columns = [_parse(each, kind, spellings) for each in cells]
        if needed <= {each.name for each in columns}:
            return kind, columns
    return None


def known_columns(kind: str) -> str:
    if kind == "joint":
        return "joint, x, y, z, support, group, and fixx, fx, settlex, kx for any axis"
    return ", ".join(_BARS)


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
