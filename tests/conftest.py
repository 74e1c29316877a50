"""Tests marked `everywhere` use COMM_WORLD, and test_launch.py runs them again under mpirun."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from mpi4py import MPI  # noqa: F401  (some PETSc wheels need it first)
from petsc4py import PETSc


def pytest_configure(config):
    config.addinivalue_line("markers", "everywhere: runs on 1, 2, 3 and 4 ranks")
    config.addinivalue_line("markers", "two_ranks: runs on 1 and 2 ranks")


@pytest.fixture(autouse=True)
def clean_options():
    yield
    database = PETSc.Options()
    for name in database.getAll():
        database.delValue(name)
