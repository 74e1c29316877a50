"""What *MATRIX OUTPUT writes: a matrix and its load, by node and direction or by row."""

import re
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import Floats
from ...runtime.memory import check_memory
from .fortran_matrices import parse_numbers, symmetric_from_triangle

_MATRIX_LINE = re.compile(rb"(?m)^ *-?\d+ *[, ] *\d *[, ] *-?\d+ *[, ] *\d *[, ] *[-+.\d]")
_BY_ROW = re.compile(
    rb"\s*(\*\*.*\n\s*)*\d+ *[, ] *\d+ *[, ] *[-+]?\d*\.\d*[eEdD][-+]?\d+ *\r?$", re.M
)
_LOAD = re.compile(r"(?im)^[ \t]*\* *CLOAD(.*)")


class Labelled(NamedTuple):
    """A matrix, or a load in one column."""

    values: sp.csr_matrix | Floats
    labels: Floats  # of the rows: node and direction, or the row's number


def is_from_abaqus(head: bytes) -> bool:
    is_load = _LOAD.search(head.decode(errors="replace"))
    return bool(is_load or _MATRIX_LINE.search(head) or _BY_ROW.match(head))


def read_abaqus(text: str) -> Labelled:
    kinds = [each.replace(" ", "").strip().upper() for each in _LOAD.findall(text)]
    if kinds not in ([], [""], [",REAL"]):
        raise ValueError("it must hold one real load case")
    body = re.sub(r"(?im)^\s*\*\*.*|^\s*\*MATRIX[ ,].*", "", _LOAD.sub("", text)).replace(",", " ")
    width = len(body.lstrip().partition("\n")[0].split()) or 2
    if width not in ((2, 3) if kinds else (3, 5)):
        raise ValueError(f"its first line has {width} numbers")
    table = parse_numbers(body.replace("\r", "").encode(), width)
    if not np.isfinite(table[:, :-1]).all() or (table[:, :-1] % 1).any():
        raise ValueError("a node, direction or row is not a whole number")
    return Labelled(table[:, -1], table[:, :-1]) if kinds else _matrix(table)


def _matrix(table: Floats) -> Labelled:
    """Its rows are in ascending order of their labels."""
    ends = table[:, :-1].reshape(2 * len(table), -1)
    labels, place = np.unique(ends, axis=0, return_inverse=True)
    if ends.shape[1] == 1:  # a row with no entry keeps its place
        if ends.min() < 1:
            raise ValueError("its rows must count from 1")
        check_memory(int(ends.max()), "rows")
        labels, place = np.arange(1.0, ends.max() + 1)[:, None], ends.astype(np.int64) - 1
    row, column = place.reshape(-1, 2).T
    given = sp.csr_matrix((table[:, -1], (row, column)), (len(labels),) * 2)
    if not abs(sp.tril(given, -1)).multiply(abs(sp.triu(given, 1).T)).count_nonzero():
        given = symmetric_from_triangle(row, column, table[:, -1], len(labels))
    return Labelled(given, labels)


def load_on_rows(load: Labelled, labels: Floats | None, rows: int) -> Floats:
    """`labels` are those of the matrix, if it has any."""
    if load.labels.shape[1] == 1:
        labels = np.arange(1.0, rows + 1)[:, None]
    elif labels is None or labels.shape[1] == 1:
        raise ValueError("it names nodes, and the matrix only rows")
    known, place = np.unique(np.r_[labels, load.labels], axis=0, return_inverse=True)
    if len(known) > rows:
        stray = load.labels[~np.isin(place.ravel()[rows:], place.ravel()[:rows])][0]
        raise ValueError(f"the matrix has no row {', '.join(f'{each:.0f}' for each in stray)}")
    return np.bincount(place.ravel()[rows:], load.values, rows).astype(float)
