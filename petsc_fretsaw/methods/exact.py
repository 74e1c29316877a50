"""A sparse Cholesky factor of the matrix itself: patches, with every joint between them tied."""

import numpy as np

from ..cuts.layout import Cuts, Layout
from ..extension.transfer import weights_to_original
from ..links.bars import bar_links
from ..links.record import Links
from ..ordering.choice import dissected_if_better, order_patchwise
from ..ordering.pivots import Pivots
from ..topology.graph import Graph
from .method import FIRM, FLOPPY, PLAIN, Choice, Method
from .site import Site


class Exact:
    name, is_exact, harmful_score = "exact", True, np.inf
    storages: tuple = PLAIN, FIRM, FLOPPY

    def __init__(self) -> None:
        self.weigh = weights_to_original

    def choose(self, site: Site) -> Choice:
        return Choice(self)

    def links(self, site: Site) -> Links:
        return bar_links(site.part.blocks)

    def cut(self, site: Site) -> Cuts:
        return site.patch_cuts(np.ones(site.part.blocks.joints, bool), all_ties_outer=False)

    def order(self, graph: Graph, layout: Layout, b: int) -> Pivots:
        pivots = order_patchwise(graph, layout.stage, layout.stages, b)
        return dissected_if_better(graph, np.ones(graph.vertices, np.int32), pivots, b)

    def smooths(self, site: Site) -> bool:
        return False


EXACT: Method = Exact()
