"""A model from tables of joints and of bars, in one CSV file or two."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import FretsawError
from ...runtime.arrays import Floats, Ints
from .book import FLAGS, Book, Table
from .columns import PER_CASE, conversions
from .draft import AXES, Case, Draft, Names, as_labels
from .sheets import from_text

_SUPPORTS = {
    "pin": "xyz",
    "pinned": "xyz",
    "fixed": "xyz",
    "free": "",
    "none": "",
    "-": "",
    "0": "",
}


def read_tables(paths: list[Path], mark: str | None) -> Draft:
    book = Book(paths, mark)
    with book.refusals.listed():
        draft = _Reader(book).read()
        book.check_read(draft)
    return draft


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
    word = re.sub(r"(?<=^[01])[.,]0*$", "", cell.lower())  # pandas writes 1.0 beside blank cells
    if word not in FLAGS:
        raise FretsawError(f"'{cell[:40]}' is neither yes nor no: write 1 or 0")
    return FLAGS[word]


class _Reader:
    def __init__(self, book: Book) -> None:
        self.book, self.joints, self.bars = book, book.tables["joint"], book.tables["bar"]
        self._factors = {}
        with self.joints.at_header():
            self._factors = conversions(self.joints.columns + self.bars.columns)

    def _numbers(
        self, table: Table, name: str, case: str = "", blank: bool = True
    ) -> Floats | None:
        """With `blank`, an empty cell is zero."""
        column, read = table.find(name, case), table.read_number
        if column is None:
            return None

        def convert(cell: str) -> float:
            if not cell and not blank:
                raise FretsawError(f"the column {name} is blank: fill it in")
            return read(cell) if cell else 0.0

        return np.array(table.values(column, convert, np.nan)) * self._factors.get(
            table.columns[column], 1
        )

    def _vectors(self, prefix: str, case: str = "", blank: bool = True) -> Floats:
        given = (self._numbers(self.joints, prefix + axis, case, blank) for axis in "xyz")
        return np.column_stack([np.zeros(len(self.joints.rows)) if x is None else x for x in given])

    def _names(self, table: Table, thing: str) -> Names:
        names, column = Names(thing), table.find("id")
        if column is None:
            first = self._first_joint() if thing == "joint" else 1
            names.update({k + first: k for k in range(len(table.rows))})
        else:
            table.values(column, lambda cell: names.add(_label(cell)), None)
        return names

    def _first_joint(self) -> int:
        """Of joints that are numbered by row: 0 or 1, if the bars' ends leave no doubt."""
        ends = {each for column in self._ends() for each in self.bars.values(column, _label, 1)}
        count = len(self.joints.rows)
        if (0 in ends) == (count in ends):
            self.book.at = self.joints.header
            raise FretsawError(
                "the joints have no names, and may count from 0 or from 1: add a column 'joint'"
            )
        return int(count in ends)

    def _ends(self) -> list[int]:
        return [column for name in ("from", "to") if (column := self.bars.find(name)) is not None]

    def _groups(self, table: Table) -> dict[str, Ints]:
        groups: dict[str, list[int]] = {}
        column = table.find("group")
        for k, cell in enumerate(() if column is None else table.values(column, from_text, "")):
            for name in filter(None, map(str.strip, cell.split("|"))):
                groups.setdefault(name, []).append(k)
        return {name: np.array(members) for name, members in groups.items()}

    def read(self) -> Draft:
        joints, bars = self._names(self.joints, "joint"), self._names(self.bars, "bar")
        ends = [self.bars.values(k, lambda cell: joints[_label(cell)], 0) for k in self._ends()]
        points = self._vectors("", blank=False)
        draft = Draft(points, as_labels(list(joints)), np.array(ends).T, as_labels(list(bars)))
        draft.groups, draft.bar_groups = self._groups(self.joints), self._groups(self.bars)
        with self.bars.at_header():
            self._read_stiffness(draft)
        springs = self._vectors("k")
        draft.springs = [(j, AXES[axis], springs[j, axis]) for j, axis in np.argwhere(springs)]
        held = np.zeros(points.shape, bool)
        for k, axis in enumerate("xyz"):
            if (column := self.joints.find("support")) is not None:
                held[:, k] |= [
                    axis in each for each in self.joints.values(column, _held_axes, "xyz")
                ]
            if (column := self.joints.find(f"fix{axis}")) is not None:
                held[:, k] |= self.joints.values(column, _flag, True)
        names = dict.fromkeys(
            each.case
            for each in self.joints.columns + self.bars.columns
            if each.case and each.name in PER_CASE
        )
        draft.cases = [self._case(name, held, draft) for name in names or [""]]
        return draft

    def _read_stiffness(self, draft: Draft) -> None:
        draft.ea, draft.area, modulus = (
            self._numbers(self.bars, name, blank=False) for name in ("ea", "area", "modulus")
        )
        if draft.area is not None and modulus is not None:
            if draft.ea is not None and not np.allclose(
                draft.ea, draft.area * modulus, 1e-4, 0, True
            ):
                raise FretsawError("EA is not area times modulus: remove one")
            draft.ea = draft.area * modulus
        elif draft.ea is None and (draft.area is not None or modulus is not None):
            raise FretsawError("give both area and modulus, or EA")

    def _case(self, name: str, held: Any, draft: Draft) -> Case:
        """Columns without a case act in every case."""
        case, sources = Case(name), dict.fromkeys(("", name))
        loads, settled = (
            np.sum([self._vectors(x, each) for each in sources], 0) for x in ("f", "settle")
        )
        for joint in np.flatnonzero((np.nan_to_num(settled) * ~held).any(axis=1)):
            self.book.at = self.joints.rows[joint][0]
            self.book.refusals.add("this joint settles where it is free: hold it")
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
