"""Executive and case control: the subcases, and the sets that each selects."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ....errors import FretsawError
from ..lines import Lines
from ..text import number, whole
from .deck import is_harmless_parameter

_STATICS = re.compile(r"(101|1|24|SESTATIC|STATICS?)(\s*,\s*[0189])?")
_COMMAND = re.compile(r"([A-Z]\w*)\s*(?:\((.*?)\))?\s*([=,]?)\s*(.*)", re.I)
_TITLES = ("TITL", "SUBT", "LABE")
# By their first four letters. These manage files, time and printing.
_HARMLESS_STATEMENTS = """ID TIME DIAG ASSI INIT NAST ECHO GEOM CHKP DOMA MEMO ACQU DBCL EXPA PROJ
    CONN ENDJ""".split()
# These choose output or titles. All but the first three need an equals sign: FORCE is a card too.
_HARMLESS_COMMANDS = """PAGE ECHO GROU TITL SUBT DISP SPCF STRE STRA FORC ELFO ELST OLOA GPFO GPST
    ESE SET MAXL LINE VECT MPCF SEAL SUPE WEIG ELSU METH RESV ELDA SURF VOLU""".split()
_ACTING = ("SUBC", "SUBS", "SPC", "LOAD", "TEMP", "DEFO", "MPC")


@dataclass
class Subcase:
    name: str
    line: int
    chosen: dict[str, tuple[int, int]] = field(default_factory=dict)  # a set, and its line
    factors: list[float] | None = None  # of the subcases above, for a SUBCOM


@dataclass
class Control:
    subcases: list[Subcase]
    autospc: bool = True


def read_control(lines: Lines, span: range) -> Control:
    statements = list(_statements(lines, span))
    executive = next((line for line, text in statements if text.upper() == "CEND"), -1)
    control, in_plots = Control([Subcase("", 0)]), False
    for lines.at, text in statements:
        with lines.refusals:
            if not (match := _COMMAND.fullmatch(text)):
                if in_plots:
                    continue
                raise FretsawError("this line is no command: remove it, or start it with $")
            word, option, sign, value = (
                match[1].upper(),
                (match[2] or "").upper(),
                *match.group(3, 4),
            )
            if word == "SOL" or lines.at < executive:
                _check_statement(word, value.upper())
            elif word[:4] == "OUTP":
                in_plots = bool(option)
            elif lines.at != executive and (not in_plots or word[:4] in _ACTING):
                _read_command(control, word, option, sign == "=", value, lines.at)
    above, *subcases = control.subcases
    for each in subcases:
        each.chosen = above.chosen | each.chosen
    control.subcases = subcases or [above]
    return control


def _statements(lines: Lines, span: range) -> Iterator[tuple[int, str]]:
    """A comma leads on to the next line, unless that is a command of its own."""
    found: list[tuple[int, str]] = []
    for k in span:
        if text := lines.text[k].partition("$")[0].strip():
            last = found[-1][1] if found else ""
            is_command = (
                re.match(r"(?i)CEND|SOL\b", text) or text[:4].upper().strip(" =") in _ACTING
            )
            is_open = last.endswith(",") and last[:4].upper() not in _TITLES
            if is_open and not is_command:
                found[-1] = found[-1][0], last + text
            else:
                found.append((k, text))
    yield from found


def _check_statement(word: str, value: str) -> None:
    if word == "SOL":
        if not _STATICS.fullmatch(value):
            raise FretsawError(f"SOL {value} is not supported: only linear statics, SOL 101, is")
    elif word[:4] not in _HARMLESS_STATEMENTS and (word, value[:4]) != ("APP", "DISP"):
        raise FretsawError(
            f"{word} is not supported above CEND, and may change the answer: move or remove it"
        )


def _read_command(
    control: Control, word: str, option: str, is_assigned: bool, value: str, line: int
) -> None:
    subcases, key = control.subcases, word[:4]
    current, words = subcases[-1], re.split(r"[\s,=]+", value.upper())
    if word[:5] in ("SUBCA", "SUBCO") and not option:
        is_sum = word[:5] == "SUBCO"
        name = f"{'subcom' if is_sum else 'subcase'}-{whole(value)}"
        if any(each.name == name for each in subcases):
            raise FretsawError("two subcases have the same number: renumber one")
        subcases.append(Subcase(name, line, factors=[] if is_sum else None))
    elif key == "SUBS" and current.factors == [] and not option:
        current.factors = [number(each) for each in words if each]
    elif key == "LABE":
        if len(subcases) > 1 and value and all(each.name != value for each in subcases):
            current.name = value
    elif key == "TEMP" and option[:3] in ("", "INI", "LOA", "BOT"):
        _choose(current, "INIT" if option[:3] == "INI" else "TEMP", whole(value), line)
    elif (word in ("SPC", "LOAD") or key == "DEFO") and not option:
        _choose(current, key, whole(value), line)
    elif key == "AUTO" or (word, words[0]) == ("PARAM", "AUTOSPC"):
        control.autospc = words[-1] != "NO"
    elif not (
        key in _HARMLESS_COMMANDS[:3]
        or key in _TITLES
        or (key in _HARMLESS_COMMANDS and (is_assigned or "=" in value))
        or (key, words[0][:4]) == ("ANAL", "STAT")
        or (word == "PARAM" and is_harmless_parameter(words[0]))
    ):
        raise FretsawError(f"the command {word} is not supported here, and may change the answer")


def _choose(subcase: Subcase, command: str, chosen: int, line: int) -> None:
    if subcase.factors is not None:
        raise FretsawError("a SUBCOM only adds subcases up: select this set in one of those")
    if subcase.chosen.setdefault(command, (chosen, line))[0] != chosen:
        raise FretsawError(f"this subcase has chosen another set by {command}: remove one")
