"""Tests marked `everywhere` use COMM_WORLD, and test_launch.py runs them again under mpirun."""

import os
import sys
import warnings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from mpi4py import MPI  # noqa: F401  (some PETSc wheels need it first)
from petsc4py import PETSc

from petsc_fretsaw.cli.main import main


def pytest_configure(config):
    config.addinivalue_line("markers", "everywhere: runs on 1, 2, 3 and 4 ranks")
    config.addinivalue_line("markers", "two_ranks: runs on 1 and 2 ranks")


@pytest.fixture(autouse=True)
def clean_options():
    yield
    database = PETSc.Options()
    for name in database.getAll():
        database.delValue(name)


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
