"""Decide where to cut: saw, factor, mend, or give the sawing up."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Ints, blank
from ..cuts.copies import Cuts, no_cuts
from ..cuts.patch.ties import patch_cuts
from ..cuts.tree.truss_solver import default_budget, tree_cuts
from ..errors import FretsawError
from ..extension.layout import Layout, lay_out
from ..extension.stiffness import stiffness_of
from ..factor.structure import Structure, analyse
from ..matrix.bars import ABSENT, BAR, Bars, directions
from ..matrix.blocks import Part
from ..topology.faces import Faces, find_faces, link_faces
from ..topology.rigidity import without_enclosing
from .extended import Extended
from .mending import Gaps
from .settings import Settings
from .stopwatch import Stopwatch

_MOST_ROUNDS = 4
# Mending more than this share of the cuts leaves a factor near the exact one's size, and the
# iterations on top of it.
_MOST_MENDED = 0.4
MOST_UNCUTTABLE = 0.6  # likewise, as a share of the joints


class Split(NamedTuple):
    """A matrix, or a truss near it, split into bars."""

    part: Part
    bars: Bars


@dataclass(frozen=True)
class Census:
    """Counts over all ranks."""

    bars: int
    faces: int
    coupled: int  # joints with any coupling: the others are held
    not_understood: int
    not_in_faces: int
    mended: int = 0
    budget: int | None = None
    extra_edges: int = 0
    exact_because: str | None = None

    @property
    def uncuttable(self) -> float:
        return (self.not_understood + self.not_in_faces) / max(self.coupled, 1)


class Plan(NamedTuple):
    """All that depends on the values only through the decisions, and so may outlive them."""

    layout: Layout
    structure: Structure
    census: Census
    tolerance: float = 1.0  # for `Gaps.harmful`

    @property
    def exact(self) -> bool:
        return self.census.exact_because is not None


class Planner:
    """Every method is collective."""

    def __init__(self, matrix: Split, sawn: Split, settings: Settings, watch: Stopwatch) -> None:
        self.matrix, self.sawn, self.settings, self.watch = matrix, sawn, settings, watch
        self.halo, self.team = matrix.part.joints, matrix.part.joints.team

    def _count(self, joints: Flags) -> int:
        return int(self.team.sum(np.count_nonzero(joints[self.halo.ghosts :])))

    def plan(self) -> tuple[Plan, Extended]:
        with self.watch("faces"):
            faces, face_total, whole, census = self._find_faces()
        if census.faces == 0 or census.uncuttable > MOST_UNCUTTABLE:
            return self._exact(census, "too few joints can be cut")
        with self.watch("cuts"):
            cuts, census = self._choose_cuts(faces, face_total, whole, census)
        reason = "mending does not make the cuts harmless"
        for attempt in range(_MOST_ROUNDS):
            # Each further round costs as much as the first, and gains less.
            plan = self._arrange(self.sawn, faces, face_total, cuts, census, 4.0**attempt)
            cut = self._count(plan.layout.cut)
            if cut == 0 and self.sawn is self.matrix:
                plan = plan._replace(
                    census=replace(census, exact_because="there is nothing to cut")
                )
                return plan, self.factor_exactly(plan)
            extended, harmful = self.try_plan(plan)
            if extended is not None:
                return plan, extended
            del plan
            if harmful is None:
                return self._exact(census, "the sawn truss is not positive definite")
            census = replace(census, mended=census.mended + self._count(harmful))
            if self._count(harmful) > _MOST_MENDED * cut and cut > 0:
                reason = "the stiffness is so uneven that sawing does not pay"
                break
            cuts = cuts._replace(uncut=cuts.uncut | harmful)
        del faces, cuts
        return self._exact(census, reason)

    def try_plan(self, plan: Plan, probe: bool = True) -> tuple[Extended | None, Flags | None]:
        """The factored extension if it is good; else the cuts to mend, if that can help."""
        patch = self.settings.method == "patch"
        extended, gaps = self._factor(self.sawn, plan, np.float32 if patch else np.float64)
        if extended.null_modes and patch and not extended.indefinite:
            # Telling a balanced load from an unbalanced one takes exact null modes.
            extended.destroy()
            del extended, gaps
            extended, gaps = self._factor(self.sawn, plan, np.float64)
        harmful = None
        if not extended.indefinite:
            with self.watch("mend"):
                harmful = np.zeros(len(plan.layout.cut), bool)
                if extended.null_modes:
                    harmful = gaps.parted_by_null_modes()
                if patch and probe and not self.team.any(harmful.any()):
                    harmful = gaps.harmful(plan.tolerance)
            if not self.team.any(harmful.any()):
                return extended, None
        extended.destroy()
        return None, harmful

    def factor_exactly(self, plan: Plan) -> Extended:
        extended, _ = self._factor(self.matrix, plan, np.float64)
        if extended.indefinite:
            extended.destroy()
            shown = np.zeros(len(plan.layout.cut), bool)
            shown[extended.joints_of(extended.negative[:1])] = True
            where = "the joints that ranks share"
            if self.team.any(shown.any()):
                where = self.matrix.part.name_joints(shown)
            raise FretsawError(
                f"the matrix is indefinite: a pivot is negative at {where}. Look for a negative"
                " stiffness, a Lagrange multiplier, a load past buckling or a shift past the lowest"
                " eigenvalue, or choose a preconditioner for indefinite matrices"
            )
        return extended

    def _exact(self, census: Census, reason: str) -> tuple[Plan, Extended]:
        couplings = len(self.matrix.bars.kind)
        faces = link_faces(blank(0, 3), blank(0), couplings)
        cuts = no_cuts(self.matrix.part.blocks.joints)
        census = replace(census, exact_because=reason)
        plan = self._arrange(self.matrix, faces, faces.per_bar, cuts, census, 1.0)
        return plan, self.factor_exactly(plan)

    def _find_faces(self) -> tuple[Faces, Ints, Flags, Census]:
        (part, bars), halo, team = self.sawn, self.halo, self.team
        blocks, usable = part.blocks, bars.kind == BAR
        shapes = directions(blocks)
        faces = find_faces(blocks.start, blocks.column, usable, shapes, halo.ghosts)
        if self.settings.method == "tree":
            faces = without_enclosing(faces, shapes)
        face_total = (
            faces.per_bar if team.size == 1 else part.couplings.combine(faces.per_bar.copy())
        )

        in_faces = np.zeros(blocks.joints, bool)
        in_faces[faces.joints] = True
        in_faces = halo.anywhere(in_faces)
        loose = np.flatnonzero((face_total == 0) & (bars.kind != ABSENT))
        on_loose = np.zeros(blocks.joints, bool)
        on_loose[np.searchsorted(blocks.start, loose, side="right") - 1] = True
        on_loose[blocks.column[loose]] = True
        on_loose = halo.anywhere(on_loose)
        coupled = in_faces | on_loose
        census = Census(
            bars=team.sum(np.count_nonzero(usable[part.couplings.ghosts :])),
            faces=team.sum(len(faces.joints)),
            coupled=self._count(coupled),
            not_understood=self._count(coupled & ~bars.understood),
            not_in_faces=self._count(on_loose & bars.understood),
        )
        return faces, face_total, on_loose | ~in_faces | ~bars.understood, census

    def _choose_cuts(
        self, faces: Faces, face_total: Ints, whole: Flags, census: Census
    ) -> tuple[Cuts, Census]:
        if self.settings.method == "patch":
            return patch_cuts(faces, face_total, whole, self.halo, self.settings.patch_size), census
        joints = int(self.halo.starts[-1])
        budget = default_budget(joints) if self.settings.k is None else self.settings.k
        own_budget = budget * len(faces.joints) // max(census.faces, 1)
        cuts, added = tree_cuts(faces, whole, self.halo, own_budget)
        return cuts, replace(census, budget=budget, extra_edges=self.team.sum(added))

    def _arrange(
        self,
        truss: Split,
        faces: Faces,
        face_total: Ints,
        cuts: Cuts,
        census: Census,
        tolerance: float,
    ) -> Plan:
        with self.watch("extension"):
            layout = lay_out(
                truss.part,
                truss.bars.kind,
                faces,
                face_total,
                cuts,
                full_copies=self.settings.method == "tree",
                all_ties_outer=self.settings.all_ties_outer,
            )
        with self.watch("order"), self.team.together():
            structure = analyse(layout.graph, layout.stage, layout.stages)
        return Plan(layout, structure, census, tolerance)

    def _factor(self, truss: Split, plan: Plan, precision: type) -> tuple[Extended, Gaps]:
        with self.watch("extension"):
            matrix = stiffness_of(plan.layout, truss.part.blocks.couplings, truss.bars)
        with self.watch("factor"):
            extended = Extended(
                matrix,
                plan.layout,
                plan.structure,
                self.halo,
                precision=precision,
                weighted=self.settings.method == "patch",
                coarse_prefix=self.settings.coarse_prefix,
            )
        return extended, Gaps(extended, matrix)
