"""Where a measurement was made."""

import os
import platform
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any

from petsc4py import PETSc

from ...version import __version__


def describe_setting() -> dict[str, Any]:
    return {
        "ranks": PETSc.COMM_WORLD.size,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "version": __version__,
        "commit": describe_commit(),
        "machine": describe_machine(),
        "blas_threads": os.getenv("OPENBLAS_NUM_THREADS", os.getenv("OMP_NUM_THREADS", "any")),
        "blas_kernels": os.getenv("OPENBLAS_CORETYPE", "detected"),
    }


def describe_machine() -> str:
    processor = platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if "model name" in line).split(":")[1].strip()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return f"{os.cpu_count()} cores of {processor}, {memory / 2**30:.0f} GB"


def describe_commit() -> str | None:
    """None unless the package runs from its own checkout."""
    root = Path(__file__).parents[3]
    with suppress(OSError):
        if (root / ".git").exists():
            words = "git", "describe", "--always", "--dirty"
            return subprocess.run(words, cwd=root, capture_output=True, text=True).stdout.strip()
    return None
