"""PETSc's own tutorials, unmodified, must reach with us the answers that they reach with LU.

    python tests/tutorials.py [RANKS]

Their sources come from Debian's package of examples, which is unpacked if it is not installed.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

PACKAGE = "libpetsc3.18-dev-examples"
SOURCES = "usr/share/petsc/3.18/share/petsc/examples/src"
OURS = "-pc_type python -pc_python_type petsc_fretsaw.PC -ksp_rtol 1e-10"
LU = "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type mumps -mat_mumps_icntl_14 200"
EX77 = (
    "-run_type full -dm_plex_dim 3 -dm_plex_simplex 0 -dm_plex_box_faces 3,3,3"
    " -def_petscspace_degree 2 -pres_petscspace_degree 1 -elastMat_petscspace_degree 0"
    " -wall_pres_petscspace_degree 0 -snes_rtol 1e-05 -bc_fixed 1 -bc_pressure 2 -wall_pressure 0.4"
)
EX16 = "-da_refine 2 -rad 10.0 -young 10. -ploading 0.0 -loading -1. -snes_max_it 7"
FIXED = "-petscpartitioner_type simple"  # the default numbers a mesh differently in each run
SPLIT = (
    "-ksp_type fgmres -ksp_rtol 1e-10 -pc_type fieldsplit -pc_fieldsplit_type schur"
    " -fieldsplit_pressure_pc_type none -fieldsplit_pressure_ksp_rtol 1e-8"
    " -fieldsplit_deformation_ksp_type gmres "
    + f" {OURS}".replace(" -", " -fieldsplit_deformation_")
)
# The program, its own options, its KSP's prefix, and ours.
RUNS = [
    ("ksp/ksp/tutorials/ex56", "-ne 23 -alpha 1.e-3 -use_mat_nearnullspace", "", f"-ksp_type cg {OURS}"),
    ("ksp/ksp/tutorials/ex49", "-mx 120 -my 120 -c_str 0", "elas_", f"-ksp_type cg {OURS}"),
    ("ksp/ksp/tutorials/ex55", "-ne 219 -alpha 1.e-3 -use_coordinates", "", f"-ksp_type cg {OURS}"),
    ("ksp/ksp/tutorials/ex71", "-dim 3 -pde_type Elasticity -cells 16,16,16 -dirichlet -dm_mat_type aij", "", f"-ksp_type cg {OURS}"),
    ("snes/tutorials/ex16", EX16, "", f"-ksp_type gmres {OURS}"),
    ("snes/tutorials/ex16", EX16, "", f"-ksp_type cg {OURS}"),
    ("snes/tutorials/ex17", f"{FIXED} -dm_plex_simplex 0 -dm_plex_box_faces 40,40 -sol_type elas_quad -displacement_petscspace_degree 2", "", f"-ksp_type cg {OURS}"),
    ("snes/tutorials/ex56", f"{FIXED} -cells 19,19,19 -max_conv_its 1 -lx 1. -alpha .01 -petscspace_degree 1 -snes_type ksponly", "", f"-ksp_type cg {OURS}"),
    ("snes/tutorials/ex77", f"{FIXED} {EX77}", "", f"-ksp_type gmres {OURS}"),
    ("snes/tutorials/ex77", f"{FIXED} {EX77}", "", SPLIT),
]  # fmt: skip
MPI_AS_ANYONE = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}


def sources(folder):
    if not Path("/", SOURCES).exists():
        script = f"apt-get download -qq {PACKAGE} && dpkg -x {PACKAGE}_*.deb ."
        subprocess.run(script, shell=True, check=True, cwd=folder)
    return next(each for each in (Path("/", SOURCES), folder / SOURCES) if each.exists())


def build(source, folder):
    program = folder / "-".join(source.parts[-3:])
    script = f"mpicc -O1 {source}.c -o {program} $(pkg-config --cflags --libs PETSc) -lm"
    if not program.exists():
        subprocess.run(script, shell=True, check=True)
    return program


def answer(program, own, prefix, solver, ranks):
    """The last solution, and the first line of our view."""
    saved = program.with_suffix(".vec")
    saved.unlink(missing_ok=True)
    viewed = "snes" if "snes" in program.name else "ksp"
    options = f"{solver} -{viewed}_view_solution binary:{saved} -ksp_view"
    options = [f"-{prefix}{word[1:]}" if word[0] == "-" else word for word in options.split()]
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["mpiexec", "-n", ranks, program, "-python", sys.executable, *own.split(), *options],
        capture_output=True,
        text=True,
        cwd=program.parent,
        env=os.environ | MPI_AS_ANYONE | path,
    )
    assert done.returncode == 0, done.stderr[-2000:]
    lines = [line.strip() for line in done.stdout.splitlines() if line.strip()[:7] == "method:"]
    return np.frombuffer(saved.read_bytes()[8:], ">f8"), lines[-1][:60] if lines else ""


def main(ranks="1"):
    failures = 0
    with tempfile.TemporaryDirectory() as name:
        root = sources(Path(name))
        for source, own, prefix, solver in RUNS:
            program = build(root / source, Path(name))
            exact = answer(program, own, prefix, LU, ranks)[0]
            found, method = answer(program, own, prefix, solver, ranks)
            error = np.linalg.norm(found - exact) / np.linalg.norm(exact)
            failures += not (error < 1e-5 and method)
            print(f"{source:24} {solver.split()[1]:7} off by {error:.0e}; {method}", flush=True)
    return failures


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
