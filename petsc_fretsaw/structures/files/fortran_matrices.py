"""Matrices as Fortran programs write them: Harwell-Boeing, and their numbers."""

import io
import re
import warnings
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import Floats, Ints
from ...runtime.memory import check_memory
from .text import number

_FORMAT = re.compile(
    r"\(\s*(?:([+-]?\d+)P\s*,?\s*)?(\d*)\s*(?:ES|[IEDFG])\s*(\d+)(?:\.(\d+))?", re.I
)


def parse_numbers(body: bytes, width: int | None) -> Floats:
    """Rows of `width` numbers each; or all numbers, if that is None."""
    stray = body.translate(None, b"0123456789+-.eEdD \t\nnNaAiIfF")[:1]
    if stray:
        line = body[body.rfind(b"\n", 0, body.index(stray)) + 1 :].partition(b"\n")[0]
        raise ValueError(f"the line {line[:80].decode(errors='replace')!r} is not plain numbers")
    body = b"\n".join(body.split()) if width is None else body
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of an empty body
        try:
            values = np.loadtxt(io.BytesIO(body), ndmin=2)
        except ValueError:
            values = np.loadtxt(
                io.BytesIO(body), ndmin=2, converters=cast(Any, number), encoding="ascii"
            )
    if values.size and values.shape[1] != (width or 1):
        raise ValueError(f"its lines have {values.shape[1]} numbers, and not {width}")
    return values.ravel() if width is None else values.reshape(-1, width)


def symmetric_from_triangle(row: Ints, column: Ints, values: Floats, size: int) -> sp.csr_matrix:
    given = sp.csr_matrix((values, (row, column)), (size, size))
    lower, upper = sp.tril(given, -1), sp.triu(given, 1)
    if abs(lower).multiply(abs(upper.T)).count_nonzero():
        raise ValueError("it is marked symmetric, but gives entries in both triangles")
    return (given + lower.T + upper.T).tocsr()


def is_harwell_boeing(head: bytes) -> bool:
    return bool(re.match(rb"[^\n]*\n[ \d]+\n *[RCPI][SUHZR][AE] [ \d]+\n *\(", head, re.I))


def read_harwell_boeing(text: str) -> list[Any]:
    """The matrix, and the right-hand side if there is one. Rutherford-Boeing files are alike."""
    lines = text.split("\n")
    has_load = any(map(int, lines[1].split()[4:]))
    kind, rows, columns, entries = lines[2].split()[0].upper(), *map(int, lines[2].split()[1:4])
    if kind not in ("RSA", "RUA", "ISA", "IUA"):
        raise ValueError(f"its type is {kind}, and not a real assembled matrix, RSA or RUA")
    check_memory(max(rows, columns), "rows")
    formats, at = _FORMAT.findall(lines[3]), 4 + has_load

    def take(which: int, count: int) -> Floats:
        nonlocal at
        scale, repeats, width, decimals = (int(each or 0) for each in formats[which])
        fields: list[str] = []
        while len(fields) < count:
            line, at = lines[at].rstrip(), at + 1
            # Some writers leave their own format, but then put blanks between the numbers.
            words, wanted = line.split(), min(repeats or 1, count - len(fields))
            is_spaced = len(words) == wanted
            fields += (
                words if is_spaced else [line[k * width : (k + 1) * width] for k in range(wanted)]
            )
        if scale or (decimals and not all("." in each for each in fields)):
            return np.array([_as_fortran_reads(each, scale, decimals) for each in fields])
        return np.array([number(each) for each in fields])

    start, index = (
        take(k, count).astype(np.int64) - 1 for k, count in enumerate((columns + 1, entries))
    )
    if start[0] != 0 or start[-1] != entries:
        raise ValueError("its column pointers do not cover its entries")
    column, values = np.repeat(np.arange(columns), np.diff(start)), take(2, entries)
    if kind[1] == "S":
        matrix = symmetric_from_triangle(index, column, values, rows)
    else:
        matrix = sp.csr_matrix((values, (index, column)), (rows, columns))
    if not has_load:
        return [matrix]
    if lines[4].split()[0][0].upper() != "F" or lines[4].split()[1] != "1":
        raise ValueError("it may hold one full right-hand side, and no more")
    return [matrix, take(3, rows)]


def _as_fortran_reads(field: str, scale: int, decimals: int) -> float:
    """A missing point is implied, and a scale factor counts only where there is no exponent."""
    has_exponent = bool(re.search(r"[\d.][EDed+-]", field))
    return number(field) / 10.0 ** (decimals * ("." not in field) + scale * (not has_exponent))
