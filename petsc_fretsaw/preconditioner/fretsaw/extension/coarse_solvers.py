"""Which solver the coarse system gets, and on how many ranks."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from petsc4py import PETSc

from ....runtime.prices import PRICES

_CHOICES = "pc_type", "pc_factor_mat_solver_type"
_has_package = PETSc.Sys.hasExternalPackage

# Fewer ranks wait less for each other and hold fewer buffers, but each holds more of the factor.
# A sawn structure's factor is small, and the coarse one must not outgrow it on any rank.
_SAWN_SHARE, _EXACT_SHARE = 4e5, 1e7  # entries of the ranks' Schur complements
_SMALL = 1e6  # entries: with fewer, spreading an exact factor over all ranks gains nothing
# A cycle costs up to half as many iterations again, so a direct solve stays until it takes more
# operations than this, and more than all the ranks' own factors.
_ALWAYS_DIRECT = 1e11
# The cycle is first tried in CG, for no longer than the direct solve would take. It must be
# allowed the least of these iterations; one that needs more than the most is no better than that.
_LEAST_TRIAL, _MOST_TRIAL = 100, 300
_POOR_SEPARATORS = 0.25  # from this, MUMPS does better to find its own than to use the ranks'
_DISSECTION = 0.2  # fits the counts of MUMPS to within a factor of 3
_MOST_ON_ONE_RANK = 20_000  # joints, or a rank's own number if that is more

_PLAIN = {"ksp_type": "preonly", "pc_type": "cholesky"}
_NATIVE = _PLAIN | {
    "pc_factor_mat_solver_type": "petsc",
    "pc_factor_mat_ordering_type": "nd",
    "pc_factor_zeropivot": "1e-300",
}
# ICNTL(13) = 1 counts negative pivots.
_MUMPS = _PLAIN | {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_13": "1"}
# ICNTL(14), in per cent. MUMPS shares the work out as it goes, so its own estimate can fall short.
SPARE_WORKSPACE = 100, 400, 1600
_QAMD = {"mat_mumps_icntl_7": "6"}  # an ordering that suits the dense rows of Schur complements
_SUPERLU = _PLAIN | {"pc_type": "lu", "pc_factor_mat_solver_type": "superlu_dist"}
# Aggregates of joints in a line leave zeros on the coarse diagonals, hence the shift.
_CYCLE = _PLAIN | {
    "pc_type": "gamg",
    "mg_levels_pc_type": "sor",
    "mg_levels_pc_sor_diagonal_shift": "1e-12",
}
_CONVERGED = _CYCLE | {"ksp_type": "cg", "ksp_rtol": "1e-12", "ksp_norm_type": "natural"}


class Task(NamedTuple):
    """The same on all ranks."""

    joints: int
    entries: int  # of the ranks' Schur complements
    operations: float  # of a direct solve
    own_operations: float  # of all the ranks' factors
    own_joints: int  # on the fullest rank
    ranks: int
    is_exact: bool  # nothing on this level is cut
    may_be_rough: bool  # or else the solve must be exact


class Solver(NamedTuple):
    defaults: dict[str, str]  # for the options that the user has not set
    ranks: int
    trial: int = 0  # iterations: a direct solver takes over if CG needs more with this one

    def with_workspace(self, step: int) -> "Solver":
        return self._replace(
            defaults=self.defaults | {"mat_mumps_icntl_14": str(SPARE_WORKSPACE[step])}
        )


def direct_operations(entries: float, ranks: int, dimension: int) -> float:
    """By nested dissection, if the ranks' Schur complements have so many entries in all.

    Each is as good as dense on m rows, and a plane between the ranks has about m P^(1 - 1/d).
    """
    rows = math.sqrt(2 * entries / ranks)
    return _DISSECTION * (rows * ranks ** (1 - 1 / dimension)) ** 3


def should_take_all(dense: float, own: float) -> bool:
    """Of an exact factor, by the entries of the ranks' Schur complements and of their factors."""
    return dense > max(_POOR_SEPARATORS * own, _SMALL) and _has_package("mumps")


def choose_solver(task: Task, prefix: str) -> Solver:
    """The first that agrees with the user's options."""
    share = _EXACT_SHARE if task.is_exact else _SAWN_SHARE
    few = min(math.ceil(task.entries / share), task.ranks, task.joints)
    solvers = []
    if _has_package("mumps"):
        has_all = task.own_operations == 0 and task.entries > _SMALL
        solvers.append(Solver(_MUMPS, task.ranks) if has_all else Solver(_MUMPS | _QAMD, few))
    if few > 1 and _has_package("superlu_dist"):
        solvers.append(Solver(_SUPERLU, few))
    if task.joints <= max(_MOST_ON_ONE_RANK, task.own_joints):
        solvers.append(Solver(_NATIVE, 1))
    options = PETSc.Options(prefix)
    given = {name: options.getString(name) for name in _CHOICES if options.hasName(name)}
    trial = min(int(task.operations / (PRICES.cycling * task.entries)), _MOST_TRIAL)
    is_dear = task.operations > max(_ALWAYS_DIRECT, task.own_operations) and trial >= _LEAST_TRIAL
    if task.may_be_rough:
        cycle = Solver(_CYCLE, few, 0 if given else max(trial, _LEAST_TRIAL))
        solvers.insert(0 if is_dear else len(solvers), cycle)
    else:
        solvers.append(Solver(_CONVERGED, few))
    agreeing = (each for each in solvers if given.items() <= each.defaults.items())
    return next(agreeing, Solver(_PLAIN, task.ranks))


@contextmanager
def with_defaults(prefix: str, defaults: dict[str, str]) -> Iterator[tuple[str, ...]]:
    """They are in the options database for a while. Gives the PC's type and its package."""
    options = PETSc.Options(prefix)
    added = [name for name in defaults if not options.hasName(name)]
    for name in added:
        options.setValue(name, defaults[name])
    try:
        yield tuple(options.getString(name, "") for name in _CHOICES)
    finally:
        for name in added:
            options.delValue(name)
