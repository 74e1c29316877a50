"""A bar chart of set-up and solve times."""

from typing import Any

from ...runtime.extras import require
from .measure import Result
from .solvers import OURS


def chart(problems: dict[str, list[Result]]) -> Any:
    """One panel for each problem. The dark part of a bar is the set-up."""
    columns = min(len(problems), 3)
    rows = -(-len(problems) // columns)
    size = max(4.0 * columns, 6.0), 3.0 * rows + 0.3
    figure = require("matplotlib.figure").Figure(size, layout="constrained")
    for place, (title, results) in enumerate(problems.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        axes.set_title(title, parse_math=False)
        ran = [each for each in results if each.setup_seconds is not None]
        for row, each in enumerate(ran):
            colour = "#c0392b" if each.solver in OURS else "#1f4e79"
            done = each.status == "converged"
            axes.barh(row, each.seconds, color=colour, alpha=0.4, hatch=None if done else "///")
            axes.barh(row, each.setup_seconds, color=colour)
            label = f" {each.seconds:.3g}" if done else f" {each.status}"
            axes.text(each.seconds, row, label, va="center", fontsize=8)
        axes.set_yticks(range(len(ran)), [each.solver for each in ran])
        axes.invert_yaxis()
        axes.margins(x=0.2)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(
        "seconds: set-up (dark) and solve (light); hatched bars did not converge", size=10
    )
    return figure
