"""What the programs share: a lug with two holes in unstructured tetrahedra, and their results.

-size sets that of the elements. -save NAME stores the fields and the solver's time for check.py.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import petsc4py
from mpi4py import MPI

petsc4py.init(sys.argv)
import gmsh  # noqa: E402
from dolfinx import fem  # noqa: E402
from dolfinx.io.gmsh import model_to_mesh  # noqa: E402
from petsc4py import PETSc  # noqa: E402

COMM, OPTIONS = MPI.COMM_WORLD, PETSc.Options()


def lug(size: float) -> Any:
    """Four long, and clamped at x = 0 by the programs."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    if COMM.rank == 0:
        shapes = gmsh.model.occ
        holes = [(3, shapes.addCylinder(x, 0.75, 0, 0, 0, 1, 0.35)) for x in (1.3, 3.1)]
        body = shapes.cut([(3, shapes.addBox(0, 0, 0, 4, 1.5, 1))], holes)[0][0][1]
        shapes.synchronize()
        gmsh.model.addPhysicalGroup(3, [body])
        gmsh.option.setNumber("Mesh.MeshSizeMax", OPTIONS.getReal("size", size))
        gmsh.model.mesh.generate(3)
    mesh = model_to_mesh(gmsh.model, COMM, 0).mesh
    gmsh.finalize()
    return mesh


def at_wall(x: Any) -> Any:
    return np.isclose(x[0], 0)


def for_peers(matrix: PETSc.Mat, space: Any) -> None:
    """GAMG needs the rigid-body modes. They are attached only under -modes."""
    if OPTIONS.hasName("modes"):
        points = matrix.createVecRight()
        points.array_w[:] = space.tabulate_dof_coordinates().ravel()[: points.local_size]
        matrix.setNearNullSpace(PETSc.NullSpace().createRigidBody(points))


def solver_options(own: dict[str, Any]) -> dict[str, Any]:
    """A peer's options, which check.py gives under the prefix `peer_`, replace the program's."""
    given = PETSc.Options("peer_").getAll()
    is_replaced = any(key.endswith("pc_type") for key in given)
    return {key: value for key, value in own.items() if not (is_replaced and "pc_" in key)} | given


def timed(solve: Callable[[], Any]) -> Any:
    """Its seconds, on the slowest rank."""
    COMM.Barrier()
    began = time.perf_counter()
    solve()
    return COMM.allreduce(time.perf_counter() - began, MPI.MAX)


def save(mesh: Any, displacement: Any, stress: Any, **numbers: Any) -> None:
    """Both fields at the centres of the cells, in the order of Gmsh."""
    fields: dict[str, Any] = {}
    cells = mesh.topology.index_map(3).size_local
    order = np.argsort(np.concatenate(COMM.allgather(mesh.topology.original_cell_index[:cells])))
    for name, field in (("displacement", displacement), ("stress", stress)):
        values = fem.Expression(field, np.full((1, 3), 0.25)).eval(mesh, np.arange(cells))
        fields[name] = np.concatenate(COMM.allgather(values.reshape(cells, -1)))[order]
        PETSc.Sys.Print(f"largest {name}: {np.abs(fields[name]).max():.6g}")
    if COMM.rank == 0 and OPTIONS.hasName("save"):
        np.savez(OPTIONS.getString("save"), **fields, **numbers)
