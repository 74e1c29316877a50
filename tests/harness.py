"""Drive the PC as a user does: through options, on COMM_WORLD."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from petsc4py import PETSc

from petsc_fretsaw import FretsawError, FretsawWarning, gallery

ROOT = Path(__file__).parents[1]
WORLD = PETSc.COMM_WORLD
METHODS = ("patch", "tree")
OPTIONS = "-ksp_type cg -pc_type python -pc_python_type petsc_fretsaw.PC"
SAWING = "-pc_fretsaw_type patch -ksp_norm_type natural"
forced = ""  # by the marks of the test that runs


def family(name="irregular", joints=1500):
    return oracle.system_of(gallery.make(name, joints))


def to_petsc(matrix, *, comm=WORLD, rows=None, block_size=None, kind="aij"):
    """`rows` is this rank's share; PETSc's default split if None."""
    matrix = sp.csr_matrix(matrix)
    matrix.sort_indices()
    result = PETSc.Mat().create(comm)
    result.setSizes([(rows, size) for size in matrix.shape], block_size)
    result.setType(kind)
    result.setUp()
    part = matrix[slice(*result.getOwnershipRange())]
    csr = *(each.astype(PETSc.IntType) for each in (part.indptr, part.indices)), part.data
    if kind == "aij":
        result.setPreallocationCSR(csr)
    else:  # PETSc's own conversion allocates too little, and takes quadratic time
        result.setPreallocationNNZ((int(np.diff(matrix.indptr).max()) * (block_size or 1),) * 2)
        if kind == "sbaij":
            result.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        result.setValuesCSR(*csr)
    result.assemble()
    return result


def vector(matrix, values):
    result = matrix.createVecLeft()
    result.array_w[:] = values[slice(*result.getOwnershipRange())]
    return result


def gathered(x):
    return np.concatenate(x.getComm().tompi4py().allgather(x.array_r.copy()))


def make_ksp(matrix, options="", pmat=None):
    """A user's three options, and a close tolerance. See conftest.py for the tests that saw."""
    defaults = f"{forced} -ksp_rtol 1e-8 -ksp_atol 0 -ksp_max_it 20000"
    PETSc.Options().insertString(f"{OPTIONS} {defaults} {options}")
    ksp = PETSc.KSP().create(matrix.getComm())
    ksp.setOperators(matrix, pmat)
    ksp.setFromOptions()
    return ksp


def view_of(ksp):
    comm = ksp.getComm().tompi4py()
    with tempfile.TemporaryDirectory() as folder:
        path = comm.bcast(os.path.join(folder, "view"))
        viewer = PETSc.Viewer().createASCII(path, "w", comm=ksp.getComm())
        ksp.view(viewer)
        viewer.destroy()
        return comm.bcast(Path(path).read_text() if comm.rank == 0 else None)


class Outcome(NamedTuple):
    x: np.ndarray
    iterations: int
    reason: int
    view: str
    facts: object  # the context's statistics; None under another PC

    @property
    def sawn(self):
        return self.facts.method != "exact" and self.facts.cut_joints > 0

    @property
    def sawn_if_forced(self):
        return self.sawn or not forced

    @property
    def reused(self):
        return self.facts.last_set_up != "analysed"

    @property
    def levels(self):
        return [each.kind for each in self.facts.levels[1:]]

    @property
    def penalised(self):
        return sum(each.penalised_joints for each in self.facts.levels)


def facts_of(ksp):
    pc = ksp.getPC()
    return pc.getPythonContext().statistics if pc.getType() == "python" else None


def run_ksp(ksp, load):
    matrix = ksp.getOperators()[0]
    b, x = vector(matrix, load), matrix.createVecRight()
    ksp.solve(b, x)
    assert np.array_equal(gathered(b), load)
    return Outcome(
        gathered(x), ksp.getIterationNumber(), ksp.getConvergedReason(), view_of(ksp), facts_of(ksp)
    )


def solve(matrix, load, options="", prepare=None, **layout):
    petsc = to_petsc(matrix, **layout)
    ksp = make_ksp(petsc, options)
    if prepare:
        prepare(petsc, ksp)
    before = petsc.copy()
    try:
        outcome = run_ksp(ksp, load)
        assert layout.get("kind") == "sbaij" or petsc.equal(before)
        return outcome
    finally:
        ksp.destroy()


def assert_solves(matrix, load, outcome, exact=None):
    exact = oracle.direct(matrix, load) if exact is None else exact
    assert outcome.reason > 0
    assert oracle.energy_error(matrix, outcome.x, exact) < 1e-6


def check(matrix, load, options="", exact=None, **arguments):
    outcome = solve(matrix, load, options, **arguments)
    assert_solves(matrix, load, outcome, exact)
    return outcome


def dense_inverse(ksp):
    """The preconditioner, as a matrix."""
    matrix = ksp.getOperators()[0]
    ksp.setUp()
    rows = matrix.getSize()[0]
    units = PETSc.Mat().createDense((matrix.getSizes()[0], (None, rows)), comm=ksp.getComm())
    units.setUp()
    units.getDenseArray()[:] = np.eye(rows)[slice(*matrix.getOwnershipRange())]
    units.assemble()
    results = units.duplicate()
    ksp.getPC().matApply(units, results)
    return np.concatenate(ksp.getComm().tompi4py().allgather(results.getDenseArray().copy()))


def assert_symmetric_positive_definite(ksp, matrix):
    """Of the whole preconditioner, in the scale of the matrix's diagonal."""
    root = np.sqrt(np.abs(matrix.diagonal()))
    inverse = dense_inverse(ksp) * root * root[:, None]
    assert np.abs(inverse - inverse.T).max() < 1e-7 * np.abs(inverse).max(), "not symmetric"
    assert np.linalg.eigvalsh(inverse + inverse.T).min() > 0, "not definite"


@contextmanager
def refused(pattern):
    """Every rank must raise the same message. Newer PETScs wrap it in an error of their own."""
    with pytest.raises((FretsawError, PETSc.Error)) as caught:
        yield
    error = caught.value if isinstance(caught.value, FretsawError) else caught.value.__cause__
    assert isinstance(error, FretsawError)
    assert re.search(pattern, str(error)), str(error)
    assert len(set(WORLD.tompi4py().allgather(str(error)))) == 1


@contextmanager
def warnings_said():
    """A list that afterwards holds, on every rank, the warnings of all ranks."""
    said = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield said
    own = [str(each.message) for each in caught if each.category is FretsawWarning]
    said += WORLD.tompi4py().allreduce(own)


def launcher(ranks):
    """The mpirun beside this Python if there is one: it matches mpi4py's library."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return [shutil.which("mpiexec", path=path), "-n", str(ranks)] if ranks > 1 else []


def run(*command, ranks=1, status=0, cwd=ROOT, env=None, python=sys.executable, timeout=280):
    """Run Python with these arguments, under a time-out, and return the finished process."""
    mpi = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "MPIEXEC_TIMEOUT": str(timeout),
    }
    done = subprocess.run(
        [*launcher(ranks), str(python), *map(str, command)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | mpi | (env or {}),
        stdin=subprocess.DEVNULL,
        timeout=timeout + 10,
    )
    assert done.returncode == status, done.stdout[-3000:] + done.stderr[-3000:]
    return done


def with_modes(modes):
    """A `prepare` that attaches these columns in an orthonormal basis that mixes them all."""
    mix = np.random.default_rng(0).standard_normal((modes.shape[1],) * 2)
    basis = np.linalg.qr(modes @ mix)[0]

    def prepare(petsc, _):
        vectors = [vector(petsc, each) for each in basis.T]
        petsc.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=petsc.getComm()))

    return prepare
