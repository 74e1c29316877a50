"""Draw the manual's tables and its chart from the stored results of `compare`.

    python -m petsc_fretsaw.structures.benchmark.publish

A page has `<!-- results: NAME -->` above each table, for the file docs/results/NAME.json.
"""

import json
import re
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

from ...runtime.extras import require
from .measure import Result
from .solvers import BARE, OURS

_TABLE = re.compile(r"(<!-- results: (\w+) -->\n).*?(<!-- end -->)", re.S)


class Row(NamedTuple):
    name: str
    rows: int
    ours: Result
    peer: Result
    bare: Result | None

    @property
    def ratio(self) -> float:
        return self.ours.seconds / self.peer.seconds


def rows_of(stored: dict[str, Any]) -> list[Row]:
    rows = []
    for problem in stored["problems"]:
        results = [Result(**each) for each in problem["results"] if each["status"] == "converged"]
        ours = next(each for each in results if each.solver == "auto")
        peer = min((each for each in results if each.solver not in OURS), key=lambda r: r.seconds)
        bare = next((each for each in results if each.solver == BARE), None)
        rows.append(Row(problem["name"], problem["rows"], ours, peer, bare))
    return rows


def table(stored: dict[str, Any]) -> str:
    lines = (
        _against_fastest(rows_of(stored)) if stored["ranks"] == 1 else _of_all(stored["problems"])
    )
    setting = f"Commit {stored['commit']}, PETSc {stored['petsc']}, on {stored['machine']}."
    return "\n".join([*lines, "", setting, ""])


def _of_all(problems: list[dict[str, Any]]) -> list[str]:
    def cell(result: Result) -> str:
        if result.status != "converged":
            return result.status
        return f"{result.seconds:.1f} ({result.iterations}), {result.memory_mb:,.0f} MB"

    names = [f"`{each['solver']}`" for each in problems[0]["results"]]
    lines = [f"| | Rows | {' | '.join(names)} |", "|---|" + "---:|" * (len(names) + 1)]
    for problem in problems:
        cells = " | ".join(cell(Result(**each)) for each in problem["results"])
        lines.append(f"| `{problem['name']}` | {problem['rows']:,} | {cells} |")
    return lines


def _against_fastest(rows: list[Row]) -> list[str]:
    """A table of trusses has no columns for the solver without modes."""
    has_bare = any(row.bare for row in rows)

    def line(*cells: str | tuple[str, str]) -> str:
        shown = ([each] if isinstance(each, str) else each[: 1 + has_bare] for each in cells)
        return f"| {' | '.join(cell for each in shown for cell in each)} |"

    def both(row: Row, text: Callable[[Result], str]) -> tuple[str, str]:
        return text(row.ours), text(row.bare) if row.bare else ""

    def timed(result: Result) -> str:
        return f"{result.seconds:.1f} ({result.iterations})"

    def figures(row: Row) -> str:
        return line(
            f"`{row.name}`",
            f"{row.rows:,}",
            str(row.ours.method),
            both(row, timed),
            f"`{row.peer.solver}` {timed(row.peer)}",
            both(row, lambda each: f"{each.seconds / row.peer.seconds:.2f}"),
            both(row, lambda each: f"{each.memory_mb:,.0f}"),
            f"{row.peer.memory_mb:,.0f}",
        )

    ours, ratio, memory = ((each, "No modes") for each in ("Ours", "Ratio", "Our MB"))
    means = (
        f"{geometric_mean(row.ratio for row in rows):.2f}",
        f"{geometric_mean((row.bare or row.ours).seconds / row.peer.seconds for row in rows):.2f}",
    )
    return [
        line("", "Rows", "Our method", ours, "Fastest peer", ratio, memory, "Its MB"),
        "|---|---:|---|" + "---:|" * (5 + 3 * has_bare),
        *map(figures, rows),
        *[line("Geometric mean", "", "", ("", ""), "", means, ("", ""), "")] * (len(rows) > 1),
    ]


def with_tables(page: str, folder: Path) -> str:
    def filled(match: re.Match[str]) -> str:
        return match[1] + table(json.loads((folder / f"{match[2]}.json").read_text())) + match[3]

    return _TABLE.sub(filled, page)


def ratio_chart(rows: list[Row]) -> Any:
    figure = require("matplotlib.figure").Figure((7, 3.2), layout="constrained")
    axes, places = figure.add_subplot(), range(len(rows))
    axes.barh(places, [row.ratio for row in rows], color="#c0392b")
    for place, row in enumerate(rows):
        label = f" {row.ours.seconds:.1f} s, against {row.peer.seconds:.1f} s for {row.peer.solver}"
        axes.text(
            row.ratio, place, label, va="center", fontsize=8, bbox={"color": "white", "pad": 0}
        )
    axes.set_yticks(places, [row.name for row in rows])
    axes.axvline(1, color="#1f4e79")
    axes.set(xlim=(0, 1.25), xlabel="our time over the fastest peer's, for the whole run")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def main(root: Path) -> None:
    folder = root / "docs/results"
    for page in (root / "README.md", *root.glob("docs/*.md")):
        page.write_text(with_tables(page.read_text(), folder))
    rows = rows_of(json.loads((folder / "simulations.json").read_text()))
    ratio_chart(rows).savefig(root / "docs/simulations.png", dpi=110)


if __name__ == "__main__":
    main(Path())
