"""What the Krylov method and the program around it ask of the preconditioner."""

from itertools import dropwhile
from typing import NamedTuple

import numpy as np

from ...runtime.ranks.native import (
    callers,
    has_default_test,
    method_of,
    stops_at_negative_curvature,
)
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
_FOR_MODES = 25  # solves: SLEPc's basis has 16 vectors or more, and is restarted as a rule


class Demand(NamedTuple):
    krylov: str  # the KSP's type; empty if that is not known yet
    is_judged: bool = False
    is_hosted: bool = False  # a solver of PETSc's has called, and can go on after a failed solve
    is_nested: bool = False  # that solver is another PC
    seeks_modes: bool = False
    seeks_curvature: bool = False  # a solve that ends at negative curvature has served its host

    @property
    def needs(self) -> Needs:
        """A host gets an answer by any means. Alone, CG is told that it is the wrong method."""
        is_cg = self.krylov in CG and not self.seeks_curvature
        solution = self.krylov in DIRECT and self.is_judged
        return Needs(
            definite_matrix=is_cg and not self.is_hosted,
            symmetric_matrix=self.krylov in SYMMETRIC and not self.is_hosted,
            definite_apply=self.krylov in (*SYMMETRIC, *TRUST_REGION) and not is_cg,
            solution=solution,
            solves=_FOR_MODES if self.seeks_modes and self.is_judged else 1,
            as_given=is_cg or solution,
        )


def demand_of(team: Team, ksp: int | None, krylov: str, is_judged: bool) -> Demand:
    """`ksp` is a handle, and `krylov` stands in while there is none. Collective."""
    names, krylov = callers(), method_of(ksp) if ksp else krylov
    outer = [*dropwhile(lambda name: name.startswith("PC"), names)]
    is_nested = any(name.startswith("PC") for name in outer) or any(
        names.count(name) > 1 for name in ("PCSetUp", "PCApply")
    )
    host = "" if is_nested else next((n for n in outer if not n.startswith("KSP")), "")
    # TAO uses negative curvature unasked. A trust region in SNES shows by its own test.
    seeks_curvature = host.startswith("Tao")
    if ksp is not None:
        seeks_curvature |= stops_at_negative_curvature(ksp)
        seeks_curvature |= host.startswith("SNES") and not has_default_test(ksp)
    found = [
        is_nested or bool(host),
        is_nested,
        any(name.startswith(_EIGENSOLVERS) for name in outer),
        krylov in TRUST_REGION or (krylov in SYMMETRIC and seeks_curvature),
    ]
    return Demand(krylov, is_judged, *map(bool, team.max(np.array(found, int))))
