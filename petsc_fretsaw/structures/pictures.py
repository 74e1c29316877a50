"""What `petsc_fretsaw.plot` draws."""

from typing import Any

import numpy as np

from .. import paper
from ..errors import FretsawError
from ..paper.faces import find_faces
from ..paper.rigidity import rigidity_of, without_enclosing
from ..paper.truss_solver import choose_subgraph, default_budget
from ..runtime.arrays import Floats, offsets
from ..runtime.extras import require
from ..runtime.graph import distinct_pairs
from .model.assembly import bar_axes
from .model.truss import Solution, Truss, supports_of

_collections = require("matplotlib.collections")
_Figure = require("matplotlib.figure").Figure
# Grey in the middle, not white, so that idle bars stay visible.
_FORCE_COLOURS = require("matplotlib.colors").LinearSegmentedColormap.from_list(
    "force", ["#0b3dd1", "#a0a0a0", "#d11a0b"]
)


_VIEW = np.array([[0.866, 0.5, 0.0], [-0.211, 0.366, 0.906]])  # of space: from the front, and above
_MOST_ARROWS = 150


def _seen(vectors: Floats) -> Floats:
    return vectors if vectors.shape[1] == 2 else vectors @ _VIEW.T


def _plane(truss: Truss) -> tuple[Any, Any, float]:
    """A figure in the truss's proportions, and a line width that suits its bars."""
    width, height = np.ptp(_seen(truss.joints), axis=0) + 1e-300
    figure = _Figure((9, np.clip(8 * height / width, 1.5, 8) + 1.5), layout="constrained")
    axes = figure.add_subplot(aspect="equal")
    axes.set_axis_off()
    length = np.median(bar_axes(truss.joints, truss.bars)[1])
    return figure, axes, float(np.clip(60 * length / max(width, height), 0.1, 2.5))


def deformed(truss: Truss, solution: Solution, scale: float | None = None) -> Any:
    """The deformed truss in colours of force, over the undeformed one, with supports and loads.

    `scale` multiplies the displacements of `solution`. By default it makes the largest visible.
    """
    figure, axes, line = _plane(truss)
    size, largest = np.ptp(truss.joints, axis=0).max(), np.abs(solution.displacements).max()
    if scale is None:
        scale = 0.08 * size / largest if largest else 1.0
    moved = _seen(truss.joints + scale * solution.displacements)
    order: Any = slice(None)
    if truss.joints.shape[1] == 3:  # the nearest bars are drawn last
        order = np.argsort(truss.joints[truss.bars].sum(axis=1) @ np.cross(*_VIEW))
    # A few bars at the supports carry far more than the rest, and would wash the colours out.
    limit = np.quantile(np.abs(solution.forces), 0.99, method="higher") or 1.0
    lines = _collections.LineCollection
    axes.add_collection(lines(_seen(truss.joints)[truss.bars], color="0.88", linewidth=line / 2))
    forces = solution.forces[order]
    bars = lines(moved[truss.bars[order]], cmap=_FORCE_COLOURS, linewidth=line, array=forces)
    bars.set_clim(-limit, limit)
    axes.add_collection(bars)
    _draw_supports(axes, truss, moved, 3 * line + 2)
    _draw_loads(axes, truss.loads if solution.loads is None else solution.loads, moved, size)
    axes.autoscale()
    axes.set_title(f"Displacements times {scale:.3g}")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False)
    label = "bar force (tension is positive)"
    figure.colorbar(bars, label=label, location="bottom", shrink=0.6, aspect=40, extend="both")
    return figure


def _draw_supports(axes: Any, truss: Truss, places: Floats, size: float) -> None:
    supports = supports_of(truss)
    held = np.round(np.trace(supports.held, axis1=1, axis2=2))
    is_pin = held == truss.joints.shape[1]
    for label, marker, chosen in (
        ("pin", "k^", is_pin),
        ("roller", "ko", (held > 0) & ~is_pin),
        ("spring", "ks", supports.springs.any(axis=(1, 2))),
    ):
        if chosen.any():
            style = {"markersize": size, "fillstyle": "full" if label == "pin" else "none"}
            axes.plot(*places[supports.joints[chosen]].T, marker, label=label, **style)


def _draw_loads(axes: Any, loads: Floats, places: Floats, size: float) -> None:
    sizes = np.linalg.norm(loads, axis=1)
    loaded = np.flatnonzero(sizes)
    if len(loaded):
        shown = np.random.default_rng(0).permutation(loaded)[:_MOST_ARROWS]
        arrows = _seen(loads[shown]) / sizes.max() * size * (0.1 if len(loaded) < 30 else 0.05)
        label = f"load, up to {sizes.max():.3g}" + " (a sample)" * (len(shown) < len(loaded))
        style = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.003, "zorder": 3}
        axes.quiver(*places[shown].T, *arrows.T, color="#1b7837", label=label, **style)
        axes.update_datalim(places[shown] + arrows)


def convergence(residuals: Any) -> Any:
    """The convergence history: `Solution.residuals`, or that of any KSP."""
    figure = _Figure((6, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="iteration", ylabel="residual norm, relative to the first")
    history = np.asarray(residuals, float)
    if history.any():
        axes.semilogy(history / history[0], marker=".")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.grid(alpha=0.3)
    return figure


def extension(truss: Truss, k: int | None = None) -> Any:
    """The paper's extension of a plane `truss` for the budget `k`, pulled apart at its cuts."""
    if truss.joints.shape[1] != 2:
        raise FretsawError("the paper's extension is of plane trusses: draw the deformed truss")
    rigidity, points = _rigidity_of(truss), truss.joints
    if len(rigidity.faces.joints) == 0:
        raise FretsawError("the truss has no triangle, so it has no extension to draw")
    budget = default_budget(len(points)) if k is None else k
    subgraph = choose_subgraph(rigidity, len(points), budget)
    copies = paper.fretsaw(rigidity, subgraph.edges, subgraph.tau)

    centres = np.repeat(points[rigidity.faces.joints].mean(axis=1), 3, axis=0)
    corners, count = copies.corners.ravel(), len(copies.joint)
    inward = np.column_stack([np.bincount(corners, each, count) for each in centres.T])
    inward = inward / np.maximum(np.bincount(corners, minlength=count), 1)[:, None]
    cut = np.bincount(copies.joint)[copies.joint] > 1
    places = points[copies.joint] + 0.36 * cut[:, None] * (inward - points[copies.joint])
    faces = places[copies.corners]
    links = faces.mean(axis=1)[rigidity.graph.ends]

    figure, axes, line = _plane(truss)
    solid = {"facecolor": "#f3e3c3", "edgecolor": "#b39b6d", "linewidth": line / 4}
    axes.add_collection(_collections.PolyCollection(faces, **solid))
    styles = {
        "low-stretch tree": (subgraph.tree, "#1f4e79", 0.6),
        "extra edges": (subgraph.edges & ~subgraph.tree, "#d62728", 1.1),
    }
    for label, (edges, colour, weight) in styles.items():
        style = {"color": colour, "linewidth": weight * line, "label": label}
        axes.add_collection(_collections.LineCollection(links[edges], **style))
    axes.plot(*places[cut].T, "k.", markersize=1.6 * line, label="copies of cut joints")
    axes.autoscale()
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _rigidity_of(truss: Truss) -> paper.Rigidity:
    pairs, _ = distinct_pairs(truss.bars)
    pairs = pairs[np.argsort(pairs[:, 1], kind="stable")]
    start = offsets(np.bincount(pairs[:, 1], minlength=len(truss.joints)))
    axis, _ = bar_axes(truss.joints, pairs)
    shapes = (axis[:, :1] * axis).astype(np.float32)
    faces = find_faces(start, pairs[:, 0].astype(np.int32), np.ones(len(pairs), bool), shapes, 0)
    return rigidity_of(without_enclosing(faces, shapes))
