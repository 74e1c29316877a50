"""What the user can choose."""

from typing import NamedTuple

from ..multigrid.hierarchy import Limits


class Settings(NamedTuple):
    method: str = "auto"
    k: int | None = None  # None: see `truss_solver.default_budget`
    patch_size: int | None = None  # None: see `partition._RECIPES`
    solves: int | None = None  # expected per set-up. None: see `Needs`
    memory_share: float = 0.5  # of what is free, for a factor that replaces a smaller one
    limits: Limits = Limits()  # of the multigrid
    sweeps: int = 1  # on each level, each way
    prefix: str = "pc_fretsaw_"
    all_ties_outer: bool = False  # give the inner KSP all joints that pieces share

    @property
    def coarse_prefix(self) -> str:
        return f"{self.prefix}coarse_"
