"""What the Krylov method and the program around it ask of the preconditioner."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...runtime.ranks.native import callers
from ...runtime.ranks.team import Team
from ..setup.needs import Needs

CG = "cg groppcg pipecg pipecg2 pipecgrr pipelcg pipeprcg fcg pipefcg".split()
# These need a symmetric operator, and form their first residual before their first apply.
SYMMETRIC = (*CG, "cr", "pipecr", "minres", "symmlq")
TRUST_REGION = "stcg", "nash", "gltr"
DIRECT = "preonly", "none"
# These stop on a norm, and their first apply is transposed just if the solve is.
FINISHABLE = (
    *SYMMETRIC,
    *"gmres fgmres lgmres dgmres pgmres gcr bcgs bcgsl fbcgs bicg cgs tfqmr".split(),
)
_EIGENSOLVERS = "EPS", "PEP", "SVD", "STSetUp"
_HOSTS = "SNESSolve", "TSStep", "TSSolve", "TaoSolve", "NEP", *_EIGENSOLVERS
_FOR_MODES = 25  # solves: SLEPc's basis has 16 vectors or more, and is restarted as a rule


class Demand(NamedTuple):
    krylov: str  # the KSP's type; empty if that is not known yet
    is_hosted: bool  # by a solver that can take a failed solve, and go on
    is_judged: bool
    seeks_modes: bool = False

    @property
    def needs(self) -> Needs:
        """A host gets an answer by any means. Alone, CG is told that it is the wrong method."""
        return Needs(
            definite_matrix=self.krylov in CG and not self.is_hosted,
            symmetric_matrix=self.krylov in SYMMETRIC and not self.is_hosted,
            definite_apply=self.krylov in (*SYMMETRIC, *TRUST_REGION) and self.krylov not in CG,
            solution=self.krylov in DIRECT and self.is_judged,
            solves=_FOR_MODES if self.seeks_modes and self.is_judged else 1,
        )


def demand_of(solver: PETSc.KSP | PETSc.PC, krylov: str, is_judged: bool) -> Demand:
    """A host indents the solver that it makes. One that was handed to it shows on the stack.

    Collective.
    """
    names = callers()
    is_hosted = solver.getTabLevel() > 0 or any(name.startswith(_HOSTS) for name in names)
    seeks_modes = any(name.startswith(_EIGENSOLVERS) for name in names)
    found = Team(solver.getComm()).max(np.array([is_hosted, seeks_modes], int))
    return Demand(krylov, bool(found[0]), is_judged, bool(found[1]))
