"""Where a measurement was made."""

import os
import platform
import subprocess
from contextlib import suppress
from pathlib import Path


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
