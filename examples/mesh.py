"""Make the edges of a triangle mesh bars, and solve with the method that the options name.

python examples/mesh.py MESH -pc_fretsaw_type tree -ksp_view
"""

import sys

import meshio
import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc_fretsaw import Truss  # noqa: E402

if len(sys.argv) < 2:
    sys.exit(__doc__)
mesh = meshio.read(sys.argv[1])
used, triangles = np.unique(mesh.cells_dict["triangle"], return_inverse=True)
truss = Truss(mesh.points[used, :2], triangles=triangles.reshape(-1, 3))
x = truss.joints[:, 0]
truss.pin(x < x.min() + 0.05 * np.ptp(x))
truss.load(np.arange(len(x)), (0, -1 / len(x)))

solution = truss.solve()
print(f"{len(x)} joints, {len(truss.bars)} bars, {solution.iterations} iterations")
print(f"largest displacement: {np.linalg.norm(solution.displacements, axis=1).max():.6g}")
