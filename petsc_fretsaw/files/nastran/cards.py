"""A deck as its control lines and its cards, in small, large or free fields."""

import re
from typing import NamedTuple

from ...errors import FretsawError
from ..lines import Lines
from ..text import number, whole

_INCLUDE = re.compile(r"\s*include[\s,]*(?=['\"]|\S)(.*)", re.I)
_BULK = re.compile(r"\s*begin\s+bulk", re.I)


class Card(NamedTuple):
    name: str
    fields: list[str]  # after the name; eight to a line, without continuation marks
    line: int

    def text(self, k: int) -> str:
        return self.fields[k] if k < len(self.fields) else ""

    def _given(self, k: int) -> str:
        if not self.text(k):
            raise FretsawError(f"field {k + 2} of {self.name} is blank: fill it in")
        return self.fields[k]

    def whole(self, k: int, default: int | None = None) -> int:
        return whole(self._given(k)) if default is None or self.text(k) else default

    def real(self, k: int, default: float | None = None) -> float:
        return number(self._given(k)) if default is None or self.text(k) else default

    def triple(self, k: int) -> tuple[float, float, float]:
        return self.real(k, 0.0), self.real(k + 1, 0.0), self.real(k + 2, 0.0)

    def groups(self, first: int, size: int) -> list[int]:
        """Where each group of fields starts, of those that are not blank."""
        return [k for k in range(first, len(self.fields), size) if any(self.fields[k : k + size])]


def find_include(lines: list[str], k: int) -> tuple[str, str, int] | None:
    match = _INCLUDE.match(lines[k])
    if match is None:
        return None
    name, length = match[1].strip(), 1
    if name[:1] not in "'\"":
        return name.partition("$")[0].strip(), "$", 1
    while name.count(name[:1]) < 2 and length < 8 and k + length < len(lines):  # it goes on below
        name, length = name + lines[k + length].strip(), length + 1
    return name[1:].partition(name[:1] or "'")[0], "$", length


def split_deck(lines: Lines) -> tuple[range, dict[str, list[Card]]]:
    """The lines before the bulk data, and the cards by name."""
    text = lines.text
    begin = next((k for k, line in enumerate(text) if _BULK.match(line)), -1)
    if begin < 0 and any(line.strip().upper() == "CEND" for line in text):
        raise FretsawError("the deck has no BEGIN BULK: add it before the cards")
    cards: dict[str, list[Card]] = {}
    fields = None
    for lines.at in range(begin + 1, len(text)):
        line = text[lines.at].partition("$")[0].rstrip().upper()
        if not line:
            continue
        head, given = _fields(line)
        if head.startswith("ENDDATA"):
            break
        if head and head[0] not in "+*":
            name, fields = head.rstrip("* "), given
            cards.setdefault(name, []).append(Card(name, fields, lines.at))
        elif fields is None:
            raise FretsawError("this line continues no card: start a card's name in column 1")
        else:
            fields += [""] * (-len(fields) % 8 if len(given) > 4 else 0) + given
    return range(max(begin, 0)), cards


def _fields(line: str) -> tuple[str, list[str]]:
    if "," in line[:80]:
        head, *given = (each.strip() for each in line.split(","))
        count = 4 if "*" in head else 8
        if (
            len(given) == count + 1
            and (given[-1][:1] in "+*")
            and not re.match(r"\+[\d.]*\.", given[-1])
        ):
            given.pop()  # a continuation mark
        return head, given + [""] * (-len(given) % count)
    line = line.expandtabs(8)
    head = line[:8].strip()
    width = 16 if "*" in head else 8
    return head, [line[k : k + width].strip() for k in range(8, 72, width)]
