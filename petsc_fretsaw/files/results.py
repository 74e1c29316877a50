"""Write results so that a failed run leaves an existing file whole."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scipy.io

from ..arrays import Floats
from ..errors import FretsawError
from ..extras import require
from ..model.truss import Solution, Truss


def check_writable(path: Path) -> None:
    """Before a long solve, not after it."""
    folder = path.resolve().parent
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise FretsawError(
            f"cannot write {path}: name a file in a folder that exists and is writable"
        )
    if path.exists() and not path.is_file():
        raise FretsawError(f"cannot write {path}: it is not a regular file")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file of the same name, which takes `path`'s place if the block ends well."""
    target = path.resolve()
    with tempfile.TemporaryDirectory(prefix=".fretsaw-", dir=target.parent) as folder:
        draft = Path(folder, path.name)
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def write_vtu(path: Path, truss: Truss, solution: Solution) -> None:
    def in_space(values: Floats) -> Floats:
        return np.pad(values, ((0, 0), (0, 1)))

    vectors = {
        "displacement": solution.displacements,
        "reaction": solution.reactions,
        "load": truss.loads,
    }
    mesh = require("meshio").Mesh(
        in_space(truss.joints),
        [("line", truss.bars)],
        point_data={name: in_space(values) for name, values in vectors.items()},
        cell_data={"force": [solution.forces], "EA": [truss.ea]},
    )
    with replacing(path) as draft:
        mesh.write(draft, file_format="vtu")


def write_vector(path: Path, values: Floats) -> None:
    with replacing(path) as draft, open(draft, "wb") as file:
        scipy.io.mmwrite(file, values[:, None], precision=17)
