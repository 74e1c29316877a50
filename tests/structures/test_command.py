"""The command line and its files. Most tests call `main` in this process, to be quick."""

import codecs
import gzip
import itertools
import json
import re

import meshio
import numpy as np
import oracle
import pytest
import scipy.io
from harness import ROOT, family, run, to_petsc, vector
from matplotlib.image import imread
from petsc4py import PETSc

from petsc_fretsaw.runtime.ranks.team import Team
from petsc_fretsaw.structures.benchmark import replay
from petsc_fretsaw.structures.cli.arguments import split_off_petsc
from petsc_fretsaw.structures.gallery.simulations import SIMULATIONS

POINTS, TRIANGLES = oracle.grid(9, 5, 0.3)
IN_SPACE = np.c_[POINTS, np.zeros(len(POINTS))]
SHARED = ROOT.parent / "shared/meshes"


def write_gmsh(path, points=IN_SPACE, binary=False):
    left = np.flatnonzero(POINTS[:, 0] == 0)
    cells = [("line", np.c_[left[:-1], left[1:]]), ("triangle", TRIANGLES), ("vertex", [[44]])]
    tags = [np.full(len(block), 1) for _, block in cells]
    names = {"wall": [1, 1], "plate": [1, 2], "tip": [1, 0]}
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.Mesh(points, cells, cell_data=data, field_data=names).write(
        path, "gmsh22", binary=binary
    )


def expected_motion(points, bars, held, load, ea=1.0):
    matrix = oracle.hold(oracle.stiffness(points, bars, ea), held)
    return oracle.direct(matrix, (load * ~held).ravel()).reshape(-1, 2)


def motion(path):
    return meshio.read(path).point_data["displacement"][:, :2]


def test_one_iteration_is_singular(command):
    PETSc.Options().insertString("-ksp_type preonly -pc_type cholesky")
    assert "converged in 1 iteration\n" in command("solve", "warren", 10)


@pytest.mark.parametrize("binary", [False, True])
def test_supports_and_loads_by_group_and_by_side(command, binary):
    write_gmsh("plate.msh", binary=binary)
    flags = "--pin wall --roller right --load tip=0,-2e1 --load top=9,0 --ea 3 --output out.vtu"
    command("solve", "plate.msh", *flags.split())
    held = np.c_[np.isin(POINTS[:, 0], [0, 8]), POINTS[:, 0] == 0]
    load = np.c_[POINTS[:, 1] == 4, -20.0 * (np.arange(45) == 44)]
    assert np.allclose(
        motion("out.vtu"), expected_motion(POINTS, oracle.sides(TRIANGLES), held, load, 3)
    )
    result = meshio.read("out.vtu")
    assert np.allclose(result.point_data["reaction"].sum(axis=0), [-9, 20, 0])
    assert len(result.cell_data["force"][0]) == len(oracle.sides(TRIANGLES))


def test_quadrilaterals_lines_and_mid_side_nodes(command):
    points = np.array(
        [(0, 0), (2, 0), (2.5, 1), (0, 1), (4, 0), (3, 0), (3.25, 0.5), (2.25, 0.5), (5, 2)]
    )
    cells = [
        ("quad", [[0, 1, 2, 3]]),
        ("triangle6", [[1, 4, 2, 5, 6, 7]]),
        ("line", [[4, 8], [2, 8]]),
    ]
    meshio.Mesh(np.c_[points[:, 0], np.ones(9), points[:, 1]], cells).write("mixed.vtu")
    assert "6 joints, 9 bars" in command("solve", "mixed.vtu")
    bars = np.array([(0, 1), (1, 2), (2, 3), (3, 0), (1, 3), (1, 4), (4, 2), (4, 5), (2, 5)])
    joints = points[[0, 1, 2, 3, 4, 8]]
    held = np.repeat(joints[:, :1] == 0, 2, axis=1)
    result = meshio.read("mixed-result.vtu")  # in the user's own axes, and numbers
    moved = result.point_data["displacement"][:, [0, 2]]
    assert np.allclose(moved, expected_motion(joints, bars, held, [0, -1 / 6]))
    assert np.array_equal(result.points[:, [0, 2]], joints) and (result.points[:, 1] == 1).all()
    assert result.point_data["joint"].tolist() == [0, 1, 2, 3, 4, 8]


SAVED_AS = {
    "windows": lambda data: data.replace(b"\n", b"\r\n"),
    "byte-order mark": lambda data: codecs.BOM_UTF8 + data,
    "both, in UTF-16": lambda data: data.decode().replace("\n", "\r\n").encode("utf-16"),
    "blank margins": lambda data: b"\n" + data + b"\n\n",
}


@pytest.mark.parametrize("saved", SAVED_AS)
@pytest.mark.parametrize("suffix", [".msh", ".vtk", ".mtx"])
def test_files_as_people_save_them(command, tmp_path, suffix, saved):
    clean = tmp_path / f"clean{suffix}"
    if suffix == ".mtx":
        scipy.io.mmwrite(clean, family(joints=100)[0], symmetry="symmetric")
    elif suffix == ".msh":
        write_gmsh(clean)
    else:
        meshio.Mesh(IN_SPACE, [("triangle", TRIANGLES)]).write(clean, binary=False)
    (tmp_path / f"OTHER{suffix.upper()}").write_bytes(SAVED_AS[saved](clean.read_bytes()))
    expected = command("solve", clean).replace("clean", "OTHER")
    assert command("solve", f"OTHER{suffix.upper()}") == expected


def test_unused_nodes_change_nothing_even_off_the_plane(command):
    write_gmsh("clean.msh")
    write_gmsh("spare.msh", np.r_[IN_SPACE, [[-5, 0, 7]]])
    command("solve", "clean.msh")
    command("solve", "spare.msh")
    assert np.array_equal(motion("clean-result.vtu"), motion("spare-result.vtu"))


def test_matrix_files(command, tmp_path):
    matrix, load = family(joints=700)
    scipy.io.mmwrite("a.mtx", matrix, precision=17)
    scipy.io.mmwrite("b.mtx", load[:, None], precision=17)
    (tmp_path / "a.mtx.gz").write_bytes(gzip.compress((tmp_path / "a.mtx").read_bytes()))
    viewer, petsc = PETSc.Viewer().createBinary("system.dat", "w"), to_petsc(matrix)
    petsc.view(viewer)
    vector(petsc, load).view(viewer)
    viewer.destroy()
    for words in ("a.mtx --rhs b.mtx", "a.mtx.gz --rhs system.dat", "system.dat"):
        command("solve", *words.split(), "--output", "x.mtx")
        x = scipy.io.mmread("x.mtx").ravel()
        assert oracle.energy_error(matrix, x, oracle.direct(matrix, load)) < 1e-9
    (tmp_path / "cut.dat").write_bytes((tmp_path / "system.dat").read_bytes()[:9000])
    assert "ends early" in command("solve", "cut.dat", status=1)


BANNER = "%%MatrixMarket matrix coordinate real general\n"
NO_NODES = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n$EndNodes\n$Elements\n1\n1 1 0 1 2\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.msh", NO_NODES, "has no nodes"),
        ("a.msh", "", "not a readable"),
        ("a.vtu", "<VTKFile", "not a readable vtu mesh"),
        ("a.txt", "1 2 3", "cannot tell the format"),
        ("a.mtx", "1 2 3", "no %%MatrixMarket banner"),
        ("a.mtx", BANNER + "2 2 2\n1 1 1.0\n", "not a readable Matrix Market"),
        ("a.mtx", BANNER + "1 1 1\n1 1 2,5\n", "'1 1 2,5' is not plain numbers"),
        ("a.mtx", BANNER + "2 3 1\n1 1 1.0\n", "no square matrix"),
        ("a.mtx", BANNER + "1 1 1\n1 1 nan\n", "NaN"),
        ("a.mtx", BANNER + "2 2 4\n1 1 1\n2 2 1\n1 2 0.5\n2 1 0.25\n", "not symmetric"),
        ("a.mtx", BANNER.replace("real", "complex") + "1 1 1\n1 1 1 1\n", "complex"),
    ],
)
def test_bad_file_gets_one_line(command, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    assert message in command("solve", name, status=1)


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("solve bent.msh --load tip=0,1", 1, "FX,FY,FZ"),
        ("solve lattice 2000000000000", 1, "memory"),
        ("solve solid.vtu", 1, "tetra elements"),
        ("solve plate.msh --pin floor", 1, "choose from wall, plate, tip, left"),
        ("solve plate.msh --pin tip", 1, "too few supports"),
        ("solve plate.msh --load tip=1", 2, "WHERE=FX,FY"),
        ("solve plate.msh --output no/such.vtu", 1, "cannot write"),
        ("solve plate.msh --plot a.doc", 1, "picture format"),
        ("solve flat.vtu --output flat.vtu", 1, "would be overwritten"),
        ("solve missing.msh", 1, "no file missing.msh"),
        ("solve lattice 0", 2, "positive"),
        ("solve lattice --pin left", 1, "meshes only"),
        ("compare lattice --solvers magic", 1, "no solver 'magic'"),
        ("", 2, "required"),
    ],
)
def test_bad_request_gets_one_line(command, words, status, message):
    write_gmsh("plate.msh")
    write_gmsh("bent.msh", np.c_[POINTS, 0.01 * POINTS[:, 0] ** 2])
    meshio.Mesh(np.eye(4, 3), [("tetra", [[0, 1, 2, 3]])]).write("solid.vtu")
    meshio.Mesh(IN_SPACE, [("triangle", TRIANGLES)]).write("flat.vtu")
    assert message in command(*words.split(), status=status)


def test_failed_write_leaves_the_old_file_whole(command, tmp_path, monkeypatch):
    def disk_full(_, path, **__):
        path.write_text("half")
        raise OSError("No space left on device")

    (tmp_path / "out.vtu").write_text("old")
    monkeypatch.setattr(meshio.Mesh, "write", disk_full)
    assert "No space" in command("solve", "warren", 20, "--output", "out.vtu", status=1)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_pictures(command):
    command(
        "solve",
        "irregular",
        400,
        "--plot=a.png",
        "--plot-convergence=b.png",
        "--plot-extension=c.png",
    )
    for name in "abc":
        colours = imread(f"{name}.png")[:, :, :3]
        assert (np.ptp(colours, axis=2) > 0.2).mean() > 0.002


def test_petsc_options_are_told_from_ours():
    words = "solve a.msh -ksp_view --ea 2 -ksp_rtol 1e-3 -shift -1 -h"
    assert split_off_petsc(words.split()) == (
        ["solve", "a.msh", "--ea", "2", "-h"],
        ["-ksp_view", "-ksp_rtol", "1e-3", "-shift", "-1"],
    )


@pytest.mark.skipif(
    not SHARED.is_dir(), reason="needs other people's meshes, which are not shipped"
)
def test_other_peoples_meshes(command):
    for path in sorted(SHARED.glob("*.msh")):
        if path.name == "texas.msh":
            assert "has no nodes" in command("solve", path, status=1)
        else:
            assert "sum of reactions: (0, 1)" in command("solve", path)
    for name, wall, end in (
        ("square_bin_physnames", "leftside", "topright"),
        ("ex28", "fluid-inlet", "solid"),
    ):
        out = command("solve", SHARED / f"{name}.msh", "--pin", wall, "--load", f"{end}=2,0")
        assert "sum of reactions: (-2, 0)" in out


def test_under_mpirun_with_petsc_options(tmp_path):
    words = ["-m", "petsc_fretsaw", "solve", "irregular", "900"]
    run(*words, "--output", "one.vtu", cwd=tmp_path)
    out = run(*words, "-pc_fretsaw_type", "tree", "-ksp_view", ranks=2, cwd=tmp_path).stdout
    assert "method: tree" in out and out.count("converged in") == 1
    before = motion(tmp_path / "irregular-result.vtu")
    assert np.allclose(before, motion(tmp_path / "one.vtu"), rtol=1e-7)
    for options, message in (
        ("-ksp_max_it 1 -pc_fretsaw_type patch", "did not converge"),
        ("-ksp_type magic", "magic"),
    ):
        err = run(*words, *options.split(), ranks=2, cwd=tmp_path, status=1).stderr
        assert err.count("petsc-fretsaw: error") == 1 and message in err and "Traceback" not in err
    assert np.array_equal(before, motion(tmp_path / "irregular-result.vtu"))


@pytest.mark.slow
def test_a_shuffled_matrix_is_partitioned_and_answered_in_its_own_order(tmp_path):
    matrix, load = family("irregular", 3000)
    rows = (2 * np.random.default_rng(0).permutation(len(load) // 2)[:, None] + [0, 1]).ravel()
    matrix, load = matrix[rows][:, rows], load[rows]
    scipy.io.mmwrite(tmp_path / "k.mtx", matrix)
    scipy.io.mmwrite(tmp_path / "f.mtx", load[:, None])
    for words in (
        "solve k.mtx --rhs f.mtx --output u.mtx -ksp_view",
        "compare k.mtx --solvers patch -patch_ksp_view",
    ):
        out = run("-m", "petsc_fretsaw", *words.split(), ranks=3, cwd=tmp_path).stdout
        assert int(re.search(r"ghost joints: at most (\d+)", out)[1]) < 200  # unpartitioned, 1,500
    found = scipy.io.mmread(tmp_path / "u.mtx").ravel()
    assert oracle.energy_error(matrix, found, oracle.direct(matrix, load)) < 1e-7


@pytest.mark.parametrize("ranks", [1, 2])
def test_compare(tmp_path, ranks):
    words = "compare irregular 1500 --json r.json --plot r.png --cap 60 -jacobi_ksp_max_it 5"
    out = run("-m", "petsc_fretsaw", *words.split(), ranks=ranks, cwd=tmp_path).stdout
    (problem,) = json.loads((tmp_path / "r.json").read_text())["problems"]
    results = {each["solver"]: each for each in problem["results"]}
    assert len(results) == 11 and (tmp_path / "r.png").exists()
    stopped = results.pop("jacobi")
    assert stopped["status"] == "failed" and stopped["energy_error"] > 0.1
    for name, result in results.items():
        if result["status"] == "skipped":
            assert name in ("mumps", "cholmod", "ml", "boomeramg")
            assert result["note"] in out
        else:
            assert result["status"] == "converged" and result["energy_error"] < 1e-6


@pytest.mark.parametrize("flag", ["", "--bare"])
def test_compare_withholds_the_modes_from_our_solvers_alone(flag):
    words = f"compare solid 1500 --solvers bare,multigrid,gamg {flag} -multigrid_ksp_view"
    out = run("-m", "petsc_fretsaw", *words.split(), "-gamg_ksp_view").stdout
    ours, peer = out.split("type: gamg", 1)
    assert ("reproduce the coordinates" in ours) != bool(flag) and "multigrid of" in ours
    assert "has attached near null space" in peer


def test_bddc_gets_elements_that_add_up_to_the_matrix(tmp_path):
    words = "compare solid 1500 --solvers bddc --json r.json"
    run("-m", "petsc_fretsaw", *words.split(), ranks=2, cwd=tmp_path)
    (result,) = json.loads((tmp_path / "r.json").read_text())["problems"][0]["results"]
    if "lacks" not in result["note"]:
        assert result["energy_error"] < 1e-6 and 1 < result["iterations"] < 40


def test_compare_caps_and_marks_a_slow_solver(command):
    assert "capped" in command("compare", "lattice", 900, "--solvers", "icc", "--cap", 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_compare_runs_whole_simulations(tmp_path, ranks):
    which = "simulations" if ranks == 1 else "contact"
    words = f"compare {which} 200 --solvers auto,gamg+lag,mumps,cholmod --json r.json --cap 60"
    run("-m", "petsc_fretsaw", *words.split(), ranks=ranks, cwd=tmp_path)
    problems = json.loads((tmp_path / "r.json").read_text())["problems"]
    assert len(problems) == (9 if ranks == 1 else 1)
    for result in (each for problem in problems for each in problem["results"]):
        is_serial_only = ranks > 1 and result["solver"] == "cholmod"
        assert result["status"] == ("skipped" if is_serial_only else "converged")
        # A lagged GAMG's norm can hide any error, and the clock decides when it lags.
        most = np.inf if "+lag" in result["solver"] else 1e-5
        assert is_serial_only or 0 <= result["energy_error"] < most


@pytest.mark.parametrize("name", ["shaking", "contact"])
def test_a_capped_run_is_charged_a_set_up_for_each_matrix(monkeypatch, name):
    """Each set-up and each solve takes one tick, so the run stops after two steps."""
    monkeypatch.setattr(replay, "perf_counter", itertools.count().__next__)
    with replay.recorded(SIMULATIONS[name][0](200), Team(PETSc.COMM_WORLD)) as recording:
        result = replay.replay("exact", recording, cap=3)
    assert result.status == "capped" and result.solve_seconds == len(recording.steps)
    assert result.setup_seconds == (2 if name == "shaking" else len(recording.steps))


def test_the_remedy_suits_the_way_that_a_solve_has_failed(command):
    PETSc.Options().insertString("-pc_type none -ksp_max_it 30")
    assert "-ksp_max_it" in command("solve", "irregular", 1500, status=1)
    PETSc.Options().insertString("-ksp_type richardson")
    diverged = command("solve", "irregular", 1500, status=1)
    assert "DIVERGED_DTOL" in diverged and "max_it" not in diverged and "exact" in diverged
