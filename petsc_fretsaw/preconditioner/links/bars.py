"""Pin-jointed bars, whose coupling is -k t t^T: the matrix alone shows them."""

import numpy as np

from ..matrix.blocks import Blocks
from .record import Links


def bar_links(blocks: Blocks) -> Links:
    no_frames = np.empty((0, *blocks.diagonal.shape[1:]))
    return Links(blocks, no_frames, no_frames)
