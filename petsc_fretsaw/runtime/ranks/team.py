"""The ranks of one communicator, deciding and failing together."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import prod
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...errors import FretsawError


class Team:
    """Every method is collective."""

    def __init__(self, comm: PETSc.Comm) -> None:
        self.comm = comm
        self.mpi = comm.tompi4py()
        self.rank: int = self.mpi.rank
        self.size: int = self.mpi.size

    def _reduce(self, value: Any, operation: MPI.Op) -> Any:
        """In doubles, as a rank's type may depend on its data: the sum of no floats is an int."""
        result = np.array(value)
        if self.size > 1:
            self.mpi.Allreduce(MPI.IN_PLACE, doubles := result.astype(float), operation)
            is_whole = result.dtype.kind in "iu" and (doubles == np.floor(doubles)).all()
            result = doubles.astype(np.int64) if is_whole else doubles
        return result if result.ndim else result.item()

    def sum(self, value: Any) -> Any:
        return self._reduce(value, MPI.SUM)

    def max(self, value: Any) -> Any:
        return self._reduce(value, MPI.MAX)

    def any(self, flag: Any) -> bool:
        return bool(self.max(int(flag)))

    def gather(self, value: Any) -> list[Any]:
        return self.mpi.allgather(value) if self.size > 1 else [value]

    def starts(self, count: int) -> Any:
        """The first global index on each rank, and the total, when this one has `count`."""
        return np.cumsum([0, *self.gather(int(count))])

    def smallest(self, values: Any, most: int) -> list[int]:
        """The `most` smallest of all ranks' integers."""
        return sorted(np.concatenate(self.gather(np.sort(values)[:most])).tolist())[:most]

    def send(self, ranks: Any, *arrays: Any) -> tuple[Any, ...]:
        """Each row of the arrays goes to its rank. Returns what arrives, in order of rank."""
        if self.size == 1:
            return arrays
        order = np.argsort(ranks, kind="stable") if (ranks[1:] < ranks[:-1]).any() else slice(None)
        leaving = np.bincount(ranks, minlength=self.size)
        arriving = np.empty_like(leaving)
        self.mpi.Alltoall(leaving, arriving)
        results = tuple(np.empty((arriving.sum(), *each.shape[1:]), each.dtype) for each in arrays)
        for given, result in zip(arrays, results, strict=True):
            row = MPI.BYTE.Create_contiguous(given.itemsize * prod(given.shape[1:])).Commit()
            sent = np.ascontiguousarray(given[order])
            self.mpi.Alltoallv([sent, leaving, row], [result, arriving, row])
            row.Free()
        return results

    def split(self, colour: int, cleanup: ExitStack) -> "Team":
        """The ranks that give the same colour."""
        ranks = self.mpi.Split(colour, self.rank)
        cleanup.callback(lambda: MPI.Is_finalized() or ranks.Free())
        return Team(PETSc.Comm(ranks))

    def refuse(self, message: str | None) -> None:
        """Raise the lowest rank's message on every rank, if any has one."""
        if self.any(message is not None):
            raise FretsawError(next(each for each in self.gather(message) if each is not None))

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank what a block without communication raises on any."""
        failure = None
        try:
            yield
        except Exception as error:
            if self.size == 1:
                raise
            failure = error
        if self.any(failure is not None):
            kinds = FretsawError, MemoryError, Warning, OSError, ImportError
            report: tuple[type[Exception], str] | None = None
            if isinstance(failure, kinds):
                kind = next(kind for kind in kinds if isinstance(failure, kind))
                report = kind, str(failure)
            elif failure is not None:
                report = RuntimeError, f"on rank {self.rank}: {failure!r}"
            kind, message = next(each for each in self.gather(report) if each is not None)
            shared = kind(message)
            shared.is_shared = True  # type: ignore[attr-defined]
            raise shared from failure

    @contextmanager
    def minding_memory(self) -> Iterator[None]:
        """Name a lack of memory. A rank that meets it between collective steps ends the job."""
        try:
            yield
        except MemoryError as error:
            message = f"there is too little memory ({error}): use more machines, or raise ulimit -v"
            if self.size > 1 and not hasattr(error, "is_shared"):
                print(f"petsc_fretsaw: on rank {self.rank} {message}", file=sys.stderr, flush=True)
                self.mpi.Abort(1)
            raise MemoryError(message) from error
