"""Tests marked `everywhere` use COMM_WORLD, and test_launch.py runs them again under mpirun."""

import inspect
import os
import sys
import warnings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from petsc_fretsaw.structures.cli.main import main


def pytest_configure(config):
    # Some PETSc wheels need it first. But workers must not inherit a started MPI.
    if not getattr(config.option, "numprocesses", None):
        from mpi4py import MPI  # noqa: F401
    config.addinivalue_line("markers", "everywhere: runs on 1, 2 and 3 ranks")
    config.addinivalue_line("markers", "two_ranks: runs on 1 and 2 ranks")
    config.addinivalue_line("markers", "saws: forces `patch`, as `auto` factors small models")
    config.addinivalue_line("markers", "both_ways: runs with a user's defaults, and then `saws`")
    config.addinivalue_line("markers", "unsawn: the first way; on several ranks, in `make sweeps`")
    config.addinivalue_line("markers", "slow: left to `make sweeps`")
    config.addinivalue_line("markers", "launches: starts several ranks, and needs the cores alone")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Ranks that wait for each other crawl beside a busy process, so these run apart."""
    for item in items:
        given = item.callspec.params if hasattr(item, "callspec") else {}
        if "ranks=" in inspect.getsource(item.function) and given.get("ranks") != 1:
            item.add_marker("launches")


def pytest_runtest_logreport(report):
    """The other ranks would wait for this one for ever."""
    if report.failed and (mpi := sys.modules.get("mpi4py.MPI")) and mpi.COMM_WORLD.size > 1:
        print(f"\nrank {mpi.COMM_WORLD.rank}: {report.nodeid}\n{report.longreprtext}", flush=True)
        mpi.COMM_WORLD.Abort(1)


def pytest_generate_tests(metafunc):
    marks = {each.name for each in metafunc.definition.iter_markers()}
    if "both_ways" in marks and not marks & {"saws", "slow"}:
        metafunc.parametrize(
            "way", [pytest.param("defaults", marks=pytest.mark.unsawn), "sawn"], indirect=True
        )


@pytest.fixture(autouse=True)
def way(request, monkeypatch):
    import harness

    is_marked = any(map(request.node.get_closest_marker, ("saws", "both_ways")))
    if is_marked and getattr(request, "param", "sawn") == "sawn":
        monkeypatch.setattr(harness, "forced", harness.SAWING)


@pytest.fixture(autouse=True)
def clean_up():
    from petsc4py import PETSc

    yield
    database = PETSc.Options()
    for name in database.getAll():
        database.delValue(name)
    PETSc.garbage_cleanup()  # or PETSc keeps every matrix that a test did not destroy


@pytest.fixture
def keeping(monkeypatch):
    """A small factor is so cheap that it would never be kept."""
    monkeypatch.setattr("petsc_fretsaw.preconditioner.setup.policy.ledger.KEEPING", 0)


@pytest.fixture
def thinned(monkeypatch):
    import solids

    solids.thin_small_models(monkeypatch)


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Calls `main` in this process, to be quick. Returns the output, or the line of the error."""
    monkeypatch.chdir(tmp_path)

    def call(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["petsc-fretsaw", *map(str, words)])
        capfd.readouterr()
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            got = main()
        out, err = capfd.readouterr()
        assert got == status, err
        call.warnings = [line for line in err.splitlines() if ": warning: " in line]
        errors = [line for line in err.splitlines() if line.startswith("petsc-fretsaw: error: ")]
        assert len(errors) == (status != 0) and "Traceback" not in err, err
        return errors[0] if status else out

    return call
