"""The tables of a model, and the proof that each row and column was read or is harmless."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...errors import FretsawError
from .columns import RESULTS, Column, known_columns, read_header
from .draft import Draft
from .refusals import Refusals
from .sheets import Numbers, read_rows

FLAGS = dict.fromkeys(("1", "yes", "y", "true", "x"), True)
FLAGS |= dict.fromkeys(("", "0", "no", "n", "false", "-"), False)
_TEXTS = "id from to group support fixx fixy fixz note ?".split()
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?")

Place = tuple[Path, int]
Row = tuple[Place, list[str]]


class Table:
    """Columns are given by their places."""

    def __init__(self, book: "Book", header: Place, columns: list[Column]) -> None:
        if not columns[0].name and all(each.name != "id" for each in columns):
            columns[0] = columns[0]._replace(name="id")  # as pandas writes its index
        self._book, self.header, self.columns = book, header, columns
        self.rows: list[Row] = []
        self.read_number: Callable[[str], float] = float
        self.unread = set(range(len(columns)))

    def at_header(self) -> Refusals:
        self._book.at = self.header
        return self._book.refusals

    def find(self, name: str, case: str = "") -> int | None:
        return next((k for k, each in enumerate(self.columns) if each[:2] == (name, case)), None)

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def values(self, column: int, read: Callable[[str], Any], instead: Any) -> list[Any]:
        """A cell that `read` refuses is noted, and gives `instead`."""
        book, values, before = self._book, [], self._book.at
        self.unread.discard(column)
        for book.at, cells in self.rows:
            try:
                values.append(read(cells[column]))
            except FretsawError as error:
                book.refusals.add(str(error))
                values.append(instead)
        book.at = before
        return values


class Book:
    def __init__(self, paths: list[Path], mark: str | None) -> None:
        self.at: Place = paths[0], 1
        self.refusals = Refusals(lambda: (self.at, f"{self.at[0]}, line {self.at[1]}"))
        self.tables: dict[str, Table] = {}
        self._titles: list[Row] = []  # above a file's first header
        for path in paths:
            self._add_file(path, mark)
        for kind, header, path in (
            ("joint", "joint, x, y", paths[0]),
            ("bar", "from, to", paths[-1]),
        ):
            if kind not in self.tables or not self.tables[kind].rows:
                path = self.tables[kind].header[0] if kind in self.tables else path
                raise FretsawError(
                    f"{path} has no table of {kind}s: add one under the header '{header}'"
                    + ", or give the second file with --bars" * (len(paths) == 1)
                )

    def _add_file(self, path: Path, mark: str | None) -> None:
        rows, separator = read_rows(path)
        found: list[Table] = []
        for line, cells in rows:
            self.at = path, line
            is_worded = sum(each[:1].isalpha() for each in cells) > 1
            header = read_header(cells) if is_worded and not cells[0][:1].isdigit() else None
            if header is not None:
                found.append(Table(self, self.at, header[1]))
                if self.tables.setdefault(header[0], found[-1]) is not found[-1]:
                    self.refusals.add(f"this is a second table of {header[0]}s: join the two")
            elif not found and not _is_title(cells):
                self._titles.append((self.at, cells))
            elif not _is_title(cells):
                width = len(found[-1].columns)
                if any(cells[width:]):
                    self.refusals.add("the row has more cells than the header: quote its commas")
                found[-1].rows.append((self.at, cells + [""] * (width - len(cells))))
        numeric = (
            cell
            for table in found
            for k, column in enumerate(table.columns)
            if column.name and column.name not in _TEXTS
            for cell in table.cells(k)
        )
        self.at = path, rows[0][0] if rows else 1
        with Refusals(lambda: (0, f"{path}, line {self.at[1]}")).listed():
            numbers = Numbers(numeric, separator, mark)
        for table in found:
            table.read_number = numbers

    def check_read(self, draft: Draft) -> None:
        names = set(draft.joint_labels.astype(str)) if self._titles else set()
        for place, cells in self._titles:
            self.at = place
            if sum(each in names or bool(_NUMBER.fullmatch(each)) for each in cells) > 1:
                self.refusals.add("this row stands above any header: move it under its own")
        holds_results = _holds_results(self.tables["joint"])
        for kind, table in self.tables.items():
            self.at, unknown = table.header, []
            for k in sorted(table.unread):
                column = table.columns[k]
                if column.name == "?" or (column.name in RESULTS[kind] and not holds_results):
                    unknown.append(f"'{column.title[:40]}'")
                elif not column.name:
                    self._check_untitled(table.cells(k), k)
                elif column.name not in ("note", *RESULTS[kind]):
                    self.refusals.add(
                        f"the column '{column.title[:40]}' repeats another: remove one"
                    )
            if unknown:
                self.refusals.add(
                    f"the column {' and '.join(unknown)} is not known, and may change the answer:"
                    f" call it 'note', or one of {known_columns(kind)}"
                )

    def _check_untitled(self, cells: list[str], k: int) -> None:
        counts = [list(map(str, range(first, first + len(cells)))) for first in (0, 1)]
        if any(cells) and not (k == 0 and cells in counts):
            self.refusals.add(f"column {k + 1} has no title: give it one, such as 'note'")


def _is_title(cells: list[str]) -> bool:
    """A comment, or words alone in a row. Any joint or bar needs two cells."""
    filled = [each for each in cells if each]
    is_comment = filled[0].startswith("# ")
    return is_comment or (len(filled) == 1 and filled[0][:1].isalpha() and filled[0].count(",") < 2)


def _holds_results(joints: Table) -> bool:
    """Ours have both a displacement and a reaction along each axis, and neither is a flag."""
    found = {each[:2]: k for k, each in enumerate(joints.columns) if each.name in RESULTS["joint"]}
    is_paired = all((letter + name[1], case) in found for name, case in found for letter in "ur")
    cells = (cell.lower() for k in found.values() for cell in joints.cells(k))
    return is_paired and any(cell not in FLAGS for cell in cells)
