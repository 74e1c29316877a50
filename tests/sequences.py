"""Random changes to the matrix of one KSP, with each solve checked against dense algebra.

To run many: python tests/sequences.py FIRST LAST, also under mpirun.
"""

import sys
from collections import Counter

import numpy as np
import oracle
from harness import WORLD, facts_of, gathered, make_ksp, to_petsc, vector, warnings_said
from networks import MARGIN, NULL, SOUND, row_scale
from petsc4py import PETSc
from scipy.spatial import cKDTree
from solids import renew

from petsc_fretsaw.preconditioner.setup.policy import ledger
from petsc_fretsaw.structures.gallery.simulations.grid import Assembler

RTOL, STEPS = 1e-8, 12
CHANGES = "none slight strong seam break isolate heal supports sign".split()


class Network:
    def __init__(self, random):
        self.random, dim = random, random.choice([2, 3])
        points = np.indices(random.integers(*{2: (6, 13), 3: (3, 6)}[dim], dim), float)
        points = points.reshape(dim, -1).T
        self.bars = cKDTree(points).query_pairs(1.5, output_type="ndarray")
        self.points = points + 0.2 * random.uniform(-1, 1, points.shape)
        along = np.diff(self.points[self.bars], axis=1)[:, 0]
        self.unit = np.einsum("ab,ei,ek->eabik", [[1, -1], [-1, 1]], along, along)
        self.stiffness, self.sign = np.ones(len(self.bars)), 1.0
        self.held = np.repeat(points[:, :1] == 0, dim, axis=1)

    def change(self, kind):
        random, k = self.random, self.stiffness
        joint = random.integers(len(self.points))
        if kind in ("slight", "strong"):
            k *= {"slight": 1.1, "strong": 5}[kind] ** random.uniform(-1, 1, len(k))
        elif kind == "seam":
            k[(self.points[self.bars, 0] - 2.5).prod(axis=1) < 0] = random.choice([1e-5, 1])
        elif kind == "break":
            k[random.choice(len(k), 2)] = random.choice([0, 1e-3])
        elif kind == "isolate":
            k[np.flatnonzero((self.bars == joint).any(axis=1))[random.integers(3) :]] = 0
        elif kind == "heal":
            k[k < 1e-2] = 1
        elif kind == "supports":
            self.held[joint] = random.random(self.points.shape[1]) < 0.6
        elif kind == "sign":
            self.sign *= -1

    def matrix(self):
        blocks = self.stiffness[:, None, None, None, None] * self.unit
        return Assembler(self.bars, self.held)(blocks, 1.0 * self.held.ravel())


def trial(seed):
    """What each step was. A wrong verdict or solution fails an assertion."""
    random, seen = np.random.default_rng(seed), []
    network, method = Network(random), random.choice(["auto", "auto", "patch", "exact"])
    krylov = random.choice(["cg", "cg", "gmres", "preonly" if method != "patch" else "cg"])
    norm = {"cg": "natural", "gmres": "preconditioned", "preonly": "none"}[krylov]
    petsc = to_petsc(network.matrix(), block_size=network.points.shape[1])
    options = f"-pc_fretsaw_type {method} -pc_fretsaw_patch_size 12 -ksp_type {krylov}"
    ksp = make_ksp(
        petsc, f"{options} -ksp_norm_type {norm} -ksp_rtol {RTOL} -ksp_gmres_restart 200"
    )
    for step in range(STEPS):
        network.change(kind := random.choice(CHANGES))
        matrix = network.matrix()
        if kind != "none":
            renew(ksp, network.sign * matrix)
        case = f"seed {seed}, step {step}: {kind}, {method}, {krylov}"
        seen += [check_step(ksp, matrix, network.sign, random, case), facts_of(ksp).last_set_up]
    ksp.destroy()
    return seen


def check_step(ksp, matrix, sign, random, case):
    dense, petsc = matrix.toarray(), ksp.getOperators()[0]
    root = np.sqrt(row_scale(dense, 1.0))
    values, vectors = np.linalg.eigh(dense / root / root[:, None])
    null = vectors[:, values < SOUND]
    strain = (null / root[:, None]).T @ dense @ (null / root[:, None])
    exact = random.standard_normal(len(root))
    load = dense @ exact + random.choice([0, 0.1]) * root * (
        null @ random.standard_normal(null.shape[1])
    )
    unbalanced = np.linalg.norm((load / root) @ null) / np.linalg.norm(load / root)
    is_guessed = random.random() < 0.5 and ksp.getType() != "preonly"
    x = vector(petsc, exact + 0.1 * random.standard_normal(len(root)))
    ksp.setInitialGuessNonzero(is_guessed)
    with warnings_said() as said:
        ksp.solve(vector(petsc, sign * load), x)
    found, case = gathered(x), f"{case}, {null.shape[1]} null, reason {ksp.reason}, {said}"
    if (
        np.linalg.eigvalsh(strain).max(initial=0) > NULL
        or RTOL / MARGIN < unbalanced < RTOL * MARGIN
    ):
        return "ambiguous"
    if unbalanced > RTOL:
        assert ksp.reason == -11 and "can move" in said[-1], case
        return "refused"
    assert null.shape[1] or not any("mechanism" in each for each in said), case
    if ksp.getType() == "preonly" and facts_of(ksp).is_floppy:  # one apply is then no solution
        return "ambiguous"
    assert ksp.reason > 0 and oracle.energy_error(matrix, found, exact) < 1e3 * RTOL, case
    return "solved"


if __name__ == "__main__":
    tally, ledger.KEEPING = Counter(), 0
    for number in range(*map(int, sys.argv[1:3])):
        try:
            tally.update(trial(number))
        except AssertionError as error:
            tally["wrong"] += 1
            PETSc.Sys.Print(str(error))
    PETSc.Sys.Print(f"{WORLD.size} ranks: {dict(tally)}")
