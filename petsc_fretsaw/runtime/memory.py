"""The machine's memory."""

import ctypes
import mmap
import os
import resource
import socket
from collections import Counter
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from ..errors import FretsawError
from .arrays import Floats

_LEAST_BYTES = {"joints": 1500, "rows": 150}  # that describing and solving one takes
# Of a control group, in either version: its limit, and what it cannot give back.
_GROUP_FILES = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}
_RANKS_HERE = "OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "PALS_LOCAL_SIZE"
# What Slurm grants a job on one machine, in MB: in all, or for each of its processors there.
_PER_NODE, _PER_CPU, _CPUS = "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"
_LEAST_CHECKED = 4e6  # bytes: asking the system takes longer than filling these
_LEAST_RETURNED = 1 << 22  # bytes


def check_memory(count: float, things: str) -> None:
    """Refuse at once what cannot fit, rather than be killed for lack of memory later."""
    there = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if count * _LEAST_BYTES[things] > there:
        raise FretsawError(
            f"{count:.3g} {things} need more than this machine's {there / 1e9:.0f} GB of memory:"
            " use fewer, or assemble them in parallel in a program of your own"
        )


def available_memory(team: Any) -> float:
    """The bytes that all ranks of a `Team` can still take. Collective.

    Ranks are taken to need equal shares, so the most crowded machine counts. So do the job's
    ranks outside this communicator, which plan at the same time.
    """
    machines = team.gather((socket.gethostname(), _crowd(), _free_here(), _within_limits()))
    crowd = Counter(name for name, *_ in machines)
    shares = (min(free / max(crowd[name], job), own) for name, job, free, own in machines)
    return float(len(machines) * min(shares))


def require_memory(team: Any, needed: float, what: str, remedy: str) -> None:
    """Refuse on every rank what one of them has no room for. Collective."""
    if max(team.gather(needed)) < _LEAST_CHECKED:
        return
    machines = team.gather((socket.gethostname(), needed, _free_here(), _within_limits()))
    for rank, (name, own, free, allowed) in enumerate(machines):
        total = sum(each[1] for each in machines if each[0] == name)
        if own > allowed or total > free:
            wanted, there = (own, allowed) if own > allowed else (total, free)
            raise FretsawError(
                f"there is too little memory: {what} needs {wanted / 1e6:.0f} MB at rank {rank},"
                f" and {max(there, 0) / 1e6:.0f} MB are free. {remedy}"
            )


def _crowd() -> int:
    """The job's ranks on this machine; a guess, if the launcher does not tell."""
    told = max(map(_stated, _RANKS_HERE))
    return told or min(import_module("mpi4py.MPI").COMM_WORLD.size, os.cpu_count() or 1)


def _stated(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _used(kind: str) -> int:
    """Bytes of this process, by their name in Linux's status."""
    with suppress(OSError, KeyError):
        return 1024 * _figures(Path("/proc/self/status"))[kind]
    return 0


def _within_limits() -> float:
    """What `ulimit` leaves to this process. PBS, LSF and Grid Engine set a job's limit so."""
    kinds = {
        resource.RLIMIT_AS: "VmSize:",
        resource.RLIMIT_DATA: "VmData:",
        resource.RLIMIT_RSS: "VmRSS:",
    }
    limits = {used: resource.getrlimit(kind)[0] for kind, used in kinds.items()}
    left = [most - _used(used) for used, most in limits.items() if most != resource.RLIM_INFINITY]
    return min(left, default=float("inf"))


def _free_here() -> float:
    """By Linux's estimate, and within the limit of a container or a batch job."""
    free = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, KeyError, ValueError):
        free = 1024.0 * _figures(Path("/proc/meminfo"))["MemAvailable:"]
    if granted := _stated(_PER_NODE) or _stated(_PER_CPU) * _stated(_CPUS):
        free = min(free, 2**20 * granted - _crowd() * _used("VmRSS:"))
    groups = []
    with suppress(OSError):
        groups = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    for _, kind, name in (each for each in groups if each[1] in _GROUP_FILES):
        own, (limit, used) = Path(name.lstrip("/")), _GROUP_FILES[kind]
        for folder in (Path("/sys/fs/cgroup", kind, each) for each in (own, *own.parents)):
            with suppress(OSError, KeyError, ValueError):  # no limit reads "max"
                left = int((folder / limit).read_text()) - _figures(folder / "memory.stat")[used]
                free = min(free, left)
    return free


def _figures(path: Path) -> dict[str, int]:
    rows = map(str.split, path.read_text().splitlines())
    return {row[0]: int(row[1]) for row in rows if row[1:] and row[1].isdigit()}


def release_freed_memory(bytes_at_stake: float) -> None:
    """The C library keeps freed arrays of up to 32 MB, which a large new one cannot use."""
    if bytes_at_stake > 2e7:
        with suppress(OSError, AttributeError):  # only glibc has this
            ctypes.CDLL(None).malloc_trim(0)


def shortened(values: Floats, count: int) -> Floats:
    """The first rows of a contiguous array. The pages of the rest go back to the system."""
    spare = values[count:]
    skipped = -spare.ctypes.data % mmap.PAGESIZE
    length = max(spare.nbytes - skipped, 0) // mmap.PAGESIZE * mmap.PAGESIZE
    if length > _LEAST_RETURNED:
        pages = ctypes.c_void_p(spare.ctypes.data + skipped), ctypes.c_size_t(length)
        ctypes.CDLL(None).madvise(*pages, mmap.MADV_DONTNEED)
    return values[:count]
