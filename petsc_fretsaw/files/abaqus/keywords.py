"""A deck as keywords, each with its parameters and its lines of data."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ...errors import FretsawError
from ..lines import Lines
from ..text import number

_INCLUDE = re.compile(r"(\s*\*\s*[a-z][^*]*?),\s*input\s*=\s*(\"[^\"]*\"|[^,]*)(.*)", re.I)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
# These choose output, or serve only what is refused where it is used.
_IDLE = """heading preprint nodeprint elprint nodefile elfile output nodeoutput elementoutput
    restart monitor print energyprint energyfile energyoutput fileformat controls solvercontrols
    amplitude surface conductivity specificheat damping physicalconstants timepoints sectionprint"""
IDLE = frozenset(_IDLE.split())


class Keyword(NamedTuple):
    name: str  # in lower case, without blanks
    spelt: str
    parameters: dict[str, str]
    line: int
    end: int  # of its data
    first: int

    def rows(self, lines: Lines) -> Iterator[list[str]]:
        """The fields of each line of data, less blank ones at its end."""
        for lines.at in range(self.first, self.end):
            line = lines.text[lines.at].strip()
            if not line.startswith("**") and (line := line.rstrip(", \t")):
                yield line.split(",") if "," in line or '"' in line else line.split()
        lines.at = self.line

    def numbers(self, lines: Lines) -> list[list[float]]:
        return [[number(each) if each.strip() else 0.0 for each in row] for row in self.rows(lines)]

    def allow(self, *names: str, **values: str) -> None:
        """Refuse all but these parameters, and those with one of the given values."""
        for name, value in self.parameters.items():
            if name not in names and folded(value) not in values.get(name, "?").split("|"):
                given = f"{name.upper()}={value}" if value else name.upper()
                raise FretsawError(
                    f"{given} of {self.spelt} is not supported, and may matter: remove it"
                )

    def need(self, name: str) -> str:
        if not self.parameters.get(name):
            raise FretsawError(f"{self.spelt} lacks {name.upper()}=: add it")
        return self.parameters[name]

    def get(self, name: str, default: str = "") -> str:
        return folded(self.parameters.get(name, default))

    def unsupported(self) -> FretsawError:
        return FretsawError(
            f"{self.spelt} is not supported here, and may change the answer: only linear statics of"
            " rods is solved, so remove it"
        )


def folded(text: str) -> str:
    return "".join(text.replace('"', "").split()).lower()


def find_include(lines: list[str], k: int) -> tuple[str, str, int] | None:
    """*INCLUDE, and INPUT= on any other keyword."""
    match = _INCLUDE.fullmatch(lines[k]) if "*" in lines[k] else None
    if match is None:
        return None
    before = "**" if folded(match[1]) == "*include" else match[1] + match[3]
    return match[2].strip().strip('"'), before, 1


def split_keywords(lines: Lines) -> list[Keyword]:
    text = lines.text
    starts = [k for k, line in enumerate(text) if "*" in line and re.match(r"\s*\*(?!\*)", line)]
    for lines.at in range(starts[0] if starts else len(text)):
        if re.match(r"\s*[\d.+-]+\s*,", text[lines.at]):
            raise FretsawError("data comes before any keyword: put its keyword above it")
    keywords = []
    for start, end in zip(starts, [*starts[1:], len(text)], strict=False):
        line, first = text[start].strip(), start + 1
        while (
            line.endswith(",")
            and first < end
            and re.match(r"\s*[a-z ]+=|\s*generate", text[first], re.I)
        ):
            line, first = line + text[first].strip(), first + 1
        spelt, *given = _FIELD.findall(line)
        pairs = (each.partition("=") for each in given if each.strip())
        parameters = {folded(name): value.strip().strip('"') for name, _, value in pairs}
        keywords.append(
            Keyword(folded(spelt[1:]), spelt.strip()[:60], parameters, start, end, first)
        )
    return [each for each in keywords if each.name not in IDLE]
