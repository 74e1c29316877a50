"""What shows only in a process of its own: exit, start-up, other builds and other languages."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import petsc4py
import pytest
from harness import OPTIONS, ROOT, run

SAW = "-pc_fretsaw_type", "patch"
PROGRAM = ["examples/options_only.py", "-side", "40", *OPTIONS.split(), *SAW]


def test_script_that_never_destroys_its_ksp_exits_cleanly():
    assert ".destroy(" not in (ROOT / PROGRAM[0]).read_text()
    assert "ERROR" not in run(*PROGRAM).stderr


def test_survivors_are_released_on_every_rank():
    script = f"""
from petsc_fretsaw import gallery
from petsc4py import PETSc
PETSc.Options().insertString("{OPTIONS}")
matrix, load = gallery.make("lattice", 900).assemble()
ksps = [PETSc.KSP().create() for _ in range(3)]
for ksp in ksps:
    ksp.setOperators(matrix); ksp.setFromOptions(); ksp.solve(load, load.duplicate())
ksps.append(ksps)
"""
    assert "ERROR" not in run("-c", script, ranks=2).stderr


def test_help_log_view_and_no_options_left():
    out = run(*PROGRAM, "-help", "-log_view", "-options_left", "-pc_fretsaw_patch_size", 50).stdout
    for text in ("-pc_fretsaw_type <auto>", "-pc_fretsaw_k", "FretsawFactor", "FretsawApply"):
        assert text in out
    assert "no unused options" in out


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs Linux")
@pytest.mark.parametrize("ranks", [1, 2])
def test_500_rounds_leave_memory_flat(ranks):
    script = f"""
import gc
from petsc_fretsaw import gallery
from petsc4py import PETSc
PETSc.Options().insertString("{OPTIONS}")
matrix, load = gallery.make("irregular", 900).assemble()
x = load.duplicate()
gc.disable()
for round in range(550):
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix); ksp.setFromOptions(); ksp.solve(load, x); ksp.destroy()
    pages = int(open("/proc/self/statm").read().split()[1])
    if round == 49:
        before = pages
assert (pages - before) * 4096 < 4e6, pages - before
assert matrix.getRefCount() == 1
"""
    run("-c", script, ranks=ranks)


def debian_build(pattern):
    builds = sorted(Path("/usr/lib/petscdir").glob(pattern))
    if not builds or not petsc4py.__file__.startswith("/usr/lib/"):
        pytest.skip("needs Debian's PETSc, with python3-petsc4py-64-real and -complex")
    return {
        "PETSC_DIR": str(builds[-1]),
        "PYTHONPATH": str(builds[-1] / "lib/python3/dist-packages"),
    }


@pytest.mark.parametrize("ranks", [1, 2])
def test_64_bit_indices(ranks):
    env = debian_build("petsc64-*/*-real")
    run("-c", "from petsc4py import PETSc; assert PETSc.IntType().itemsize == 8", env=env)
    chosen = "test_joints_split or test_counts or test_truss_gives or test_coarse_solver"
    run(
        "-m",
        "pytest",
        "-xq",
        "-p",
        "no:cacheprovider",
        "tests/test_ranks.py",
        "-k",
        chosen,
        ranks=ranks,
        env=env,
    )


def test_a_processor_without_wide_registers():
    env = {"NUMBA_CPU_NAME": "generic"}
    run("-c", "from petsc_fretsaw.compiled import machine; assert not machine.FEATURES", env=env)
    test = "tests/test_factor.py::test_partial_factor_leaves_the_schur_complement_and_solves"
    in_threes = (f"{test}[{seed}]" for seed in range(2, 40, 4))
    run("-m", "pytest", "-xq", "-p", "no:cacheprovider", *in_threes, env=env)


def test_complex_scalars_are_refused():
    done = run(*PROGRAM, env=debian_build("petsc3*/*-complex"), status=1)
    assert "complex128 scalars" in done.stderr and "--with-scalar-type=real" in done.stderr


def compiled(source, tmp_path):
    """Leaves the program `a`, and returns the environment that it needs."""
    config = petsc4py.get_config()
    folder = Path(config["PETSC_DIR"], config["PETSC_ARCH"] or "")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    compiler, libraries = shutil.which("mpicc", path=path), sorted(folder.glob("lib/libpetsc*.so"))
    if not (compiler and libraries and (folder / "include/petscksp.h").exists()):
        pytest.skip("needs mpicc, and PETSc's headers")
    flags = [f"-I{folder}/include", libraries[0], f"-Wl,-rpath,{folder}/lib", "-lm"]
    subprocess.run([compiler, ROOT / "tests" / source, "-o", tmp_path / "a", *flags], check=True)
    return {"PATH": path, "PETSC_DIR": config["PETSC_DIR"]}


@pytest.mark.parametrize("ranks", [1, 2])
def test_c_program_on_a_dmda(ranks, tmp_path):
    there = {"python": tmp_path / "a", "env": compiled("plate.c", tmp_path)}
    words = "-python", sys.executable, *OPTIONS.split(), *SAW, "-ksp_view"
    direct = run("-ksp_type", "preonly", "-pc_type", "lu", **there).stdout
    for hint in ("-modes", "-coordinates"):
        # Open MPI's launcher puts its own folder first on the PATH, before our Python.
        path = f"PATH={there['env']['PATH']}"
        out = run(
            path, tmp_path / "a", *words, hint, ranks=ranks, **there | {"python": "env"}
        ).stdout
        assert "a continuum in the plane, sawn" in out and out.splitlines()[-1] == direct.strip()


def test_c_program(tmp_path):
    env = compiled("cantilever.c", tmp_path)
    words = "-python", sys.executable, *OPTIONS.split(), *SAW, "-ksp_view"
    out = run(*words, python=tmp_path / "a", env=env).stdout
    assert "method: patch" in out and "cut joints: 0," not in out
    assert out.splitlines()[-1] == run(*PROGRAM).stdout.splitlines()[-1]
    refusal = subprocess.run(
        [tmp_path / "a", *words, "-pc_fretsaw_k", "many"], env=os.environ | env, capture_output=True
    )
    assert refusal.returncode and b"-pc_fretsaw_k must be a whole number" in refusal.stderr


def test_an_exception_on_one_rank_ends_the_job(tmp_path):
    (tmp_path / "a.py").write_text(
        "from petsc_fretsaw import gallery; from petsc4py import PETSc\n"
        f"PETSc.Options().insertString('{OPTIONS}')\n"
        "A, b = gallery.make('lattice', 900).assemble(); ksp = PETSc.KSP().create()\n"
        "ksp.setOperators(A); ksp.setFromOptions(); ksp.solve(b, b.duplicate())\n"
        "assert A.comm.rank == 0, 'disk full'\n"
        "A.comm.barrier()\n"
    )
    assert (
        "disk full" in run("-m", "mpi4py", tmp_path / "a.py", ranks=2, status=1, timeout=60).stderr
    )


ONE_KERNEL = (
    "import numpy as np; from petsc_fretsaw.topology.graph import group_by;"
    "from mpi4py import MPI; kind = (np.int32, np.int64)[MPI.COMM_WORLD.rank % 2];"
    "assert group_by(np.array([1, 0, 1], kind), 2)[1].tolist() == [1, 0, 2]"
)


def test_ranks_that_compile_at_once_leave_a_sound_cache(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert run("-c", ONE_KERNEL, ranks=4, env=env).stderr.count("compiling") <= 1
    assert "compiling" not in run("-c", ONE_KERNEL, ranks=2, env=env).stderr
    for index in tmp_path.rglob("*.kernel"):
        index.write_bytes(index.read_bytes()[:-60])
    assert "compiling" in run("-c", ONE_KERNEL, env=env).stderr
    assert "compiling" not in run("-c", ONE_KERNEL, env=env).stderr


def test_install_with_nowhere_to_cache(tmp_path):
    # Root may write anywhere, so files stand where the folders would be made.
    copy = tmp_path / "petsc_fretsaw"
    shutil.copytree(ROOT / "petsc_fretsaw", copy, ignore=shutil.ignore_patterns("__pycache__"))
    for init in copy.rglob("__init__.py"):
        (init.parent / "__pycache__").touch()
    env = {"XDG_CACHE_HOME": str(copy / "__pycache__"), "NUMBA_CACHE_DIR": ""}
    assert "set NUMBA_CACHE_DIR" in run("-c", ONE_KERNEL, ranks=2, cwd=tmp_path, env=env).stderr


def test_the_pc_loads_neither_the_model_layer_nor_the_other_methods_kernels():
    script = f"""
import runpy, sys
sys.argv = {PROGRAM}
runpy.run_path(sys.argv[0])
assert not [m for m in sys.modules if m.startswith(("petsc_fretsaw.model", "meshio", "matplotlib"))]
from petsc_fretsaw.compiled.jit import first_uses
assert not [name for name, _ in first_uses if name.startswith("petsc_fretsaw.cuts.tree")]
factors = [signature for name, signature in first_uses if name.endswith("._factorise")]
assert [len(each.members[1].members[-1].members) for each in factors] == [2]  # nor those of space
print("numba" in sys.modules)
"""
    run("-c", script)
    assert run("-c", script).stdout.endswith("False\n")


def test_a_kernel_is_compiled_again_when_a_step_or_a_constant_changes(tmp_path):
    (tmp_path / "a.py").write_text(
        "import b; from b import twice; from petsc_fretsaw.compiled.jit import kernel\n"
        "@kernel\ndef f(x, flag, y): return twice(x), not flag, y / 2\nprint(*f(3, True, 1.0))"
    )
    env = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    for constant, sign, expected, compiles in (
        (2, "*", 6, 1),
        (2, "*", 6, 0),
        (4, "*", 12, 1),
        (4, "+", 7, 1),
    ):
        (tmp_path / "b.py").write_text(
            f"from petsc_fretsaw.compiled.jit import step\nK = {constant}\n"
            f"@step\ndef twice(x): return K {sign} x"
        )
        result = run(tmp_path / "a.py", env=env)
        assert result.stdout == f"{expected} False 0.5\n"
        assert result.stderr.count("compiling") == compiles


LAYERS = "errors arrays extras limits progress stopwatch compiled topology ordering factor parallel"
LAYERS += " matrix links cuts extension methods solver verdict spectrum options pc paper"
LAYERS += " model gallery plot files benchmark cli __main__"


def test_imports_point_one_way():
    rank = {name: place for place, name in enumerate(LAYERS.split())}
    for path in (ROOT / "petsc_fretsaw").rglob("*.py"):
        parts = path.relative_to(ROOT / "petsc_fretsaw").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                assert parts == ("__init__",) or rank[node.module.split(".")[0]] < rank[parts[0]], (
                    path
                )
