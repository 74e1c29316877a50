"""A sparse Cholesky factor of the matrix itself."""

import numpy as np

from ...cholesky.ordering.choice import order_whole
from ...cholesky.ordering.pivots import Pivots
from ...runtime.graph import Graph
from ..fretsaw.cuts.sawn_graph import Cuts, SawnGraph
from ..fretsaw.cuts.whole import no_cuts
from ..fretsaw.extension.storage import FIRM, FLOPPY, PLAIN, SINGLE, Storage
from ..fretsaw.extension.transfer import weights_to_original
from ..fretsaw.links.bars import bar_links
from ..fretsaw.links.record import Links
from .method import Method, Strategy
from .problem import Problem


class Exact:
    name, is_exact, harmful_score = "exact", True, np.inf
    weigh = staticmethod(weights_to_original)

    def __init__(self, first: Storage) -> None:
        self.storages: tuple[Storage, ...] = first, FIRM, FLOPPY

    def choose(self, problem: Problem) -> Strategy:
        return Strategy(self)

    def links(self, problem: Problem) -> Links:
        return bar_links(problem.part.blocks)

    def cut(self, problem: Problem) -> Cuts:
        return no_cuts(problem.part, problem.reading.rows.present)

    def order(self, graph: Graph, sawn: SawnGraph, b: int) -> Pivots:
        return order_whole(graph, sawn.stage == sawn.stages, b)

    def smooths(self, problem: Problem) -> bool:
        return False


EXACT: Method = Exact(PLAIN)
EXACT_IN_SINGLE: Method = Exact(SINGLE)  # half the memory, for one more iteration
