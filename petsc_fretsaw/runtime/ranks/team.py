"""The ranks of one communicator, deciding and failing together."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import prod
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.linalg import LinAlgError
from petsc4py import PETSc

from ...errors import BadMatrixError, FretsawError, OutOfMemoryError

_PATIENCE = 60.0  # seconds that a rank which has failed waits for the others to hear of it
_OUT_OF_MEMORY = 55  # PETSC_ERR_MEM
_lines: dict[int, MPI.Comm] = {}  # by communicator, during a set-up: another, for failures alone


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
            self.check_in()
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
        self.check_in()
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
        self.check_in()
        self.mpi.Alltoall(leaving, arriving)
        results = tuple(np.empty((arriving.sum(), *each.shape[1:]), each.dtype) for each in arrays)
        for given, result in zip(arrays, results, strict=True):
            row = MPI.BYTE.Create_contiguous(given.itemsize * prod(given.shape[1:])).Commit()
            sent = np.ascontiguousarray(given[order])
            self.check_in()
            self.mpi.Alltoallv([sent, leaving, row], [result, arriving, row])
            row.Free()
        return results

    def split(self, colour: int, cleanup: ExitStack) -> "Team":
        """The ranks that give the same colour."""
        self.check_in()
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
            kinds = FretsawError, MemoryError, LinAlgError, Warning, OSError, ImportError
            report: tuple[type[Exception], str] | None = None
            if isinstance(failure, kinds):
                kind = next(kind for kind in kinds if isinstance(failure, kind))
                report = kind, str(failure)
            elif failure is not None:
                report = RuntimeError, f"on rank {self.rank}: {failure!r}"
            kind, message = next(each for each in self.gather(report) if each is not None)
            raise kind(message) from failure

    def check_in(self) -> None:
        """Before any communication in a set-up: raise what another rank has met since the last."""
        if _lines and (line := _lines.get(self.mpi.py2f())) is not None:
            line.Iallreduce(MPI.IN_PLACE, failed := np.zeros(1)).Wait()
            if failed[0]:
                raise self._first_failure(None)

    def _first_failure(self, own: FretsawError | None) -> FretsawError:
        line = _lines.pop(self.mpi.py2f())
        return next(each for each in line.allgather(own) if each is not None)

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """Whatever a block raises on any rank becomes one `FretsawError` on all.

        A rank that the others do not hear, as they wait in one of PETSc's own steps, ends the job.
        """
        with ExitStack() as cleanup:
            if (key := self.mpi.py2f()) not in _lines and self.size > 1:
                _lines[key] = line = self.mpi.Dup()
                cleanup.callback(lambda: (_lines.pop(key, None), line.Free()))
            try:
                yield
                self.check_in()
            except Exception as error:
                named = _in_words(error)
                if key in _lines:
                    heard = _lines[key].Iallreduce(MPI.IN_PLACE, _failed := np.ones(1))
                    self._wait_for(heard, named)
                    named = self._first_failure(named)
                if named is error:
                    raise
                raise named from error

    def _wait_for(self, heard: MPI.Request, error: FretsawError) -> None:
        began = time.monotonic()
        while not heard.Test():
            if time.monotonic() > began + _PATIENCE:
                print(f"petsc_fretsaw: on rank {self.rank}: {error}", file=sys.stderr, flush=True)
                self.mpi.Abort(1)
            time.sleep(1e-4)


def _in_words(error: Exception) -> FretsawError:
    if isinstance(error, FretsawError):
        return error
    if isinstance(error, MemoryError) or getattr(error, "ierr", 0) == _OUT_OF_MEMORY:
        return OutOfMemoryError(
            f"there is too little memory ({error}): use more machines, or raise ulimit -v"
        )
    if isinstance(error, LinAlgError):
        return BadMatrixError(
            f"the set-up has broken down ({error}), as the matrix is far from definite or out of"
            " range: look for a negative stiffness, or use -ksp_type preonly for an LU factor"
        )
    return FretsawError(
        f"the set-up has failed with {type(error).__name__}: {error}. Check the options of any"
        " inner solver, or try another -pc_fretsaw_type"
    )
