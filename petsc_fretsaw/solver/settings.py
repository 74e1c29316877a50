"""What the user can choose."""

from typing import NamedTuple

METHODS = ("patch", "tree")


class Settings(NamedTuple):
    method: str = "patch"
    k: int | None = None  # None: see `truss_solver.default_budget`
    patch_size: int = 100
    coarse_prefix: str = "pc_fretsaw_coarse_"
    all_ties_outer: bool = False  # give the inner KSP all joints that pieces share
