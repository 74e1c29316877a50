"""The paper's TrussSolver, for plane trusses."""

from functools import partial

import numpy as np

from ...cholesky.ordering.choice import order_stages
from ...cholesky.ordering.pivots import Pivots
from ...paper.truss_solver import default_budget, tree_cuts
from ...runtime.graph import Graph
from ..cuts.layout import Cuts, Layout
from ..cuts.tree import lay_out, read_faces
from ..extension.transfer import weights_to_original
from ..links.record import Links, find_stars
from .exact import EXACT
from .method import FIRM, FLOPPY, Choice, Storage
from .problem import Site


class Tree:
    name, is_exact = "tree", False
    harmful_score = 1e7  # only cuts that open without any strain
    storages: tuple[Storage, ...] = FIRM, FLOPPY
    weigh = staticmethod(weights_to_original)

    def choose(self, site: Site) -> Choice:
        if site.part.b == 2 and site.reading.understood:
            return Choice(self)
        reason = f"tree is the paper's method for plane trusses, and this is {site.reading.kind}"
        return Choice(EXACT, reason, f"{reason}, so it is factored exactly. Use the default method")

    def links(self, site: Site) -> Links:
        return site.reading.links

    def cut(self, site: Site) -> Cuts:
        links, rows, k = site.reading.links, site.reading.rows, site.settings.k
        faces, face_total, whole = read_faces(site.part, links, rows.present)
        whole |= ~find_stars(links, rows.scale, np.ones_like(whole), site.halo).understood
        budget = default_budget(int(site.halo.starts[-1])) if k is None else k
        all_faces = site.team.sum(len(faces.joints))
        own_budget = budget * len(faces.joints) // max(all_faces, 1)
        # At the default budget the pieces are a few faces each, too small to saw between ranks.
        copies, turn, uncut, added = tree_cuts(faces, whole | site.halo.shared(), own_budget)
        given = site.part, rows.present, faces, face_total, copies, turn
        remark = f"faces: {all_faces}, with {site.team.sum(added)} extra edges of k = {budget}"
        return Cuts(uncut, partial(lay_out, *given, site.settings.all_ties_outer), remark)

    def order(self, graph: Graph, layout: Layout, b: int) -> Pivots:
        return order_stages(graph, layout.stage, layout.stages)

    def smooths(self, site: Site) -> bool:
        return site.reading.points is not None
