"""Random small networks, solved by the PC and by dense algebra.

To run many: python tests/networks.py FIRST LAST [thinned], also under mpirun.
"""

import sys
from collections import Counter

import numpy as np
import oracle
from harness import WORLD, facts_of, gathered, make_ksp, to_petsc, vector, warnings_said
from petsc4py import PETSc
from scipy.spatial import cKDTree

# The band of ambiguity that docs/verdicts.md states.
NULL, SOUND = 2e-15, 1e-11
MARGIN = 10
REGRESSIONS = {
    3726: "a truss that its rollers hide drifted along its mechanisms",
    10394: "an empty row took its scale from a padding row",
}


def draw(random):
    dim = random.choice([2, 3])
    side = random.integers(2, 13 if dim == 2 else 6, dim)
    points = np.indices(side, float).reshape(dim, -1).T
    bars = cKDTree(points).query_pairs(1.5, output_type="ndarray")
    points = points + random.choice([0, 0.25]) * random.uniform(-1, 1, points.shape)
    bars = bars[random.random(len(bars)) < random.choice([1, random.uniform(0.2, 1)])]
    unit, decades = 10 ** random.uniform(-12, 12), random.choice([0, 2, 4])
    matrix = oracle.stiffness(points, bars, unit * 10 ** random.uniform(0, decades, len(bars)))
    held = np.zeros(points.shape, bool)
    support = random.choice(["none", "pin", "side", "some rows"])
    held[0] = support == "pin"
    held[: side[1:].prod()] |= support == "side"
    held |= (support == "some rows") & (random.random(points.shape) < 0.08)
    return oracle.hold(matrix, held, unit), dim, held.ravel(), unit


def draw_lattice(random):
    """Of bars or of beams, whole enough to be thinned, and then damaged in one way."""
    b, side = random.choice([3, 6]), random.integers(4, 7, 3)
    side -= (b == 6) * np.array([0, 1, 1])
    side[0] += 2
    index = np.indices(side).reshape(3, -1).T
    ends = cKDTree(index).query_pairs(
        1.5 if b == 3 else random.choice([1.1, 1.5]), output_type="ndarray"
    )
    points = index + random.choice([0, 0.2]) * random.uniform(-1, 1, index.shape)
    across = np.flatnonzero(np.diff(index[ends, 0] < side[0] // 2).ravel())
    kept, released = np.ones(len(ends), bool), np.zeros(len(ends), bool)
    damage = random.choice(["none", "none", "diluted", "hinge", "piece", "sheared"])
    if damage == "diluted":
        (kept if b == 3 else released)[random.random(len(ends)) < random.uniform(0, 0.7)] ^= True
    elif damage == "sheared":  # only the links that run straight across are left
        kept[across] = np.abs(np.diff(index[ends[across]], axis=1)).sum(axis=(1, 2)) == 1
        released[across] = True
    elif damage != "none":
        kept[
            random.permutation(across)[(damage == "hinge") * random.integers(1, 15 // b + 1) :]
        ] = False
        released[across] = True
    unit = 10 ** random.uniform(-12, 12)
    stiffness = unit * 10 ** random.uniform(0, random.choice([0, 1, 4]), kept.sum())
    if b == 3:
        matrix = oracle.stiffness(points, ends[kept], stiffness)
    else:
        matrix = oracle.frame(points, ends[kept], 0.2, stiffness, released[kept])
    held = np.zeros((len(index), b), bool)
    support = random.choice(["side", "side", "none", "pin", "pins in line", "rollers"])
    held[index[:, 0] == 0] = support == "side"
    held[index[:, 0] == 0, 0] |= support == "rollers"
    held[: {"pin": 1, "pins in line": 2}.get(support, 0), :3] = True
    return oracle.hold(matrix, held, unit), b, held.ravel(), unit


def row_scale(dense, unit):
    """As the manual defines it."""
    diagonal, other = np.diag(dense), np.abs(dense - np.diag(np.diag(dense))).max(axis=1)
    return np.where(
        diagonal > 0, np.maximum(diagonal, other**2 / (diagonal + (diagonal == 0))), unit
    )


def trial(seed, thinned=False):
    """What kind of draw it was. A wrong verdict or solution fails an assertion."""
    random = np.random.default_rng(seed)
    matrix, dim, held, unit = (draw_lattice if thinned else draw)(random)
    dense, rtol = matrix.toarray(), random.choice([1e-5, 1e-8])
    diagonal = np.where(np.diag(dense) > 0, np.diag(dense), unit)
    root = np.sqrt(diagonal if dim == 6 else row_scale(dense, unit))
    values, vectors = np.linalg.eigh(dense / root / root[:, None])
    # The oracle's own rounding blurs its small eigenvalues; the strain of their vectors does not.
    null = values < SOUND
    motions = vectors[:, null] / root[:, None]
    is_clear = np.linalg.eigvalsh(motions.T @ dense @ motions).max(initial=0) < NULL
    exact = random.standard_normal(len(root)) * ~held
    load = dense @ exact
    push = random.choice([0, 0, 1, 1e-3, 1e-12]) * (np.linalg.norm(load / root) or unit**0.5)
    stray = root * (vectors[:, null] @ random.standard_normal(null.sum()))
    load += push * stray / (np.linalg.norm(stray / root) or 1)
    unbalanced = np.linalg.norm((load / root) @ vectors[:, null]) / (
        np.linalg.norm(load / root) or 1
    )

    method = random.choice(["auto", "patch", "exact", "tree" if dim == 2 else "patch"])
    method = "multigrid" if thinned else method
    norm = random.choice(["natural", "preconditioned", "unpreconditioned"])
    options = f"-pc_fretsaw_type {method} -pc_fretsaw_patch_size 12 -ksp_rtol {rtol}"
    petsc = to_petsc(matrix, block_size=random.choice([dim, dim, 1]))
    ksp = make_ksp(petsc, f"{options} -ksp_norm_type {norm} -ksp_max_it 2000")
    guess = random.choice([0, 0, 1]) * (exact + 1e-3 * random.standard_normal(len(root)))
    b, x = vector(petsc, load), vector(petsc, guess * load.any())
    ksp.setInitialGuessNonzero(True)
    with warnings_said() as said:
        ksp.solve(b, x)
    failure, reason, found = ksp.getPC().getPythonContext().failure, ksp.reason, gathered(x)
    # Rollers on many joints can hide a truss. Motions are then measured by the plain diagonal.
    facts = facts_of(ksp)
    weight = root if "truss" in facts.structure else np.sqrt(np.diag(dense))
    for each in (ksp, petsc, b, x):
        each.destroy()

    case = f"seed {seed}: {method}, {norm}, {null.sum()} null, {unbalanced:.0e}, reason {reason}"
    assert np.isfinite(found).all(), case
    assert null.any() or not any("mechanism" in each for each in said), case
    if thinned and is_clear and facts.structure != "a continuum in space" and not facts.is_floppy:
        assert facts.null_modes == null.sum(), f"{case}: {facts.null_modes} were found"
    label = " on levels" * (len(facts.levels) > 1)
    if not is_clear or rtol / MARGIN < unbalanced < rtol * MARGIN:
        return "ambiguous"
    if unbalanced > rtol:
        assert reason == -11 and "can move" in failure and failure in said[-1], case
        return "refused" + label
    assert reason > 0 and failure is None, case
    if load.any():
        assert oracle.energy_error(matrix, found, exact) < 300 * rtol, case
        assert np.linalg.norm(found * weight) < 30 * np.linalg.norm(exact * weight), case
    return "solved" + label


if __name__ == "__main__":
    tally = Counter()
    for number in range(*map(int, sys.argv[1:3])):
        try:
            tally[trial(number, "thinned" in sys.argv)] += 1
        except AssertionError as error:
            tally["wrong"] += 1
            PETSc.Sys.Print(str(error))
    PETSc.Sys.Print(f"{WORLD.size} ranks: {dict(tally)}")
