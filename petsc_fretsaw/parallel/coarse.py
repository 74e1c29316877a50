"""The system on the uncut joints that ranks share: a distributed matrix and an inner KSP."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..arrays import Floats, Ints
from ..errors import FretsawError
from ..factor.front import NEGATIVE_ENERGY, NULL_ENERGY
from .halo import Halo
from .native import negative_pivots

# A direct solver that copies the matrix to every rank is used up to this many joints, or a rank's
# own number of joints if that is more. Only a numbering without locality goes beyond.
_MOST_REDUNDANT = 20_000
_MOST_NULL_MODES = 300
PC_FAILED = -11  # KSP_DIVERGED_PC_FAILED, whose name in petsc4py differs between releases
_has_package = PETSc.Sys.hasExternalPackage


def _default_options(size: int, fits_one_rank: bool) -> dict[str, str]:
    direct = {"ksp_type": "preonly", "pc_type": "cholesky"}
    native = {"pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": "1e-300"}
    if _has_package("mumps"):
        # ICNTL(13) = 1 makes MUMPS count negative pivots; ICNTL(14) leaves room for pivoting.
        mumps = {"mat_mumps_icntl_13": "1", "mat_mumps_icntl_14": "100"}
        return direct | {"pc_factor_mat_solver_type": "mumps"} | mumps
    if size == 1:
        return direct | native
    if _has_package("superlu_dist"):
        return direct | {"pc_type": "lu", "pc_factor_mat_solver_type": "superlu_dist"}
    if fits_one_rank:
        inner = {f"redundant_{name}": value for name, value in (direct | native).items()}
        return direct | {"pc_type": "redundant"} | inner
    return {"ksp_type": "cg", "ksp_rtol": "1e-12", "ksp_norm_type": "natural", "pc_type": "gamg"}


@contextmanager
def _defaults(prefix: str, defaults: dict[str, str]) -> Iterator[None]:
    """Put defaults into the options database for a while; the user's own choice of solver wins."""
    options = PETSc.Options(prefix)
    for choice in ("pc_type", "pc_factor_mat_solver_type"):
        if options.hasName(choice) and options.getString(choice) != defaults.get(choice):
            defaults = {"ksp_type": "preonly", "pc_type": "cholesky"}
    added = [name for name in defaults if not options.hasName(name)]
    for name in added:
        options.setValue(name, defaults[name])
    try:
        yield
    finally:
        for name in added:
            options.delValue(name)


class Coarse:
    """Vectors list the rank's outer joints, ghosts first. Every method is collective."""

    def __init__(self, joints: Halo, outer: Ints, prefix: str, cleanup: ExitStack) -> None:
        team = joints.team
        ghosts = int(np.searchsorted(outer, joints.ghosts))
        starts = team.starts(len(outer) - ghosts)
        local = joints.ghosts + joints.owned  # copies, which no other rank knows, come after these
        number = np.zeros(max(local, outer.max(initial=0) + 1), np.int64)
        number[outer[ghosts:]] = np.arange(starts[team.rank], starts[team.rank + 1])
        self.halo = Halo(team, starts, joints.fetch(number[:local])[outer[:ghosts]])
        self.team, self.prefix = team, prefix
        self.joints = int(starts[-1])
        self._fits_one_rank = self.joints <= max(_MOST_REDUNDANT, team.max(joints.owned))
        self.ksp, self.matrix = PETSc.KSP().create(team.comm), PETSc.Mat().create(team.comm)
        sizes = 2 * self.halo.owned, 2 * self.joints
        self._load = PETSc.Vec().createMPI(sizes, 2, team.comm)
        self._solution = self._load.duplicate()
        for each in (self.halo, self.matrix, self.ksp, self._load, self._solution):
            cleanup.callback(each.destroy)
        self.pins: Ints = np.empty(0, np.int64)  # own rows that were given a spring
        self.springs: Floats = np.empty(0)
        self.energies: Floats = np.empty(0)  # the diagonal energy of each pin's null mode
        self.indefinite_at: Ints | None = None  # own rows that show it, if it is indefinite

    def factor(self, local: sp.bsr_matrix, diagonal: Floats, reach: Floats) -> None:
        """Sum the ranks' Schur complements, and set the KSP up on them."""
        ghosts = self.halo.ghosts
        scale = np.abs(self.halo.collect(diagonal[:, [0, 1], [0, 1]].copy())[ghosts:]).ravel()
        scale[scale == 0] = scale.max(initial=0) or 1
        reach = self.halo.collect(reach.astype(float).reshape(-1, 8))[ghosts:].reshape(-1, 4)
        self._assemble(local)
        # At the level of rounding, so that no solver meets a pivot of exactly zero.
        self._add_diagonal(np.finfo(float).eps * scale)
        self.ksp.setOptionsPrefix(self.prefix)
        self._set_up()
        if self._pin_null_modes(scale, reach):
            springs = np.zeros(len(scale))
            springs[self.pins] = self.springs = scale[self.pins]
            self._add_diagonal(springs)
            self._set_up()
        if self.indefinite_at is None and self.team.any(self._negative_pivots()):
            self.indefinite_at = np.empty(0, np.int64)

    def _negative_pivots(self) -> int:
        """Only a Cholesky factor can tell."""
        pc = self.ksp.getPC()
        count = negative_pivots(pc)
        if pc.getType() == "cholesky" and pc.getFactorSolverType() == "mumps":
            factor = pc.getFactorMatrix()
            count = factor.getMumpsInfog(12)
            factor.destroy()
        pc.destroy()
        return count

    def solve(self, values: Floats) -> None:
        """Replace the ranks' parts of a load by the solution."""
        ghosts = self.halo.ghosts
        self.halo.collect(values)
        values[ghosts:] = self._solve_own(values[ghosts:].ravel()).reshape(-1, 2)
        self.halo.fetch(values)

    def _solve_own(self, load: Floats) -> Floats:
        self._load.array_w[:] = load
        self.ksp.solve(self._load, self._solution)
        return self._solution.array_r.copy()

    def _assemble(self, local: sp.bsr_matrix) -> None:
        halo, matrix = self.halo, self.matrix
        width = halo.collect(np.diff(local.indptr).astype(np.int32))[halo.ghosts :]
        widths = (np.minimum(width + 1, most) for most in (halo.owned, self.joints - halo.owned))
        matrix.setSizes(((2 * halo.owned, 2 * self.joints),) * 2, 2)
        matrix.setType("aij")
        matrix.setPreallocationNNZ(
            tuple(np.repeat(2 * each, 2).astype(PETSc.IntType) for each in widths)
        )
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        rows = (2 * halo.ids()[:, None] + [0, 1]).ravel().astype(PETSc.IntType)
        entries = local.tocsr()
        starts = entries.indptr.astype(PETSc.IntType)
        matrix.setValuesIJV(starts, rows[entries.indices], entries.data, True, rows)
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)

    def _add_diagonal(self, values: Floats) -> None:
        self._load.array_w[:] = values
        self.matrix.setDiagonal(self._load, PETSc.InsertMode.ADD_VALUES)

    def _set_up(self) -> None:
        self.ksp.setOperators(self.matrix)
        with _defaults(self.prefix, _default_options(self.team.size, self._fits_one_rank)):
            self.ksp.setFromOptions()
            self.ksp.setUp()
            self.ksp.setUpOnBlocks()
        if self.team.any(self.ksp.getConvergedReason() == PC_FAILED):
            raise FretsawError(
                f"the coarse solver failed on its {self.joints} joints, perhaps for lack of"
                f" memory: choose another with -{self.prefix}pc_type"
            )

    def _pin_null_modes(self, scale: Floats, reach: Floats) -> bool:
        """Find null modes one by one, by inverse iteration, and a row to hold each."""
        team, random = self.team, np.random.default_rng(self.team.rank)
        modes = np.empty((len(scale), 0))  # each is 1 at its own pin and 0 at the others
        pins: list[int] = []  # global rows
        first = 2 * self.halo.first

        def at_pins(x: Floats, rows: Ints) -> Floats:
            own = (rows >= first) & (rows < first + len(x))
            values = np.zeros((len(rows), *x.shape[1:]))
            values[own] = x[rows[own] - first]
            return team.sum(values)

        while len(pins) <= _MOST_NULL_MODES:
            x = random.standard_normal(len(scale)) / np.sqrt(scale)
            for _ in range(2):
                x = self._solve_own(scale * x)
                x -= modes @ at_pins(x, np.array(pins, np.int64))
                x /= np.sqrt(team.sum(scale @ x**2)) or 1
            self._load.array_w[:] = x
            self.matrix.mult(self._load, self._solution)
            energy = self._load.dot(self._solution)
            diagonal_energy = max(np.mean(team.sum(x @ reach) ** 2), 16 * team.sum(scale @ x**2))
            if not energy < NULL_ENERGY * diagonal_energy:
                break
            size = np.abs(x) * np.sqrt(scale)
            _, pin = max(team.gather((size.max(), first + size.argmax()) if len(x) else (0, 0)))
            if energy < NEGATIVE_ENERGY * diagonal_energy:
                self.indefinite_at = np.flatnonzero(first + np.arange(len(x)) == pin)
                break
            x /= at_pins(x, np.array([pin]))
            modes = np.column_stack([modes - np.outer(x, at_pins(modes, np.array([pin]))), x])
            pins.append(int(pin))
        else:
            raise FretsawError(
                f"more than {_MOST_NULL_MODES} mechanisms or free pieces span several ranks:"
                " run on one rank to have their joints listed, and add bars or supports there"
            )
        rows = np.array(pins, np.int64) - first
        own = (rows >= 0) & (rows < len(scale))
        self.pins = rows[own]
        self.energies = np.mean(team.sum(modes.T @ reach) ** 2, axis=1)[own]
        return bool(pins)
