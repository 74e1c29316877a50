"""Any Krylov method with any settings: the PC is one linear operator, and "converged" is true.

To run many: python tests/krylov.py FIRST LAST, also under mpirun.
"""

import sys
from collections import Counter
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
import solids
from harness import OPTIONS, WORLD, family, gathered, to_petsc, vector, warnings_said, with_modes
from petsc4py import PETSc

from petsc_fretsaw import PC, FretsawError

METHODS = sorted({value for name, value in vars(PETSc.KSP.Type).items() if name.isupper()})
if PETSc.Sys.getVersion() < (3, 25):  # with any exact factor, PCLU too, it may restart for ever
    METHODS[METHODS.index("pipelcg")] = "pipecg"
USUAL = "cg cg cg cg gmres gmres gcr bicg bcgs minres".split()
TESTS = ["", "", "", "-ksp_converged_maxits 1", "-ksp_convergence_test skip", "own"]
MARGIN = 30  # between a norm by recurrence and the true one
Norm = PETSc.KSP.NormType


@cache
def system(kind):
    """The matrix, its modes, and options. Under `auto`, the last three start too slowly."""
    if kind in ("patch", "exact"):
        return family(joints=150)[0], None, f"-pc_fretsaw_type {kind} -pc_fretsaw_patch_size 20"
    made = solids.block(22, 20)
    matrix = made.assemble(made.grid.elastic(0.49999) if kind == "rubber" else made.blocks)
    if kind == "skewed":
        matrix = matrix + sp.triu(matrix, 1) - sp.tril(matrix, -1)
    if kind == "indefinite":
        matrix = made.assemble(made.blocks, -0.3)
    return sp.csr_matrix(matrix), made.modes, ""


def draw(random):
    return {
        "kind": random.choice(
            ["patch", "exact", "solid", "rubber", "rubber", "skewed", "indefinite"]
        ),
        "method": random.choice(METHODS if random.random() < 0.6 else USUAL),
        "norm": random.choice([*[""] * 6, "preconditioned", "unpreconditioned", "natural", "none"]),
        "side": random.choice([*[""] * 9, "left", "right", "symmetric"]),
        "test": random.choice(TESTS),
        "rtol": random.choice([1e-4, 1e-8]),
        "most": random.choice([12, 60, 200]),
        "guess": random.choice(["", "", "good", "wild", "knoll"]),
        "transposed": random.choice(["", "", "", "implicit", "explicit"]),
        "other": random.choice(["", "", "", "lagged", "units", "mass"]),
    }


def configure(case, operator, pmat, pc_options):
    words = f"{pc_options} -ksp_type {case['method']} -ksp_rtol {case['rtol']}"
    words += f" -ksp_max_it {case['most']} {case['test'].removeprefix('own')}"
    words += f" -ksp_norm_type {case['norm']}" * bool(case["norm"])
    words += f" -ksp_pc_side {case['side']}" * bool(case["side"])
    words += " -ksp_knoll 1" * (case["guess"] == "knoll")
    words += " -ksp_use_explicittranspose 1" * (case["transposed"] == "explicit")
    for name in PETSc.Options().getAll():
        PETSc.Options().delValue(name)
    PETSc.Options().insertString(words)
    ksp = PETSc.KSP().create()
    ksp.setOperators(operator, pmat)
    ksp.setFromOptions()
    if case["test"] == "own":  # it calls the limit a success, as GCR does
        first = {}

        def test(ksp, count, norm):
            return 2 * (norm < case["rtol"] * first.setdefault(0, norm)) or 4 * (
                count >= ksp.max_it
            )

        ksp.setConvergenceTest(test)
    return ksp


def run(ksp, case, load, guess):
    b, x = (vector(ksp.getOperators()[0], each) for each in (load, guess))
    ksp.setInitialGuessNonzero(case["guess"] in ("good", "wild"))
    (ksp.solveTranspose if case["transposed"] else ksp.solve)(b, x)
    if case["method"] == "chebyshev" and ksp.reason == PETSc.KSP.ConvergedReason.DIVERGED_NANORINF:
        ksp.incRef()  # after an overflow PETSc 3.18 would free a vector twice, with any PC
    return gathered(x)


class Spy:
    """It sees the applies of the outermost solve, and repeats them before that ends."""

    def __init__(self, patch, on_end):
        self.open, self.starts, self.applies, self.errors = 0, 0, [], [0.0]
        self._real = {name: getattr(PC, name) for name in dir(PC) if name[0] != "_"}
        for name in ("apply", "applyTranspose"):
            patch.setattr(PC, name, lambda *given, name=name: self._apply(name, *given))
        patch.setattr(PC, "preSolve", lambda *given: self._begin(*given))
        patch.setattr(PC, "postSolve", lambda *given: self._end(on_end, *given))

    def _begin(self, context, pc, ksp, b, x):
        self._real["preSolve"](context, pc, ksp, b, x)
        self.open = int(ksp.getOptionsPrefix() is None)  # or else it estimates eigenvalues
        self.starts += self.open

    def _apply(self, name, context, pc, x, y):
        self._real[name](context, pc, x, y)
        if self.open == 1 and np.isfinite(x.norm() + y.norm()) and y.norm():
            self.applies.append((name, gathered(x), gathered(y)))

    def _end(self, on_end, context, pc, ksp, b, x):
        is_outermost, self.open = ksp.getOptionsPrefix() is None, int(self.starts > 0)

        def again(values, name="apply"):
            self._real[name](context, pc, vector(ksp.getOperators()[0], values), y := x.duplicate())
            return gathered(y)

        if is_outermost:
            self.open = 0
            random = np.random.default_rng(0)
            for name in sorted({each[0] for each in self.applies}):
                loads, results = np.swapaxes(
                    [each[1:] for each in self.applies if each[0] == name], 0, 1
                )
                mix = random.uniform(1, 2, len(loads)) / np.linalg.norm(results, axis=1)
                self.errors.append(
                    np.linalg.norm(again(mix @ loads, name) - mix @ results) / len(mix)
                )
            on_end(again, gathered(x))
        self._real["postSolve"](context, pc, ksp, b, x)


class Fixed:
    """The same operator, with nothing else of ours."""

    def __init__(self, dense):
        own = lambda y: slice(*y.getOwnershipRange())  # noqa: E731
        self.apply = lambda _, x, y: y.setArray(dense[own(y)] @ gathered(x))
        self.applyTranspose = lambda _, x, y: y.setArray(dense.T[own(y)] @ gathered(x))


def trial(seed):
    """How the solve ended. A broken promise fails an assertion."""
    case = draw(random := np.random.default_rng(seed))
    base, modes, options = system(case["kind"])
    one = sp.eye(base.shape[0])
    matrix = {"units": 1e-6 * base, "mass": base + 1e-3 * one}.get(case["other"], base)
    solved = (matrix.T if case["transposed"] else matrix).toarray()
    load = random.standard_normal(len(solved))
    exact = np.linalg.solve(solved, load)
    guess = exact * (0.9 if case["guess"] == "good" else 3 * random.standard_normal(len(load)))
    pmat = to_petsc(base, block_size=2)
    if modes is not None:
        with_modes(modes)(pmat, None)
    operator = pmat if matrix is base else to_petsc(matrix, block_size=2)
    seen = {}

    def miss(x):
        return np.linalg.norm(x - exact) / np.linalg.norm(exact)

    def measure(again, x):
        """By the KSP's norm. Where that does not account for the result, keep the operator."""
        name = "applyTranspose" if case["transposed"] == "implicit" else "apply"
        sizes = {
            Norm.UNPRECONDITIONED: np.linalg.norm,
            Norm.PRECONDITIONED: lambda r: np.linalg.norm(again(r, name)),
            Norm.NATURAL: lambda r: abs(r @ again(r, name)) ** 0.5,
        }
        size = sizes.get(ksp.getNormType(), lambda _: 1.0)
        seen["passes"] = size(load - solved @ x) <= MARGIN * case["rtol"] * size(load)
        # A method's own norm may pass in the very last iteration.
        is_by_norm = ksp.its < case["most"] or (ksp.reason != 4 and case["method"] != "gcr")
        if ksp.reason > 0 and not seen["passes"] and is_by_norm:
            seen["operator"] = np.transpose([again(unit) for unit in np.eye(len(load))])

    with pytest.MonkeyPatch.context() as patch, warnings_said() as said, np.errstate(all="ignore"):
        solids.thin_small_models(patch)
        try:
            ksp = configure(case, operator, pmat, f"{OPTIONS} {options}")
            if case["other"] == "lagged":
                pmat.shift(1e4)
                ksp.getPC().setUp()
                ksp.getPC().setReusePreconditioner(True)
                solids.renew(ksp, base)
            before, spy = ksp.getTolerances(), Spy(patch, measure)
            found = run(ksp, case, load, guess)
        except (PETSc.Error, FretsawError) as error:
            cause = error.__cause__ or error
            assert isinstance(cause, PETSc.Error | FretsawError), (seed, case, cause)
            return "refused"
    about = f"seed {seed}: {case}, reason {ksp.reason} after {ksp.its}, off by {miss(found):.0e}"
    assert max(spy.errors) < 1e-6, f"not linear by {max(spy.errors):.0e}; {about}"
    assert spy.starts <= 1 and ksp.getTolerances() == before, about
    if ksp.reason < 0:
        return "failed"
    if seen.get("passes") or miss(found) < MARGIN * case["rtol"]:
        return "solved"
    if "operator" not in seen:  # the user has asked for that
        assert ksp.its >= case["most"] and (ksp.reason == 4 or case["method"] == "gcr"), about
        return "at the limit"
    control = configure(case, ksp.getOperators()[0], ksp.getOperators()[1], "-pc_type python")
    control.getPC().setPythonContext(Fixed(seen["operator"]))
    plain = case | {"transposed": "implicit" * (case["transposed"] == "implicit")}
    # Whether a pipelined method breaks down, and calls that converged, is a matter of rounding.
    nudged = (load * (1 + 1e-14 * k) for k in range(30))
    assert any(miss(found) <= MARGIN * miss(run(control, plain, b, guess)) for b in nudged), about
    assert case["method"] not in ("preonly", "none") or "preonly" in " ".join(said), about
    return "as with any PC"


if __name__ == "__main__":
    tally = Counter()
    for number in range(*map(int, sys.argv[1:3])):
        try:
            tally[trial(number)] += 1
        except AssertionError as error:
            tally["wrong"] += 1
            PETSc.Sys.Print(str(error))
        with suppress(PETSc.Error):
            PETSc.garbage_cleanup()
    PETSc.Sys.Print(f"{WORLD.size} ranks: {dict(tally)}")
