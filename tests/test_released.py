"""A program that was written for any release keeps working."""

import json
from importlib import import_module
from pathlib import Path

import meshio
import numpy as np
import oracle
import pytest
import scipy.sparse as sp
import surface
from harness import check, family, solve, warnings_said
from petsc4py import PETSc

from petsc_fretsaw.runtime.ranks.native import is_option_used

pytestmark = pytest.mark.saws
RELEASES = {
    path.stem: json.loads(path.read_text())
    for path in sorted(Path(__file__).with_name("released").glob("*.json"))
}
each_release = pytest.mark.parametrize("release", RELEASES)


def takes_all_calls_of(old, new):
    """Positions and names stay, nothing becomes required, and what is added is optional."""
    bare = [each.strip("*=") for each in new]
    for place, each in enumerate(old):
        name = each.strip("*=")
        if name not in bare:
            return False
        now = new[bare.index(name)]
        has_moved = each[0] != "*" and (now[0] == "*" or bare.index(name) != place)
        if has_moved or (each[-1] == "=" != now[-1]):
            return False
    return all(
        each[-1] == "=" for each in new if each.strip("*=") not in {o.strip("*=") for o in old}
    )


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [("a b= c=", True), ("a= b=", True), ("a", False), ("a b", False), ("b= a=", False),
     ("a *b=", False), ("a b= *c", False)],
)  # fmt: skip
def test_what_counts_as_a_break(new, is_kept):
    assert takes_all_calls_of(["a", "b="], new.split()) == is_kept


@each_release
def test_names_members_and_arguments(release):
    for path, old in RELEASES[release].items():
        module, _, name = path.rpartition(".")
        if not module:
            continue
        assert name in import_module(module).__all__, path
        value = getattr(import_module(module), name)
        assert "items" not in old or set(old["items"]) <= set(value), path
        if old.get("parameters") is not None:
            assert takes_all_calls_of(old["parameters"], surface.parameters(value)), path
        for member, taken in old.get("members", {}).items():
            assert member in surface.members(value) or hasattr(value, member), (path, member)
            if taken is not None:
                now = surface.parameters(getattr(value, member))
                assert takes_all_calls_of(taken, now), (path, member)


@each_release
def test_options_are_still_read(release):
    values = {"type": "patch", "patch_size": 50, "k": 100, "solves": 2}
    matrix, load = family(joints=200)
    for option in RELEASES[release]["options"]:
        given = f"{option} {values.get(option[12:], 1)}"
        if "direct" in option:  # only a matrix that needs LU reads it
            given = f"{option} jacobi -ksp_type preonly -ksp_norm_type none"
            with warnings_said():
                assert solve(sp.triu(matrix), load, given).facts.method == "lu"
        else:
            check(matrix, load, given)
        assert is_option_used(option[1:]), option
        PETSc.Options().clear()


@each_release
def test_flags_are_still_taken(release, command, capfd):
    taken = ""
    for subcommand in ("solve", "compare", "--help"):
        with pytest.raises(SystemExit):
            command(subcommand, "--help")
        taken += capfd.readouterr().out
    assert not [flag for flag in RELEASES[release]["flags"] if flag not in taken]


@pytest.mark.parametrize("cells", ["triangle", "quad", "line"])
@pytest.mark.parametrize("suffix", ["inp", "vtu", "vtk", "mesh", "bdf", "msh"])
def test_a_mesh_in_each_format_that_meshio_writes(command, suffix, cells):
    """The first release handed every mesh to meshio."""
    points, faces = oracle.grid(4, 3)
    corner = np.array([0, 1, 2, 4, 5, 6])[:, None]
    given = {"triangle": faces, "line": oracle.sides(faces), "quad": corner + [0, 1, 5, 4]}
    mesh = meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [(cells, given[cells])])
    meshio.write(f"a.{suffix}", mesh, "gmsh22" if suffix == "msh" else None)
    command("solve", f"a.{suffix}", "--pin", "left", "--load", "right=0,-3", "--ea", 2)
    result = meshio.read("a-result.vtu")
    assert {"displacement", "reaction", "load"} <= result.point_data.keys()
    assert {"force", "EA"} <= result.cell_data.keys()
    assert result.point_data["reaction"].sum(axis=0)[:2] == pytest.approx([0, 3], abs=1e-8)


def test_the_fields_of_compares_json(command):
    command("compare", "irregular", 300, "--solvers", "patch,tree,icc", "--json", "t.json")
    found = json.loads(Path("t.json").read_text())
    assert {"ranks", "petsc", "blas_threads", "problems"} <= found.keys()
    assert {"name", "rows", "results"} <= found["problems"][0].keys()
    fields = "solver status note setup_seconds solve_seconds iterations memory_mb energy_error"
    assert all(set(fields.split()) <= each.keys() for each in found["problems"][0]["results"])
