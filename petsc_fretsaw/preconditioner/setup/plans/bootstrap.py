"""Find soft motions with a first, rough cycle, for a continuum that has no coordinates.

Its weights follow the pulls alone, and reproduce only constants. Locally a soft motion is linear,
so weights that reproduce a few of them serve as well as those that reproduce the coordinates.
"""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from ...fretsaw.extension.storage import Storage
from ...methods.exact import EXACT_IN_SINGLE
from ...methods.method import Strategy
from ...methods.problem import Problem
from ...multigrid.coarseners.coarsener import Source, Vectors
from ...probe.probe import BLOCK, soft_motions
from .loop import exactly
from .numeric import Inputs, try_plan
from .plan import analyse

# Of the last level's diagonal, in turn. The first keeps a free body's motions from swamping all.
_SHIFTS = 1e-5, 1e-2, 1.0


def bootstrap(problem: Problem, thin: Callable[[Problem], list[Problem]]) -> None:
    """Give the problem a vectors, unless no rough cycle is definite. Collective."""
    with ExitStack() as cleanup:
        rough = Problem(problem.part, problem.reading, problem.settings, problem.watch, cleanup)
        rough.is_thinned = True  # its elements have been looked at
        rough.follow(problem.vectors())
        if not (depth := len(thin(rough)) - 1):
            return
        plan = analyse(rough, Strategy(EXACT_IN_SINGLE, depth=depth))
        for shift in _SHIFTS:
            shifted = plan._replace(storage=Storage(shift, np.float32))
            cycle = try_plan(rough, shifted, Inputs(is_probed=False), exactly).cycle
            if cycle is not None:
                cleanup.push(cycle.cleanup)
                with problem.watch("probe"):
                    motions = soft_motions(cycle, problem.part)
                if motions is not None:
                    shape = problem.part.blocks.joints, problem.part.b * BLOCK
                    fields = problem.part.by_joint(motions).reshape(shape)
                    return problem.follow(Vectors(fields, Source.MOTIONS))
