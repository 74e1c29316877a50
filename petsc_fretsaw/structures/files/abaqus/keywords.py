"""A deck as keywords, and the proof that each one, its parameters and its data were all read."""

import re
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

from ....errors import FretsawError
from ..fields import Fields
from ..lines import Lines

Result = TypeVar("Result")

_INCLUDE = re.compile(r"(\s*\*\s*[a-z][^*]*?),\s*input\s*=\s*(\"[^\"]*\"|[^,]*)(.*)", re.I)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
DATA = re.compile(r"\s*([\d.+-]+\s*,|[^,\s]*\s*,\s*[\d.+-]+\s*(,|$))")  # as against a title
# These choose output, or serve only what is refused where it is used.
_HARMLESS_KEYWORDS = """heading preprint nodeprint elprint nodefile elfile output nodeoutput
    elementoutput restart monitor print energyprint energyfile energyoutput fileformat controls
    solvercontrols amplitude surface conductivity specificheat damping physicalconstants timepoints
    sectionprint parameter elementmatrixoutput""".split()
_WITHOUT_NUMBERS = ("print", "file", "output", "restart")  # their data names variables


class Keyword:
    def __init__(self, lines: Lines, text: str, line: int, data: range) -> None:
        spelt, *given = _FIELD.findall(text)
        pairs = [each.partition("=") for each in given if each.strip()]
        self._parameters = {folded(name): value.strip().strip('"') for name, _, value in pairs}
        self.name, self.spelt = folded(spelt[1:]), spelt.strip()[:60]
        self.lines, self.line, self._data = lines, line, data
        self._unread, self._rows_read, self.is_claimed = set(self._parameters), 0, False
        if len(self._parameters) < len(pairs):
            lines.at = line
            lines.refusals.add(f"{self.spelt} has a parameter twice: remove one")

    @contextmanager
    def reading(self) -> Iterator[None]:
        """A refusal inside is noted, and stands for all else that is wrong with the keyword."""
        self.lines.at, self.is_claimed = self.line, True
        try:
            yield
        except FretsawError as error:
            self.lines.refusals.add(str(error))
            self._unread, self._rows_read = set(), len(self._data)

    def has(self, name: str) -> bool:
        self._unread.discard(name)
        return name in self._parameters

    def spelling(self, name: str, default: str = "") -> str:
        return self._parameters[name] if self.has(name) else default

    def get(self, name: str, default: str = "") -> str:
        return folded(self.spelling(name, default))

    def need(self, name: str) -> str:
        if not self.spelling(name):
            raise FretsawError(f"{self.spelt} lacks {name.upper()}=: add it")
        return self.spelling(name)

    def choice(self, name: str, *values: str) -> str:
        """The first value is the default. Any other than these is left unread, and so refused."""
        value = folded(self._parameters.get(name, values[0]))
        if value in values:
            self._unread.discard(name)
        return value if value in values else values[0]

    def harmless(self, *names: str) -> None:
        self._unread -= set(names)

    def _rows(self) -> Iterator[Fields]:
        text = self.lines.text
        for k in self._data:
            line = text[k].strip()
            if not line.startswith("**") and (line := line.rstrip(", \t")):
                values = line.split(",") if "," in line or '"' in line else line.split()
                yield Fields(self.spelt, [each.strip() for each in values], k)

    def read(
        self,
        read: Callable[[Fields], Result],
        harmless: Container[int] = (),
        most: int | None = None,
    ) -> list[Result]:
        """What `read` gives for each line. One that it refuses, or reads in part, is noted."""
        lines, results = self.lines, []
        self._rows_read = len(self._data) if most is None else most
        for row in islice(self._rows(), most):
            lines.at = row.line
            with lines.refusals:
                results.append(read(row))
                row.check_read(harmless)
        lines.at = self.line
        return results

    def numbers(self, *widths: int) -> list[list[float]]:
        """So many lines at most, each with so many numbers. What is blank or missing is 0."""
        rows = [[0.0] * width for width in widths]
        left = iter(rows)

        def fill(row: Fields) -> None:
            values = next(left)
            values[:] = [row.real(k, 0.0) for k in range(len(values))]

        self.read(fill, most=len(widths))
        return rows

    @property
    def row_count(self) -> int:
        return sum(1 for _ in self._rows())

    def check_read(self) -> None:
        lines, refuse = self.lines, self.lines.refusals.add
        lines.at = self.line
        if not self.is_claimed:
            return refuse(
                f"{self.spelt} is not supported here, and may change the answer: only linear"
                " statics of rods is solved, so remove it"
            )
        for name in sorted(self._unread):
            given = "=".join(filter(None, [name.upper(), self._parameters[name]]))
            refuse(f"{given} of {self.spelt} is not supported, and may matter: remove it")
        for row in (
            islice(self._rows(), self._rows_read, None) if self._rows_read < len(self._data) else ()
        ):
            lines.at = row.line
            refuse(f"{self.spelt} does not take this line: remove it, or put its keyword above it")

    def pass_over(self) -> None:
        """A harmless one. A line of loads or nodes that has strayed under it is still refused."""
        self.is_claimed, self._unread = True, self._unread & {"read"}  # a restart's
        self._rows_read = len(self._data)
        for k in self._data if self.name.endswith(_WITHOUT_NUMBERS) else ():
            if DATA.match(self.lines.text[k]):
                self.lines.at = k
                self.lines.refusals.add(f"{self.spelt} takes no numbers: put their keyword above")


def check_read(keywords: list[Keyword]) -> None:
    for keyword in keywords:
        if keyword.name in _HARMLESS_KEYWORDS:
            keyword.pass_over()
        keyword.check_read()


def folded(text: str) -> str:
    return "".join(text.replace('"', "").split()).lower()


def find_include(lines: list[str], k: int) -> tuple[str, str, int] | None:
    """*INCLUDE, and INPUT= on any other keyword."""
    match = _INCLUDE.fullmatch(lines[k]) if "*" in lines[k] else None
    if match is None:
        return None
    is_bare = folded(match[1] + match[3]).rstrip(",") == "*include"
    return match[2].strip().strip('"'), "**" if is_bare else match[1] + match[3], 1


def is_keyword(line: str) -> bool:
    return "*" in line and re.match(r"\s*\*(?!\*)", line) is not None


def split_keywords(lines: Lines) -> list[Keyword]:
    text = lines.text
    starts = [k for k, line in enumerate(text) if is_keyword(line)]
    for lines.at in range(starts[0] if starts else len(text)):
        if DATA.match(text[lines.at]) and not text[lines.at].lstrip().startswith("**"):
            lines.refusals.add("data comes before any keyword: put its keyword above it")
    keywords = []
    for start, end in zip(starts, [*starts[1:], len(text)], strict=False):
        line, first = text[start].strip(), start + 1
        while (
            line.endswith(",")
            and first < end
            and re.match(r"\s*[a-z ]+=|\s*generate", text[first], re.I)
        ):
            line, first = line + text[first].strip(), first + 1
        keywords.append(Keyword(lines, line, start, range(first, end)))
    return keywords
