"""A model from tables of joints and of bars, in one CSV file or two."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..errors import FretsawError
from .columns import Column, conversions, read_header
from .draft import AXES, Case, Draft, Names, as_labels
from .sheets import Numbers, from_text, read_rows

_TEXTS = ("", "id", "from", "to", "group", "support", "fixx", "fixy", "fixz")
_SUPPORTS = {
    "pin": "xyz",
    "pinned": "xyz",
    "fixed": "xyz",
    "free": "",
    "none": "",
    "-": "",
    "0": "",
}
_FLAGS = dict.fromkeys(("1", "yes", "y", "true", "x"), True)
_FLAGS |= dict.fromkeys(("", "0", "no", "n", "false", "-"), False)


@dataclass
class _Table:
    path: Path
    line: int
    columns: list[Column]
    rows: list[tuple[int, list[str]]] = field(default_factory=list)
    read_number: Callable[[str], float] = float

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except FretsawError as error:
            raise FretsawError(f"{self.path}, line {self.line}: {error}") from None

    def find(self, name: str, case: str = "") -> Column | None:
        return next((each for each in self.columns if each[:2] == (name, case)), None)

    def values(self, column: Column, read: Callable[[str], Any]) -> list[Any]:
        k, values = self.columns.index(column), []
        with self.reading():
            for line, cells in self.rows:
                self.line = line
                values.append(read(cells[k]))
        return values


def read_tables(paths: list[Path], mark: str | None) -> Draft:
    tables: dict[str, _Table] = {}
    for path in paths:
        _find_tables(path, mark, tables)
    for kind, header in (("joint", "joint, x, y"), ("bar", "from, to")):
        if kind not in tables or not tables[kind].rows:
            raise FretsawError(
                f"{paths[0]} has no table of {kind}s: add one under the header '{header}', or give"
                " the second file with --bars"
            )
    return _Reader(tables["joint"], tables["bar"]).read()


def _find_tables(path: Path, mark: str | None, tables: dict[str, _Table]) -> None:
    rows, separator = read_rows(path)
    found: list[_Table] = []
    for line, cells in rows:
        with _Table(path, line, []).reading():
            is_worded = sum(each[:1].isalpha() for each in cells) > 1
            header = read_header(cells) if is_worded and not cells[0][:1].isdigit() else None
            if header is not None:
                if header[0] in tables:
                    raise FretsawError(f"this is a second table of {header[0]}s: join the two")
                found.append(tables.setdefault(header[0], _Table(path, line, header[1])))
            elif found and not _is_title(cells):
                width = len(found[-1].columns)
                if any(cells[width:]):
                    raise FretsawError("the row has more cells than the header: quote its commas")
                found[-1].rows.append((line, cells + [""] * (width - len(cells))))
    cells_of_numbers = (
        cells[k]
        for table in found
        for k, column in enumerate(table.columns)
        if column.name not in _TEXTS
        for _, cells in table.rows
    )
    with _Table(path, rows[0][0] if rows else 1, []).reading():
        numbers = Numbers(cells_of_numbers, separator, mark)
    for table in found:
        table.read_number = numbers


def _is_title(cells: list[str]) -> bool:
    """A comment, or words alone in a row. Any joint or bar needs two cells."""
    filled = [each for each in cells if each]
    is_comment = filled[0].startswith("# ")
    return is_comment or (len(filled) == 1 and filled[0][:1].isalpha() and filled[0].count(",") < 2)


def _label(cell: str) -> int | str:
    if not cell:
        raise FretsawError("a name or number is missing: fill it in")
    digits = cell.partition(".")[0] if cell.endswith((".0", ".00")) else cell
    is_number = digits.isascii() and digits.isdigit() and len(digits) < 19
    return int(digits) if is_number and digits == str(int(digits)) else from_text(cell)


def _held_axes(cell: str) -> str:
    word = "".join(cell.lower().replace(",", "").split())
    axes = _SUPPORTS.get(word, word)
    if axes.strip("xyz"):
        raise FretsawError(
            f"the support '{cell[:40]}' is not clear: write pin, or the held axes, as xy"
        )
    return axes


def _flag(cell: str) -> bool:
    if cell.lower() not in _FLAGS:
        raise FretsawError(f"'{cell[:40]}' is neither yes nor no: write 1 or 0")
    return _FLAGS[cell.lower()]


class _Reader:
    def __init__(self, joints: _Table, bars: _Table) -> None:
        self.joints, self.bars = joints, bars
        with joints.reading():
            self._factors = conversions(joints.columns + bars.columns)

    def _numbers(
        self, table: _Table, name: str, case: str = "", blank: bool = True
    ) -> Floats | None:
        """With `blank`, an empty cell is zero."""
        column, read = table.find(name, case), table.read_number
        if column is None:
            return None

        def convert(cell: str) -> float:
            if not cell and not blank:
                raise FretsawError(f"the column {name} is blank: fill it in")
            return read(cell) if cell else 0.0

        return np.array(table.values(column, convert)) * self._factors.get(column, 1)

    def _vectors(self, prefix: str, case: str = "", blank: bool = True) -> Floats:
        given = (self._numbers(self.joints, prefix + axis, case, blank) for axis in "xyz")
        return np.column_stack([np.zeros(len(self.joints.rows)) if x is None else x for x in given])

    def _names(self, table: _Table, thing: str) -> Names:
        names, column = Names(thing), table.find("id")
        if column is None and thing == "joint":
            raise FretsawError(f"{table.path}: the joints have no names: add a column 'joint'")
        if column is None:
            names.update({k + 1: k for k in range(len(table.rows))})
        else:
            table.values(column, lambda cell: names.add(_label(cell)))
        return names

    def _groups(self, table: _Table) -> dict[str, Ints]:
        groups: dict[str, list[int]] = {}
        column = table.find("group")
        for k, cell in enumerate(table.values(column, from_text) if column else ()):
            for name in filter(None, map(str.strip, cell.split("|"))):
                groups.setdefault(name, []).append(k)
        return {name: np.array(members) for name, members in groups.items()}

    def read(self) -> Draft:
        joints, bars = self._names(self.joints, "joint"), self._names(self.bars, "bar")
        ends = [
            self.bars.values(column, lambda cell: joints[_label(cell)])
            for name in ("from", "to")
            if (column := self.bars.find(name))
        ]
        points = self._vectors("", blank=False)
        draft = Draft(points, as_labels(list(joints)), np.array(ends).T, as_labels(list(bars)))
        draft.groups, draft.bar_groups = self._groups(self.joints), self._groups(self.bars)
        self._read_stiffness(draft)
        springs = self._vectors("k")
        draft.springs = [(j, AXES[axis], springs[j, axis]) for j, axis in np.argwhere(springs)]
        held = np.zeros(points.shape, bool)
        for k, axis in enumerate("xyz"):
            if column := self.joints.find("support"):
                held[:, k] |= [axis in each for each in self.joints.values(column, _held_axes)]
            if column := self.joints.find(f"fix{axis}"):
                held[:, k] |= self.joints.values(column, _flag)
        names = dict.fromkeys(
            each.case for each in self.joints.columns + self.bars.columns if each.case
        )
        draft.cases = [self._case(name, held, draft) for name in names or [""]]
        return draft

    def _read_stiffness(self, draft: Draft) -> None:
        draft.ea, draft.area, modulus = (
            self._numbers(self.bars, name, blank=False) for name in ("ea", "area", "modulus")
        )
        if draft.area is not None and modulus is not None:
            if draft.ea is not None and not np.allclose(draft.ea, draft.area * modulus, 1e-4, 0):
                raise FretsawError(f"{self.bars.path}: EA is not area times modulus: remove one")
            draft.ea = draft.area * modulus
        elif draft.ea is None and (draft.area is not None or modulus is not None):
            raise FretsawError(f"{self.bars.path}: give both area and modulus, or EA")

    def _case(self, name: str, held: Any, draft: Draft) -> Case:
        """Columns without a case act in every case."""
        case, sources = Case(name), dict.fromkeys(("", name))
        loads, settled = (
            np.sum([self._vectors(x, each) for each in sources], 0) for x in ("f", "settle")
        )
        for joint in np.flatnonzero((settled * ~held).any(axis=1))[:1]:
            raise FretsawError(
                f"joint {draft.joint_labels[joint]} settles where it is free: hold it"
            )
        case.holds = {(j, AXES[axis]): settled[j, axis] for j, axis in np.argwhere(held).tolist()}
        case.loads = [(np.arange(len(loads)), loads)] if loads.any() else []
        for each in sources:
            weights, strains = (self._numbers(self.bars, x, each) for x in ("weight", "strain"))
            if weights is not None:
                down = -np.eye(3)[2 if np.ptp(draft.points[:, 1:], axis=0)[1] > 0 else 1]
                case.weights = np.outer(weights, down) + (
                    0 if case.weights is None else case.weights
                )
            if strains is not None:
                case.strains = strains + (0 if case.strains is None else case.strains)
        return case
