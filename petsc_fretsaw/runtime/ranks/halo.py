"""Items that one rank owns and others copy, joined by a PetscSF."""

from functools import cache
from math import prod
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..arrays import Ints
from ..once import once
from .team import Team

_Kind = TypeVar("_Kind", bound="Numbering")


@cache
def _unit(dtype: np.dtype[Any], width: int) -> MPI.Datatype:
    scalar = {"f8": MPI.DOUBLE, "f4": MPI.FLOAT, "i4": MPI.INT, "i8": MPI.INT64_T}[dtype.str[1:]]
    return scalar if width == 1 else scalar.Create_contiguous(width).Commit()


def _unit_of(values: Any) -> MPI.Datatype:
    return _unit(values.dtype, prod(values.shape[1:]))


class Numbering:
    """Local arrays list the ghosts first, then the owned items. `starts` are the ranks' first."""

    def __init__(self, team: Team, starts: Ints, ghost_ids: Ints) -> None:
        self.team = team
        self.starts = starts
        self.ghost_ids = ghost_ids
        self.ghosts = len(ghost_ids)
        self.first = int(starts[team.rank])
        self.owned = int(starts[team.rank + 1]) - self.first

    @classmethod
    def around(cls: type[_Kind], team: Team, starts: Ints, ids: Ints) -> _Kind:
        """With those of these items for ghosts that another rank owns."""
        is_far = (ids < starts[team.rank]) | (ids >= starts[team.rank + 1])
        return cls(team, starts, np.unique(ids[is_far]))

    def ids(self) -> Ints:
        """The global index of every local item."""
        return np.r_[self.ghost_ids, self.first : self.first + self.owned].astype(np.int64)

    def local(self, ids: Ints) -> Ints:
        """The inverse of `ids`, if the ghosts ascend."""
        places = (ids + (self.ghosts - self.first)).astype(np.int32)
        if self.ghosts:
            is_far = (ids < self.first) | (ids >= self.first + self.owned)
            places[is_far] = np.searchsorted(self.ghost_ids, ids[is_far])
        return places

    def owner_of(self, ids: Ints) -> Ints:
        return np.searchsorted(self.starts, ids, side="right") - 1


class Halo(Numbering):
    """Every method is collective."""

    def __init__(self, team: Team, starts: Ints, ghost_ids: Ints) -> None:
        super().__init__(team, starts, ghost_ids)
        self._forest = None
        if team.size > 1:
            owner = self.owner_of(ghost_ids)
            remote = np.column_stack([owner, ghost_ids - starts[owner]]).astype(PETSc.IntType)
            team.check_in()
            self._forest = PETSc.SF().create(team.comm)
            self._forest.setGraph(self.owned, None, remote.ravel())

    def fetch(self, values: Any) -> Any:
        """Overwrite the ghosts with their owners' values, in place."""
        self.exchange(values, None)
        return values

    def collect(self, values: Any, operation: MPI.Op = MPI.SUM) -> Any:
        """Fold the ghosts into their owners, in place."""
        self.exchange(None, values, operation)
        return values

    def exchange(self, fetched: Any, collected: Any, operation: MPI.Op = MPI.SUM) -> None:
        """`fetch` one array and `collect` another, with one wait. Either may be None."""
        if (forest := self._forest) is None:
            return
        if collected is not None and collected.dtype == np.float32:  # which PETSc cannot add
            wide, shared = np.empty(collected.shape), self._shared_items()
            wide[shared] = collected[shared]
            self.exchange(fetched, wide, operation)
            collected[shared] = wide[shared]
            return
        own, far, steps = slice(self.ghosts, None), slice(self.ghosts), []
        if fetched is not None:
            given = _unit_of(fetched), fetched[own], fetched[far], MPI.REPLACE
            steps.append((forest.bcastBegin, forest.bcastEnd, given))
        if collected is not None:
            given = _unit_of(collected), collected[far], collected[own], operation
            steps.append((forest.reduceBegin, forest.reduceEnd, given))
        self.team.check_in()
        for begin, _, given in steps:
            begin(*given)
        for _, end, given in steps:
            end(*given)

    def combine(self, values: Any, operation: MPI.Op = MPI.SUM) -> Any:
        """Give the owner and every ghost their common sum, in place."""
        return self.fetch(self.collect(values, operation))

    def largest(self, values: Any) -> Any:
        """Give the owner and every ghost their largest value, in place."""
        return self.combine(values, MPI.MAX)

    def union(self, words: Any) -> None:
        """Give the owner and every ghost all their bits, in place. PETSc needs them as ints."""
        self.combine(words.view(np.int32), MPI.BOR)

    def anywhere(self, flags: Any) -> Any:
        """Which items any rank has flagged."""
        return flags if self._forest is None else self.combine(flags.astype(np.int32)) > 0

    def count(self, flags: Any) -> int:
        """Of the flagged items on all ranks."""
        return int(self.team.sum(np.count_nonzero(flags[self.ghosts :])))

    def shared(self) -> Any:
        """Which items are a ghost on some rank."""
        ghost = np.zeros(self.ghosts + self.owned, bool)
        ghost[: self.ghosts] = True
        return self.anywhere(ghost)

    @once
    def _shared_items(self) -> Ints:
        return np.flatnonzero(self.shared())

    def of_ghosts(self, owned_values: Any) -> Any:
        """The ghosts' values of an array that lists owned items only."""
        room = np.empty((self.ghosts, *owned_values.shape[1:]), owned_values.dtype)
        if self._forest is None:
            return room
        return self.fetch(np.concatenate([room, owned_values]))[: self.ghosts].copy()

    def among(self, items: Ints, ghosts: int) -> "Halo":
        """Of these local items, of which the first `ghosts` stay ghosts.

        Their owners must list those too. The rest become this rank's own, in the order given.
        """
        starts, local = self.team.starts(len(items) - ghosts), self.ghosts + self.owned
        number = np.zeros(max(local, items.max(initial=0) + 1), np.int64)
        number[items[ghosts:]] = np.arange(starts[self.team.rank], starts[self.team.rank + 1])
        return Halo(self.team, starts, self.fetch(number[:local])[items[:ghosts]])

    def look_up(self, owned_values: Any, ids: Ints) -> Any:
        """The values at any items, of an array that lists owned items only."""
        asked = Halo.around(self.team, self.starts, ids)
        values = np.concatenate([asked.of_ghosts(owned_values), owned_values])[asked.local(ids)]
        asked.destroy()
        return values

    def destroy(self) -> None:
        if self._forest is not None:
            self._forest.destroy()
            self._forest = None
