"""The user's numbers and names of nodes and elements, which meshio does not carry."""

import re

import numpy as np

from ...runtime.arrays import Ints


def storable_labels(labels: Ints) -> Ints:
    """VTU holds no text, so a name becomes a row of UTF-8 bytes."""
    if labels.dtype.kind != "U":
        return labels
    encoded = np.char.encode(labels, "utf-8")
    return encoded.astype(f"S{max(encoded.itemsize, 2)}").view(np.uint8).reshape(len(labels), -1)


def stored_labels(stored: Ints | None, count: int) -> Ints | None:
    """None unless these are `count` different numbers, or names as `storable_labels` gives them."""
    if stored is None or len(stored) != count or stored.dtype.kind not in "iu":
        return None
    if stored.dtype == np.uint8 and stored.size > count:
        names = np.ascontiguousarray(stored).view(f"S{stored.size // count}")
        stored = np.char.decode(names, "utf-8", "replace")
    return stored.ravel() if len(np.unique(stored)) == stored.size == count else None


def gmsh_tags(text: bytes) -> tuple[Ints | None, Ints | None]:
    """Of the nodes and of the lines, in the file's order, for the text formats 2 and 4.1."""
    version = re.search(rb"\$MeshFormat\n(2|4\.1)\S* 0 ", text[:4096])
    if version is None:
        return None, None
    nodes, elements = (
        text.partition(b"$%s\n" % name)[2].partition(b"\n$End")[0].split(b"\n")[1:]
        for name in (b"Nodes", b"Elements")
    )
    try:
        if version[1] == b"2":
            lines = [row for row in elements if row.split()[1] in (b"1", b"8")]
        else:
            nodes = [row for _, rows in _blocks(nodes, 2) for row in rows]
            lines = [
                row for dimension, rows in _blocks(elements, 1) if dimension == 1 for row in rows
            ]
        node_tags, line_tags = ([int(row.split()[0]) for row in rows] for rows in (nodes, lines))
        return np.array(node_tags, np.int64), np.array(line_tags, np.int64)
    except (ValueError, IndexError, OverflowError):  # laid out in some other way that meshio takes
        return None, None


def _blocks(rows: list[bytes], rows_each: int) -> list[tuple[int, list[bytes]]]:
    found, at = [], 0
    while at < len(rows):
        dimension, _, _, count = map(abs, map(int, rows[at].split()))
        found.append((dimension, rows[at + 1 : at + 1 + count]))
        at += 1 + rows_each * count
    return found
