"""The paper's TrussSolver, for plane trusses."""

from functools import partial

import numpy as np

from ...cholesky.ordering.choice import order_stages
from ...cholesky.ordering.pivots import Pivots
from ...paper.truss_solver import default_budget, tree_cuts
from ...runtime.graph import Graph
from ..fretsaw.cuts.sawn_graph import Cuts, SawnGraph
from ..fretsaw.cuts.tree import lay_out, read_faces
from ..fretsaw.extension.storage import FIRM, FLOPPY, Storage
from ..fretsaw.extension.transfer import weights_to_original
from ..fretsaw.links.record import Links, find_remainders
from .exact import EXACT
from .method import Strategy
from .problem import Problem


class Tree:
    name, is_exact = "tree", False
    harmful_score = 1e7  # only cuts that open without any strain
    storages: tuple[Storage, ...] = FIRM, FLOPPY
    weigh = staticmethod(weights_to_original)

    def choose(self, problem: Problem) -> Strategy:
        if problem.part.b == 2 and problem.reading.understood:
            return Strategy(self)
        found = problem.reading.description
        reason = f"tree is the paper's method for plane trusses, and this is {found}"
        return Strategy(
            EXACT, reason, f"{reason}, so it is factored exactly. Use the default method"
        )

    def links(self, problem: Problem) -> Links:
        return problem.links()

    def cut(self, problem: Problem) -> Cuts:
        links, rows, k = problem.links(), problem.reading.rows, problem.settings.k
        faces, face_total, whole = read_faces(problem.part, links, rows.present)
        whole |= ~find_remainders(links, rows.scale, np.ones_like(whole), problem.halo).understood
        budget = default_budget(int(problem.halo.starts[-1])) if k is None else k
        all_faces = problem.team.sum(len(faces.joints))
        own_budget = budget * len(faces.joints) // max(all_faces, 1)
        # At the default budget the pieces are a few faces each, too small to saw between ranks.
        copies, turn, uncut, added = tree_cuts(faces, whole | problem.halo.shared(), own_budget)
        given = problem.part, rows.present, faces, face_total, copies, turn
        remark = f"faces: {all_faces}, with {problem.team.sum(added)} extra edges of k = {budget}"
        return Cuts(uncut, partial(lay_out, *given, problem.settings.all_ties_outer), remark)

    def order(self, graph: Graph, sawn: SawnGraph, b: int) -> Pivots:
        return order_stages(graph, sawn.stage, sawn.stages)

    def smooths(self, problem: Problem) -> bool:
        return problem.reading.is_nearby
