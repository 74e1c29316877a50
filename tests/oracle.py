"""Matrices and solutions from numpy, scipy and MUMPS alone. No code of the product is used."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from petsc4py import PETSc
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay


def strain_operator(points, bars):
    """Maps displacements to the bars' elongations; and the bars' lengths."""
    dim = points.shape[1]
    span = points[bars[:, 1]] - points[bars[:, 0]]
    length = np.linalg.norm(span, axis=1)
    values = np.hstack([-span, span]) / length[:, None]
    columns = (dim * bars[:, :, None] + np.arange(dim)).ravel()
    rows = np.repeat(np.arange(len(bars)), 2 * dim)
    return sp.csr_matrix((values.ravel(), (rows, columns)), (len(bars), points.size)), length


def stiffness(points, bars, ea=1.0):
    strain, length = strain_operator(points, bars)
    return (strain.T @ sp.diags(ea / length) @ strain).tocsr()


def laplacian(bars, count, weights=1.0):
    links = sp.csr_matrix((np.ones(len(bars)) * weights, tuple(bars.T)), (count, count))
    links = links + links.T
    return sp.diags(np.asarray(links.sum(axis=1)).ravel()) - links


def hold(matrix, held, diagonal=1.0):
    """As zeroRowsColumns, but the zeros are dropped."""
    held = np.asarray(held).ravel()
    free = sp.diags(1.0 * ~held)
    result = (free @ matrix @ free + sp.diags(diagonal * held)).tocsr()
    result.eliminate_zeros()
    return result


def system_of(truss):
    matrix = hold(stiffness(truss.joints, truss.bars, truss.ea), truss.held)
    return matrix, np.where(truss.held, 0, truss.loads).ravel()


def direct(matrix, load):
    """By SuperLU; or by MUMPS, which is ten times as fast on a large solid."""
    is_large = sp.csr_matrix(matrix).nnz > 200_000 and np.ndim(load) == 1
    solve = (_mumps if is_large and PETSc.Sys.hasExternalPackage("mumps") else _superlu)(matrix)
    x = solve(load)
    return x + solve(load - matrix @ x)


def _superlu(matrix):
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return splu(sp.csc_matrix(matrix), "MMD_AT_PLUS_A", **options).solve


def _mumps(matrix):
    rows, pc = sp.csr_matrix(matrix).sorted_indices(), PETSc.PC().create(PETSc.COMM_SELF)
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    petsc = PETSc.Mat().createAIJ(rows.shape, csr=csr, comm=PETSc.COMM_SELF)
    pc.setOperators(petsc)
    pc.setType("lu")
    pc.setFactorSolverType("mumps")

    def solve(load):
        x, b = petsc.createVecs()
        b.array_w[:] = load
        pc.apply(b, x)
        return x.array_r.copy()

    return solve


def energy_error(matrix, x, exact):
    return np.sqrt(abs((x - exact) @ (matrix @ (x - exact))) / (exact @ (matrix @ exact)))


def rigid_modes(points):
    if points.shape[1] == 3:
        turns = np.stack([np.cross(axis, points) for axis in np.eye(3)], axis=2)
        return np.c_[np.tile(np.eye(3), (len(points), 1)), turns.reshape(-1, 3)]
    modes = np.zeros((len(points), 2, 3))
    modes[:, 0, 0] = modes[:, 1, 1] = 1
    modes[:, 0, 2], modes[:, 1, 2] = -points[:, 1], points[:, 0]
    return modes.reshape(-1, 3)


def sides(triangles):
    pairs = np.sort(np.asarray(triangles)[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    return np.unique(pairs, axis=0)


def grid(columns, rows, shake=0.0, seed=0):
    """Right triangles, or if shaken a Delaunay mesh, on a rectangle of unit cells."""
    y, x = np.divmod(np.arange(columns * rows), columns)
    points = np.column_stack([x, y]).astype(float)
    if shake:
        inner = (x > 0) & (x < columns - 1) & (y > 0) & (y < rows - 1)
        points[inner] += np.random.default_rng(seed).uniform(-shake, shake, (inner.sum(), 2))
        return points, Delaunay(points).simplices.astype(np.int64)
    a = np.flatnonzero((x < columns - 1) & (y < rows - 1))
    above = a + columns
    return points, np.r_[np.c_[a, a + 1, above + 1], np.c_[a, above + 1, above]]


SHAPES = ("plain", "holes", "graded", "thin", "shuffled")


def random_truss(shape, seed, size=9):
    """The points and faces of a stiffly-connected truss."""
    random = np.random.default_rng(seed)
    columns, rows = (size * size // 3, 3) if shape == "thin" else (size, size + seed % 3)
    points, faces = grid(columns, rows, 0.3, seed)
    if shape == "graded":
        radius, angle = 1.25 ** points[:, 0], 0.22 * points[:, 1] * 9 / size
        points = radius[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    if shape == "holes":
        on_rim = (points == 0).any(axis=1) | (points == points.max(axis=0)).any(axis=1)
        for joint in random.permutation(len(points))[: len(points) // 3]:
            fan = (faces == joint).any(axis=1)
            if fan.any() and not on_rim[faces[fan]].any():
                on_rim[faces[fan]] = True
                faces = faces[~fan]
        used, faces = np.unique(faces, return_inverse=True)
        points, faces = points[used], faces.reshape(-1, 3)
    if shape == "shuffled":
        order = random.permutation(len(points))
        points, faces = points[order], random.permutation(np.argsort(order)[faces])
    return points, faces


def schur(matrix, kept):
    return matrix[:kept, :kept] - matrix[:kept, kept:] @ np.linalg.solve(
        matrix[kept:, kept:], matrix[kept:, :kept]
    )


def relative_eigenvalues(a, b):
    """Of the pencil (a, b), on the vectors orthogonal to b's null space."""
    values, vectors = scipy.linalg.eigh(b)
    kept = values > 1e-13 * values[-1]
    basis = vectors[:, kept] / np.sqrt(values[kept])
    return scipy.linalg.eigvalsh(basis.T @ a @ basis)


def plane_stress(points, triangles, nu):
    """Linear triangles, with E = 1."""
    corners = points[triangles]
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    double_area = opposite[:, 0, 0] * opposite[:, 1, 1] - opposite[:, 0, 1] * opposite[:, 1, 0]
    dx, dy = -opposite[:, :, 1] / double_area[:, None], opposite[:, :, 0] / double_area[:, None]
    strain = np.zeros((len(triangles), 3, 6))
    strain[:, 0, ::2], strain[:, 1, 1::2], strain[:, 2, ::2], strain[:, 2, 1::2] = dx, dy, dy, dx
    law = np.array([[1, nu, 0], [nu, 1, 0], [0, 0, (1 - nu) / 2]]) / (1 - nu**2)
    local = abs(double_area)[:, None, None] / 2 * strain.swapaxes(1, 2) @ law @ strain
    dofs = (2 * triangles[:, :, None] + np.arange(2)).reshape(-1, 6)
    places = np.repeat(dofs, 6, axis=1).ravel(), np.tile(dofs, 6).ravel()
    return sp.csr_matrix((local.ravel(), places), (points.size,) * 2)


def frame(points, ends, radius=0.05, stiffness=1.0, released=None):
    """Round Euler-Bernoulli beams in space, from the textbook matrix in each beam's own axes.

    A beam that is `released` has a ball joint at its second end.
    """
    span = points[ends[:, 1]] - points[ends[:, 0]]
    length, local = np.linalg.norm(span, axis=1), np.zeros((len(ends), 12, 12))
    is_whole = np.ones(len(ends)) if released is None else 1.0 * ~released
    ei, pair = radius**2 / 4, np.array([[1, -1], [-1, 1]])
    local[:, ::6, ::6] = pair / length[:, None, None]
    local[:, 3::6, 3::6] = pair * (is_whole * ei / 1.3 / length)[:, None, None]
    whole = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    hinged = 3 * np.outer([1, 1, -1, 0], [1, 1, -1, 0])
    bending = np.where(is_whole[:, None, None] > 0, whole, hinged) * ei / length[:, None, None] ** 3
    for rows, sign in (([1, 5, 7, 11], 1), ([2, 4, 8, 10], -1)):
        arms = np.where([False, True] * 2, sign * length[:, None], 1)
        local[:, np.c_[rows], rows] = bending * arms[:, :, None] * arms[:, None]
    x = span / length[:, None]
    y = np.cross(x, np.eye(3)[np.abs(x).argmin(axis=1)])
    y /= np.linalg.norm(y, axis=1)[:, None]
    turn = np.kron(np.eye(4)[None], np.stack([x, y, np.cross(x, y)], axis=1))
    blocks = turn.swapaxes(1, 2) @ local @ turn * np.reshape(stiffness, (-1, 1, 1))
    dofs = (6 * ends[:, :, None] + np.arange(6)).reshape(-1, 12)
    places = np.repeat(dofs, 12, axis=1).ravel(), np.tile(dofs, 12).ravel()
    return sp.csr_matrix((blocks.ravel(), places), (2 * points.size,) * 2)
