"""The sparse factor on arbitrary graphs, against dense algebra."""

import numpy as np
import oracle
import pytest
from petsc_fretsaw.factor.dissection import dissect

from petsc_fretsaw.factor.numeric import SharedBlocks, factorise
from petsc_fretsaw.factor.schur import outer_matrix
from petsc_fretsaw.factor.structure import analyse
from petsc_fretsaw.factor.substitute import backward, forward
from petsc_fretsaw.topology.graph import graph_of


def random_matrix(random, count, ends):
    blocks = random.standard_normal((len(ends), 2, 2))
    dense = np.zeros((count, count, 2, 2))
    dense[ends[:, 0], ends[:, 1]], dense[ends[:, 1], ends[:, 0]] = blocks, blocks.swapaxes(1, 2)
    diagonal = (np.abs(dense).sum(axis=(1, 2, 3)) + 1)[:, None, None] * [[1, 0.3], [0.3, 1]]
    dense[np.arange(count), np.arange(count)] = diagonal
    source = np.arange(len(ends), dtype=np.int32)
    matrix = SharedBlocks(graph_of(count, ends), source, np.ones(len(ends)), blocks, diagonal)
    return matrix, dense.swapaxes(1, 2).reshape(2 * count, -1)


@pytest.mark.parametrize("seed", range(30))
def test_partial_factor_leaves_the_schur_complement_and_solves(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 200))
    ends = np.argwhere(np.tril(random.random((count, count)) < 10 ** random.uniform(-2.5, 0), -1))
    matrix, dense = random_matrix(random, count, ends)
    stage = random.choice(4, count, p=[0.5, 0.2, 0.1, 0.2]).astype(np.int32)
    stage[0] = 3
    structure = analyse(matrix.graph, stage, 3)
    factor = factorise(matrix, structure, np.float64, 0)

    rows = (2 * structure.order[:, None] + np.arange(2)).ravel()
    dense, inner = dense[np.ix_(rows, rows)], 2 * structure.eliminated
    outer = stage[structure.order[structure.eliminated :]]
    assert (outer >= 2).all() and (outer == 3).sum() == (stage == 3).sum()
    complement = outer_matrix(matrix, structure, factor.updates).toarray()
    assert np.allclose(complement, oracle.schur(dense[::-1, ::-1], 2 * count - inner)[::-1, ::-1])

    load = random.standard_normal(2 * count)
    x = load.reshape(-1, 2).copy()
    forward(structure, factor.values, factor.inverse, x)
    x.ravel()[inner:] = np.linalg.solve(complement, x.ravel()[inner:])
    backward(structure, factor.values, x)
    assert np.allclose(dense @ x.ravel(), load)


@pytest.mark.parametrize("shape", ["hub", "checkered"])
def test_many_outer_nodes_do_not_make_a_dense_schur_complement(shape):
    count = 10_000
    if shape == "hub":
        ends, outer = np.c_[1:count, np.zeros(count - 1, int)], np.arange(count) % 2
    else:
        ends, outer = oracle.sides(oracle.grid(100, 100)[1]), np.arange(count) % 3 == 0
    structure = analyse(graph_of(count, ends), outer.astype(np.int32), 1)
    below = np.diff(structure.row_start) - np.diff(structure.first)
    assert np.sum(below[structure.parent == len(below)] ** 2) < 50 * count


def test_both_orderings_beat_a_band_by_far():
    side = 120
    graph = graph_of(side * side, oracle.sides(oracle.grid(side, side)[1]))
    stage = np.zeros(graph.vertices, np.int32)
    for stages in ((stage, 1), dissect(graph, stage)):
        assert analyse(graph, *stages).blocks < 0.35 * side * graph.vertices


def test_dissection_splits_pieces_and_leaves_outer_nodes_alone():
    bars = oracle.sides(oracle.grid(40, 40)[1])
    graph = graph_of(3700, np.r_[bars, bars + 1600])  # two plates, and 500 lone nodes
    stage = (np.arange(3700) % 97 == 0).astype(np.int32)
    refined, stages = dissect(graph, stage)
    assert np.array_equal(refined == stages, stage == 1) and refined.min() >= 0
    assert np.bincount(refined).max() <= 400
