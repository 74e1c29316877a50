"""Beams between rigid joints. A joint has as many rows as there are rigid-body modes."""

import numpy as np

from ....runtime.arrays import Floats
from ...matrix.blocks import Blocks
from .record import Links


def beam_links(blocks: Blocks, modes: Floats) -> Links:
    """A joint whose modes are incomplete, as at a support, is left without links."""
    whole = modes.any(axis=2).all(axis=1)
    frames = np.where(whole[:, None, None], modes, np.eye(modes.shape[1]))
    try:
        inverse = np.linalg.inv(frames)
    except np.linalg.LinAlgError:  # these are no rigid-body modes
        inverse, whole[:] = frames.copy(), False
    inverse[~whole] = np.nan
    return Links(blocks, np.ascontiguousarray(modes), inverse)
