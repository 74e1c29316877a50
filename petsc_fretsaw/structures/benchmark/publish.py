"""Draw the manual's tables from the stored results of `compare`.

    python -m petsc_fretsaw.structures.benchmark.publish

A page has `<!-- results: NAME -->` above each table, for the file docs/results/NAME.json, and
`<!-- headline -->` above the summary of them.
"""

import json
import re
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from .solvers import BARE, OURS

Stored = dict[str, Any]

_TABLE = re.compile(r"(<!-- (?:results: (\w+)|headline) -->\n).*?(<!-- end -->)", re.S)
_HEADLINES = {
    "parts": "Parts in quadratic, flat, layered or bonded elements, and a shell",
    "lattices": "Lattices of beams, and peridynamics",
    "space": "Space trusses and plain solids",
    "families": "Plane trusses",
    "plane": "Plane networks, elements and frames",
    "simulations": "Whole simulations",
}
_WORDS = {"multigrid": "thinned", "patch": "sawn", "exact": "Cholesky", "lu": "LU"}


def _seconds(result: Stored) -> float:
    return float((result.get("setup_seconds") or 0) + (result.get("solve_seconds") or 0))


def _named(problem: Stored, solver: str) -> Stored | None:
    return next((each for each in problem["results"] if each["solver"] == solver), None)


def _fastest_peer(problem: Stored) -> Stored:
    """A capped one counts with the time that it had, so that no ratio flatters us."""
    ran = (each for each in problem["results"] if each["status"] in ("converged", "capped"))
    return min((each for each in ran if each["solver"] not in OURS), key=_seconds)


def _ratio(problem: Stored, solver: str = "auto") -> float:
    ours = _named(problem, solver) or _named(problem, "auto")
    assert ours is not None and ours["status"] == "converged"
    return _seconds(ours) / _seconds(_fastest_peer(problem))


def _cell(result: Stored | None) -> str:
    if result is None or result["status"] in ("failed", "skipped"):
        return "-" if result is None else str(result["status"])
    if result["status"] == "capped":
        return f"{'~' if 'scaled' in result['note'] else '>'}{_seconds(result):.0f}"
    error = result["errors"]["stress"] if "errors" in result else result["energy_error"]
    shown = f"{error:.0e}".replace("e-0", "e-") if error else "0"
    return f"{_seconds(result):.1f} ({result['iterations']}, {shown})"


def _lines(rows: list[list[str]], left: int) -> list[str]:
    rule = ["---"] * left + ["---:"] * (len(rows[0]) - left)
    return ["|" + "|".join(row) + "|" for row in (rows[0], rule, *rows[1:])]


def table(stored: Stored) -> str:
    problems = stored["problems"]
    names = list(dict.fromkeys(each["solver"] for p in problems for each in p["results"]))
    names.sort(key=lambda name: OURS.index(name) if name in OURS else len(OURS))
    is_whole = "memory_mb" in problems[0]["results"][0]

    def row(problem: Stored) -> list[str]:
        ours, peer = _named(problem, "auto") or {}, _fastest_peer(problem)
        cells = [_cell(_named(problem, name)) for name in names]
        figures = [f"{problem['rows']:,}", *cells, f"{_ratio(problem):.2f}"]
        if not is_whole:
            return [problem["name"], *figures]
        method = re.sub(r"multigrid \((.*)\)", r"\1", ours["method"]).replace(", ", "+")
        memory = f"{ours['memory_mb']:.0f}/{peer['memory_mb']:.0f}"
        return [f"`{problem['name']}`", method, *figures, memory]

    head = ["", *["Method"] * is_whole, "Rows", *map("`{}`".format, names), "Ratio"]
    lines = _lines([head + ["MB"] * is_whole, *map(row, problems)], 1 + is_whole)
    return "\n".join([*lines, "", f"Commit {stored['commit']}, PETSc {stored['petsc']}.", ""])


def headline(folder: Path) -> str:
    def row(title: str, problems: list[Stored]) -> list[str]:
        ratios = [_ratio(each, BARE) for each in problems]
        worst = problems[ratios.index(max(ratios))]["name"]
        methods = (each.get("method") or "" for p in problems for each in p["results"])
        used = [_WORDS[name] for name in dict.fromkeys(each.split()[0] for each in methods if each)]
        return [
            title,
            ", ".join(used) or "-",
            f"{geometric_mean(ratios):.2f}",
            f"{max(ratios):.2f} ({worst})",
        ]

    programs = [each for each in _read(folder, "dolfinx")["problems"] if "rank" in each["name"]]
    rows = [row("**Four DOLFINx programs on an unstructured mesh, assembly included**", programs)]
    rows += [row(title, _read(folder, name)["problems"]) for name, title in _HEADLINES.items()]
    return "\n".join([*_lines([["", "Method", "Geometric mean", "Worst"], *rows], 2), ""])


def _read(folder: Path, name: str) -> Stored:
    return dict(json.loads((folder / f"{name}.json").read_text()))


def with_tables(page: str, folder: Path) -> str:
    def filled(match: re.Match[str]) -> str:
        drawn = table(_read(folder, match[2])) if match[2] else headline(folder)
        return match[1] + drawn + match[3]

    return _TABLE.sub(filled, page)


def main(root: Path) -> None:
    for page in (root / "README.md", *root.glob("docs/*.md")):
        page.write_text(with_tables(page.read_text(), root / "docs/results"))


if __name__ == "__main__":
    main(Path())
