"""Solid patches, tied at a few uncut joints, inside a Gauss-Seidel sweep."""

from functools import partial

from ...cholesky.ordering.choice import order_patchwise
from ...cholesky.ordering.pivots import Pivots
from ...runtime.graph import Graph
from ..fretsaw.cuts.patch.patches import lay_out
from ..fretsaw.cuts.sawn_graph import Cuts, SawnGraph
from ..fretsaw.extension.storage import FIRM, FLOPPY, SINGLE, Storage
from ..fretsaw.extension.transfer import weights_by_stiffness
from ..fretsaw.links.record import Links
from .exact import EXACT
from .method import Method, Strategy
from .problem import Problem


class Patch:
    name, is_exact = "patch", False
    harmful_score = 10.0  # a lower one saves iterations, and leaves more joints uncut
    storages: tuple[Storage, ...] = SINGLE, FIRM, FLOPPY
    weigh = staticmethod(weights_by_stiffness)

    def choose(self, problem: Problem) -> Strategy:
        if not problem.reading.understood:
            return Strategy(EXACT, "the couplings are not links that can be sawn")
        stack = problem.stack(problem.element_depth())
        while len(stack) > 1 and not stack[-1].partition().has_interfaces():
            stack.pop()
        return Strategy(self, depth=len(stack) - 1)

    def links(self, problem: Problem) -> Links:
        return problem.links()

    def cut(self, problem: Problem) -> Cuts:
        uncut, ties = problem.partition().saw_ties(problem.settings.all_ties_outer)
        given = problem.part, problem.reading.rows.present, problem.partition().patches(), ties
        return Cuts(uncut, partial(lay_out, *given, problem.settings.all_ties_outer))

    def order(self, graph: Graph, sawn: SawnGraph, b: int) -> Pivots:
        return order_patchwise(graph, sawn.stage, sawn.stages, b)

    def smooths(self, problem: Problem) -> bool:
        return True


PATCH: Method = Patch()
