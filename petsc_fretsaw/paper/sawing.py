"""The paper's `fretsaw`: split each joint among the components of H around it."""

import numpy as np

from ..runtime.arrays import NONE, Flags, Ints, unset
from .copies import Copies, number_copies
from .rigidity import Rigidity, fans


def fretsaw(rigidity: Rigidity, subgraph: Flags, tau: Ints) -> Copies:
    """Face `f` of the extension is `corners[f]`, so rho is the identity; pi is `joint`."""
    joints, fan = rigidity.faces.joints, fans(rigidity, subgraph)
    original = unset(len(tau))
    placed = np.flatnonzero(tau != NONE)
    original[placed] = fan[tau[placed]][joints[tau[placed]] == placed[:, None]]
    return number_copies(joints, fan, original)
