"""Pull a notched truss apart, a few bars at a time, and draw the crack.

    python examples/fracture.py -side 60 -picture crack.png

One KSP serves the whole run. The preconditioner sees what has changed, and needs no option.
"""

import sys
from collections import Counter

import numpy as np
import petsc4py
import scipy.sparse as sp
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.spatial import Delaunay

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

options = PETSc.Options()
side, random = options.getInt("side", 60), np.random.default_rng(0)
points = np.indices((side, side), float).reshape(2, -1).T
is_inside = ((points > 0) & (points < side - 1)).all(axis=1, keepdims=True)
points += is_inside * random.uniform(-0.3, 0.3, points.shape)
corners = Delaunay(points).simplices
bars = np.unique(np.sort(np.c_[corners.ravel(), np.roll(corners, 1, axis=1).ravel()]), axis=0)

# Each bar's stretch is `strain @ u`. The bottom is held, and the top is lifted by 1.
along = np.diff(points[bars], axis=1)[:, 0]
along /= np.linalg.norm(along, axis=1)[:, None]
columns = (2 * bars[:, :, None] + [0, 1]).ravel()
strain = sp.csr_matrix((np.c_[-along, along].ravel(), columns, 4 * np.arange(len(bars) + 1)))
lifted = np.outer(points[:, 1] == side - 1, [0, 1.0]).ravel()
is_free = np.repeat((points[:, 1] > 0) & (points[:, 1] < side - 1), 2)
free = strain[:, is_free]

BROKEN = 1e-7
ends = points[bars] - [side / 5, side / 2 - 0.5]
stiffness = np.where((ends[:, :, 1].prod(axis=1) < 0) & (ends[:, 0, 0] < 0), BROKEN, 1)
strength = random.uniform(0.5, 1, len(bars))

ksp, ways, first = PETSc.KSP().create(PETSc.COMM_SELF), Counter[str](), None
ksp.setType("cg")
ksp.setTolerances(rtol=1e-8)
ksp.getPC().setType("python")
ksp.getPC().setPythonType("petsc_fretsaw.PC")
ksp.setFromOptions()
for _ in bars:
    rows = (free.T @ sp.diags(stiffness) @ free).tocsr().sorted_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    matrix = PETSc.Mat().createAIJ(rows.shape, bsize=2, csr=csr, comm=PETSc.COMM_SELF)
    x, load = matrix.createVecs()
    load.array_w[:] = -free.T @ (stiffness * (strain @ lifted))
    ksp.setOperators(matrix)
    ksp.solve(load, x)
    ways[ksp.getPC().getPythonContext().statistics.last_set_up] += 1

    stretch = strain @ lifted + free @ x.array_r
    pull = stiffness @ stretch**2
    first = first or pull
    if pull < 1e-3 * first:
        break
    stiffness[np.argsort(stiffness * np.abs(stretch) / strength)[-2:]] = BROKEN

print(f"broken after {ways.total()} solves, with the factor {dict(ways)}")
moved = lifted.copy()
moved[is_free] = x.array_r
shape, is_whole = (points + side / 25 * moved.reshape(-1, 2))[bars], stiffness > BROKEN
figure = Figure((6, 6), layout="constrained")
axes = figure.add_subplot(aspect="equal")
axes.add_collection(LineCollection(list(shape[is_whole]), colors="#1f4e79", linewidths=0.4))
axes.add_collection(LineCollection(list(shape[~is_whole]), colors="#c0392b", linewidths=0.8))
axes.autoscale()
axes.set_axis_off()
figure.savefig(options.getString("picture", "crack.png"), dpi=110)
