"""A sparse Cholesky factor of the matrix itself."""

import numpy as np

from ...cholesky.ordering.choice import order_whole
from ...cholesky.ordering.pivots import Pivots
from ...runtime.graph import Graph
from ..cuts.layout import Cuts, Layout
from ..cuts.whole import no_cuts
from ..extension.transfer import weights_to_original
from ..links.bars import bar_links
from ..links.record import Links
from .method import FIRM, FLOPPY, PLAIN, SINGLE, Choice, Method, Storage
from .problem import Site


class Exact:
    name, is_exact, harmful_score = "exact", True, np.inf
    weigh = staticmethod(weights_to_original)

    def __init__(self, first: Storage) -> None:
        self.storages: tuple[Storage, ...] = first, FIRM, FLOPPY

    def choose(self, site: Site) -> Choice:
        return Choice(self)

    def links(self, site: Site) -> Links:
        return bar_links(site.part.blocks)

    def cut(self, site: Site) -> Cuts:
        return no_cuts(site.part, site.reading.rows.present)

    def order(self, graph: Graph, layout: Layout, b: int) -> Pivots:
        return order_whole(graph, layout.stage == layout.stages, b)

    def smooths(self, site: Site) -> bool:
        return False


EXACT: Method = Exact(PLAIN)
EXACT_IN_SINGLE: Method = Exact(SINGLE)  # half the memory, for one more iteration
