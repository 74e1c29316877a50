"""CSV as spreadsheets save it: separators, decimal commas, and text that must stay text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...errors import FretsawError
from .text import number, read_text

_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_DECIMAL = re.compile(r"[+-]?[\d.,]*\d?([.,])\d+([eE][+-]?\d+)?")
_SPACED = re.compile(r"(?<=\d)[ '\u2019\u202f\u2009](?=\d{3}(?!\d))")


def read_rows(path: Path) -> tuple[list[tuple[int, list[str]]], str]:
    """The rows that are not blank, each with its line; and the separator."""
    text, first = read_text(path), 0
    declared = re.match(r'"?sep=(.)"?\n', text, re.I)
    if declared:
        separator, text, first = declared[1], text[declared.end() :], 1
    else:
        # Only a header is sure to hold no decimal comma.
        headers = re.findall(r'(?im)(?:^|([,;\t|]))[ "]*x\b[^,;\t|\n]*([,;\t|])', text)
        lines = re.sub(r'"[^"\n]*"', "", text[:20_000])
        counts = Counter({each: lines.count(each) * (1 + 2 * (each != ",")) for each in ",;\t|"})
        separator = headers[0][1] if headers else counts.most_common(1)[0][0]
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != " ")
    rows = []
    try:
        for row in reader:
            cells = [each.strip() for each in row]
            if any(cells):
                rows.append((first + reader.line_num, cells))
    except csv.Error as error:
        raise FretsawError(
            f"{path}, line {first + reader.line_num}: {error}. Close its quotes"
        ) from None
    return rows, separator


class Numbers:
    """Reads numbers with one decimal mark. A value like 1,234 alone does not tell which."""

    def __init__(self, cells: Iterable[str], separator: str, mark: str | None) -> None:
        found, has_three_decimals = set(), False
        for cell in cells if mark is None else ():
            match = (
                _DECIMAL.fullmatch(_SPACED.sub("", cell)) if "," in cell or "." in cell else None
            )
            if match and not (
                cell.count(".") + cell.count(",") == 1
                and any(each.fullmatch(cell) for each in _GROUPED.values())
            ):
                has_three_decimals |= bool(re.search(r"\.\d{3}", cell))
                found.add(match[1] if cell.count(match[1]) == 1 else ".,".replace(match[1], ""))
        if len(found) > 1:
            raise FretsawError("the table has both decimal points and commas: use one throughout")
        self.mark, self._separator = mark or next(iter(found), None), separator
        # Where semicolons are the custom, so are points between thousands.
        if separator == ";" and found == {"."} and not has_three_decimals:
            self.mark = None

    def __call__(self, cell: str) -> float:
        if self.mark != "," and self._separator == "," and "," not in cell:
            return number(_SPACED.sub("", cell) if " " in cell or "'" in cell else cell)
        text = _SPACED.sub("", cell)
        if self.mark is None and any(each.fullmatch(text) for each in _GROUPED.values()):
            raise FretsawError(
                f"'{cell}' may hold a decimal mark or a thousands separator: give --decimal point"
                " or --decimal comma"
            )
        mark = self.mark or "."
        other = ".,".replace(mark, "")
        if other in text and not _GROUPED[mark].fullmatch(text):
            raise FretsawError(f"'{cell[:40]}' is no number with '{mark}' for decimals: correct it")
        return number(text.replace(other, "").replace(",", "."))


def as_text(cell: str) -> str:
    """A spreadsheet would take some names for formulas, but for an apostrophe before them."""
    return "'" + cell if cell.lstrip("'").startswith(_FORMULA) else cell


def from_text(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and cell.lstrip("'").startswith(_FORMULA) else cell


def write_rows(path: Path, rows: Iterator[Iterable[object]]) -> None:
    """With a byte-order mark, by which spreadsheets know UTF-8."""
    with open(path, "w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows(rows)
