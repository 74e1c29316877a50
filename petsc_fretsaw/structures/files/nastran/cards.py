"""A deck as its control lines and its cards, in small, large or free fields."""

import re

from ....errors import FretsawError
from ..fields import Fields
from ..lines import Lines

_INCLUDE = re.compile(r"\s*include[\s,]*(?=['\"]|\S)(.*)", re.I)
_BULK = re.compile(r"\s*begin\s+bulk\s*(\$|$)", re.I)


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


def split_deck(lines: Lines) -> tuple[range, dict[str, list[Fields]]]:
    """The lines before the bulk data, and the cards by name."""
    text, refuse = lines.text, lines.refusals.add
    begin = next((k for k, line in enumerate(text) if _BULK.match(line)), -1)
    if begin < 0 and any(line.strip().upper() == "CEND" for line in text):
        raise FretsawError(f"{lines.path} has no BEGIN BULK: add it before the cards")
    cards: dict[str, list[Fields]] = {}
    values, above, marks, strays = None, "", set(), {}
    for lines.at in range(begin + 1, len(text)):
        line = text[lines.at].partition("$")[0].rstrip().upper()
        if not line:
            continue
        head, given, mark = _fields(line)
        if head.startswith("ENDDATA"):
            break
        if head and head[0] not in "+*":
            name, values = head.rstrip("* "), given
            cards.setdefault(name, []).append(Fields(name, values, lines.at, first=2))
        elif values is None:
            refuse("this line continues no card: start a card's name in column 1")
        else:
            values += [""] * (-len(values) % 8 if len(given) > 4 else 0) + given
            if head[1:] and head[1:] != above:
                strays[lines.at] = head[1:]
        above = mark.lstrip("+*")
        marks.add(above)
    for lines.at, mark in strays.items():
        if mark in marks:
            refuse("this line continues another card than the one above: move it under its own")
    return range(max(begin, 0)), cards


def _fields(line: str) -> tuple[str, list[str], str]:
    """The name or mark that it starts with, its data, and the mark that it ends with."""
    if "," in line[:80]:
        head, *given = (each.strip() for each in line.split(","))
        count, mark = 4 if "*" in head else 8, ""
        if (
            len(given) == count + 1
            and (given[-1][:1] in "+*")
            and not re.match(r"\+[\d.]*\.", given[-1])
        ):
            mark = given.pop()
        return head, given + [""] * (-len(given) % count), mark
    line = line.expandtabs(8)
    head = line[:8].strip()
    width = 16 if "*" in head else 8
    return head, [line[k : k + width].strip() for k in range(8, 72, width)], line[72:80].strip()
