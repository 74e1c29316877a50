"""The package works when installed away from the checkout, and says what is missing."""

import os
import shutil
import subprocess

import pytest
from harness import OPTIONS, ROOT, run


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_copy_serves_the_options_and_the_command(source, tmp_path):
    project, site = tmp_path / "project", tmp_path / "site"
    junk = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "petsc_fretsaw", project / "petsc_fretsaw", ignore=junk)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, project)
    pip = "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation", "--target", site
    if source == "wheel":
        run("-m", "build", "--wheel", "--no-isolation", project)
        run(*pip, *project.glob("dist/*.whl"))
    else:
        git = ["git", "-C", project, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for words in ("init -q", "add .", "commit -qm test"):
            subprocess.run([*git, *words.split()], check=True)
        run(*pip, f"git+{project.as_uri()}")
    shutil.rmtree(project)

    # Lend it the cache: compiling the same kernels again would take half a minute.
    cache = "petsc_fretsaw/runtime/kernels/__pycache__"
    shutil.copytree(
        ROOT / cache, site / cache, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.pyc")
    )
    env = {"PYTHONPATH": os.pathsep.join([str(site), os.environ.get("PYTHONPATH", "")])}
    there = {"cwd": tmp_path, "env": env}
    assert str(site) in run("-c", "import petsc_fretsaw as f; print(f.__file__)", **there).stdout
    out = run(ROOT / "examples/options_only.py", *OPTIONS.split(), "-ksp_view", **there).stdout
    assert "in place of auto" in out
    assert "converged" in run(site / "bin/petsc-fretsaw", "solve", "lattice", 900, **there).stdout


def without(package, code):
    return "-c", f"import sys; sys.modules[{package!r}] = None; {code}"


@pytest.mark.parametrize(
    ("package", "words", "remedy"),
    [
        ("petsc4py", "solve warren 9", "apt install python3-petsc4py"),
        ("meshio", "solve warren 9 --output a.vtu", "pip install meshio"),
        ("matplotlib", "solve warren 9 --plot a.png", "pip install matplotlib"),
    ],
)
def test_missing_package_gets_a_line_that_says_what_to_install(package, words, remedy, tmp_path):
    code = "from petsc_fretsaw.structures.cli.main import main; sys.exit(main())"
    (line,) = run(
        *without(package, code), *words.split(), cwd=tmp_path, status=1
    ).stderr.splitlines()
    assert remedy in line


@pytest.mark.parametrize(
    "code", ["from petsc_fretsaw import PC", "from petsc_fretsaw import gallery"]
)
def test_import_without_petsc4py_says_what_to_install(code):
    assert "make setup" in run(*without("petsc4py", code), status=1).stderr.splitlines()[-1]


def test_petsc4py_built_for_another_numpy_gets_the_remedy(tmp_path):
    (tmp_path / "petsc4py.py").write_text("raise ValueError('numpy.dtype size changed')")
    done = run("-c", "from petsc_fretsaw import PC", env={"PYTHONPATH": str(tmp_path)}, status=1)
    assert "built for another numpy" in done.stderr and "pip install" in done.stderr
