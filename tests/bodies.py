"""Free, hinged and held bodies in one matrix whose entries are rounded, against dense algebra.

To run many: python tests/bodies.py FIRST LAST, also under mpirun.
"""

import sys
from collections import Counter

import numpy as np
import oracle
import scipy.sparse as sp
from harness import WORLD, facts_of, gathered, make_ksp, to_petsc, vector, warnings_said, with_modes
from petsc4py import PETSc
from scipy.spatial import cKDTree

from petsc_fretsaw.structures.gallery.simulations.grid import Assembler, Grid

MARGIN = 10
REGRESSIONS = {
    393: "a regular truss has only two values",
    564: "a hinge that is not listed swells the solution",
    647: "a small body's rounding adds up",
    786: "a far body's shift passes for a rigid turn of all",
    2299: "six digits fit single precision too",
    3149: "a slender held body's motion mixes with a free one's",
    3307: "the true residual cannot fall below the rounding",
}


def rounded(matrix, digits):
    """As a file with so many leaves it."""
    upper = sp.triu(matrix, format="csr")
    upper.data = np.array([float(f"{each:.{digits - 1}e}") for each in upper.data])
    return (upper + sp.triu(upper, 1).T).tocsr()


def body(random, kind, dim, support, is_small):
    """Its matrix and its points. A hinged one can turn about one joint, or a line of them."""
    side = np.full(dim, 3) if is_small else random.integers(*{2: (5, 13), 3: (3, 6)}[dim], dim)
    side[0] *= 1 if is_small else random.integers(1, 4)
    index = np.indices(side).reshape(dim, -1).T
    points = index + random.choice([0, 0.2]) * random.uniform(-1, 1, index.shape)
    if kind == "bricks":
        grid, points = Grid(side.prod(), *side), 1.0 * index
        young = 10 ** random.uniform(0, random.choice([0, 1]), len(grid.elements))
        blocks = grid.elastic() * young[:, None, None, None, None]
        matrix = Assembler(grid.elements, np.zeros(points.shape, bool))(blocks)
    else:
        matrix = oracle.stiffness(points, cKDTree(index).query_pairs(1.5, output_type="ndarray"))
    reach = {"free": 0, "hinged": 2, "held": dim}[support]
    held = (index[:, :2] == 0).all(axis=1) if support == "hinged" else index[:, 0] == 0
    matrix = matrix * 10 ** random.uniform(-1, 1)
    return oracle.hold(matrix, np.repeat(held & (reach > 0), dim)), points


def trial(seed):
    """What kind of draw it was. A wrong verdict or solution fails an assertion."""
    random = np.random.default_rng(seed)
    kind, dim = random.choice(["bricks", "bricks", "bars"]), random.choice([2, 3])
    supports = random.choice(["free", "hinged", "held"], random.integers(1, 4))
    made = [
        body(random, kind, dim, each, k > 0 and random.random() < 0.4)
        for k, each in enumerate(supports)
    ]
    true = sp.block_diag([each[0] for each in made], "csr") * 10 ** random.uniform(-6, 9)
    points = np.vstack([each[1] + 50 * k for k, each in enumerate(made)])
    digits, rtol = random.integers(6, 17), 10.0 ** -random.integers(5, 11)

    root = np.sqrt(true.diagonal())
    values, vectors = np.linalg.eigh(true.toarray() / root / root[:, None])
    null, sound = vectors[:, values < 1e-11], values >= 1e-11
    scaled = random.choice([0, 1]) * random.standard_normal(len(root)) + np.tile(
        random.standard_normal(dim), len(points)
    )
    scaled *= np.repeat([random.random() < 0.7 or k == 0 for k in range(len(made))], [
        each[1].size for each in made
    ])  # fmt: skip
    scaled += 1e-2 * random.standard_normal(len(root)) * (scaled != 0)
    scaled -= null @ (null.T @ scaled)
    scaled /= np.linalg.norm(scaled)
    exact = vectors[:, sound] @ (scaled @ vectors[:, sound] / values[sound])
    stray = null @ random.standard_normal(null.shape[1])
    unbalanced = random.choice([0, 0, 1, 1e-3, 1e-6]) * null.any()
    load = root * (scaled + unbalanced * stray / (np.linalg.norm(stray) or 1))
    # What the rounding may do to the solution, and so to the balance of its load.
    blur = 10.0 ** (1 - digits) * np.linalg.norm(exact)

    method = random.choice(["auto", "multigrid", "multigrid", "patch"])
    krylov = random.choice(["cg", "cg", "cg", "minres", "gmres"])
    norm = random.choice(["natural", "unpreconditioned"]) if krylov == "cg" else "preconditioned"
    petsc = to_petsc(rounded(true, digits), block_size=dim)
    if has_modes := random.random() < 0.4:
        with_modes(oracle.rigid_modes(points))(petsc, None)
    options = f"-pc_fretsaw_type {method} -pc_fretsaw_patch_size 20 -ksp_rtol {rtol}"
    ksp = make_ksp(petsc, f"{options} -ksp_type {krylov} -ksp_norm_type {norm} -ksp_max_it 1000")
    b, x = vector(petsc, load), petsc.createVecRight()
    with warnings_said() as said:
        ksp.solve(b, x)
    reason, facts, found = ksp.reason, facts_of(ksp), gathered(x)
    for each in (ksp, petsc, b, x):
        each.destroy()

    said = " ".join(said)
    case = (
        f"seed {seed}: {kind} in {dim}D, {' '.join(supports)}, {digits} digits, rtol {rtol:.0e},"
        f" {unbalanced:.0e} unbalanced, blur {blur:.0e}, {method}, {krylov}, {norm}, modes"
        f" {has_modes}; reason {reason}, {facts.null_modes} of {null.shape[1]} found. {said}"
    )
    label = " on levels" * (len(facts.levels) > 1)
    if blur > 1e-2:  # a sound motion is then hardly stiffer than the rounding
        assert reason < 0 or "digits" in said or not unbalanced > MARGIN * rtol, case
        return "ambiguous"
    assert "hinged" in supports or "has a mechanism" not in said, case
    if unbalanced > MARGIN * max(rtol, blur):
        assert reason == -11 and "no equilibrium" in said, case
        return "refused" + label
    if unbalanced > MARGIN * max(rtol, 1e-14 * np.linalg.norm(exact)) and reason > 0:
        assert "digits" in said or unbalanced < 3 * blur, case
    if unbalanced > rtol / MARGIN:
        return "ambiguous"
    assert reason > 0, case
    assert blur > rtol or "digits" not in said, case
    found -= null @ (null.T @ (root * found)) / root  # whose energy is only the oracle's rounding
    error = oracle.energy_error(true, found, exact / root)
    assert error < 300 * rtol + 30 * blur + 1e-6, f"off by {error:.0e}; {case}"
    return "solved" + label


if __name__ == "__main__":
    tally = Counter()
    for number in range(*map(int, sys.argv[1:3])):
        try:
            tally[trial(number)] += 1
        except Exception as error:
            tally["wrong"] += 1
            PETSc.Sys.Print(f"{number} {type(error).__name__}: {error.__cause__ or error}"[:420])
    PETSc.Sys.Print(f"{WORLD.size} ranks: {dict(tally)}")
