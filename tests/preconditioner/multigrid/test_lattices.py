"""Lattices of bars and of beams are thinned, from the matrix alone, and keep their verdicts."""

import networks
import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from harness import (
    WORLD,
    assert_symmetric_positive_definite,
    check,
    make_ksp,
    refused,
    run_ksp,
    solve,
    to_petsc,
    warnings_said,
)
from scipy.spatial import cKDTree
from solids import renew

from petsc_fretsaw import gallery
from petsc_fretsaw.preconditioner.multigrid.coarseners import splitting
from petsc_fretsaw.preconditioner.probe import examine
from petsc_fretsaw.preconditioner.setup.policy import costs

pytestmark = pytest.mark.two_ranks
AUTO, MULTIGRID = "-pc_fretsaw_type auto", "-pc_fretsaw_type multigrid"


def links(points, reach):
    return cKDTree(points).query_pairs(reach, output_type="ndarray")


def octet(*side):
    index = np.indices(side, float).reshape(3, -1).T
    points = index[index.sum(axis=1) % 2 == 0]
    return points, links(points, 1.5)


def clamped(matrix, points):
    b = matrix.shape[0] // len(points)
    held = np.repeat(points[:, 0] <= points[:, 0].min() + 0.01 * np.ptp(points[:, 0]), b)
    load = np.random.default_rng(0).standard_normal(len(held)) * matrix.diagonal() ** 0.5
    return oracle.hold(matrix, held), load * ~held


@pytest.mark.parametrize(("name", "most"), [("printed", 20), ("stubby", 35), ("foam", 55)])
def test_a_frame_with_nothing_attached_is_thinned(name, most):
    given = gallery.structure(name, 2500)
    matrix, load = clamped(oracle.frame(given.joints, given.elements, 0.08), given.joints)
    outcome = check(matrix, load, MULTIGRID, block_size=6)
    assert outcome.facts.structure == "a frame in space" and outcome.iterations <= most
    assert outcome.facts.levels[1].joints < 0.3 * len(given.joints)


def test_a_frame_takes_the_same_iterations_in_any_units():
    """With no block size, and with its zeros dropped."""
    points, ends = octet(20, 10, 10)
    counts = []
    for unit in (1e-6, 1, 1e5):
        system = clamped(oracle.frame(unit * points, ends, 0.1 * unit), points)
        outcome = check(*system, MULTIGRID)
        counts.append(outcome.iterations)
        assert outcome.levels and outcome.facts.structure == "a frame in space"
    assert max(counts) <= min(counts) + 2


def test_a_hub_does_not_fill_the_lists_of_neighbours(monkeypatch):
    points = np.indices((12, 12, 12), float).reshape(3, -1).T
    spokes = np.flatnonzero(points[:, 0] > 5)
    ends = np.r_[links(points, 1.1), np.c_[spokes, np.full(len(spokes), len(points))]]
    points, sizes, widened = np.r_[points, [(15.5, 5.5, 5.5)]], [0], splitting._widened

    def counting(near):
        sizes.append(len((wider := widened(near)).joint))
        return wider

    monkeypatch.setattr(splitting, "_widened", counting)
    assert check(*clamped(oracle.frame(points, ends, 0.2), points), MULTIGRID, block_size=6).levels
    assert 0 < max(sizes) < 40 * len(points)


@pytest.mark.slow
def test_the_cycle_of_a_frame_is_symmetric_and_definite():
    points, ends = octet(10, 5, 5)
    matrix = clamped(oracle.frame(points, ends), points)[0]
    assert_symmetric_positive_definite(make_ksp(to_petsc(matrix, block_size=6), MULTIGRID), matrix)


def test_a_plane_frame_with_nothing_attached_is_thinned():
    given = gallery.structure("welded", 3000)
    in_plane = np.tile([True, True, False, False, False, True], len(given.joints))
    matrix = oracle.frame(np.c_[given.joints, np.zeros(len(given.joints))], given.elements)
    outcome = check(*clamped(matrix[in_plane][:, in_plane], given.joints), MULTIGRID, block_size=3)
    assert outcome.facts.structure == "a frame in the plane" and outcome.levels
    assert outcome.iterations <= 20


@pytest.mark.parametrize("form", ["rollers", "mass", "periodic", "shuffled"])
def test_a_truss_is_located_by_its_bars(form):
    points, bars = octet(26, 16, 16)
    matrix = oracle.stiffness(points, bars)
    if form == "mass":
        joined = abs(oracle.laplacian(bars, len(points)))
        matrix = matrix + sp.kron(joined, 1e-3 * np.eye(3))
    elif form == "periodic":  # the layer at z = 14 is the one at z = 0
        points, bars = octet(26, 16, 15)
        image, twin = np.unique(points % (99, 99, 14), axis=0, return_inverse=True)
        fold = sp.kron(sp.eye(len(image), format="csr")[twin.ravel()], np.eye(3), "csr")
        matrix, points = fold.T @ oracle.stiffness(points, bars) @ fold, image
    elif form == "shuffled":
        order = np.argsort(points[:, 0] // 13 + np.random.default_rng(0).random(len(points)))
        points = points[order]
        matrix = oracle.stiffness(points, links(points, 1.5))
    matrix, load = clamped(matrix.tocsr(), points)
    if form == "rollers":
        matrix = oracle.hold(matrix, (points == 0) & [False, True, True])
    outcome = check(matrix, load, MULTIGRID, block_size=3)
    assert "positions that the links give" in outcome.view and outcome.iterations <= 30


def test_auto_thins_a_bulky_truss_but_not_one_with_inclusions():
    points, bars = octet(34, 30, 30)
    even = check(*clamped(oracle.stiffness(points, bars), points), AUTO, block_size=3)
    is_stiff = (points[bars].mean(axis=1) // 5).sum(axis=1) % 3 == 0
    matrix, load = clamped(oracle.stiffness(points, bars, 1e4**is_stiff), points)
    uneven = solve(matrix, load, AUTO, block_size=3)
    assert even.levels and not uneven.levels and uneven.facts.work.analyses == 1
    assert uneven.reason > 0


def test_levels_that_are_built_are_not_charged_again(monkeypatch):
    forecast = costs.Costs.coarsened
    monkeypatch.setattr(costs, "PRICES", costs.PRICES._replace(coarsening=1e9))
    monkeypatch.setattr(costs.Costs, "coarsened", lambda self: forecast(self)._replace(analysis=0))
    points, bars = octet(30, 26, 26)
    outcome = solve(*clamped(oracle.stiffness(points, bars), points), AUTO, block_size=3)
    assert outcome.reason > 0 and outcome.levels


@pytest.mark.parametrize("bodies", [1, 2])
def test_free_bodies_have_six_null_modes_each(monkeypatch, bodies):
    if bodies == WORLD.size == 1:  # its rigid motions are known, so no search is needed
        monkeypatch.delattr(examine, "by_inverse_iteration")
    matrix = sp.block_diag([oracle.stiffness(*octet(14, 10, 10))] * bodies, "csr")
    load = matrix @ np.random.default_rng(0).standard_normal(matrix.shape[0])
    outcome = solve(matrix, load, MULTIGRID, block_size=3)
    assert outcome.reason > 0 and outcome.levels and outcome.facts.null_modes == 6 * bodies


def test_auto_thins_a_lattice_of_beams_but_not_a_mast():
    for side, is_thinned in (((26, 26, 26), True), ((800, 3, 3), False)):
        points, ends = octet(*side)
        outcome = solve(*clamped(oracle.frame(points, ends, 0.1), points), AUTO, block_size=6)
        assert outcome.reason > 0 and bool(outcome.levels) == is_thinned


def test_a_mechanism_that_a_later_matrix_frees_is_named_at_its_set_up():
    points, bars = octet(20, 10, 10)
    matrix, load = clamped(oracle.stiffness(points, bars), points)
    petsc = to_petsc(matrix, block_size=3)
    petsc.setOption(petsc.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    ksp = make_ksp(petsc, MULTIGRID)
    assert run_ksp(ksp, load).levels
    area = np.ones(len(bars))
    area[np.flatnonzero(np.diff(points[bars, 0] < 10).ravel())[4:]] = 1e-30
    petsc.zeroEntries()
    renew(ksp, clamped(oracle.stiffness(points, bars, area), points)[0])
    with warnings_said() as said:
        outcome = run_ksp(ksp, load)
    assert outcome.reason == -11 and any("has a mechanism" in each for each in said)


def test_an_indefinite_truss_is_refused_under_cg():
    points, bars = octet(20, 10, 10)
    area = np.ones(len(bars))
    area[len(bars) // 2] = -2.5
    with refused("indefinite"):
        solve(*clamped(oracle.stiffness(points, bars, area), points), MULTIGRID, block_size=3)


def test_random_lattices_agree_with_dense_algebra():
    kinds = [networks.trial(seed, True) for seed in range(50 * WORLD.size, 50 * WORLD.size + 40)]
    assert kinds.count("solved on levels") > 8 and "refused on levels" in kinds
    assert kinds.count("ambiguous") < 5


@pytest.mark.slow
def test_many_random_lattices():
    assert "refused on levels" in {networks.trial(seed, True) for seed in range(1000, 1300)}
